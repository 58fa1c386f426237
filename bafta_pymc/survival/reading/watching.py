"""The ages between which each life was watched: from Entry, Age and FollowUp, or from a column that may be one."""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd

from bafta_pymc.records.clock import count_written_dates
from bafta_pymc.tables.columns.spare import Spare, ask, spare_columns
from bafta_pymc.tables.headers import DAYS_IN, read_header, simplified
from bafta_pymc.tables.table import Table
from bafta_pymc.tables.values import units
from bafta_pymc.tables.values.outliers import codes_for_unknown

_ARRIVING = r"captur\w+|caught|entry|enter\w*|enrol\w*|recruit\w*|start|arriv\w+|mark\w+|tagg\w+|ring\w+|band\w+|seen"
_STARTS = ("agein", "start", "tstart", "enter", "begin", "t0")
_LONGEST_LIFE = 118
# That numbers never pass Age is taken for no accident where chance would do it less often than this.
_BY_CHANCE = 0.01
_FEWEST_TIMES = 8
_MOST_OFFERED = 3
# In standard errors.
_SHORTER = 2.5
# A year, or a count of days, is at least this.
_LEAST_DATE = 1000


def find_times(table: Table, died: np.ndarray, reserved: list[str]) -> None:
    """Give a role to a spare column that says when watching began or how long it lasted, or ask."""
    if "Age" not in table or "Entry" in table:
        return
    age = table.found["Age"]
    ages = table.copy().numbers("Age")
    may_be_entry = "Age" not in table.said.titles and simplified(table.header("Age").stem) == "age"
    if "FollowUp" in table:
        if may_be_entry:
            _ask_about_follow_up(table, ages, [Spare(table, table.found["FollowUp"]), *_durations(table, reserved)])
        return
    columns = [c for c in spare_columns(table, reserved) if c.amounts is not None and not c.is_ordinary]
    columns = [column for column in columns if not _restates(column, ages) and not column.names_individuals]
    bounded = [column for column in columns if not (column.values > ages).any() and len(column.levels) > 1]
    if len(plain := [column for column in bounded if _says_entry(column)]) == 1:
        table.take(plain[0].title, "Entry", f'it is never above "{age}"')
        return
    if may_be_entry:
        if times := [column for column in columns if _may_be_follow_up(column, ages, died)]:
            _ask_about_follow_up(table, ages, times)
        _ask_about_dates(table, reserved)
    if Spare(table, age).is_a_duration:  # such a time starts at entry
        return
    if suspects := [column for column in bounded if _may_be_entry(column, ages)]:
        suspects.sort(key=lambda column: not column.says(r"age\w*"))
        readings = {
            f'"{c.title}" is the age at which watching began': {"Entry": c.title} for c in suspects[:_MOST_OFFERED]
        }
        readings[f'"{suspects[0].title}" is how long each was watched'] = {"Age": age, "FollowUp": suspects[0].title}
        ask(table, f'"{suspects[0].title}" is never above "{age}"', readings, suspects, "all were watched from birth")
    if low := [column.title for column in bounded if np.nanmax(column.values) > 0.5 * np.nanmin(ages) > 1]:
        remedy = table.remedy({"Entry": low[0]})
        table.note(f'{table.place}: "{low[0]}" is never above Age. If it is when watching began, give {remedy}.')


