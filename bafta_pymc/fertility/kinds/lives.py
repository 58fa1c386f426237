"""Covariates that follow from a parent's whole life: its last age, its age at first breeding, and its last attempt.

Poor breeders tend to die young, so the old are a select few. An effect of each parent's last age takes that out,
and leaves the curve as the change within individuals (van de Pol and Verhulst 2006).
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, choose
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.tables.columns import roles
from bafta_pymc.tables.headers import simplified
from bafta_pymc.tables.table import Table
from bafta_pymc.tables.values import fates, units

SELECTIVE = ("last_age", "first_age")
_FATES = {"Alive": ("still alive", "censored", "is alive"), "Died": ("dead", "is dead")}


def derived_names(selective: str | Iterable[str] | None, terminal: bool) -> list[str]:
    if isinstance(selective, bool):
        raise DataError(f'selective is {selective}, but it must name the ages: "last_age", "first_age" or both.')
    names = [choose("selective age", name, SELECTIVE) for name in cov.as_list(selective)]
    return cov.as_list(names) + ["terminal"] * bool(terminal)


def by_parent(values: np.ndarray, parent: np.ndarray, how: str) -> np.ndarray:
    return np.asarray(pd.Series(values).groupby(parent).transform(how), float)


def add_derived(table: Table, names: list[str], alive: str | None) -> None:
    """Add these columns to the table. This comes first, so that a row that is later left out still counts."""
    if alive and not {"last_age", "terminal"} & set(names):
        raise DataError(f'alive is "{alive}", which only selective="last_age" and terminal=True use. Leave it out.')
    if not names:
        return
    table.require("indID", "Age", "nOffspring")
    parent = pd.factorize(table.texts("indID"))[0]
    ages = table.numbers("Age")
    offspring = table.counts("nOffspring", truth=True)
    is_alive = _still_alive(table, parent, alive) if names != ["first_age"] else np.zeros(len(ages), bool)
    ends = np.fmax(units.like_age(table, "LastAge", blank=True), ages) if "LastAge" in table else ages
    table.raise_faults()
    derive = {
        "last_age": lambda: _last_ages(parent, ages, by_parent(ends, parent, "max"), is_alive),
        "first_age": lambda: _first_ages(table, parent, np.where(offspring > 0, ages, np.nan)),
        "terminal": lambda: 1.0 * ((ages == by_parent(ages, parent, "max")) & ~is_alive),
    }
    for name in names:
        if name in table.frame and name not in table.found.values():
            table.note(f"{table.place}: its own column {name} was not used. To use it, name it in covariates=.")
        elif name in table.frame:  # it goes on as the standard column that it was taken for
            table.frame = table.frame.rename(columns={name: f"{name} as given"})
            table.found = {key: f"{name} as given" if title == name else title for key, title in table.found.items()}
        table.frame = table.frame.assign(**{name: derive[name]()})


def _still_alive(table: Table, parent: np.ndarray, column: str | None) -> np.ndarray:
    """A parent died if any of its rows says so. Under Alive, a blank says nothing."""
    roles.match(table, _FATES, {"Alive": column} if column else None)
    name = next((name for name in _FATES if name in table), None)
    if name is None:
        table.note(f"{table.place}: {_risk(table, parent)}")
        return np.zeros(len(parent), bool)
    ends = by_parent(fates.died(table, name, blank=True), parent, "max")
    table.raise_faults()
    is_of_death = name == "Died" or simplified(table.found[name]) in ("died", *_FATES["Died"])
    is_alive = ends != 1 if is_of_death else ends == 0
    if is_alive.all():
        raise DataError(
            f"{table.place}: by {table.found[name]}, every parent is still alive, so no life has an end. "
            "Check that column, or leave out last_age and terminal."
        )
    if is_alive.any():
        table.note(
            f"{table.place}: {len(np.unique(parent[is_alive])):,} parent(s) were alive at the end. They have no last "
            "attempt, and each one's last age is the mean among those who lived at least so long."
        )
    return np.asarray(is_alive)


def _risk(table: Table, parent: np.ndarray) -> str:
    titles = [title for title in table.frame if simplified(title) == "year" and table.is_numeric(title)]
    years = table.copy().numbers(titles[0], blank=True) if titles else np.full(len(parent), np.nan)
    late = len(np.unique(parent[years == np.fmax.reduce(years)]))
    seen = f" ({late:,} were recorded in its last year, {np.fmax.reduce(years):g})" if late else ""
    return (
        f"every parent's last record was taken as the end of its life. For those who outlived the study{seen} "
        "that is wrong, and it weakens the effects: mark them with 1 in a column Alive."
    )


def _last_ages(parent: np.ndarray, ages: np.ndarray, last: np.ndarray, is_alive: np.ndarray) -> np.ndarray:
    """For the living, the mean under the Kaplan-Meier estimate, given that they reached their last record."""
    one = np.unique(parent, return_index=True)[1]
    entries, exits = np.sort(by_parent(ages, parent, "min")[one]), np.sort(last[one])
    times, place = np.unique(last, return_inverse=True)
    at_risk = np.searchsorted(entries, times, "right") - np.searchsorted(exits, times, "left")
    # One that is alive at its last record has lived through that age.
    hazard = np.bincount(place[one], ~is_alive[one], len(times)) / at_risk
    beyond = times.copy()  # the mean last age of those who live through each of the times
    for k in reversed(range(len(times) - 1)):
        beyond[k] = hazard[k + 1] * times[k + 1] + (1 - hazard[k + 1]) * beyond[k + 1]
    return np.where(is_alive, beyond[place], last)


def _first_ages(table: Table, parent: np.ndarray, breeding_ages: np.ndarray) -> np.ndarray:
    first = by_parent(breeding_ages, parent, "min")
    if (never := np.isnan(first)).any() and not never.all():
        table.note(
            f"{table.place}: {len(np.unique(parent[never])):,} parent(s) never bred, so they were given the mean "
            "age at first breeding, which has no effect."
        )
    if (pd.Series(np.isnan(breeding_ages)) & (table.numbers("Age") < first)).any():
        table.note(
            f"{table.place}: rows before a parent's first breeding have no offspring by definition, which makes a "
            "late start look costly. To ask about later life alone, keep only the rows after the first breeding."
        )
    return np.where(never, 0.0 if never.all() else np.nanmean(first), first)
