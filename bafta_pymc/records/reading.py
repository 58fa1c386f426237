"""From tables of individuals and births to checked lives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, listed
from bafta_pymc.records.clock import Clock, Times
from bafta_pymc.records.lives import Lives
from bafta_pymc.tables import numbers
from bafta_pymc.tables.table import Table, simplified
from bafta_pymc.tables.values import fates


def _dated(*names: str) -> tuple[str, ...]:
    return tuple(
        form.format(name) for name in names for form in ("{}", "{} date", "{} year", "date of {}", "year of {}")
    )


_MOTHER = ("mom", "mum", "dam", "mother id", "mom id", "mum id", "dam id")
INDIVIDUALS = {
    "ID": (
        "indID",
        "animal",
        "animal id",
        "individual",
        "individual id",
        "studbook number",
        "woman",
        "woman id",
        "female id",
        "person id",
    ),
    "Birth": (*_dated("birth", "hatch")[1:], "born", "dob"),
    "Death": (*_dated("death")[1:], "died", "dod"),
    "Entry": (*_dated("entry")[1:], "first seen"),
    "Exit": (*_dated("exit", "depart", "departure", "interview")[1:], "last seen"),
    "Mother": _MOTHER,
    "Sex": ("gender",),
    "MinBirth": ("min birth date", "earliest birth"),
    "MaxBirth": ("max birth date", "latest birth"),
    "Weight": ("sample weight", "sampling weight", "survey weight"),
    # As in BaSTA's census tables: D if the individual's exit was its death.
    "DepartType": ("exit type",),
}
BIRTHS = {
    "Mother": (*_MOTHER, "woman", "woman id", "female", "female id"),
    "Birth": (*INDIVIDUALS["Birth"], "date", "year"),
    "nOffspring": ("offspring", "litter size", "young"),
}
_TIMES = ("Birth", "MinBirth", "MaxBirth", "Death", "Entry", "Exit")
_SEXES = dict.fromkeys(("f", "female", "woman", "w", "girl", "fem", "\u2640"), "F")
_SEXES |= dict.fromkeys(("m", "male", "man", "boy", "\u2642"), "M")
_SEXES |= dict.fromkeys((*numbers.MISSING, "u", "unk", "unsexed", "undetermined"), "U")
# If the usual death rate would give so many deaths before the first that is recorded, some are missing.
_DEATHS_EXPECTED = 5
_FATES = ("died", "dead", "fate", "status", "alive")
_UNDATED = ("unknown", "?", "missing")
_NEEDS_A_TIME = "Give its Death, if only the year; or leave that blank, and give as Exit the time when it was last seen"
_NO_MOTHER = [*numbers.MISSING, "unk", "wild", "founder", "0"]


def match_births(table: Table, columns: Mapping[str, str] | None, individuals: Table) -> None:
    """`columns` serves both tables, so each takes the pairs that it has."""
    titles = {simplified(title) for title in table.frame.columns}
    pairs = {
        key: value
        for key, value in (columns or {}).items()
        if {simplified(key), simplified(value)} <= titles | set(map(simplified, BIRTHS))
    }
    table.match(BIRTHS, {key: value for key, value in pairs.items() if {simplified(key), simplified(value)} & titles})
    if "Mother" not in table and simplified(individuals.found.get("ID")) in titles:
        table.match(BIRTHS, {"Mother": individuals.found["ID"]})
        table.note(f'{table.place}: the column "{table.found["Mother"]}" was taken as Mother.')


def read_lives(
    people: Table, births: Table | None, window: tuple[Any, Any], written: str | None, unit: str | None
) -> Lives:
    """The tables' columns are matched already. Every fault in them is raised at once."""
    people.require("ID", *(["Birth"] if not {"MinBirth", "MaxBirth"} <= people.found.keys() else []))
    if births is not None:
        births.require("Mother", "Birth")
    _find_fates(people)
    columns = [(people, name) for name in _TIMES if name in people] + ([(births, "Birth")] if births else [])
    clock = Clock(columns, written, unit)
    times = {name: clock.times(people, name) for name in _TIMES}
    birth, birth_range = _births_of_individuals(people, times, clock)
    death = _deaths(people, times, birth)
    ids, mother = _ids_and_mothers(people, births)
    born = birth if births is None else clock.times(births, "Birth")
    if births is not None:
        births.fault(
            pd.isna(births.labels("Birth")).to_numpy(), None, "Birth is missing. Fill it in, or remove the row"
        )

    known = np.concatenate([each.at[~np.isnan(each.at)] for each in (*times.values(), born)])
    resolution = clock.day if clock.has_dates else float((known % 1 == 0).all())
    start, end = _window(people, clock, window, known, resolution, np.isnan(np.fmin(death.at, times["Exit"].at)))
    if window[0] is None and "Entry" not in people:
        _remark_on_founders(people, birth.at, death.at, clock)
    sex = _sexes(people)
    source, has_mother = births or people, mother >= 0
    # Outside the study these faults change no result.
    matters = (born.at >= start) & (born.at < end)
    if births is None:
        people.fault(mother == np.arange(len(mother)), "Mother", "which is the individual itself. Correct it")
    _check_mothers(source, mother, born, birth, death, sex, matters)
    litter = births.counts("nOffspring") if births and "nOffspring" in births else np.ones(len(mother))
    weight, covariates = _weights(people), _covariates(people, sex)
    people.raise_faults(births)

    # A death that is known only roughly cannot have come before her last birth, or her own.
    latest = birth.at.copy()
    np.maximum.at(latest, mother[has_mother & matters], born.at[has_mother & matters])
    dead = np.where(np.isnan(death.at), np.nan, np.fmax(death.at, latest))
    leaves = np.fmin(np.fmin(dead, times["Exit"].at), end)
    return Lives(
        people.place,
        clock,
        start,
        end,
        resolution,
        ids,
        birth.at,
        birth_range,
        dead,
        death.slack,
        np.fmax(np.fmax(birth.at, times["Entry"].at), start),
        leaves,
        (dead == leaves) & (dead < end),
        _parents(people, sex, mother, births),
        sex,
        weight,
        covariates,
        mother[has_mother],
        born.at[has_mother],
        litter[has_mother],
    )


