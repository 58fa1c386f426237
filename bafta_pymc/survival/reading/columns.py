"""The columns of a survival table: their names, and what the others hold."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError
from bafta_pymc.tables.columns.spare import Spare, ask, fate_suspects, spare_columns
from bafta_pymc.tables.headers import simplified
from bafta_pymc.tables.table import Table
from bafta_pymc.tables.values import fates

COLUMNS = {
    "Age": ("lifespan", "longevity", "age at death", "exit age", "exit", "last age", "age group", "age class"),
    "Died": (),
    "Alive": (),
    "Entry": ("entry age", "age at entry", "first age"),
    "FollowUp": ("follow up time", "futime", "time since entry"),
    "ID": (),
    "ageWidth": ("width",),
    "MinAge": (),
    "MaxAge": (),
    "Deaths": ("nDeaths", "number of deaths", "dx"),
    "AtRisk": ("nx", "number alive", "alive at start", "survivors", "n risk"),
    "Count": ("frequency", "freq", "number of animals"),
    "Exposure": ("person years", "years lived", "time at risk", "population"),
}
_MOST_WIDTHS, _FEWEST_AGES = 12, 4


def settle(table: Table, reserved: list[str]) -> None:
    """Hold each match against its values, and find the columns of counts and of fates. `reserved` are covariates."""
    for name in ("Deaths", "AtRisk", "Count", "Exposure", "FollowUp"):
        if _is_guessed(table, name) and Spare(table, table.found[name]).numbers is None and name != table.found[name]:
            table.unmatch(name)
    if _is_guessed(table, "ID"):
        table.unmatch("ID")  # it has a role only if it repeats
    if "Age" not in table and "FollowUp" not in table:
        _find_age(table, reserved)
    _find_counts(table, reserved)
    if "Age" not in table and "FollowUp" not in table and "Deaths" not in table:
        table.require("Age", advice='For dated lives, name the dates of birth, as in columns={"Birth": "..."}.')
    if "Deaths" in table or "AtRisk" in table:
        for name in {"Died", "Alive", "Entry", "FollowUp", "Count", "MinAge", "MaxAge"} & table.found.keys():
            table.unmatch(name)
        return
    if _is_guessed(table, "Exposure"):
        table.unmatch("Exposure")
    if _is_guessed(table, "ageWidth") and _is_a_measurement(Spare(table, table.found["ageWidth"])):
        table.unmatch("ageWidth")
    if not fates.role_of(table) and (titles := fates.candidates(table, reserved)):
        table.take(titles[0], fates.role_by_title(titles[0]))
    _refuse_a_life_table(table)
    _ask_about_counts(table, reserved)
    flags = fate_suspects(table, reserved)
    if flags and not fates.role_of(table):
        flags[0].ask_if_fate(flags, "everyone died")


def usual_step(gaps: np.ndarray) -> float | None:
    """The gap between ages, if nearly all are alike."""
    if not len(gaps) or not gaps.min() > 0:
        return None
    step = float(np.median(gaps))
    return step if np.isclose(gaps, step, rtol=0.02).mean() >= 0.8 else None


def _is_guessed(table: Table, name: str) -> bool:
    return name in table and name not in table.said.titles


def _is_a_measurement(width: Spare) -> bool:
    return simplified(width.title) == "width" and len(width.levels) > _MOST_WIDTHS


def _find_age(table: Table, reserved: list[str]) -> None:
    """Beside no age, a time is the time since the start: a `time, status` table."""
    columns = [column for column in spare_columns(table, reserved) if column.numbers is not None]
    times = [column.title for column in columns if column.is_a_duration]
    plain = [title for title in times if simplified(title) in ("time", "stop", "tstop")] or times
    if len(plain) == 1 and "Entry" not in table:
        table.take(plain[0], "Age", "there is no age")
    elif plain and "Entry" in table:
        readings = {"it is the time since Entry": {"FollowUp": plain[0]}, "it is the last age": {"Age": plain[0]}}
        ask(table, f'"{plain[0]}" is a time, beside "{table.found["Entry"]}"', readings, [])
    elif not plain and (named := [column.title for column in columns if column.title.lower() == "x"]):
        table.take(named[0], "Age")


def _find_counts(table: Table, reserved: list[str]) -> None:
    """ "Deaths" may hold a flag for each life, and "dead" or "alive" a count for each age."""
    if "Age" not in table:
        return
    is_by_age = "Exposure" in table or "AtRisk" in table or _has_a_row_an_age(table, reserved)
    if _is_guessed(table, "Deaths") and not is_by_age:
        title = table.found["Deaths"]
        if fates.are_flags(table, title) and "0" in Spare(table, title).levels:
            table.unmatch("Deaths")
            if not fates.role_of(table) and not fates.candidates(table, reserved):
                table.take(title, "Died", "it holds only 0 and 1")
    titles = [table.found[name] for name in ("Died", "Alive") if _is_guessed(table, name)]
    for title in [*titles, *(title for title in table.spare if title not in reserved)] if is_by_age else ():
        values = Spare(table, title).numbers
        name = {"died": "Deaths", "dead": "Deaths", "death": "Deaths", "alive": "AtRisk"}.get(simplified(title))
        if name and name not in table and values is not None and np.nanmax(values) > 2:
            table.found = {role: each for role, each in table.found.items() if each != title}
            table.take(title, name, "it holds counts")
    if "AtRisk" in table and "Deaths" not in table and "Died" in table:
        table.unmatch("AtRisk")


def _has_a_row_an_age(table: Table, reserved: list[str], further: tuple[str, ...] = ()) -> bool:
    """Whether the ages are evenly spaced, and each stands once in every group."""
    ages = Spare(table, table.found["Age"]).numbers
    if ages is None:
        return True
    distinct = np.unique(ages[~np.isnan(ages)])
    if len(distinct) < _FEWEST_AGES or usual_step(np.diff(distinct)) is None:
        return False
    columns = [Spare(table, title) for title in table.spare]
    groups = [c.title for c in columns if c.title in reserved or c.numbers is None or len(c.levels) == 2]
    keys = {title: Spare(table, title).codes for title in (*groups, *further)}
    keys = {title: codes for title, codes in keys.items() if codes.max() < len(table) / _FEWEST_AGES}
    return not pd.DataFrame({"": ages} | keys).duplicated().any()


def _refuse_a_life_table(table: Table) -> None:
    shares = [title for title in table.spare if simplified(title) in ("lx", "qx", "px")]
    if shares and not fates.role_of(table):
        raise DataError(
            f"{table.place} is a life table ({shares[0]}), which does not say how many were watched. Give the Deaths "
            "at each age, with their Exposure or the number alive (nx). "
            "bp.population_growth takes a life table as it is."
        )


def _ask_about_counts(table: Table, reserved: list[str]) -> None:
    """A table with a row for each age would otherwise be read as one life of each length."""
    fate = fates.role_of(table)
    if "Age" not in table or "Count" in table:
        return
    counts = [column for column in spare_columns(table, reserved) if column.may_be_counts]
    named = [column for column in counts if simplified(column.title) in ("n", "number", "num", "individuals")]
    if not named and not (counts and _has_a_row_an_age(table, reserved, (table.found[fate],) if fate else ())):
        return
    title = (named or counts)[0].title
    readings = {"it is how many lives each row stands for": {"Count": title}}
    if not fate:
        readings = {"it is the deaths at each age": {"Deaths": title}, "it is the number alive": {"AtRisk": title}}
    ask(table, f'"{title}" may count individuals', readings, named or counts, "each row is one life")
