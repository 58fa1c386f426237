"""From tables of individuals and births to checked lives."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError
from bafta_pymc.records import columns, mothers
from bafta_pymc.records.clock import Clock, Times
from bafta_pymc.records.columns import TIMES
from bafta_pymc.records.lives import Lives
from bafta_pymc.tables.table import Table
from bafta_pymc.tables.values import fates

# If the usual death rate would give so many deaths before the first that is recorded, some are missing.
_DEATHS_EXPECTED = 5
_LONGEST_LIFE = 123
_UNDATED = ("unknown", "?", "missing")
_NEEDS_A_TIME = "Give its Death, if only the year; or leave that blank, and give as Exit the time when it was last seen"


@dataclass(frozen=True)
class Study:
    """The options of `bp.read_records`."""

    start: Any = None
    end: Any = None
    dates: str | None = None
    unit: str | None = None
    lenient: bool = False


def read_lives(people: Table, births: Table | None, study: Study, reserved: list[str]) -> Lives:
    """The tables' columns are matched already, and `reserved` ones are covariates. Every fault is raised at once."""
    people.require(*["ID"] * (births is not None or "Mother" in people))
    people.require(*["Birth"] * (not {"MinBirth", "MaxBirth"} <= people.found.keys()))
    if births is not None:
        births.require("Mother", "Birth")
    columns.find_fate(people, reserved)
    timed = [(people, name) for name in TIMES if name in people] + ([(births, "Birth")] if births else [])
    clock = Clock(timed, study.dates, study.unit)
    times = {name: clock.times(people, name) for name in TIMES}
    _settle_centuries(people, times, clock)
    columns.find_times(people, clock, times, reserved)
    birth, birth_range = _births_of_individuals(people, times)
    death = _deaths(people, times, birth, reserved)
    if "ID" not in people:
        columns.check_for_repeats(people, times, reserved)
    born = birth if births is None else clock.times(births, "Birth")
    if births is not None:
        births.fault(
            pd.isna(births.labels("Birth")).to_numpy(), None, "Birth is missing. Fill it in, or remove the row"
        )
    known = np.concatenate([each.at[~np.isnan(each.at)] for each in (*times.values(), born)])
    resolution = clock.day if clock.has_dates else float((known % 1 == 0).all())
    start, end = _window(people, clock, study, known, resolution, np.isnan(np.fmin(death.at, times["Exit"].at)))
    if study.start is None and "Entry" not in people:
        _remark_on_founders(people, birth.at, death.at, clock)
    ids = mothers.ids_of(people)
    weight = _weights(people)

    notes_of_lives = len(people.notes)
    source = births or people
    mother = mothers.mothers_of(source, ids)
    sex = mothers.sexes_of(people, mother)
    matters = (born.at >= start) & (born.at < end)
    if births is None:
        people.fault(mother == np.arange(len(mother)), "Mother", "which is the individual itself. Correct it")
    elif "Mother" in people:
        people.note(f"{people.place}: the births were taken from {births.place}, and not {people.found.pop('Mother')}.")
    mothers.check_mothers(source, mother, born, birth, death, sex, matters)
    is_parent = mothers.possible_mothers(people, sex, mother, births)
    litter = births.counts("nOffspring") if births and "nOffspring" in births else np.ones(len(mother))
    people.raise_faults(births)
    notes_of_births = [*people.notes[notes_of_lives:], *(births.notes if births else ())]
    del people.notes[notes_of_lives:]

    # A death that is known only roughly cannot have come before her last birth, or her own.
    has_mother = mother >= 0
    latest = birth.at.copy()
    np.maximum.at(latest, mother[has_mother & matters], born.at[has_mother & matters])
    dead = np.where(np.isnan(death.at), np.nan, np.fmax(death.at, latest))
    leaves = np.fmin(np.fmin(dead, times["Exit"].at), end)
    died = (dead == leaves) & (dead < end)
    fates.remark_on_the_living(people, leaves - birth.at, died, np.isnan(np.fmin(dead, times["Exit"].at)))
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
        died,
        is_parent,
        sex,
        weight,
        _covariates(people, sex),
        mother[has_mother],
        born.at[has_mother],
        litter[has_mother],
        notes_of_births=notes_of_births,
    )


def _settle_centuries(people: Table, times: dict[str, Times], clock: Clock) -> None:
    """A year of two digits is moved back a century if it would come after a later event of the same life."""
    born = np.fmin(times["Birth"].at, times["MaxBirth"].at)
    bound = np.full(len(people), np.nan)
    for names in (("Death", "Exit"), ("Entry",), ("MaxBirth", "Birth", "MinBirth")):
        for name in names:
            given = times[name]
            is_late = given.at > bound + clock.year
            outlives_all = (given.at > born + _LONGEST_LIFE * clock.year) & (given.earlier >= born)
            if (moved := (is_late | outlives_all) & ~np.isnan(given.earlier)).any():
                times[name] = replace(given, at=np.where(moved, given.earlier, given.at))
                people.note(
                    f"{people.where(moved)}: {people.found[name]} has a year of two digits, which was put a century "
                    "earlier to fit the rest of that life."
                )
        bound = np.fmin.reduce([bound, *(times[name].at for name in names)])


def _births_of_individuals(
    people: Table, times: dict[str, Times]
) -> tuple[Times, tuple[np.ndarray, np.ndarray] | None]:
    given, least, most = times["Birth"], times["MinBirth"], times["MaxBirth"]
    earliest = least.at - least.slack
    latest = most.at + most.slack
    at = np.where(np.isnan(given.at), (earliest + latest) / 2, given.at)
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


