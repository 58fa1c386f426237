"""Priors that the user may replace by name."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.basic import Constant
from pytensor.tensor.variable import TensorVariable

from bafta_pymc.blocks.numeric import Tensor, uncompiled
from bafta_pymc.errors import DataError, unknown_name, warn

Bounds = tuple[float, float]
REAL: Bounds = (-np.inf, np.inf)
POSITIVE: Bounds = (0.0, np.inf)
UNIT: Bounds = (0.0, 1.0)


@dataclass(frozen=True)
class Through:
    """For a prior that is stated on another variable, such as a variance: its name, and the ways to and from it."""

    name: str
    to_parameter: Callable[[Any], Any]
    from_parameter: Callable[[Any], Any]


@dataclass(frozen=True)
class Prior:
    """A parameter's range, and its default prior: `dist(*numbers)`."""

    words: str
    dist: Callable[..., Tensor]
    numbers: tuple[Any, ...]
    bounds: Bounds = POSITIVE
    through: Through | None = None
    # The coordinates in which samplers move it, where PyMC's usual ones would ignore its scale.
    transform: Any = None
    # Told to the user if this default is used.
    note: str = ""
    # Whether it is that of covariates' effects: normal around zero, with the SDs in `numbers`.
    is_of_effects: bool = False


def normal(sd: float) -> Prior:
    return Prior(f"Normal(0, {sd:.3g})", lambda sd: pm.Normal.dist(0.0, sd), (sd,), REAL)


def effect_prior(sd: float) -> Prior:
    return replace(normal(sd), is_of_effects=True)


def half_normal(scale: float) -> Prior:
    return Prior(f"HalfNormal({scale:.3g})", pm.HalfNormal.dist, (scale,))


def log_normal(median: float, spread: float) -> Prior:
    return Prior(f"LogNormal, median {median:.3g}, spread {spread:g}", pm.LogNormal.dist, (np.log(median), spread))


def uniform(upper: float) -> Prior:
    return Prior(f"Uniform(0, {upper:.3g})", lambda upper: pm.Uniform.dist(0.0, upper), (upper,))


def root_of_inverse_gamma(variance: str, shape: float, scale: float, words: str) -> Prior:
    """For an SD whose square, the variable `variance`, is InverseGamma(shape, scale)."""
    return Prior(words, pm.InverseGamma.dist, (shape, scale), through=Through(variance, pt.sqrt, np.square))


