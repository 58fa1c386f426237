"""Priors that the user may replace by name."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.basic import Constant
from pytensor.tensor.variable import TensorVariable

from bafta_pymc.blocks.numeric import Tensor, uncompiled
from bafta_pymc.errors import DataError, unknown_name

Bounds = tuple[float, float]
REAL: Bounds = (-np.inf, np.inf)
POSITIVE: Bounds = (0.0, np.inf)
UNIT: Bounds = (0.0, 1.0)


class Priors:
    """The user's priors for one model, and a record in words of every prior that the model got."""

    def __init__(self, given: Mapping[str, Any] | None = None) -> None:
        if given is not None and not isinstance(given, Mapping):
            raise DataError('priors must map names to distributions, such as {"b0": pm.HalfNormal.dist(2)}.')
        self.given = dict(given or {})
        self.words: dict[str, str] = {}
        self.notes: list[str] = []
        for name, prior in self.given.items():
            if not (isinstance(prior, TensorVariable) and prior.owner and hasattr(prior.owner.op, "ndim_supp")):
                raise DataError(
                    f'The prior for "{name}" is {prior!r}, which is not a PyMC distribution. '
                    "Make one with .dist(), such as pm.HalfNormal.dist(2)."
                )
            if not prior.dtype.startswith("float"):
                raise DataError(f'The prior for "{name}" is discrete, but the parameter is not. Give a continuous one.')

    def variable(
        self,
        name: str,
        default: Callable[[], Tensor],
        words: str,
        bounds: Bounds = REAL,
        dims: str | None = None,
        **options: Any,
    ) -> Tensor:
        """Add `name` to the model, with the user's prior or else the distribution `default()`."""
        if name in self.given:
            return self.users(name, bounds, dims)
        self.words[name] = words
        return _register(name, default(), dims, **options)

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
            self.notes.append(
                f"The prior for {name} reaches outside the parameter's range, so it was truncated to {cut}."
            )
            lower, upper = (None if np.isinf(bound) else float(bound) for bound in bounds)
            prior = pm.Truncated.dist(prior, lower=lower, upper=upper)
        return prior

    def check_all_used(self) -> None:
        self.check_names(self.words)

    def check_names(self, valid: Iterable[str]) -> None:
        names = list(valid)
        for name in self.given:
            if name not in names:
                raise unknown_name("parameter", name, names)


def in_words(prior: Tensor) -> str:
    """Such as "HalfNormal(0, 2)", with the arguments as PyTensor holds them."""
    op = prior.owner.op
    name = getattr(op, "_print_name", [getattr(op, "name", None) or type(op).__name__])[0]
    arguments = op.dist_params(prior.owner) if hasattr(op, "dist_params") else []
    try:
        values = [a.data if isinstance(a, Constant) else uncompiled([], [a])()[0] for a in arguments]
        return f"{name}({', '.join(', '.join(f'{v:.4g}' for v in np.ravel(value)) for value in values)})"
    except (TypeError, ValueError, NotImplementedError):
        return f"{name}(...)"


def _register(name: str, prior: Tensor, dims: str | None, **options: Any) -> Tensor:
    model = pm.modelcontext(None)
    # Resizing also copies, so one distribution can serve many names and models.
    size = () if dims is None else (model.dim_lengths[dims],)
    return model.register_rv(change_dist_size(prior, size), name, dims=None if dims is None else (dims,), **options)


def _reaches_beyond(prior: Tensor, bounds: Bounds) -> bool:
    outside = [bound + side * 1e-9 for bound, side in zip(bounds, (-1, 1), strict=True) if np.isfinite(bound)]
    if not outside:
        return False
    terms = [pm.logp(prior, pt.full_like(prior, point)) for point in outside]
    return any(np.isfinite(values).any() for values in uncompiled([], terms)())


class Sinh(pm.distributions.transforms.Transform):
    """Coordinates for a parameter whose posterior is steep near 0 and as wide as its prior far from it."""

    name = "sinh"

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.arcsinh(value)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return (pt.exp(value) - pt.exp(-value)) / 2

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log((pt.exp(value) + pt.exp(-value)) / 2)
