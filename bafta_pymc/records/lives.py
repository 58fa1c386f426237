"""Checked records as arrays: when each individual was watched, and the births that fall within that."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bafta_pymc.records.clock import Clock
from bafta_pymc.tables.said import Said

# Ages are rounded to this many decimals, so that a birthday is not a hair short of a whole year.
_DIGITS = 9


@dataclass(frozen=True)
class Lives:
    """An element for each individual, unless said. Times are in the unit of age."""

    place: str
    clock: Clock
    start: float
    end: float
    # The step in which times are recorded: 1 for whole numbers, a day for dates, and else 0.
    resolution: float
    ids: pd.Series
    birth: np.ndarray
    # How much earlier, and later, each birth may have been; None where all are known.
    birth_range: tuple[np.ndarray, np.ndarray] | None
    # NaN for those not known to have died.
    death: np.ndarray
    # How far either side of that it may have died.
    death_slack: np.ndarray
    # When it was watched: from the first time up to, but not including, the second.
    entry: np.ndarray
    exit: np.ndarray
    # Whether its death ended that.
    died: np.ndarray
    # Whether its time counts as exposure to giving birth.
    is_parent: np.ndarray
    # F, M or U.
    sex: np.ndarray
    weight: np.ndarray | None
    covariates: pd.DataFrame
    # For each birth that has a known mother: her place, its time, and how many were born.
    mother: np.ndarray
    born: np.ndarray
    litter: np.ndarray
    # What was assumed of the lives, and of the births, which a survival fit does not use.
    notes: list[str] = field(default_factory=list)
    notes_of_births: list[str] = field(default_factory=list)
    # By title, the role of each of the user's columns; and those that the user set aside.
    columns: dict[str, str] = field(default_factory=dict)
    # Each one's mother, as the table gives her.
    mothers: pd.Series | None = None
    said: Said = field(default_factory=Said)

    @functools.cached_property
    def is_seen(self) -> np.ndarray:
        """One that was born and died at the same recorded time was never exposed, but its death is no less real."""
        return np.asarray((self.exit > self.entry) | (self.died & (self.exit == self.entry)))

    @functools.cached_property
    def is_exposed(self) -> np.ndarray:
        return np.asarray(self.is_parent & (self.exit > self.entry))

    @functools.cached_property
    def is_counted(self) -> np.ndarray:
        """For each birth, whether it falls within its mother's exposure."""
        mother = self.mother
        within = (self.born < self.exit[mother]) | self.is_at_death
        return np.asarray(self.is_exposed[mother] & (self.born >= self.entry[mother]) & within)

    @functools.cached_property
    def is_at_death(self) -> np.ndarray:
        return np.asarray(self.died[self.mother] & (self.born == self.exit[self.mother]))

    def age(self, times: np.ndarray, who: np.ndarray | slice = slice(None)) -> np.ndarray:
        return np.asarray(np.round(times - self.birth[who], _DIGITS))


def class_of(values: np.ndarray, width: float, is_end: np.ndarray | bool = False) -> np.ndarray:
    """The interval that each value lies in. One that `is_end` belongs to the interval that it closes."""
    steps = np.round(values / width, _DIGITS - 2)
    return np.where(is_end, np.ceil(steps) - 1, np.floor(steps)).astype(np.int64)
