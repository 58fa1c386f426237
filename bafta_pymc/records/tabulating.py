"""Lives as tables: by age, by individual and age, by birth, and by individual."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bafta_pymc.records.lives import Lives, class_of
from bafta_pymc.tables import limits

PERIOD, COHORT = "Period", "Cohort"
# Births to one mother within so many days are one litter: twins can come on either side of midnight.
_DAYS_OF_A_LITTER = 1.5
_ROWS_ALWAYS_MADE, _MOST_ROWS_A_LIFE = 2_000_000, 400


def aggregated(lives: Lives, width: float, labels: pd.DataFrame, period_width: float | None) -> pd.DataFrame:
    """`labels` has a row for each individual. Without `period_width` all periods are taken together."""
    who = np.flatnonzero(lives.is_exposed)
    counted = lives.is_counted
    mother = lives.mother[counted]
    born = lives.born[counted]
    at_death = lives.is_at_death[counted]
    group = np.zeros(len(labels), np.int64)
    if len(labels.columns):
        group = labels.groupby(list(labels.columns), dropna=False, observed=True).ngroup().to_numpy()
    shape = int(group.max()) + 1, int(class_of(lives.age(lives.exit[who], who).max(), width)) + 2
    limits.check(lives.place, "cells of age and group", shape[0] * shape[1], limits.CELLS, "Take wider intervals.")
    cell_of_birth = group[mother] * shape[1] + class_of(lives.age(born, mother), width, at_death)
    weight = np.ones(len(labels)) if lives.weight is None else lives.weight / lives.weight.mean()
    first_of_group = np.unique(group, return_index=True)[1]

    def between(start: float, end: float, births: np.ndarray | slice) -> pd.DataFrame:
        here = who[(lives.entry[who] < end) & (lives.exit[who] > start)]
        entry, leaving = lives.age(lives.entry[here].clip(start), here), lives.age(lives.exit[here].clip(max=end), here)
        weighted_time = functools.partial(_person_time, entry, leaving, group[here], width, shape)
        time = weighted_time(weight[here])
        offspring = np.bincount(cell_of_birth[births], (weight[mother] * lives.litter[counted])[births], time.size)
        cells = np.flatnonzero(time > 0)
        _check_rows(lives, len(cells), "Take wider intervals.")
        # Kish's effective size: unequal weights tell as much as this share of their total would if they were equal.
        share = 1.0 if lives.weight is None else time[cells] / weighted_time(weight[here] ** 2)[cells]
        table = labels.iloc[first_of_group[cells // shape[1]]].reset_index(drop=True)
        ages_of_cells = tidy(np.round(cells % shape[1] * width, 9))
        return table.assign(Age=ages_of_cells, nParents=share * time[cells], nOffspring=tidy(share * offspring[cells]))

    if period_width is None:
        return between(-np.inf, np.inf, slice(None))
    first, last = class_of(lives.entry[who].min(), period_width), class_of(lives.exit[who].max(), period_width, True)
    limits.check(lives.place, "periods", last - first, limits.PERIODS, "Take a greater period_width.")
    of_birth = class_of(born, period_width, at_death)
    tables = {}
    rows = 0
    for period in range(first, last + 1):
        tables[period] = between(period * period_width, (period + 1) * period_width, of_birth == period)
        _check_rows(lives, rows := rows + len(tables[period]), "Take wider intervals or periods.")
    table = pd.concat(tables, names=[PERIOD, None]).reset_index(level=0).reset_index(drop=True)
    return table.assign(**{PERIOD: tidy(np.round(table[PERIOD].to_numpy() * period_width, 9))})


def _check_rows(lives: Lives, rows: int, remedy: str) -> None:
    """One wrong date can make a life, or all the unfinished ones, thousands of intervals long."""
    most = min(max(_ROWS_ALWAYS_MADE, _MOST_ROWS_A_LIFE * len(lives.exit)), 4 * limits.ROWS)
    if rows > most:
        watched = np.where(lives.is_exposed, lives.exit - lives.entry, 0)
        longest = f"{lives.ids.iloc[int(watched.argmax())]} was watched for {watched.max():,.0f}"
        check = f"Check the dates: {longest}, and the typical life for {np.median(watched[lives.is_exposed]):.3g}."
        limits.check(f"The table made from {lives.place}", "rows or more", rows, most, f"{check} {remedy}")


def individual(lives: Lives, width: float) -> pd.DataFrame:
    who = np.flatnonzero(lives.is_exposed)
    counted = lives.is_counted
    entry, leaving = lives.age(lives.entry[who], who), lives.age(lives.exit[who], who)
    first = class_of(entry, width)
    rows = np.maximum(class_of(leaving, width, True) - first, 0) + 1
    _check_rows(lives, rows.sum(), "Use aggregated(), or wider intervals.")
    starts = np.cumsum(rows) - rows
    parent = np.repeat(np.arange(len(who)), rows)
    ages = np.round((np.arange(rows.sum()) - starts[parent] + first[parent]) * width, 9)
    watched = (np.minimum(ages + width, leaving[parent]) - np.maximum(ages, entry[parent])) / width
    mother = lives.mother[counted]
    age_class = class_of(lives.age(lives.born[counted], mother), width, lives.is_at_death[counted])
    place = np.searchsorted(who, mother)
    offspring = np.bincount(starts[place] + age_class - first[place], lives.litter[counted], len(ages))
    began = lives.clock.in_years(lives.birth[who][parent] + np.maximum(ages, entry[parent]))
    columns = {"Age": tidy(ages), "nOffspring": tidy(offspring), "obsProp": np.round(watched, 9).clip(1e-9, 1)}
    return _of_parents(lives, who[parent], columns | {PERIOD: class_of(began, 1.0)})


def births(lives: Lives) -> pd.DataFrame:
    order = np.lexsort((lives.born, lives.mother))
    mother = lives.mother[order]
    born = lives.born[order]
    counted = lives.is_counted[order]
    is_first = np.diff(mother, prepend=-1) > 0
    apart = _DAYS_OF_A_LITTER * lives.clock.day if lives.clock.has_dates and lives.clock.unit != "day" else 0.0
    starts = np.flatnonzero(is_first | (np.diff(born, prepend=-np.inf) > apart) | (counted != np.roll(counted, 1)))
    kept = starts[counted[starts]]
    sizes = np.add.reduceat(lives.litter[order], starts)[counted[starts]]
    mother = mother[kept]
    is_first = is_first[kept]
    ages = lives.age(born[kept], mother)
    follows = np.diff(mother, prepend=-1) == 0
    # A mother who was first watched at an age at which others breed may have had earlier births.
    is_first &= lives.age(lives.entry[mother], mother) <= ages.min()
    intervals = np.where(follows, np.round(np.diff(ages, prepend=0), 9), np.where(is_first, 0.0, np.nan))
    columns = {"Age": ages, "nOffspring": tidy(sizes), "IBI": intervals, "First": is_first.astype(int)}
    columns |= {
        "LastAge": lives.age(lives.exit[mother], mother),
        PERIOD: class_of(lives.clock.in_years(born[kept]), 1.0),
    }
    return _of_parents(lives, mother, columns)


def lifespans(lives: Lives) -> pd.DataFrame:
    who = np.flatnonzero(lives.is_seen)
    columns = {"Entry": lives.age(lives.entry[who], who), "Age": lives.age(lives.exit[who], who)}
    table = {"ID": lives.ids.array[who], **columns, "Died": lives.died[who].astype(int)}
    return _with_covariates(pd.DataFrame(table), lives, who)


def cohorts(lives: Lives, width: float) -> np.ndarray:
    return tidy(np.round(class_of(lives.birth, width) * width, 9))


def tidy(values: np.ndarray) -> np.ndarray:
    return values.astype(np.int64) if (values == np.round(values)).all() else values


def _person_time(
    entry: np.ndarray, leaving: np.ndarray, group: np.ndarray, width: float, shape: Sequence[int], weight: np.ndarray
) -> np.ndarray:
    """For each group and age class, laid end to end. The whole classes of a life are a running sum."""
    first = class_of(entry, width)
    last = class_of(leaving, width, True)
    size = shape[0] * shape[1]
    last = np.maximum(first, last)

    def total(classes: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(group * shape[1] + classes, values, size)

    def running(values: np.ndarray) -> np.ndarray:
        return np.cumsum((total(first, values) - total(last + 1, values)).reshape(shape), axis=1).ravel()

    unwatched = total(first, weight * (entry - first * width)) + total(last, weight * ((last + 1) * width - leaving))
    # Counting the lives keeps rounding from leaving a trace of time where nobody was.
    return np.where(
        running(np.ones(len(weight))) > 0.5, np.round(width * running(weight) - unwatched, 9).clip(1e-9), 0.0
    )


def _of_parents(lives: Lives, who: np.ndarray, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    table = pd.DataFrame({"indID": lives.ids.array[who], **columns, "Alive": 1 - lives.died[who]})
    return _with_covariates(table, lives, who)


def _with_covariates(table: pd.DataFrame, lives: Lives, who: np.ndarray) -> pd.DataFrame:
    if lives.birth_range is not None:
        earlier, later = (room[who] for room in lives.birth_range)
        table = table.assign(MinAge=np.maximum(table["Age"] - later, 0), MaxAge=table["Age"] + earlier)
    own = {COHORT: class_of(lives.clock.in_years(lives.birth[who]), 1.0)}
    table = table.assign(**own, **({} if lives.weight is None else {"Weight": lives.weight[who]}))
    taken = {title.casefold() for title in table.columns}
    further = lives.covariates.iloc[who].reset_index(drop=True)
    return table.join(further.rename(columns=lambda title: f"given {title}" if title.casefold() in taken else title))
