"""Effects that resemble those next to them, in age, in time or on a map."""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor.linalg import cholesky
from scipy.sparse import csgraph

from bafta_pymc.blocks.effects import NonCentredSeries, Series, whole_steps
from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.variables import floats, require
from bafta_pymc.errors import DataError, whole_number

# The variance of a season that no wave explains, relative to theirs.
CYCLE_JITTER = 1e-4


def random_walk(
    name: str,
    times: Any,
    sd: Tensor,
    *,
    order: int = 1,
    first_slope_sd: float = 1.0,
    centred: bool = False,
    dims: Any = None,
    shape: Any = None,
) -> Tensor:
    """Effects whose level (order 1) or whose slope (order 2) changes by a normal step at a time.

        order 1:  effect[t] ~ Normal(effect[t-1], sd)
        order 2:  effect[t] ~ Normal(2 effect[t-1] - effect[t-2], sd)

    The first effect is Normal(0, sd), and in order 2 the first slope is Normal(0, first_slope_sd).

    Args:
        name: The variable's name in the model.
        times: Rising whole numbers, such as years or the numbers of age groups. There may be gaps.
        sd: The SD of a step.
        order: 1 or 2.
        first_slope_sd: The SD of the first slope.
        centred: Treat both ends alike, as suits ages. It is then the mean of the n effects that is near zero,
            with SD sd / sqrt(n), and their overall slope that has `first_slope_sd`.
        dims: The model's dimensions, with the walk's last. Any before it make several walks.
        shape: The same as lengths, where the model has no such dimensions.

    Returns:
        The effects, as a variable of the model in context.

    Example:
        >>> with pm.Model():
        ...     by_age = bp.blocks.random_walk("by_age", range(10), pm.HalfNormal("sd"), order=2)
    """
    require(name, "sd", lambda sd: sd > 0, "but an SD must be positive", sd)
    require(name, "order", lambda order: (order == 1) | (order == 2), "but it must be 1 or 2", order)
    steps, line = walk_covariances(whole_steps(name, times), order, centred)
    return _series(name, floats(sd) ** 2 * steps + first_slope_sd**2 * line, dims, shape)


def ar1(name: str, times: Any, sd: Tensor, phi: Tensor, *, dims: Any = None, shape: Any = None) -> Tensor:
    """Effects that wander, but keep returning to zero: a stationary autoregression of order 1.

        effect[t] ~ Normal(phi effect[t-1], sd sqrt(1 - phi^2))

    Args:
        name: The variable's name in the model.
        times: Rising whole numbers, such as years. There may be gaps.
        sd: The SD of each effect.
        phi: The correlation of successive effects, between -1 and 1.
        dims: The model's dimensions, with time last. Any before it make several series.
        shape: The same as lengths, where the model has no such dimensions.

    Returns:
        The effects, as a variable of the model in context.

    Example:
        >>> with pm.Model():
        ...     by_year = bp.blocks.ar1("by_year", range(10), pm.HalfNormal("sd"), pm.Beta("phi", 2, 2))
    """
    require(name, "sd", lambda sd: sd > 0, "but an SD must be positive", sd)
    require(name, "phi", lambda phi: abs(phi) < 1, "but it must lie between -1 and 1", phi)
    steps = whole_steps(name, times)
    powers = pt.cumprod(pt.switch(np.arange(steps[-1] + 1) == 0, 1.0, floats(phi)), axis=0)
    lags = abs(steps[:, None] - steps)
    return _series(name, floats(sd) ** 2 * powers[lags.ravel()].reshape(lags.shape), dims, shape)


def seasonal(name: str, times: Any, sd: Tensor, period: float, *, dims: Any = None, shape: Any = None) -> Tensor:
    """Effects that repeat in each cycle, around zero.

        effect[t] = sum over k of a[k] cos(2 pi k t / period) + b[k] sin(2 pi k t / period)

    The normal a[k] and b[k] shrink as 1 / k, so a smooth cycle is likelier than a jagged one. Each effect may also
    stray from the cycle by a hundredth of `sd`.

    Args:
        name: The variable's name in the model.
        times: Rising whole numbers, such as counts of months. There may be gaps.
        sd: The SD of an effect.
        period: The steps in a cycle, such as 12.
        dims: The model's dimensions, with time last. Any before it make several series.
        shape: The same as lengths, where the model has no such dimensions.

    Returns:
        The effects at `times`.

    Example:
        >>> with pm.Model():
        ...     by_month = bp.blocks.seasonal("by_month", range(36), pm.HalfNormal("sd"), 12)
    """
    require(name, "sd", lambda sd: sd > 0, "but an SD must be positive", sd)
    require(name, "period", lambda period: period >= 2, "but a cycle has at least 2 steps", period)
    return _series(name, floats(sd) ** 2 * cycle_covariance(whole_steps(name, times), period), dims, shape)


