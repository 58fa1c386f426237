"""The columns of dated records: their names, and what the others hold."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from bafta_pymc.records.clock import Clock, Times, count_written_dates
from bafta_pymc.tables.columns import roles
from bafta_pymc.tables.columns.roles import Columns
from bafta_pymc.tables.columns.spare import Spare, ask, fate_suspects, spare_columns
from bafta_pymc.tables.headers import simplified
from bafta_pymc.tables.table import Table
from bafta_pymc.tables.values import fates


def _dated(*names: str) -> tuple[str, ...]:
    return tuple(
        form.format(name)
        for name in names
        for form in ("{}", "{} date", "{} year", "date of {}", "year of {}", "date {}")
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
    "Death": (*_dated("death")[1:], "dod"),
    "Entry": (*_dated("entry")[1:], "first seen"),
    "Exit": (*_dated("exit", "depart", "departure", "interview")[1:], "last seen"),
    "Mother": _MOTHER,
    "Sex": ("gender",),
    "MinBirth": ("min birth date", "earliest birth"),
    "MaxBirth": ("max birth date", "latest birth"),
    "Weight": ("sample weight", "sampling weight", "survey weight"),
    # As in BaSTA's census tables: D if the individual's exit was its death.
    "DepartType": ("exit type",),
    "Died": (),
    "Alive": (),
}

BIRTHS = {
    "Mother": (*_MOTHER, "woman", "woman id", "female", "female id"),
    "Birth": (*INDIVIDUALS["Birth"], "date", "year"),
    "nOffspring": ("offspring", "litter size", "young"),
}


TIMES = ("Birth", "MinBirth", "MaxBirth", "Death", "Entry", "Exit")
_LEAVING = r"transfer\w*|ship\w*|depart\w*|left|leav\w+|releas\w+|sold|sale|emigr\w+|lost|last seen|censor\w*|exit"
_ARRIVING = r"arriv\w+|acqui\w+|import\w*|immigr\w+|entry|enter\w*|enrol\w*|first (?:seen|capture\w*|caught)"
_DYING = r"death|died|dead"
# Dates of something that happened in the course of a life, or to its record.
_PASSING = r"wean\w*|fledg\w+|weigh\w+|measur\w+|sampl\w+|vaccin\w+|matur\w+|bre[e]?d\w*|mat(?:ed|ing)|updated|modified"
_AGE = re.compile(r"(mother|maternal)?ages?(group|class|label|ofmother|(in)?(year|month|week|day)s?)?")
_OFFSPRING = ("offspring", "births", "young", "eggs", "litter", "ibi")
# Sampling weights are usually scaled to a mean of about 1, or take one value in each of a few strata.
_USUAL_MEAN_WEIGHT = (0.3, 3.5)
_MOST_STRATA = 12


def holds_records(table: Table, columns: Columns, *, of_births: bool = True) -> bool:
    """Whether its rows are dated lives. Beside a column of ages, that takes times of death or exit."""
    unused = {simplified(title) for title in roles.unused_in(columns)}
    present = {simplified(name) for name in [*table.frame.columns, *roles.mentioned(columns)]} - unused
    named = {simplified(name) for name in roles.mentioned(columns)}

    def titles(*names: str) -> list[str]:
        known = {simplified(each) for name in names for each in (name, *INDIVIDUALS[name])} - unused
        return [title for title in table.spare if simplified(title) in known]

    def has(*names: str) -> bool:
        return bool(titles(*names)) or any(simplified(name) in named for name in names)

    if not has("Birth", "MinBirth") or "followup" in named:
        return False
    ends = [title for title in titles("Death", "Exit", "Died") if not fates.are_flags(table, title)]
    born = titles("Birth", "MinBirth")
    are_dated = bool({"death", "exit"} & named) or any(not born or _follows(table, end, born[0]) for end in ends)
    if any(_AGE.fullmatch(name) for name in present):
        has_offspring = of_births and any(word in name for name in present for word in _OFFSPRING)
        return are_dated and not has_offspring and not any(map(_AGE.fullmatch, named))
    if ends and not are_dated:  # such as the ages at entry and exit, beside a date of birth
        return False
    others = [column.title for column in spare_columns(table) if column.title not in born]
    return are_dated or has("Mother") or any(count_written_dates(table, title) for title in others)


def _follows(table: Table, end: str, birth: str) -> bool:
    """Whether a column holds times like those of birth, and not ages."""
    ends, births = (Spare(table, title).numbers for title in (end, birth))
    if ends is None or np.isnan(ends).all():
        return ends is not None or not Spare(table, end).levels or bool(count_written_dates(table, end))
    if births is None:
        return bool(np.nanmedian(ends) > 1000)
    return bool((ends >= births).sum() > (ends < births).sum())


def match_individuals(
    people: Table, columns: Columns, births: Table | None, reserved: list[str], of_births: bool
) -> None:
    """`columns` serves both tables, so each takes the part that it has."""
    own = {simplified(title) for title in people.frame.columns}
    theirs = {simplified(title) for title in births.frame.columns} - own if births else set()
    pairs = {a: b for a, b in roles.pairs_in(columns).items() if simplified(b) in own or not _simple(a, b) & theirs}
    unused = [title for title in roles.unused_in(columns) if simplified(title) not in theirs]
    names = INDIVIDUALS if of_births else INDIVIDUALS | {"Mother": ()}
    roles.match(people, names, {**pairs, roles.UNUSED: unused})
    if "Mother" in people and not of_births:
        people.unmatch("Mother")
    if people.found.get("Weight") in reserved:
        people.unmatch("Weight")
    if "Died" in people and "Died" not in people.said.codes and not fates.are_flags(people, people.found["Died"]):
        title = people.found.pop("Died")
        if "Death" not in people:
            people.take(title, "Death")
    if "Death" in people and "Death" not in people.said.titles and _only_flags(people, people.found["Death"]):
        people.found.setdefault("Died", people.found["Death"])
        people.unmatch("Death")
    if "Weight" in people and "Weight" not in people.said.titles:
        _settle_weight(people, is_survey=births is not None)


def match_births(table: Table, columns: Columns, individuals: Table) -> None:
    titles = {simplified(title) for title in table.frame.columns}
    known = titles | set(map(simplified, BIRTHS))
    pairs = {a: b for a, b in roles.pairs_in(columns).items() if _simple(a, b) <= known and _simple(a, b) & titles}
    unused = [title for title in roles.unused_in(columns) if simplified(title) in titles]
    roles.match(table, BIRTHS, {**pairs, roles.UNUSED: unused})
    shared = table.titled(individuals.found["ID"]) if "ID" in individuals else []
    if "Mother" not in table and shared:
        table.take(shared[0], "Mother")


def find_fate(people: Table, reserved: list[str]) -> None:
    """A column such as "died" or "fate" may say whether an individual's exit was its death."""
    if fates.role_of(people):
        return
    for title in fates.candidates(people, reserved):
        if fates.are_flags(people, title) and ("Death" not in people or _is_about_deaths(people, title)):
            people.take(title, fates.role_by_title(title))
            return
    flags = fate_suspects(people, reserved)
    if flags and "Exit" in people and "Death" not in people:
        flags[0].ask_if_fate(flags, "nobody died")


