"""Say at the start that a fit will be long."""

from __future__ import annotations

import math
import time

from bafta_pymc.cells.declarations import AR1, Trend
from bafta_pymc.cells.grid import Grid
from bafta_pymc.errors import warn
from bafta_pymc.sampling.density import Density
from bafta_pymc.sampling.nuts import available_cores
from bafta_pymc.sampling.records import Settings

PATIENCE_SECONDS = 60
_LONG_SERIES = 40
# NUTS's own work on each coordinate in a step, beside the gradient.
_SECONDS_A_COORDINATE = 2e-8


def expected_seconds(density: Density, settings: Settings) -> float:
    """From the time of one gradient. In a round posterior, a draw's steps grow as the fourth root of its size."""
    timings = []
    for _ in range(5):
        began = time.perf_counter()
        density.logp_and_gradient(density.initial_point)
        timings.append(time.perf_counter() - began)
    step, steps = min(timings) + _SECONDS_A_COORDINATE * density.size, 5 * density.size**0.25
    turns = math.ceil(settings.chains / (settings.cores or available_cores()))
    return float(step * steps * (settings.tune + settings.draws) * turns)


def say_if_slow(density: Density, settings: Settings, grid: Grid) -> None:
    """It is no note of the fit, which must be the same on every machine."""
    if (seconds := expected_seconds(density, settings)) > PATIENCE_SECONDS:
        largest = max(grid.terms, key=lambda term: grid.size(term.dims))
        remedies = ["merge cells or fit fewer periods", "take fewer draws for a first look"]
        remedies += [f"leave {':'.join(largest.dims)} out of terms="] * (len(largest.dims) > 1)
        is_long = any(isinstance(term.prior, Trend | AR1) and len(term.steps) > _LONG_SERIES for term in grid.terms)
        remedies += ["give the terms over time a RandomWalk prior"] * is_long
        remedies += [f"run on {settings.chains} cores"] * (settings.chains > (settings.cores or available_cores()))
        warn(
            f"This fit of {len(grid.cells):,} cells will take roughly {math.ceil(seconds / 60)} minutes. "
            f"To shorten it, {', or '.join(remedies)}.",
            always=True,
        )
