"""What a fit will cost: a refusal if its draws would not fit in memory, and a notice if it will be long."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence

import pymc as pm

from bafta_pymc.errors import DataError, warn
from bafta_pymc.sampling.density import Density
from bafta_pymc.sampling.records import Settings, observed_values
from bafta_pymc.utilities.resources import spare_addresses, spare_bytes

PATIENCE_SECONDS = 60
# By then the progress so far is a fair guide.
_SECONDS_WATCHED = 10
# NUTS's own work on each coordinate in a step, beside the gradient.
_SECONDS_A_COORDINATE = 1e-8
# So many copies exist at once: of a running chain's trace, and of the draws that are kept.
_TRACE_COPIES, _DRAW_COPIES = 3, 3
# nutpie also reserves a trace for each vector that it could record, and leaves them unused. About 15 were measured.
_TRACES_RESERVED = 20
_BYTES_ALWAYS_AT_HAND = 5e7


def memory_of(settings: Settings, sampled: int, drawn: int = 0, thin: int = 1) -> tuple[float, float]:
    """The bytes needed and those free, for so many values that NUTS moves and so many that are drawn afterwards."""
    running = min(settings.chains, settings.usable_cores)
    # nutpie keeps its tuning too.
    traces = 8.0 * running * (settings.tune + thin * settings.draws) * sampled
    used = _TRACE_COPIES * traces + 8.0 * settings.chains * settings.draws * (_DRAW_COPIES * sampled + 2 * drawn)
    if used < _BYTES_ALWAYS_AT_HAND:
        return used, math.inf
    budgets = (used, spare_bytes()), (used + _TRACES_RESERVED * traces, spare_addresses())
    return min(budgets, key=lambda budget: budget[1] / budget[0])


def check_memory(settings: Settings, sampled: int, drawn: int = 0, observed: int = 0) -> None:
    """`observed` counts the observations whose log-likelihood and replicates are held for every draw."""
    needed, spare = memory_of(settings, sampled, drawn + 2 * observed)
    if needed > spare:
        share = 0.8 * spare / needed
        fewer = f"Give draws={int(share * settings.draws)} and tune={int(share * settings.tune)}, or fit" * (
            share > 0.1
        )
        what = f"{sampled + drawn:,} unknowns" + f" and {observed:,} observed values" * bool(observed)
        raise DataError(
            f"The draws of this model's {what} need about {needed / 1e9:.1f} GB of memory, and "
            f"{spare / 1e9:.1f} GB is free. {fewer or 'Fit'} a model with fewer effects, or a part of the table."
        )


def observed_size(model: pm.Model) -> int:
    return sum(values.size for values in observed_values(model).values())


class Pace:
    """It warns once. That is no note of the fit, which must be the same on every machine."""

    def __init__(self, settings: Settings, remedies: Sequence[str]) -> None:
        self._settings = settings
        self._remedies = remedies
        self._has_warned = False
        self._cores = settings.usable_cores
        self._began = time.perf_counter()
        self._last_run_seconds = 0.0

    def foresee(self, density: Density) -> None:
        """From the time of one gradient. In a round posterior, a draw's steps grow as the fourth root of its size."""
        timings = []
        for _ in range(3):
            began = time.thread_time()  # which leaves out the waits for other refits
            density.logp_and_gradient(density.initial_point)
            timings.append(time.thread_time() - began)
        step = min(timings) + _SECONDS_A_COORDINATE * density.size
        steps = max(8, 3 * density.size**0.25)
        turns = math.ceil(self._settings.chains / self._cores)
        self._expect(step * steps * (self._settings.tune + self._settings.draws) * turns)

    def watch(self, seconds: float, share_done: float) -> None:
        """A posterior that is far from round takes many more steps, which shows only once the chains run."""
        self._last_run_seconds = seconds
        if seconds > _SECONDS_WATCHED and share_done:
            # A retry comes on top of the runs before it.
            before = max(time.perf_counter() - self._began - seconds, 0)
            self._expect(before + seconds / share_done)

    def foresee_retry(self, times_as_long: float) -> None:
        self._expect(time.perf_counter() - self._began + times_as_long * self._last_run_seconds)

    def _expect(self, seconds: float) -> None:
        if seconds > PATIENCE_SECONDS and not self._has_warned:
            remedies = [*self._remedies, "take fewer draws for a first look"]
            remedies += [f"run on {self._settings.chains} cores"] * (self._settings.chains > self._cores)
            self._has_warned = True
            minutes = max(1, round(seconds / 60))
            warn(
                f"This fit will take roughly {minutes} minute(s). To shorten it, {', or '.join(remedies)}.", always=True
            )