def _find_fates(people: Table) -> None:
    """A column such as "died" or "fate" may say whether an individual's exit was its death."""
    if "Death" in people and simplified(people.found["Death"]) == "died" and fates.are_flags(people, "Death"):
        people.unmatch("Death")
    for title in people.frame.columns:
        is_free = "DepartType" not in people and title not in people.found.values()
        if is_free and "Death" not in people and simplified(title) in _FATES and fates.are_flags(people, title):
            people.found["DepartType"] = title
            people.note(f'{people.place}: "{title}" was taken to say whether each exit was a death.')


def _births_of_individuals(
    people: Table, times: dict[str, Times], clock: Clock
) -> tuple[Times, tuple[np.ndarray, np.ndarray] | None]:
    given, least, most = times["Birth"], times["MinBirth"], times["MaxBirth"]
    earliest, latest = least.at - least.slack, most.at + most.slack
    at = np.where(np.isnan(given.at), (earliest + latest) / 2, given.at)
    if given.lacks_century.any() and clock.unit == "year":
        at = at - 100 * (given.lacks_century & (at > np.fmin(times["Death"].at, times["Exit"].at) + 1))
    blank = people.labels("Birth").isna().to_numpy() if "Birth" in people else True
    people.fault(np.isnan(at) & blank, None, "Birth is missing. Give your best guess, or MinBirth and MaxBirth")
    if not {"MinBirth", "MaxBirth"} & people.found.keys():
        return replace(given, at=at), None
    people.fault(
        (at + given.slack < earliest) | (at - given.slack > latest),
        None,
        "Birth is not between MinBirth and MaxBirth. Correct one of them",
    )
    before, after = np.nan_to_num(at - earliest).clip(0), np.nan_to_num(latest - at).clip(0)
    return replace(given, at=at, slack=np.maximum(given.slack, np.maximum(before, after))), (before, after)