def cycle_covariance(steps: np.ndarray, period: float) -> np.ndarray:
    waves = cycle_waves(steps, period)
    return np.asarray(waves.T @ waves + CYCLE_JITTER * np.eye(len(steps)))


def cycle_waves(steps: np.ndarray, period: float) -> np.ndarray:
    """(wave, step): a cosine and a sine for each harmonic, whose amplitudes are independent standard normals."""
    harmonics = np.arange(1.0, min(period // 2, 26) + 1)[:, None]
    angles = 2 * np.pi / period * harmonics * steps
    sds = 1 / harmonics / np.sqrt((harmonics**-2).sum())
    return np.vstack([sds * np.cos(angles), sds * np.sin(angles)])


def bym2(name: str, pairs: Any, areas: int, sd: Tensor, rho: Tensor, *, dims: Any = None, shape: Any = None) -> Tensor:
    """An effect for each area, of which a share is smooth over the map (Riebler and others 2016).

        effect = sd (sqrt(rho) smooth + sqrt(1 - rho) own)        own ~ Normal(0, 1)

    `smooth` is an intrinsic autoregression: each area's is normal around the mean of its neighbours'. In each
    connected piece of the map it sums to zero, and is scaled to a typical variance of 1. An island, which has
    no neighbour, is Normal(0, sd).

    Args:
        name: The variable's name in the model.
        pairs: Rows of two neighbouring areas, which are numbered from 0. Either order will do, or both. A third
            column gives each pair a weight.
        areas: How many areas there are.
        sd: The typical SD of an effect.
        rho: The share of the variance that is smooth, from 0 up to 1.
        dims: The model's dimensions, with the areas last. Any before it make several maps.
        shape: The same as lengths, where the model has no such dimensions.

    Returns:
        The effects, as a variable of the model in context.

    Example:
        >>> with pm.Model():
        ...     sd, rho = pm.HalfNormal("sd"), pm.Beta("rho", 1, 1)
        ...     by_area = bp.blocks.bym2("by_area", [(0, 1), (1, 2), (2, 3)], 4, sd, rho)
    """
    count = whole_number("areas", areas, 1)
    pairs = np.asarray(pairs)
    if pairs.size and pairs.shape[1:] not in ((2,), (3,)):
        raise DataError(f'"{name}": pairs has the shape {pairs.shape}. Give rows of two areas.')
    problem = f"but the areas are numbered from 0 to {count - 1}. Correct it"
    require(name, "pairs", lambda area: np.isin(area, np.arange(count)), problem, pairs[..., :2])
    require(name, "pairs", lambda weight: weight > 0, "but a weight must be positive", pairs[..., 2:])
    require(name, "sd", lambda sd: sd > 0, "but an SD must be positive", sd)
    require(name, "rho", lambda rho: (rho >= 0) & (rho <= 1), "but it must lie between 0 and 1", rho)
    shares = floats(rho) * map_covariance(pairs, count) + (1 - floats(rho)) * np.eye(count)
    return _series(name, floats(sd) ** 2 * shares, dims, shape)


def walk_covariances(steps: np.ndarray, order: int, centred: bool) -> np.ndarray:
    """The covariances that a random walk has from its steps and from its first slope, if both have an SD of 1."""
    since = steps[:, None] - np.arange(1.0, steps[-1] + 1)
    shocks = np.maximum(since, 0) if order == 2 else 1.0 * (since >= 0)
    line = (order - 1.0) * steps
    if centred:
        polynomials = np.vander(steps, order)
        shocks = shocks - polynomials @ np.linalg.lstsq(polynomials, shocks)[0]
        line = line - line.mean()
    return np.array([shocks @ shocks.T + (1 / len(steps) if centred else 1), np.outer(line, line)])


def map_covariance(pairs: Any, areas: int) -> np.ndarray:
    """Of the smooth part of BYM2."""
    links = np.zeros((areas, areas))
    for first, second, *weight in np.asarray(pairs).tolist():
        links[int(first), int(second)] = links[int(second), int(first)] = weight[0] if weight else 1.0
    laplacian = csgraph.laplacian(links)
    covariance = np.eye(areas)
    pieces = csgraph.connected_components(links)[1]
    for piece in np.flatnonzero(np.bincount(pieces) > 1):
        within = np.ix_(pieces == piece, pieces == piece)
        size = (pieces == piece).sum()
        # The pseudo-inverse, since a constant is all that the Laplacian of one piece cannot see.
        inverse = np.linalg.inv(laplacian[within] + 1 / size) - 1 / size
        covariance[within] = inverse / np.exp(np.log(np.diag(inverse)).mean())
    return covariance


def _series(name: str, covariance: Tensor, dims: Any, shape: Any) -> Tensor:
    # Rounding could make the matrix singular, as a rho of 1 does.
    root = cholesky(covariance * (1 + 1e-13 * pt.eye(covariance.shape[0])))
    return Series(name, root, dims=dims, shape=shape, default_transform=NonCentredSeries())