def find_times(people: Table, clock: Clock, times: dict[str, Times], reserved: list[str]) -> None:
    """Give a role to each spare column of times that could change who was watched when, or ask. Adds to `times`."""
    for column in spare_columns(people, reserved):
        if (found := _as_times(column, clock, times)) is None:
            continue
        ends = times["Death"].where(np.isnan(times["Exit"].at), times["Exit"])
        has_time, has_ended = ~np.isnan(found.at), ~np.isnan(ends.at)
        possible = {
            "Death": not fates.role_of(people) and not found.is_before(times["Exit"]).any(),
            "Exit": (has_time & ~has_ended).any() or (found.is_before(ends).any() and column.says(_LEAVING)),
            "Entry": not ends.is_before(found).any(),
        }
        open_roles = [name for name, is_possible in possible.items() if is_possible and name not in people]
        by_title = {"Death": _DYING, "Exit": _LEAVING, "Entry": _ARRIVING}
        plain = [name for name in open_roles if column.says(by_title[name])]
        if len(plain) == 1:
            people.take(column.title, plain[0])
            times[plain[0]] = clock.times(people, plain[0])
        elif open_roles and not column.says(_PASSING):
            meanings = {"Death": "each died", "Exit": "each left, or was last seen", "Entry": "watching began"}
            readings = {f"it is when {meanings[name]}": {name: column.title} for name in open_roles}
            ask(people, f'"{column.title}" holds times within the lives, but has no role', readings, [column])


