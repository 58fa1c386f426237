"""The data models: how a source's figures arise from the true prevalence."""

from __future__ import annotations

import numpy as np
import pytensor.tensor as pt

from bafta_pymc.blocks.logspace import sum_by
from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.special import HALF_LOG_TWO_PI
from bafta_pymc.prevalence.data import Observed, PrevalenceData


def expit(x: Tensor) -> Tensor:
    return 1 / (1 + pt.exp(-x))


def aggregated(data: PrevalenceData, source: Observed, prevalence: Tensor) -> Tensor:
    """From the observed cells to the source's rows, weighting by population."""
    pairs = prevalence[np.searchsorted(data.cells, source.pair_cell)]
    return pairs if source.is_single.all() else sum_by(source.pair_share * pairs, source.pair_row, len(source.rows))


def count_variance(data: PrevalenceData, predictor: Tensor, cells: np.ndarray) -> Tensor:
    """The binomial noise in a cell's true count, as a variance of its logit: 1 / (n p (1 - p))."""
    if not data.has_true_counts:
        return 0.0
    odds = (np.exp if isinstance(predictor, np.ndarray) else pt.exp)(predictor)
    return (2 + odds + 1 / odds) / data.population.ravel()[cells]


def binomial_logp(p: Tensor, value: Tensor, size: Tensor, unit: Tensor, bias: Tensor, noise: Tensor) -> Tensor:
    ways = pt.gammaln(size + 1) - pt.gammaln(value + 1) - pt.gammaln(size - value + 1)
    return ways + value * pt.log(p + 1e-300) + (size - value) * pt.log(1 - p + 1e-300)


def normal_logp(p: Tensor, value: Tensor, size: Tensor, unit: Tensor, bias: Tensor, noise: Tensor) -> Tensor:
    return -0.5 * ((value - unit * p) / size) ** 2 - (pt.log(size) + HALF_LOG_TWO_PI)


def lognormal_logp(p: Tensor, value: Tensor, size: Tensor, unit: Tensor, bias: Tensor, noise: Tensor) -> Tensor:
    return (
        -0.5 * ((pt.log(value / unit) - pt.log(p) - bias) / noise) ** 2
        - pt.log(noise)
        - (pt.log(value) + HALF_LOG_TWO_PI)
    )


LOGP = {"binomial": binomial_logp, "normal": normal_logp, "lognormal": lognormal_logp}


def draw_values(
    kind: str,
    p: np.ndarray,
    size: np.ndarray,
    unit: np.ndarray,
    bias: np.ndarray,
    noise: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    if kind == "binomial":
        whole = np.maximum(np.round(size), 1)  # an effective size need not be
        return np.asarray(rng.binomial(whole.astype(np.int64), np.clip(p, 0, 1)) * size / whole)
    error = rng.standard_normal(p.shape)
    return np.asarray(unit * p + size * error if kind == "normal" else unit * p * np.exp(bias + noise * error))
