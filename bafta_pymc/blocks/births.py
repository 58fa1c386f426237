"""When births happen: the first, and the intervals between the rest."""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.variables import Observation, OfFloats, floats, random_variable, require


def first_birth(name: str, kappa: Tensor, ages: Any, *, origin: Tensor = 0.0, dims: Any = None) -> Tensor:
    """Observed ages at first birth, which comes at a constant rate from the age `origin` on.

        age - origin ~ Exponential(rate kappa)

    Args:
        name: The variable's name in the model.
        kappa: The rate of first births: one for all, or one for each age.
        ages: Each parent's age at its first birth.
        origin: The age at which giving birth becomes possible.
        dims: The model's dimension for the parents.

    Returns:
        The observed variable, in the model in context.

    Example:
        >>> with pm.Model():
        ...     first = bp.blocks.first_birth("first", pm.LogNormal("kappa"), [4.5, 6.1, 5.2], origin=4)
    """
    require(name, "ages", np.greater_equal, "but it must be at least the origin. Lower origin=", ages, origin)
    return Waiting(name, kappa, origin, np.inf, observed=ages, dims=dims)


def interbirth_intervals(
    name: str, rate: Tensor, intervals: Any, *, gestation: float = 0.0, is_open: Any = False, dims: Any = None
) -> Tensor:
    """Observed times from one birth to the next.

        interval - gestation ~ Exponential(rate)

    An open interval ended before the next birth did, so it has the probability
    exp(-rate (interval - gestation)). Leaving such intervals out makes the rate too high.
    A replicate of one is the time to the next birth, or to the end of observation if that is sooner.

    Args:
        name: The variable's name in the model.
        rate: The rate of giving birth once gestation has passed: one for all, or one for each interval.
        intervals: The times.
        gestation: The least possible interval.
        is_open: True for each interval that was cut short by death or by the end of the study.
        dims: The model's dimension for the intervals.

    Returns:
        The observed variable, in the model in context.

    Example:
        >>> with pm.Model():
        ...     rate, is_open = pm.LogNormal("rate"), [False, False, True]
        ...     gaps = bp.blocks.interbirth_intervals("gaps", rate, [1.9, 2.4, 3.0], gestation=0.5, is_open=is_open)
    """
    problem = "but it cannot be negative, nor shorter than the gestation unless it is open. Correct it"
    require(name, "intervals", lambda t, least, cut: t >= least * (1 - cut), problem, intervals, gestation, is_open)
    end = pt.switch(floats(is_open) > 0, floats(intervals), np.inf)
    return Waiting(name, rate, gestation, end, observed=intervals, dims=dims)


def waiting_logp(events: Tensor, time_at_risk: Tensor, log_rate: Tensor) -> Tensor:
    """Of exponential waits that ended in so many events, after so much time in all."""
    return events * log_rate - time_at_risk * pt.exp(log_rate)


class Waiting(OfFloats):
    """The time of an event that comes at `rate` after `start`, or `end` if it has not come by then."""

    rv_op = random_variable(
        "Waiting",
        "(),(),()->()",
        lambda rng, rate, start, end, size: np.minimum(
            start + rng.exponential(1 / rate, size or np.broadcast(rate, start, end).shape), end
        ),
        observation=Observation(is_density=True),
    )

    def support_point(rv: Tensor, size: Tensor, rate: Tensor, start: Tensor, end: Tensor) -> Tensor:
        return pt.full_like(rv, pt.minimum(start + 1 / rate, end))

    def logp(value: Tensor, rate: Tensor, start: Tensor, end: Tensor) -> Tensor:
        ended_in_event = floats(value < end)
        terms = waiting_logp(ended_in_event, pt.maximum(value - start, 0), pt.log(rate))
        # The margin forgives the rounding of an age that lies exactly at the start.
        possible = ((value >= start - 1e-9) | (value >= end)) & (value <= end) & (rate > 0)
        return pt.switch(possible, terms, -np.inf)