def check_for_repeats(people: Table, times: dict[str, Times], reserved: list[str]) -> None:
    """Without IDs, a life that stands in several rows would count several times."""
    lives = pd.DataFrame({name: np.nan_to_num(times[name].at) for name in ("Birth", "Death")})
    for column in spare_columns(people, reserved):
        repeats = pd.Series(column.codes).duplicated().to_numpy() & (column.codes >= 0)
        is_copy = lives.assign(code=column.codes).duplicated().to_numpy()
        if repeats.any() and is_copy[repeats].all() and (column.names_individuals or lives["Death"][repeats].any()):
            doubt = f'rows that share a value of "{column.title}" have the same birth and death'
            ask(people, doubt, {"it names individuals": {"ID": column.title}}, [column])


def _simple(*names: str) -> set[str]:
    return set(map(simplified, names))


def _only_flags(table: Table, title: str) -> bool:
    """Zeros and ones beside times of exit are no times of death."""
    return (
        "Exit" in table and fates.are_flags(table, title) and not {"alive", "living"} >= set(Spare(table, title).levels)
    )


def _is_about_deaths(people: Table, title: str) -> bool:
    """Beside dates of death, a "status" of 0 and 1 may be about breeding, or have 1 for the living."""
    if fates.is_plain(people, title):
        return True
    flags = fates.flags_in(people, title, "Died")
    is_dated = people.labels("Death").notna().to_numpy()
    return bool((flags[~is_dated] == 1).sum() <= 0.1 * (~is_dated).sum() and (flags[is_dated] == 1).any())


def _settle_weight(people: Table, is_survey: bool) -> None:
    """A column called "weight" is as often body mass."""
    column = Spare(people, people.found["Weight"])
    if simplified(column.title) != "weight":
        return
    weights = column.numbers
    if column.title.strip().lower() != "weight" or weights is None or not (weights > 0).all():
        people.unmatch("Weight")
        return
    is_usual = _USUAL_MEAN_WEIGHT[0] < weights.mean() < _USUAL_MEAN_WEIGHT[1] or len(column.levels) <= _MOST_STRATA
    if not is_survey and not is_usual:
        doubt = f'"{column.title}" has a mean of {weights.mean():.3g}, so it may be body mass or sampling weights'
        ask(people, doubt, {"they are sampling weights": {"Weight": column.title}}, [column], "is at most a covariate")
    people.note(
        f'{people.place}: "{column.title}" was taken as sampling weights. '
        f"If it is body mass, give {people.remedy(unused=[column.title])}."
    )


def _lacks_deaths(people: Table) -> bool:
    return "Death" not in people and not fates.role_of(people)


def _as_times(column: Spare, clock: Clock, times: dict[str, Times]) -> Times | None:
    """None unless it holds times like the others, which mostly follow birth and repeat no other column."""
    scratch = column.table.copy()
    scratch.found[column.title] = column.title
    is_written = clock.has_dates and count_written_dates(scratch, column.title)
    if not is_written and (column.numbers is None or column.is_ordinary):
        return None
    found = clock.times_if_any(scratch, column.title)
    known = ~np.isnan(found.at)
    birth = times["Birth"]
    if known.sum() < 0.8 * (column.codes >= 0).sum() or found.is_before(birth).sum() > 0.05 * known.sum():
        return None
    latest = np.nanmax(np.concatenate([each.at for each in times.values()]))
    has_ends = not np.isnan(times["Death"].at).all() or not np.isnan(times["Exit"].at).all()
    if not is_written and has_ends and np.nanmedian(found.at) > latest:
        return None
    for name, other in times.items():
        # Some of the exits, where nothing says who died, may be the deaths.
        if name == "Exit" and known.sum() < np.isfinite(other.at).sum() and _lacks_deaths(column.table):
            continue
        if not (np.isnan(other.at[known]) | (found.is_before(other) | other.is_before(found))[known]).any():
            return None
    return found
