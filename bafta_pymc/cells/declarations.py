"""The priors that a user can declare for a term of the system model."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields
from numbers import Real
from typing import Any, get_args

from bafta_pymc.errors import DataError


class Positive:
    """Every number in a prior's declaration must be positive."""

    def __post_init__(self) -> None:
        for field in fields(self):  # type: ignore[arg-type]
            value = getattr(self, field.name)
            if field.name in ("along", "neighbours", "key"):  # these are checked against the table
                continue
            pair = isinstance(field.default, tuple)
            numbers = list(value) if pair and isinstance(value, Sequence) else [value]
            sound = len(numbers) == 1 + pair and all(isinstance(n, Real) and 0 < float(n) < math.inf for n in numbers)
            if not sound and not (value is None and field.default is None):
                needed = "two positive numbers" if pair else "a positive number"
                raise DataError(f"{type(self).__name__}: {field.name} is {value!r}, but it must be {needed}.")


@dataclass(frozen=True)
class Fixed(Positive):
    """Effects that are each Normal(0, sd).

    Args:
        sd: On the scale of the logit or the log. It is not learnt from the data.
    """

    sd: float = 1.0


@dataclass(frozen=True)
class Exchangeable(Positive):
    """Effects that are Normal(0, tau), where tau ~ HalfNormal(scale) is learnt.

    Args:
        scale: Of the prior on the effects' SD, on the scale of the logit or the log.
    """

    scale: float = 1.0


@dataclass(frozen=True, kw_only=True)
class Trend(Positive):
    """A damped linear trend over time. In an interaction, all the series share its hyperparameters.

    Args:
        tau_beta: The half-normal scale of the SD of each period's passing noise.
        tau_alpha: The same for changes in level.
        tau_delta: The same for changes in drift.
        damping: The shapes of the beta prior on where phi lies in its range.
        damping_range: The least and greatest share of the drift that lasts one more period.
        first_drift_sd: By default 1 for a main effect and 0.5 for an interaction.
    """

    tau_beta: float = 1.0
    tau_alpha: float = 1.0
    tau_delta: float = 1.0
    damping: tuple[float, float] = (2.0, 2.0)
    damping_range: tuple[float, float] = (0.8, 1.0)
    first_drift_sd: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.damping_range[0] < self.damping_range[1] <= 1:
            raise DataError(f"Trend: damping_range is {self.damping_range}, but it must rise to at most 1.")


@dataclass(frozen=True)
class RandomWalk(Positive):
    """Effects that change smoothly over time or age, by steps that are Normal(0, tau).

    Args:
        order: 1 for steps in the level, or 2 for steps in the slope, which is smoother and forecasts a line.
        scale: The half-normal scale of tau.
        first_slope_sd: In order 2, the SD of the slope at the first period, or of the overall slope along age.
        along: In an interaction, the dimension that it runs along. By default time, or else one such as age.
    """

    order: int = 1
    _: KW_ONLY
    scale: float = 1.0
    first_slope_sd: float = 1.0
    along: str | None = None

    def __post_init__(self) -> None:
        if self.order not in (1, 2):
            raise DataError(f"RandomWalk: order is {self.order!r}, but it must be 1 or 2.")
        object.__setattr__(self, "order", int(self.order))
        super().__post_init__()


@dataclass(frozen=True, kw_only=True)
class AR1(Positive):
    """Effects that have the SD tau, and the correlation phi with those one step away, so they return to zero.

    Args:
        scale: The half-normal scale of tau.
        damping: The shapes of the beta prior on phi.
        along: In an interaction, the dimension that it runs along. By default time, or else one such as age.
    """

    scale: float = 1.0
    damping: tuple[float, float] = (2.0, 2.0)
    along: str | None = None


@dataclass(frozen=True)
class Spatial(Positive):
    """Effects of areas with the SD tau, of whose variance the share rho is smooth over the map (BYM2).

    Args:
        neighbours: A map as GeoJSON, in which areas that touch are neighbours. Or pairs of areas, with or without a
            weight, as a list, a table or a file; a square matrix of 0 and 1; a .gal file; or INLA's graph file.
            An area without a neighbour is an island.
        key: For a map, the property that holds the areas' labels. By default the one that does.
        scale: The half-normal scale of tau.
        smooth_share: The shapes of the beta prior on rho.
        along: In an interaction, the dimension of the areas. By default the one whose labels the pairs have.
    """

    neighbours: Any
    _: KW_ONLY
    scale: float = 1.0
    smooth_share: tuple[float, float] = (0.5, 0.5)
    along: str | None = None
    key: str | None = None


@dataclass(frozen=True)
class Seasonal(Positive):
    """Effects that repeat each year. In `terms=` it goes under "season", beside any trend over time.

    Args:
        period: The steps of time in a cycle. By default a year of the table's months, quarters, weeks or days.
        scale: The half-normal scale of the effects' SD, tau.
    """

    period: float | None = None
    _: KW_ONLY
    scale: float = 0.5


# In the name of a term, this stands for the place of a period within its year.
SEASON = "season"
TermPrior = Fixed | Exchangeable | Trend | RandomWalk | AR1 | Spatial | Seasonal
TERM_PRIORS: dict[str, Any] = {each.__name__.lower(): each for each in get_args(TermPrior)}


def kind(declared: object) -> str:
    """Its key in a table of declarations."""
    return type(declared).__name__.lower()