def entries_and_exits(table: Table) -> tuple[np.ndarray, np.ndarray, float | None]:
    """With the step in which the exits were recorded, if they are whole numbers. Faults are left in `table`."""
    if "Age" not in table and "FollowUp" not in table:
        table.require("Age")
    unit = next((table.header(name).time_unit for name in ("Age", "Entry") if name in table), None)
    entry = units.in_time_unit(table, "Entry", _times(table, "Entry"), unit) if "Entry" in table else None
    if entry is not None and (blank := np.isnan(entry)).any() and "Age" in table:
        table.note(f"{table.where(blank)}: {table.found['Entry']} is blank, so watching began at birth.")
        entry = np.nan_to_num(entry)
    ages = _times(table, "Age") if "Age" in table else None
    if "FollowUp" not in table:
        assert ages is not None
        return np.zeros(len(table)) if entry is None else entry, ages, _step(ages)

    followed = _times(table, "FollowUp")
    factor = _factor(table, unit, ages if entry is None else entry, entry)
    if ages is None:
        entry = np.zeros(len(table)) if entry is None else entry
        return entry, entry + factor * followed, (step := _step(followed)) and factor * step
    slack = max(_step(ages) or 0, factor * (_step(followed) or 0), 0.02 * np.nanmedian(ages))
    if entry is None:
        table.fault(factor * followed > ages + slack, "FollowUp", "which is longer than its Age. Correct one of them")
        return (ages - factor * followed).clip(0), ages, _step(ages)
    if (differs := np.abs(entry + factor * followed - ages) > slack).any():
        table.note(f"{table.where(differs)}: Entry plus FollowUp is not Age. Entry and Age were used.")
    return entry, ages, _step(ages)


def _times(table: Table, name: str) -> np.ndarray:
    values = table.numbers(name, blank=name == "Entry" and "Age" in table)
    table.fault(values < 0, name, "but an age or a time cannot be negative. Correct it")
    remedy = "which is far from all the others, like a code for unknown. Correct it, or remove the row"
    table.fault(codes_for_unknown(values) & (values > 0), name, remedy)
    return values


def _step(values: np.ndarray) -> float | None:
    return 1.0 if (values % 1 == 0).all() else None


def _factor(table: Table, unit: str | None, ages: np.ndarray | None, entry: np.ndarray | None) -> float:
    """What brings FollowUp to the unit of age."""
    title, stated = table.found["FollowUp"], table.header("FollowUp").time_unit
    if ages is None or (stated and stated == unit):
        return 1.0
    if stated:
        assumed = "" if unit else ' The ages were taken as years; if not, give their unit, as in "Entry (days)".'
        table.note(f'{table.place}: "{title}" was converted from {stated}s to {unit or "year"}s.{assumed}')
        return DAYS_IN[stated] / DAYS_IN[unit or "year"]
    guess = "year" if entry is None or unit not in (None, "year") else _likely_unit(entry, Spare(table, title))
    if guess != "year":
        readings = {f"it is in {each}s": {f"FollowUp ({each}s)": title} for each in dict.fromkeys([guess, "day"])}
        entry_title = table.found["Entry"]
        readings["both are in days"] = {"Entry (days)": entry_title, "FollowUp (days)": title}
        ask(table, f'"{title}" is too long to be in years, if "{entry_title}" is', readings, [])
    return 1.0


def _likely_unit(entry: np.ndarray, followed: Spare) -> str:
    """The longest unit in which nobody outlives all people, if the ages could be theirs."""
    if stated := read_header(followed.title).time_unit:
        return stated
    if np.nanmax(entry) > _LONGEST_LIFE:
        return "year"
    lengths = {unit: DAYS_IN[unit] / DAYS_IN["year"] for unit in ("year", "month")}
    possible = (
        unit for unit, length in lengths.items() if np.nanmax(entry + length * followed.values) <= _LONGEST_LIFE
    )
    return next(possible, "day")


def _durations(table: Table, reserved: list[str]) -> list[Spare]:
    return [column for column in spare_columns(table, reserved) if column.is_a_duration and column.amounts is not None]


def _ask_about_follow_up(table: Table, ages: np.ndarray, suspects: list[Spare]) -> None:
    # The time to death outlasts that to a relapse or the like.
    suspects.sort(key=lambda c: (not c.is_a_duration, simplified(c.title) != "time", -np.nanmean(c.values)))
    age = table.found["Age"]
    title = suspects[0].title
    readings = {}
    for column in suspects[:_MOST_OFFERED]:
        unit = _likely_unit(ages, column)
        condition = f'"{age}" is the age at entry, and "{column.title}" the {unit}s from then to death or loss'
        readings[f"{condition} (or name another unit)"] = {"Entry": age, f"FollowUp ({unit}s)": column.title}
    readings[f'the hazard is to follow "{title}", and not age'] = {"Age": title}
    if not (suspects[0].values > ages).any():
        readings[f'"{title}" is the age at entry'] = {"Entry": title}
        readings[f'"{age}" is the age at the end of that time'] = {"Age": age, "FollowUp": title}
    ask(table, f'"{title}" may be a time beside the age "{age}"', readings, suspects, f'"{age}" is the last age')