def _deaths(people: Table, times: dict[str, Times], birth: Times, reserved: list[str]) -> Times:
    death, entry, leaving = times["Death"], times["Entry"], times["Exit"]
    if "Death" in people:
        undated = people.labels("Death").str.lower().isin(_UNDATED).to_numpy()
        people.fault(undated, "Death", f"which would count as alive. {_NEEDS_A_TIME}")
    if fate := fates.role_of(people):
        death = leaving.where(_died_at_exit(people, fate, times, reserved), death)
    for name in ("Death", "Exit"):
        if name in people:
            is_unborn = times[name].is_before(birth)
            people.fault(is_unborn, name, "which is before its birth. Correct one of the two")
            early = times[name].is_before(entry) & ~is_unborn
            people.fault(early, name, "which is before its entry. Correct one of the two")
    if "Entry" in people:
        if (early := entry.is_before(birth)).any():
            people.note(f"{people.where(early)}: {people.found['Entry']} is before birth, so watching began at birth.")
        if (blank := np.isnan(entry.at)).any():
            people.note(f"{people.where(blank)}: {people.found['Entry']} is blank, so watching began at birth.")
    return death


def _died_at_exit(people: Table, fate: str, times: dict[str, Times], reserved: list[str]) -> np.ndarray:
    """Those whom the column of fates gives a death that has no time of its own. The two must agree."""
    title = people.found[fate]
    is_dated = ~np.isnan(times["Death"].at)
    has_exit = ~np.isnan(times["Exit"].at)
    # Beside dates of death, a word that is not understood says nothing against them.
    flags = fates.flags_in(people, title, fate) if "Death" in people else fates.died(people, fate, blank=True)
    fates.check_against_others(people, fate, np.where(flags < 0, np.nan, flags), reserved)
    at_exit = (flags == 1) & ~is_dated
    people.fault(at_exit & ~has_exit, fate, f"but no time is given. {_NEEDS_A_TIME}")
    if (blank := np.isnan(flags) & has_exit & ~is_dated).any():
        people.note(f"{people.where(blank)}: {title} is blank, so the exit was taken as no death.")
    if (differs := (flags == 0) & is_dated & ~times["Exit"].is_before(times["Death"])).any():
        death = people.found["Death"]
        last_seen = f'If "{death}" is when each was last seen, give {people.remedy({"Exit": death})}. '
        remedy = f'If "{title}" says nothing of deaths, give {people.remedy(unused=[title])}. Or correct the rows'
        problem = f'which says alive, but "{death}" gives a death. {last_seen * ("Exit" not in people)}{remedy}'
        people.fault(differs, fate, problem, is_doubt=differs.sum() > max(1, 0.05 * len(people)))
    return np.asarray(at_exit)


def _window(
    people: Table, clock: Clock, study: Study, known: np.ndarray, resolution: float, is_open: np.ndarray
) -> tuple[float, float]:
    start = -np.inf if study.start is None else clock.moment("start", study.start)
    end = np.inf if study.end is None else clock.moment("end", study.end)
    if study.end is None and is_open.any() and len(known):
        # The last of whole years is seldom complete. The last day is.
        end = known.max() + (0 if resolution == 1 and not clock.has_dates else resolution or 1e-6)
        people.note(
            f"{people.place}: {is_open.sum():,} individual(s) have no death or exit, so they were taken to be watched "
            f"up to the last time in the records, {clock.in_years(known.max()):.6g}. If not, give end= (--end)."
        )
    if not start < end:
        raise DataError(
            f"start is {study.start!r}, which is not before the end, {clock.in_years(np.array(end)):.6g}. Correct it."
        )
    return float(start), float(end)


def _remark_on_founders(people: Table, birth: np.ndarray, death: np.ndarray, clock: Clock) -> None:
    """Those who died before a study began are not in its records, so its founders seem to have been immortal."""
    first = np.fmin.reduce(death)
    early = birth < first
    lived = (np.fmin(death, np.fmax.reduce(death)) - birth).clip(0).sum()
    if (first - birth[early]).sum() * np.isfinite(death).sum() > _DEATHS_EXPECTED * lived:
        people.note(
            f"{people.place}: everyone was taken to be watched from birth, but {early.sum():,} were born before the "
            f"first recorded death, in {clock.in_years(first):.6g}. If the study began later, give start=."
        )


def _weights(people: Table) -> np.ndarray | None:
    if "Weight" not in people:
        return None
    weight = people.numbers("Weight")
    people.fault(weight <= 0, "Weight", "but a weight must be positive. Correct it")
    return weight


def _covariates(people: Table, sex: np.ndarray) -> pd.DataFrame:
    used = set(people.found.values()) - {people.found.get("Sex")}
    kept = people.frame[[title for title in dict.fromkeys(people.frame.columns) if title not in used and title]]
    kept = kept.loc[:, ~kept.columns.duplicated()]
    if "Sex" not in people or (sex == "U").all():
        return kept
    # Each sex goes by one of its spellings, and the unsexed stay in a fit as a level of their own.
    female, male = (people.labels("Sex").iloc[int(np.argmax(sex == code))] for code in "FM")
    spellings = np.array(["U", female, male], object)
    return kept.assign(**{people.found["Sex"]: spellings[(sex == "F") + 2 * (sex == "M")]})
