"""The likelihood of rates that come without counts: their error is estimated from their scatter around the curve."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from bafta_pymc.fertility.catalogue.likelihood import SUMMED, Formulas, Likelihood, declare
from bafta_pymc.modelling.parameter import Parameter
from bafta_pymc.utilities.lazy import deferred

if TYPE_CHECKING:
    import pytensor.tensor as pt

    from bafta_pymc.blocks import special
    from bafta_pymc.blocks.numeric import Tensor
else:  # checking a table does not wait for PyMC
    pt, special = deferred("pytensor.tensor"), deferred("bafta_pymc.blocks.special")


class _Scatter(Formulas):
    is_of_counts = False


def _logp(count: Tensor, log_mean: Tensor, scatter: Tensor) -> Tensor:
    """The rate's root is normal, as that of a count nearly is. What would fall below zero is a rate of zero."""
    root = pt.sqrt(pt.switch(count > 0, count, 1.0))
    centre = pt.exp(log_mean / 2)
    positive = -0.5 * ((root - centre) / scatter) ** 2 - pt.log(scatter) - pt.log(2 * root) - math.log(2 * math.pi) / 2
    return pt.switch(count > 0, positive, special.log_normal_cdf(-centre / scatter))


def _draw(rng: np.random.Generator, log_mean: np.ndarray, scatter: np.ndarray) -> Any:
    return np.maximum(rng.normal(np.exp(log_mean / 2), scatter), 0) ** 2


SCATTER = declare(
    Likelihood(
        "scatter",
        _logp,
        _draw,
        {"scatter": Parameter(lambda rate: 0.1 * rate**0.5, 1.0, lower=0.0)},
        data_types=SUMMED,
        words="a normal distribution for the square root of the rate, censored at zero",
    ),
    _Scatter,
)