class Priors:
    """The priors of one model: those that the user gave, and the family's defaults for the rest.

    A factory is handed one, and calls `variable` for each parameter that `priors=` should be able to replace.

    Args:
        given: PyMC distributions by parameter name, such as {"b0": pm.HalfNormal.dist(2)}.
        defaults: Set by the library.
        names: Other names for parameters in the model, by which the user's priors then go too.
    """

    def __init__(
        self,
        given: Mapping[str, Any] | None = None,
        defaults: Mapping[str, Prior] | None = None,
        names: Mapping[str, str] | None = None,
    ) -> None:
        if given is not None and not isinstance(given, Mapping):
            raise DataError('priors must map names to distributions, such as {"b0": pm.HalfNormal.dist(2)}.')
        self.given, self.defaults, self.names = dict(given or {}), dict(defaults or {}), dict(names or {})
        self._preferred = dict(self.defaults)
        self.words: dict[str, str] = {}
        self.notes: list[str] = []
        self.is_reusable = False
        # Put before the name of each variable, for a part of a model.
        self.prefix = ""
        # What the default priors of a law hang on.
        self.scale: Mapping[str, float] = {}
        for name, prior in self.given.items():
            if not (isinstance(prior, TensorVariable) and prior.owner and hasattr(prior.owner.op, "ndim_supp")):
                raise DataError(
                    f'The prior for "{name}" is {prior!r}, which is not a PyMC distribution. '
                    "Make one with .dist(), such as pm.HalfNormal.dist(2)."
                )
            if not prior.dtype.startswith("float"):
                raise DataError(f'The prior for "{name}" is discrete, but the parameter is not. Give a continuous one.')

    @classmethod
    def of(cls, priors: Priors | Mapping[str, Any] | None) -> Priors:
        return priors if isinstance(priors, Priors) else cls(priors)

    def declare(self, defaults: Mapping[str, Prior]) -> Priors:
        """Take a model's defaults, except where these priors were made with others."""
        self.defaults = {**defaults, **self._preferred}
        return self

    def reusable(self) -> Priors:
        """For a model whose graph will serve other tables too."""
        self.is_reusable = True
        return self

    def without(self, names: Container[str]) -> Priors:
        """For a simpler model on the side: less some of the user's priors, and with a record of its own."""
        twin = copy.copy(self)
        twin.given = {name: prior for name, prior in self.given.items() if name not in names}
        twin.words, twin.notes = {}, []
        return twin

    @contextlib.contextmanager
    def part(self, prefix: str, others: Sequence[str] = ()) -> Iterator[Priors]:
        """For the part of a model whose parameters' names begin with `prefix`, and not with any of `others`."""
        others = tuple(other for other in others if len(other) > len(prefix))
        own = self.without([name for name in self.given if name.startswith(others) or not name.startswith(prefix)])
        own.given, own.prefix = {name.removeprefix(prefix): prior for name, prior in own.given.items()}, prefix
        yield own
        self.words |= {prefix + name: words for name, words in own.used.items()}
        self.defaults = {name: prior for name, prior in self.defaults.items() if name not in self.words}
        self.notes += own.notes

    def number(self, value: Any) -> Tensor:
        """A number that a prior hangs on. In a reusable model it is not part of the graph's structure."""
        return (pytensor.shared if self.is_reusable else pt.constant)(np.asarray(value, float))

    def variable(self, parameter: str, dims: str | None = None, prefix: str = "") -> Tensor:
        """Add a parameter to the model in context, with the user's prior or else the default.

        Args:
            parameter: Its name.
            dims: The model's dimension, for a vector.
            prefix: Put before its name in the model.

        Returns:
            The variable.

        Raises:
            DataError: If it has neither a default nor a given prior.
        """
        name = self.names.get(parameter, parameter)
        prefix += self.prefix
        if parameter not in self.defaults:
            if name not in self.given:
                raise DataError(f'"{name}" has no default prior. Give one in priors=, or write it as a PyMC variable.')
            return self.users(name, REAL, dims, prefix + name)
        default = self.defaults[parameter]
        if name in self.given:
            return self.users(name, default.bounds, dims, prefix + name)
        prior = self.default(parameter)
        if default.through is None:
            return _register(prefix + name, prior, dims, default.transform)
        stated = _register(prefix + default.through.name, prior, dims)
        return pm.Deterministic(prefix + name, default.through.to_parameter(stated), dims=dims)

    def default(self, parameter: str) -> Tensor:
        """A parameter's default distribution, which is recorded as used."""
        default = self.defaults[parameter]
        self.words[self.names.get(parameter, parameter)] = default.words
        self._note(default.note)
        return default.dist(*map(self.number, default.numbers))

    def users(self, name: str, bounds: Bounds = REAL, dims: str | None = None, called: str | None = None) -> Tensor:
        """Add `name` to the model with the user's prior, cut to the parameter's range."""
        return _register(called or name, self.within(name, bounds, dims), dims)

    def within(self, name: str, bounds: Bounds, dims: str | None = None) -> Tensor:
        prior = self.given[name]
        self.words[name] = in_words(prior)
        if prior.ndim > (dims is not None):
            raise DataError(f'The prior for "{name}" has a shape, but the parameter is one number. Leave shape out.')
        if _reaches_beyond(prior, bounds):
            cut = f"({bounds[0]:g}, {bounds[1]:g})"
            self.words[name] += f", truncated to {cut}"
            self._note(f"The prior for {name} reaches outside the parameter's range, so it was truncated to {cut}.")
            lower, upper = (None if np.isinf(bound) else float(bound) for bound in bounds)
            prior = pm.Truncated.dist(prior, lower=lower, upper=upper)
        return prior

    def stated_variables(self, posterior: Mapping[Any, Any]) -> dict[str, Any]:
        """The variables on which default priors are stated, where `posterior` has only their parameters."""
        return {
            default.through.name: default.through.from_parameter(posterior[name])
            for name, default in self.defaults.items()
            if default.through and name in posterior and name not in self.given
        }

    @property
    def used(self) -> dict[str, str]:
        """The record: any parameters without a declared default, then the others in the order of their defaults."""
        places = {self.names.get(parameter, parameter): place for place, parameter in enumerate(self.defaults)}
        return dict(sorted(self.words.items(), key=lambda item: places.get(item[0], -1)))

    def check_all_used(self) -> None:
        for name in self.given:
            if name not in self.words:
                raise unknown_name("parameter", name, self.words)

    def announce(self) -> None:
        self.check_all_used()
        for note in self.notes:
            warn(note)

    def _note(self, note: str) -> None:
        if note and note not in self.notes:
            self.notes.append(note)


def in_words(prior: Tensor) -> str:
    """Such as "HalfNormal(0, 2)", with the arguments as PyTensor holds them."""
    op = prior.owner.op
    name = getattr(op, "_print_name", [getattr(op, "name", None) or type(op).__name__])[0]
    try:
        arguments = op.dist_params(prior.owner) if hasattr(op, "dist_params") else []
        values = [a.data if isinstance(a, Constant) else uncompiled([], [a])()[0] for a in arguments]
        return f"{name}({', '.join(', '.join(f'{v:.4g}' for v in np.ravel(value)) for value in values)})"
    except (TypeError, ValueError, NotImplementedError):
        return f"{name}(...)"


def _register(name: str, prior: Tensor, dims: str | None, transform: Any = None) -> Tensor:
    model = pm.modelcontext(None)
    # Resizing also copies, so one distribution can serve many names and models.
    size = () if dims is None else (model.dim_lengths[dims],)
    options = ({} if dims is None else {"dims": (dims,)}) | (
        {} if transform is None else {"default_transform": transform}
    )
    return model.register_rv(change_dist_size(prior, size), name, **options)


def _reaches_beyond(prior: Tensor, bounds: Bounds) -> bool:
    outside = [bound + side * 1e-9 for bound, side in zip(bounds, (-1, 1), strict=True) if np.isfinite(bound)]
    if not outside:
        return False
    terms = [pm.logp(prior, np.float64(point)) for point in outside]
    return any(np.isfinite(values).any() for values in uncompiled([], terms)())
