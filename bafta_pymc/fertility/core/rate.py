"""The fertility of each row, written once: the factories sample it, and a fit evaluates it over its draws.

Every formula takes one draw `theta` of the model's variables by name, a record of design.py, and a `RateForm`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bafta_pymc.blocks.numeric import Tensor, Tensors
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.fertility.catalogue.likelihood import Formulas
from bafta_pymc.fertility.core.data import FertilityData
from bafta_pymc.fertility.core.design import WEIGHTS, Design, OffspringCounts
from bafta_pymc.modelling.names import Factor

GRID_POINTS = 400


@dataclass(frozen=True)
class RateForm:
    """What decides the shape of the graph. `curve` is None when only its saved grid is known."""

    curve: Curve | None
    likelihood: Formulas
    frailty: bool = False
    factors: tuple[Factor, ...] = ()
    nodes: int | None = None

    @classmethod
    def of(cls, curve: Curve | None, data: FertilityData) -> RateForm:
        likelihood = data.likelihood.for_counts(data.rows["nOffspring"].max())
        return cls(curve, likelihood, data.spec.frailty, tuple(data.spec.factors), data.nodes)


def log_rate(theta: Tensors, design: Design, form: RateForm) -> Tensor:
    """log g(x exp(-timing effects)) + level effects + random effects, with each row's own group's curve."""
    x = design.x
    if design.timing is not None:
        x = x * pt.exp(-(design.timing * theta["timing_effect"]).sum(axis=-1))
    if form.curve is None:
        log_g = _from_grid(theta["log_fertility"], x, design)
    else:
        values = {name: theta[name] if design.group is None else theta[name][design.group] for name in form.curve.names}
        log_g = form.curve.log_fertility(x, {**values, "span": design.span, "first": design.first})
    if x.ndim == 2:
        log_g = pt.log((pt.exp(log_g) * WEIGHTS[:, None]).sum(axis=0) + 1e-300)
    if design.level is not None:
        log_g += (design.level * theta["level_effect"]).sum(axis=-1)
    for factor, levels in zip(form.factors, design.factors, strict=False):
        if levels is not None:
            effects = theta[factor.effect][levels]
            log_g += effects * (design.x - design.mean_x) if factor.is_slope else effects
    return log_g


def count_logp(theta: Tensors, counts: OffspringCounts, log_g: Tensor, form: RateForm) -> Tensor:
    return form.likelihood.logp_given_curve(counts, log_g, theta)


def independent_rows(theta: Tensors, counts: OffspringCounts, form: RateForm) -> Tensor:
    return count_logp(theta, counts, log_rate(theta, counts.design, form), form)


def grid_x(span: float) -> np.ndarray:
    """Where a file keeps a user's curve: closer together near the origin, and reaching twice the span."""
    return 2 * span * ((np.arange(GRID_POINTS) + 1) / GRID_POINTS) ** 3


def _from_grid(grid: Tensor, x: Tensor, design: Design) -> Tensor:
    """Interpolate a curve saved at `grid_x`, for each group."""
    place = pt.clip((x / (2 * design.span)) ** (1 / 3) * GRID_POINTS - 1, 0, GRID_POINTS - 1 - 1e-9)
    below = pt.floor(place).astype("int64")
    index = below if design.group is None else below + GRID_POINTS * design.group
    return grid[index] + (place - below) * (grid[index + 1] - grid[index])
