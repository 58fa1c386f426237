"""The ages between which each life was watched: from Entry, Age and FollowUp, or from a column that may be one."""

from __future__ import annotations

import numpy as np

from bafta_pymc.tables.columns.spare import Spare, ask, spare_columns
from bafta_pymc.tables.headers import DAYS_IN, read_header, simplified
from bafta_pymc.tables.table import Table
from bafta_pymc.tables.values import units
from bafta_pymc.tables.values.outliers import codes_for_unknown

_ARRIVING = r"captur\w+|caught|entry|enter\w*|enrol\w*|recruit\w*|start|arriv\w+|mark\w+|tagg\w+|ring\w+|band\w+|seen"
_STARTS = ("start", "tstart", "enter", "begin", "t0")
_LONGEST_LIFE = 118
# That numbers never pass Age is taken for no accident where chance would do it less often than this.
_BY_CHANCE = 0.01
_FEWEST_TIMES = 8


def find_times(table: Table, died: np.ndarray, reserved: list[str]) -> None:
    """Give a role to a spare column that says when watching began or how long it lasted, or ask."""
    if "Age" not in table or "Entry" in table:
        return
    ages = table.copy().numbers("Age")
    may_be_entry = "Age" not in table.said.titles and simplified(table.header("Age").stem) == "age"
    columns = [c for c in spare_columns(table, reserved) if c.amounts is not None and not c.is_ordinary]
    columns = [column for column in columns if not _restates(column, ages) and not column.names_individuals]
    bounded = [column for column in columns if not (column.values > ages).any() and len(column.levels) > 1]
    if "FollowUp" in table:
        if may_be_entry:
            _ask_about_follow_up(table, ages, [Spare(table, table.found["FollowUp"])])
        return
    if len(plain := [column for column in bounded if _says_entry(column)]) == 1:
        table.take(plain[0].title, "Entry", f'it is never above "{table.found["Age"]}"')
    elif may_be_entry and (times := [column for column in columns if _may_be_follow_up(column, ages, died)]):
        times.sort(key=lambda column: (not column.is_a_duration, simplified(column.title) != "time"))
        _ask_about_follow_up(table, ages, times)
    elif suspects := [column for column in bounded if _may_be_entry(column, ages)]:
        title = suspects[0].title
        readings = {
            "it is the age at which watching began": {"Entry": title},
            "it is how long each was watched": {"Age": table.found["Age"], "FollowUp": title},
        }
        ask(
            table, f'"{title}" is never above "{table.found["Age"]}"', readings, suspects, "all were watched from birth"
        )
    elif low := [column.title for column in bounded if np.nanmax(column.values) > 0.5 * np.nanmin(ages) > 1]:
        table.note(
            f'{table.place}: "{low[0]}" is below every Age. If it is Entry, give {table.remedy({"Entry": low[0]})}.'
        )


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

    followed, factor = _times(table, "FollowUp"), _factor(table, unit, ages if entry is None else entry, entry)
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


def _ask_about_follow_up(table: Table, ages: np.ndarray, suspects: list[Spare]) -> None:
    age, title = table.found["Age"], suspects[0].title
    unit = _likely_unit(ages, suspects[0])
    readings = {
        f'"{age}" is the age at entry, and "{title}" the {unit}s since then (or name another unit)': {
            "Entry": age,
            f"FollowUp ({unit}s)": title,
        },
        f'the hazard is to follow "{title}", and not age': {"Age": title},
    }
    if not (suspects[0].values > ages).any():
        readings[f'"{title}" is the age at entry'] = {"Entry": title}
        readings[f'"{age}" is the age at the end of that time'] = {"Age": age, "FollowUp": title}
    ask(table, f'"{title}" may be a time beside the age "{age}"', readings, suspects, f'"{age}" is the last age')


def _restates(column: Spare, ages: np.ndarray) -> bool:
    """Such as the same age in another unit, rounded, or as its log."""
    known = ~np.isnan(column.values + ages)
    in_order = column.values[known][np.lexsort((column.values[known], ages[known]))]
    return len(column.levels) > 2 and bool((np.diff(in_order) >= 0).all())


def _says_entry(column: Spare) -> bool:
    is_last = column.says("last|final|exit|end|recaptur\\w+")
    return simplified(column.title) in _STARTS or (column.says("age") and column.says(_ARRIVING) and not is_last)


def _may_be_follow_up(column: Spare, ages: np.ndarray, died: np.ndarray) -> bool:
    """By its title; or it runs down to zero as the ages do not; or it is plainly shorter for those who died."""
    if column.is_a_duration:
        return len(column.levels) > 2
    if len(column.levels) < _FEWEST_TIMES or column.says("age"):
        return False
    known = ~np.isnan(column.values)
    values, dead = column.values[known], died[known] == 1
    starts_late = np.nanmin(ages) > 0.2 * np.nanmax(ages)
    return bool(starts_late and values.min() < 0.15 * np.median(values)) or _is_cut_short(values, dead)


def _is_cut_short(values: np.ndarray, dead: np.ndarray) -> bool:
    """Those who live to the end of a study have its longest times, and deaths run down to its start."""
    if min(dead.sum(), (~dead).sum()) < _FEWEST_TIMES:
        return False
    living = np.median(values[~dead])
    return bool((values[dead] < living).mean() > 0.8 and values[dead].min() < 0.15 * living)


def _may_be_entry(column: Spare, ages: np.ndarray) -> bool:
    if column.says("age") or column.is_a_duration:
        return not column.says(r"(?:mother|father|maternal|paternal|parent|dam|sire)\w*") or _is_bound(column, ages)
    reaches_the_ages = len(column.levels) > _FEWEST_TIMES and np.nanmax(column.values) > np.nanmin(ages)
    return bool(reaches_the_ages) or (_is_bound(column, ages) and not set(column.levels) <= {"0", "1"})


def _is_bound(column: Spare, ages: np.ndarray) -> bool:
    """Whether the same numbers, shuffled among the rows, would hardly ever all stay below the ages."""
    known = ~np.isnan(column.values + ages)
    taken = np.arange(known.sum())
    fitting = np.searchsorted(np.sort(column.values[known]), np.sort(ages[known]), side="right") - taken
    return bool(np.log(fitting / (len(taken) - taken)).sum() < np.log(_BY_CHANCE))
