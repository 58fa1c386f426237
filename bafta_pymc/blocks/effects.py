"""Effects that vary among individuals, places or times."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform
from pytensor.tensor.linalg import cholesky, solve_triangular

from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.special import HALF_LOG_TWO_PI
from bafta_pymc.blocks.variables import OfFloats, floats, random_variable, require
from bafta_pymc.errors import DataError

_LEAST_RELATIVE_SD = 1e-12


def normal_effects(name: str, sd: Tensor, *, mean: Tensor = 0.0, dims: Any = None, shape: Any = None) -> Tensor:
    """An effect for each individual, year or place.

        effect ~ Normal(mean, sd)

    The variable holds the effects themselves. A sampler moves them non-centred, as
    (effect - mean) / sd, which spares it the funnel that a small `sd` would make. It keeps `sd` above
    1e-12 of `mean`, below which the effects would round to their mean.

    Args:
        name: The variable's name in the model.
        sd: The SD among the effects.
        mean: What they vary around.
        dims: The model's dimension for them.
        shape: How many there are, where the model has no such dimension.

    Returns:
        The effects, as a variable of the model in context.

    Example:
        >>> with pm.Model(coords={"year": [2020, 2021, 2022]}):
        ...     by_year = bp.blocks.normal_effects("by_year", pm.HalfNormal("sd"), dims="year")
    """
    require(name, "sd", lambda sd: sd > 0, "but an SD must be positive", sd)
    return pm.Normal(name, floats(mean), floats(sd), dims=dims, shape=shape, default_transform=NonCentred())


def gamma_frailty(name: str, alpha: Tensor, *, dims: Any = None, shape: Any = None) -> Tensor:
    """A multiplier for each individual, with mean 1 and variance 1 / alpha.

        u ~ Gamma(shape alpha, rate alpha)

    A Poisson count whose mean is multiplied by u is negative binomial with size alpha.

    Args:
        name: The variable's name in the model.
        alpha: The shape. The greater it is, the more alike the individuals are.
        dims: The model's dimension for the individuals.
        shape: How many there are, where the model has no such dimension.

    Returns:
        The effects, as a variable of the model in context.

    Example:
        >>> with pm.Model(coords={"mother": ["a", "b", "c"]}):
        ...     u = bp.blocks.gamma_frailty("u", pm.LogNormal("alpha", 1, 1), dims="mother")
        ...     young = pm.Poisson("young", 2 * u, observed=[0, 3, 5], dims="mother")
    """
    require(name, "alpha", lambda alpha: alpha > 0, "but it must be positive", alpha)
    return pm.Gamma(name, floats(alpha), floats(alpha), dims=dims, shape=shape)


def damped_trend(
    name: str,
    times: Any,
    *,
    tau_beta: Tensor,
    tau_alpha: Tensor,
    tau_delta: Tensor,
    phi: Tensor,
    first_drift_sd: float = 1.0,
    dims: Any = None,
    shape: Any = None,
) -> Tensor:
    """Effects that follow a straight line for a while, and level off in the long run (Bryant and others 2022).

        effect[t] ~ Normal(level[t], tau_beta)
        level[t]  ~ Normal(level[t-1] + drift[t-1], tau_alpha)      the first level is 0
        drift[t]  ~ Normal(phi drift[t-1], tau_delta)               the first drift ~ Normal(0, first_drift_sd)

    The variable holds the effects at `times`, which are jointly normal. Add later times to forecast them.

    Args:
        name: The variable's name in the model.
        times: Rising whole numbers, such as years. There may be gaps.
        tau_beta: The SD of each period's passing noise.
        tau_alpha: The SD of the changes in level.
        tau_delta: The SD of the changes in drift.
        phi: The share of the drift that lasts one more period, above 0 and at most 1.
        first_drift_sd: The SD of the first drift.
        dims: The model's dimensions, with time last. Any before it make several series.
        shape: The same as lengths, where the model has no such dimensions.

    Returns:
        The effects, as a variable of the model in context.

    Example:
        >>> with pm.Model():
        ...     scales = {"tau_beta": 0.01, "tau_alpha": 0.01, "tau_delta": pm.HalfNormal("tau_delta", 0.02)}
        ...     by_year = bp.blocks.damped_trend("by_year", range(10), phi=0.9, **scales)
    """
    steps = whole_steps(name, times)
    covariance = trend_covariance(
        steps, floats(tau_beta), floats(tau_alpha), floats(tau_delta), floats(phi), first_drift_sd
    )
    # Rounding could make the matrix singular when every SD is near zero.
    root = cholesky(covariance * (1 + 1e-13 * np.eye(len(steps))))
    return Series(name, root, dims=dims, shape=shape, default_transform=NonCentredSeries())


def sum_of_terms(terms: Iterable[Any], priors: Any) -> Tensor:
    """The linear predictor of a model of cells: an intercept, main effects, interactions and covariates.

    Args:
        terms: Such as a factory's `data.system`. Each has a `name`, and `effects(priors)` for every row.
        priors: Those that the factory was given.

    Returns:
        The sum for each row. The terms' variables are added to the model in context.
    """
    return sum(term.effects(priors) for term in terms)


def whole_steps(name: str, times: Any) -> np.ndarray:
    """How many steps after the first each of `times` lies."""
    steps = np.array(times, ndmin=1)
    if steps.dtype.kind not in "iuf" or steps.ndim > 1 or (np.diff(steps) <= 0).any() or (np.diff(steps) % 1).any():
        raise DataError(f'"{name}": times is {times!r}, but it must rise in whole steps. Give each period once.')
    return np.asarray((steps - steps[0]).round(), np.int64)


def trend_covariance(
    steps: np.ndarray, tau_beta: Tensor, tau_alpha: Tensor, tau_delta: Tensor, phi: Tensor, first_drift_sd: float
) -> Tensor:
    """Of a damped trend's effects, so many whole `steps` after its start."""
    shocks = max(int(steps.max()), 1)
    log_phi = pt.minimum(pt.log(phi), -1e-12)
    lasting = pt.expm1(np.arange(shocks + 1.0) * log_phi) / pt.expm1(log_phi)
    sds = pt.switch(np.arange(shocks) == 0, np.float64(first_drift_sd), tau_delta)
    # (time, shock): how far a standard shock to the drift has moved the level by each time.
    drift = lasting[np.maximum(steps[:, None] - np.arange(shocks), 0)] * sds
    walk = tau_alpha**2 * np.minimum.outer(steps, steps).astype(float)
    return drift @ drift.T + walk + tau_beta**2 * np.eye(len(steps))