def _deaths(people: Table, times: dict[str, Times], birth: Times) -> Times:
    death, entry, leaving = times["Death"], times["Entry"], times["Exit"]
    if "Death" in people:
        undated = people.labels("Death").str.lower().isin(_UNDATED).to_numpy()
        people.fault(undated, "Death", f"which would count as alive. {_NEEDS_A_TIME}")
    if "DepartType" in people:
        at_exit = (fates.died(people, "DepartType", blank=True) == 1) & np.isnan(death.at)
        people.fault(at_exit & np.isnan(leaving.at), "DepartType", f"but no time is given. {_NEEDS_A_TIME}")
        death = Times(
            *(np.where(at_exit, a, b) for a, b in zip(vars(leaving).values(), vars(death).values(), strict=True))
        )
    for name in ("Death", "Exit"):
        each = times[name]
        if name in people:
            people.fault(_is_before(each, birth), name, "which is before its birth. Correct one of the two")
            early = _is_before(each, entry) & ~_is_before(each, birth)
            people.fault(early, name, "which is before its entry. Correct one of the two")
    return death


def _is_before(first: Times, second: Times) -> np.ndarray:
    return np.asarray(first.at + first.slack < second.at - second.slack - 1e-9)


def _ids_and_mothers(people: Table, births: Table | None) -> tuple[pd.Series, np.ndarray]:
    """The IDs, and each birth's mother's place among them: -1 if she is unknown, and -2 if she is not listed."""
    ids, source = people.labels("ID"), births or people
    people.fault(ids.isna().to_numpy(), None, "ID is missing. Fill it in, or remove the row")
    mothers = source.labels("Mother") if "Mother" in source else pd.Series(pd.NA, range(len(source)), ids.dtype)
    codes = pd.factorize(pd.concat([ids, mothers]))[0]
    own, named = codes[: len(ids)], codes[len(ids) :]
    repeats = np.bincount(own + 1)[own + 1]
    people.fault((repeats > 1) & (own >= 0), "ID", "which is in more than one row. Give each individual one row")
    place = np.full(codes.max() + 2, -2)
    place[own], place[-1] = np.arange(len(own)), -1
    mother = place[named]
    strangers = np.flatnonzero(mother == -2)
    mother[strangers[mothers.iloc[strangers].str.lower().isin(_NO_MOTHER).to_numpy()]] = -1
    if births is not None and "Mother" in people:
        people.note(
            f"{people.place}: the births were taken from {births.place}, so {people.found['Mother']} was not used."
        )
    return ids, mother


def _window(
    people: Table, clock: Clock, given: tuple[Any, Any], known: np.ndarray, resolution: float, is_open: np.ndarray
) -> tuple[float, float]:
    start, end = (
        default if value is None else clock.moment(name, value)
        for name, value, default in zip(("start", "end"), given, (-np.inf, np.inf), strict=True)
    )
    if given[1] is None and is_open.any() and len(known):
        # The last of whole years is seldom complete. The last day is.
        end = known.max() + (0 if resolution == 1 and not clock.has_dates else resolution or 1e-6)
        people.note(
            f"{people.place}: {is_open.sum():,} individual(s) have no death or exit, so they were taken to be watched "
            f"up to the last time in the records, {clock.in_years(known.max()):.6g}. If not, give end= (--end)."
        )
    if not start < end:
        raise DataError(f"start is {given[0]!r}, which is not before the end, {clock.in_years(end):.6g}. Correct it.")  # type: ignore[arg-type]
    return float(start), float(end)


