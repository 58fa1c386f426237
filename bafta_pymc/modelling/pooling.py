"""The parts of a model that curves and laws have alike: pooled groups, and the effects of covariates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bafta_pymc.blocks.effects import NonCentred, normal_effects
from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.priors import REAL, Prior, Priors, half_normal
from bafta_pymc.modelling import covariates as cov


def pooled_scores(typical: Tensor, groups: Sequence[Any], pooling: str, priors: Priors) -> Tensor:
    """(group, parameter): standard scores that are scattered around the typical ones, or walk away from them."""
    dims = ("group", "parameter")
    prefix = priors.prefix
    typical = pm.Deterministic(f"{prefix}z_typical", typical, dims="parameter")
    sd = priors.variable("sigma_group", "parameter")
    if pooling != "smooth":
        return normal_effects(f"{prefix}z_group", sd, mean=typical, dims=dims)
    is_first, gaps = (priors.number(values)[:, None] for values in (np.eye(len(groups))[0], walk_gaps(groups)))
    steps = normal_effects(f"{prefix}z_step", pt.sqrt(gaps) * sd, mean=is_first * typical, dims=dims)
    return pm.Deterministic(f"{prefix}z_group", pt.cumsum(steps, axis=0), dims=dims)


def walk_gaps(times: Sequence[Any]) -> np.ndarray:
    """Of smooth groups: the time since the one before, in usual gaps. The first is one gap from the typical curve."""
    gaps = np.diff(times)
    return np.append(1.0, gaps / np.median(gaps))


def prior_among_groups(pooling: str) -> Prior:
    return half_normal(0.2 if pooling == "smooth" else 0.5)


def prior_of_effects(codings: Sequence[cov.Coding], spread: float) -> Prior:
    words = f"Normal(0, {spread:g}) for a change of one SD"
    words += f"; Normal(0, {spread / cov.SD_OF_A_CATEGORY:g}) for a change of category" * any(
        c.get("sd") == cov.SD_OF_A_CATEGORY for c in codings
    )
    per_unit = Prior(words, lambda sd: pm.Normal.dist(0.0, sd), (spread / cov.spreads(codings),), REAL)
    return replace(per_unit, transform=NonCentred(), is_of_effects=True)


def along_walk(
    walk: np.ndarray, times: np.ndarray, time: float, rng: np.random.Generator, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The expected scores at `time`, and standard deviates around them."""
    gap = float(np.median(np.diff(times)))
    shape = walk[:, 0].shape
    after = int(np.searchsorted(times, time))
    if 0 < after < len(times):
        share = (time - times[after - 1]) / (times[after] - times[after - 1])
        variance = share * (times[after] - time) / gap
        return (1 - share) * walk[:, after - 1] + share * walk[:, after], np.sqrt(variance) * rng.standard_normal(shape)
    end = -1 if after else 0
    whole, part = divmod(abs(time - times[end]) / gap, 1.0)
    # The same steps for every horizon, so that forecasts of several years are one path.
    path = np.random.default_rng([seed, after, 1])
    steps = sum((path.standard_normal(shape) for _ in range(int(whole))), np.zeros(shape))
    return walk[:, end], steps + np.sqrt(part) * path.standard_normal(shape)


def steps_of_walks(posterior: xr.Dataset, prefixes: Sequence[str] = ("",)) -> dict[str, xr.DataArray]:
    """The model's free variables for smooth groups, from the walks that a file keeps."""
    walks = {prefix: posterior[f"{prefix}z_group"] for prefix in prefixes}
    return {f"{prefix}z_step": walk - walk.shift(group=1, fill_value=0) for prefix, walk in walks.items()}