class NonCentred(Transform):
    """For a normal variable. PyMC passes each method the variable's inputs, which end in mean and SD."""

    name = "scores"

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return (value - inputs[-2]) / inputs[-1]

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return inputs[-2] + inputs[-1] * value

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(inputs[-1]) + self.floor(inputs) + pt.zeros_like(value)

    @staticmethod
    def floor(inputs: Sequence[Tensor]) -> Tensor:
        """Effects that round to their mean lose their prior, which would trap a chain. So such an SD is ruled out."""
        return pt.switch(inputs[-1] > _LEAST_RELATIVE_SD * abs(inputs[-2]), 0.0, -np.inf)


class NonCentredSeries(Transform):
    """The independent standard normals behind a `Series`."""

    name = "scores"

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return solve_triangular(inputs[-1], value, lower=True, b_ndim=1)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return (inputs[-1] * value[..., None, :]).sum(axis=-1)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return _log_determinant(inputs[-1]) + pt.zeros_like(value).sum(axis=-1)


def _draw_series(rng: np.random.Generator, root: np.ndarray, size: Any) -> np.ndarray:
    return np.asarray(root @ rng.standard_normal((*(size or root.shape[:-2]), root.shape[-1], 1)))[..., 0]


class Series(OfFloats):
    """Jointly normal effects around zero, given the lower Cholesky factor of their covariance."""

    rv_op = random_variable("Series", "(t,t)->(t)", _draw_series)

    def support_point(rv: Tensor, size: Tensor, root: Tensor) -> Tensor:
        return pt.zeros_like(rv)

    def logp(value: Tensor, root: Tensor) -> Tensor:
        scores = NonCentredSeries().forward(value, root)
        return -(0.5 * scores**2 + HALF_LOG_TWO_PI).sum(axis=-1) - _log_determinant(root)


def _log_determinant(root: Tensor) -> Tensor:
    return pt.log((root * pt.eye(root.shape[-1])).sum(axis=-1)).sum(axis=-1)