def _remark_on_founders(people: Table, birth: np.ndarray, death: np.ndarray, clock: Clock) -> None:
    """Those who died before a study began are not in its records, so its founders seem to have been immortal."""
    first = np.fmin.reduce(death)
    early, lived = birth < first, (np.fmin(death, np.fmax.reduce(death)) - birth).clip(0).sum()
    if (first - birth[early]).sum() * np.isfinite(death).sum() > _DEATHS_EXPECTED * lived:
        people.note(
            f"{people.place}: everyone was taken to be watched from birth, but {early.sum():,} were born before the "
            f"first recorded death, in {clock.in_years(first):.6g}. If the study began later, give start=."
        )


def _sexes(people: Table) -> np.ndarray:
    if "Sex" not in people:
        return np.full(len(people), "F")
    sex = people.parsed("Sex", lambda text: _SEXES.get(text.lower().rstrip("."), "?"))
    people.fault(sex == "?", "Sex", "but it must be F, M, or U for unknown. Recode it")
    return sex


def _check_mothers(
    source: Table, mother: np.ndarray, born: Times, birth: Times, death: Times, sex: np.ndarray, matters: np.ndarray
) -> None:
    def of_mother(times: Times) -> Times:
        return Times(np.where(mother >= 0, times.at[mother], np.nan), times.slack[mother], times.lacks_century[mother])

    too_young = born.at < of_mother(birth).at
    impossible = {
        "who is not listed as an individual. Add her, or leave the cell blank": mother == -2,
        "who is recorded as male. Correct the mother or the sex": (mother >= 0) & (sex[mother] == "M"),
        "who had died before this birth. Correct the mother or one of the dates": _is_before(of_mother(death), born),
        "who was not yet born herself. Correct the mother or one of the dates": too_young,
    }
    for problem, rows in impossible.items():
        source.fault(rows & matters, "Mother", problem)
        if (outside := rows & ~matters & ~np.isnan(born.at)).any():
            names = listed(source.labels("Mother")[outside].unique(), 4)
            source.note(
                f"{source.where(outside)}: the mother is {names}, {problem.split('.')[0]}. "
                "That birth is outside the study."
            )
    if (unknown := (mother == -1) & matters).any() and "Mother" in source:
        source.note(
            f"{source.where(unknown)}: {unknown.sum():,} birth(s) within the study have no known mother, and were not "
            "counted. Unless they are founders or immigrants, fertility will be too low."
        )


def _parents(people: Table, sex: np.ndarray, mother: np.ndarray, births: Table | None) -> np.ndarray:
    is_mother = np.bincount(mother[mother >= 0], minlength=len(sex)) > 0
    if "Sex" not in people and births is None and is_mother.any():
        people.note(f"{people.place} has no column Sex, so all were taken as female. Any males make fertility too low.")
    if (unsexed := (sex == "U") & is_mother).any():
        people.note(f"{people.where(unsexed)}: these mothers have no recorded sex, and were taken as female.")
    if (unknown := (sex == "U") & ~is_mother).any():
        people.note(f"{people.place}: the {unknown.sum():,} individual(s) of unknown sex were not counted as mothers.")
    return np.asarray((sex == "F") | unsexed)


def _weights(people: Table) -> np.ndarray | None:
    if "Weight" not in people:
        return None
    people.note(
        f'{people.place}: "{people.found["Weight"]}" was taken as sampling weights. If it is body mass, rename it.'
    )
    weight = people.numbers("Weight")
    people.fault(weight <= 0, "Weight", "but a weight must be positive. Correct it")
    return weight


def _covariates(people: Table, sex: np.ndarray) -> pd.DataFrame:
    used = set(people.found.values()) - {people.found.get("Sex")}
    kept = people.frame[[title for title in dict.fromkeys(people.frame.columns) if title not in used and title]]
    kept = kept.loc[:, ~kept.columns.duplicated()]
    if "Sex" not in people:
        return kept
    # Each sex goes by one of its spellings, and the unsexed stay in a fit as a level of their own.
    female, male = (people.labels("Sex").iloc[int(np.argmax(sex == code))] for code in "FM")
    spellings = np.array(["U", female, male], object)
    return kept.assign(**{people.found["Sex"]: spellings[(sex == "F") + 2 * (sex == "M")]})