def _ask_about_dates(table: Table, reserved: list[str]) -> None:
    """Two dates, written out or as numbers, may be the start and the end of watching."""
    columns = [column for column in spare_columns(table, reserved) if not column.is_ordinary]
    pair = [column for column in columns if count_written_dates(table, column.title) > len(table) / 2][:2]
    late = [c for c in columns if len(c.levels) > _FEWEST_TIMES and np.nan_to_num(c.values).min() > _LEAST_DATE]
    for first, last in itertools.permutations(late, 2):
        pair = pair if len(pair) == 2 or not (first.values <= last.values).all() else [first, last]
    if len(pair) == 2:
        age = table.found["Age"]
        given = {"Entry": table.found["Age"], "FollowUp (days)": "days"}
        doubt = f'"{pair[0].title}" and "{pair[1].title}" may be when watching began and ended, beside the age "{age}"'
        reading = f'"{age}" is the age at entry, add a column "days" with the days between the two, and then'
        ask(table, doubt, {reading: given}, pair, f'"{age}" is the last age')


def _restates(column: Spare, ages: np.ndarray) -> bool:
    """Such as the same age in another unit, rounded, or as its log."""
    known = ~np.isnan(column.values + ages)
    in_order = column.values[known][np.lexsort((column.values[known], ages[known]))]
    return len(column.levels) > 4 and bool((np.diff(in_order) >= 0).all())


def _says_entry(column: Spare) -> bool:
    is_last = column.says("last|final|exit|end|recaptur\\w+")
    return simplified(column.title) in _STARTS or (column.says("age") and column.says(_ARRIVING) and not is_last)


def _may_be_follow_up(column: Spare, ages: np.ndarray, died: np.ndarray) -> bool:
    """By its title; or it runs down to zero as the ages do not, and is plainly shorter for those who died."""
    if column.is_a_duration:
        return len(column.levels) > 2
    if len(column.levels) < _FEWEST_TIMES or column.says("age"):
        return False
    known = ~np.isnan(column.values)
    values = column.values[known]
    dead = died[known] == 1
    if min(dead.sum(), (~dead).sum()) < 2 or values.min() > 0.2 * np.median(values):
        return False
    # The dead's ranks against chance, as in Wilcoxon's test.
    ranks = pd.Series(values).rank(pct=True).to_numpy()
    shortfall = (ranks[~dead].mean() - ranks[dead].mean()) / np.sqrt((1 / dead.sum() + 1 / (~dead).sum()) / 12)
    return bool(shortfall > (_SHORTER if np.nanmin(ages) > 0.2 * np.nanmax(ages) else 2 * _SHORTER))


def _may_be_entry(column: Spare, ages: np.ndarray) -> bool:
    if column.says(r"age\w*"):
        return not column.says(r"(?:mother|father|maternal|paternal|parent|dam|sire)\w*") or _is_bound(column, ages)
    reaches_the_ages = len(column.levels) > _FEWEST_TIMES and np.nanmax(column.values) > max(np.nanmin(ages), 1)
    return bool(reaches_the_ages) or (_is_bound(column, ages) and not set(column.levels) <= {"0", "1"})


def _is_bound(column: Spare, ages: np.ndarray) -> bool:
    """Whether the same numbers, shuffled among the rows, would hardly ever all stay below the ages."""
    known = ~np.isnan(column.values + ages)
    taken = np.arange(known.sum())
    fitting = np.searchsorted(np.sort(column.values[known]), np.sort(ages[known]), side="right") - taken
    return bool(np.log(fitting / (len(taken) - taken)).sum() < np.log(_BY_CHANCE))
