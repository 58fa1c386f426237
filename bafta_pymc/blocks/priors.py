"""Priors that the user may replace by name."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from types import MappingProxyType
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.basic import Constant
from pytensor.tensor.variable import TensorVariable

from bafta_pymc.blocks.numeric import Tensor, uncompiled
from bafta_pymc.blocks.priors_used import Use, used_apart, used_by
from bafta_pymc.errors import DataError, warn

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
    # Its transform for samplers, where PyMC's usual one would ignore its scale.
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


@dataclass(frozen=True, eq=False)
class Priors:
    """The priors of one model: those that the user gave, and the family's defaults for the rest.

    A factory is handed one, and calls `variable` for each parameter that `priors=` should be able to replace. It never
    changes, so one can serve many models.

    Args:
        given: PyMC distributions by parameter name, such as {"b0": pm.HalfNormal.dist(2)}.

    Raises:
        DataError: If one of them is no continuous distribution.

    Example:
        >>> priors = bp.Priors({"slope": pm.Normal.dist(0, 2)})
        >>> with pm.Model():
        ...     priors.variable("slope").name
        'slope'
    """

    given: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    # The rest is set by the library.
    defaults: Mapping[str, Prior] = field(default_factory=dict)
    # Other names for parameters in the model, by which the user's priors then go too.
    names: Mapping[str, str] = field(default_factory=dict)
    # Put before the name of each variable, for a part of a model.
    prefix: str = ""
    # What the default priors of a law hang on.
    scale: Mapping[str, float] = field(default_factory=dict)
    # Whether the model's graph will serve other tables too.
    is_reusable: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.given, Mapping | None):
            raise DataError('priors must map names to distributions, such as {"b0": pm.HalfNormal.dist(2)}.')
        for name in ("given", "defaults", "names", "scale"):
            object.__setattr__(self, name, MappingProxyType(dict(getattr(self, name) or {})))
        for name, prior in self.given.items():
            if not (isinstance(prior, TensorVariable) and prior.owner and hasattr(prior.owner.op, "ndim_supp")):
                raise DataError(
                    f'The prior for "{name}" is {prior!r}, which is not a PyMC distribution. '
                    "Make one with .dist(), such as pm.HalfNormal.dist(2)."
                )
            if not prior.dtype.startswith("float"):
                raise DataError(f'The prior for "{name}" is discrete, but the parameter is not. Give a continuous one.')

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
        name, default = self.names.get(parameter, parameter), self.defaults.get(parameter)
        prefix += self.prefix
        if name in self.given:
            return users_variable(self, name, default.bounds if default else REAL, dims, prefix + name)
        if default is None:
            raise DataError(f'"{name}" has no default prior. Give one in priors=, or write it as a PyMC variable.')
        prior = default_distribution(self, parameter)
        if default.through is None:
            return _register(prefix + name, prior, dims, default.transform)
        stated = _register(prefix + default.through.name, prior, dims)
        return pm.Deterministic(prefix + name, default.through.to_parameter(stated), dims=dims)

    def number(self, value: Any) -> Tensor:
        """A number that a prior hangs on, as a tensor. Another table's then needs no new graph.

        Args:
            value: A number, or an array of them.
        """
        return (pytensor.shared if self.is_reusable else pt.constant)(np.asarray(value, float))


def given_priors(given: Any) -> Priors:
    """From what a user passed as `priors=`."""
    return given if isinstance(given, Priors) else Priors(given)


def with_defaults(priors: Priors, defaults: Mapping[str, Prior]) -> Priors:
    """Any that it has already stay."""
    return replace(priors, defaults={**defaults, **priors.defaults})


def reusable(priors: Priors) -> Priors:
    return replace(priors, is_reusable=True)


def without(priors: Priors, names: Container[str]) -> Priors:
    """Less some of the user's, for a simpler model on the side."""
    return replace(priors, given={name: prior for name, prior in priors.given.items() if name not in names})


def of_part(priors: Priors, prefix: str, prefixes: Iterable[str]) -> Priors:
    """For one of a model's parts, each of which has the parameters whose names begin with its own prefix."""
    longer = tuple(other for other in prefixes if len(other) > len(prefix))
    own = [name for name in priors.given if name.startswith(prefix) and not name.startswith(longer)]
    return replace(priors, given={n.removeprefix(prefix): priors.given[n] for n in own}, defaults={}, prefix=prefix)


def default_distribution(priors: Priors, parameter: str) -> Tensor:
    """It is recorded as used by the model in context."""
    default = priors.defaults[parameter]
    name = priors.names.get(parameter, parameter)
    record(priors, name, default.words, default.note, default.numbers[0] if default.is_of_effects else None)
    return default.dist(*map(priors.number, default.numbers))


def users_distribution(priors: Priors, name: str, bounds: Bounds, dims: str | None = None) -> Tensor:
    """Likewise, cut to the parameter's range."""
    prior = priors.given[name]
    cut = f"({bounds[0]:g}, {bounds[1]:g})"
    if prior.ndim > (dims is not None):
        raise DataError(f'The prior for "{name}" has a shape, but the parameter is one number. Leave shape out.')
    if not _reaches_beyond(prior, bounds):
        record(priors, name, in_words(prior))
        return prior
    note = f"The prior for {name} reaches outside the parameter's range, so it was truncated to {cut}."
    record(priors, name, f"{in_words(prior)}, truncated to {cut}", note)
    lower, upper = (None if np.isinf(bound) else float(bound) for bound in bounds)
    return pm.Truncated.dist(prior, lower=lower, upper=upper)


def users_variable(priors: Priors, name: str, bounds: Bounds, dims: str | None, called: str) -> Tensor:
    return _register(called, users_distribution(priors, name, bounds, dims), dims)


def record(priors: Priors, name: str, words: str, note: str = "", effect_sds: Any = None) -> None:
    """Parameters without a declared default are listed first, and the others in the order of their defaults."""
    declared = [priors.names.get(parameter, parameter) for parameter in priors.defaults]
    place = priors.prefix, declared.index(name) if name in declared else -1
    used_by().add(priors.prefix + name, Use(words, place, note, effect_sds))


def stated_variables(priors: Priors, posterior: Mapping[Any, Any]) -> dict[str, Any]:
    """The variables on which default priors are stated, where `posterior` has only their parameters."""
    return {
        default.through.name: default.through.from_parameter(posterior[name])
        for name, default in priors.defaults.items()
        if default.through and name in posterior and name not in priors.given
    }


@contextlib.contextmanager
def for_one_call(given: Any) -> Iterator[Priors]:
    """A factory's priors as they are. Others must all be used within this, and their notes are then given."""
    if isinstance(given, Priors):
        yield given
        return
    priors = Priors(given)
    with used_apart() as used:
        yield priors
    used.check_has(priors.given)
    for note in used.notes:
        warn(note)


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
