"""From a table of the people in each cell, and the options that the families share, to a checked grid."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from bafta_pymc.cells import cohorts
from bafta_pymc.cells.data import CellData
from bafta_pymc.cells.declarations import Exchangeable
from bafta_pymc.cells.grid import POPULATION, GridSpec
from bafta_pymc.cells.terms import Defaults, Terms, TimeScale, checked_terms, dimensions_in
from bafta_pymc.errors import DataError, listed
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.modelling import terms as regression
from bafta_pymc.tables import limits
from bafta_pymc.tables.columns import roles
from bafta_pymc.tables.columns.dimensions import Dimensions, is_age, new_periods, read_dimensions
from bafta_pymc.tables.headers import words
from bafta_pymc.tables.table import Table, cell_text
from bafta_pymc.tables.values.ages import age_order
from bafta_pymc.tables.values.periods import Calendar

Data = TypeVar("Data", bound=CellData)
# Dimensions with these words in their names have an order.
_ORDERED = {"age", "ages", "agegroup", "agegrp", "ageclass", "cohort", "parity", "duration"}
_RESERVED = (
    "chain",
    "draw",
    "count",
    "successes",
    "trials",
    "estimate",
    "sd",
    "source",
    "observation",
    "intercept",
    "sigma",
)
_MOST_CELLS = 2_000_000
_MOST_STEPS = 2000


@dataclass(frozen=True)
class People:
    """The table that lists the cells."""

    table: Table
    # The standard names of its population, or of its events and what they are out of.
    counts: Sequence[str]

    @property
    def is_population(self) -> bool:
        return len(self.counts) == 1


@dataclass(frozen=True)
class CellOptions:
    """The arguments of `fit` that describe the system model."""

    dimensions: Sequence[str] | None = None
    time: str | None = None
    terms: Terms = None
    covariates: Sequence[str] | None = None
    cell_noise: bool = True
    sigma_scale: float = 1.0
    forecast: Sequence[Any] | None = None
    random_effects: str | Sequence[str] | None = None


def read_grid(kind: type[Data], people: People, options: CellOptions, defaults: Defaults) -> tuple[Data, Dimensions]:
    """A family's data, as yet without sources. Notes go to the table."""
    table = people.table
    given = None if options.dimensions is None else cov.as_list(options.dimensions)
    Exchangeable(options.sigma_scale)
    if not isinstance(options.cell_noise, bool | np.bool_):
        raise DataError(f"cell_noise is {options.cell_noise!r}, but it must be True or False.")
    effects = regression.read_terms(options.covariates, table.frame.columns)
    covariates = {name: table.column(name) for name in regression.columns_in(effects)}
    random = [table.column(name) for name in cov.as_list(options.random_effects)]
    named = [*dimensions_in(options.terms), *(given or ())]
    lacks_cohorts = cohorts.COHORT in named and not table.titled(cohorts.COHORT)
    given = given and [name for name in given if name != cohorts.COHORT or not lacks_cohorts]
    given = given and [*given, *(name for name in random if name not in map(table.column, given))]
    # A column that has been found is taken for no dimension.
    table.found |= {f"covariate {name}": title for name, title in covariates.items() if name not in (given or ())}
    found = read_dimensions(table, people.counts, given, options.time, [*dimensions_in(options.terms), *random])
    found = cohorts.with_cohorts(table, found) if lacks_cohorts else found
    known = _population(table, people, found, covariates, given is None)
    time = found.time
    if cohort := cohorts.cohort_among(known, found):
        table.note(cohorts.UNIDENTIFIED)
    codings = [
        each | {"dims": _deciding(known, each, found)} for each in regression.codings(known, effects, table.place)
    ]
    rows = _extended(known, found, options.forecast, table if people.is_population else None)
    if cohort and time and len(rows) > len(known):
        rows[cohort["name"]] = cohorts.moved_on(rows, len(known), cohort["name"], found)
    labels = {dim: _in_order(rows[dim], found.calendar if dim == time else None) for dim in found.names}
    ordered = [dim for dim in found.names if dim != time and _has_order(table, dim, labels)]
    clock = _clock(known, labels, found)
    spec = GridSpec(
        labels,
        time,
        checked_terms(
            options.terms, labels, time, ordered, table, defaults, random, clock, cohort["name"] if cohort else None
        ),
        float(options.sigma_scale),
        has_population=people.is_population,
        calendar=dataclasses.asdict(found.calendar) if found.calendar else None,
        cell_noise=bool(options.cell_noise),
        covariates=codings,
        ordered=ordered,
        cohort=cohort,
    )
    data = kind({POPULATION: rows}, spec)
    _check_grid(data, table)
    _remark_on_covariates(data, table, is_extended=len(rows) > len(known))
    cov.remark_on_collinearity(table, known, codings)
    table.found = {name: title for name, title in table.found.items() if not name.startswith("covariate ")}
    uses = {
        "time": cov.as_list(time),
        "dimension": [dim for dim in found.names if dim != time],
        "covariate": covariates,
    }
    data.roles = roles.account(table, uses)
    if lacks_cohorts:
        del data.roles[cohorts.COHORT]
    return data, found


def fault_in_cells(table: Table, cells: pd.DataFrame, bad: np.ndarray, column: str | None, problem: str) -> None:
    """A fault that also names the cells."""
    if bad.any():
        names = (
            "(" + ", ".join(f"{dim} {cell_text(label)}" for dim, label in row.items()) + ")"
            for row in cells[bad].head(50).to_dict("records")
        )
        table.fault(bad, column, f"{problem}. The cells: {listed(dict.fromkeys(names), 5)}")


def _step_between(times: Sequence[float]) -> float:
    gaps = np.diff(times)
    return 1.0 if (gaps == gaps.round()).all() else float(gaps.min())


def _clock(known: pd.DataFrame, labels: Mapping[str, list[Any]], found: Dimensions) -> TimeScale:
    if not found.time:
        return TimeScale()
    times = known[found.time].unique().tolist()
    if calendar := found.calendar:
        return TimeScale(calendar.years_in_a_step, float(np.ptp([calendar.in_years(time) for time in times])))
    are_years = min(times) >= 1500 and max(times) <= 2200
    return TimeScale(_step_between(labels[found.time]), float(np.ptp(times))) if are_years else TimeScale()


def _has_order(table: Table, dim: str, labels: dict[str, list[Any]]) -> bool:
    """Whether it holds ages or the like. An ordered categorical's labels are put in its own order."""
    kind = table.frame[table.column(dim)].dtype
    texts = [label for label in labels[dim] if isinstance(label, str)]
    if isinstance(kind, pd.CategoricalDtype) and kind.ordered:
        places = {cell_text(category): place for place, category in enumerate(kind.categories)}
        labels[dim].sort(key=lambda label: places[cell_text(label)])
        return True
    are_ages = all(map(age_order, texts))
    if is_age(dim) and not are_ages and len(texts) > 2:
        table.note(
            f"{table.place}: {dim} has labels that are no ages ({listed(t for t in texts if not age_order(t))}), so it "
            f"has no order, and stands as {listed(labels[dim], 20)}. For an order, make it an ordered categorical."
        )
    # Without the name, plain numbers may be the codes of areas.
    return are_ages and (bool(_ORDERED & set(words(dim).split())) or not all(text.isdigit() for text in texts))


def _deciding(rows: pd.DataFrame, coding: cov.Coding, found: Dimensions) -> list[str]:
    """The fewest dimensions that fix a covariate's value, by which cells without a row get one."""
    dims = list(found.names)
    for dim in reversed(found.names):
        rest = [other for other in dims if other != dim]
        if rest and (rows.groupby(rest)[list(cov.columns_of([coding]))].nunique() == 1).all(axis=None):
            dims = rest
    return dims


def _remark_on_covariates(data: CellData, table: Table, is_extended: bool) -> None:
    for coding in data.spec.covariates:
        name, dims = coding["name"], coding["dims"]
        if is_extended and data.spec.time in dims:
            table.note(
                f"In the forecasts, {name} was taken to keep its last values. "
                "To give others, add rows with blank counts."
            )
        lacking = data.size(dims) - len(data.tables[POPULATION].drop_duplicates(dims))
        if lacking and not data.spec.has_population:
            table.note(
                f"{table.place} lacks {name} for {lacking:,} combination(s) of {listed(dims)}, "
                f"where it was taken to be {listed(cov.at_values([coding], None).values())}. "
                "To give it, add rows with blank counts."
            )


def _in_order(column: pd.Series, calendar: Calendar | None) -> list[Any]:
    labels = column.unique().tolist()
    if calendar:
        return sorted(labels, key=calendar.position)
    return sorted(labels) if column.dtype.kind in "if" else cov.in_natural_order(labels)


def _population(
    table: Table, people: People, found: Dimensions, covariates: Mapping[str, str], is_guessed: bool
) -> pd.DataFrame:
    others = table.spare
    dims, time = found.names, found.time
    reserved = dict.fromkeys([*_RESERVED, *people.counts])
    if not dims or {*dims, *covariates} & set(reserved):
        raise DataError(
            f"{table.place}: the dimensions are {listed(dims) or 'none'}, but there must be some, and no "
            f"dimension or covariate may be called {listed(reserved, 14)}. Rename it, or list them with dimensions=."
        )
    rows = pd.DataFrame({dim: table.values(table.column(dim)) for dim in dims}, table.frame.index)
    if time and found.calendar:
        table.raise_faults()
        written = rows[time].unique().tolist()
        rows[time] = rows[time].map(dict(zip(written, found.calendar.matching(written, written), strict=True)))
    elif time and rows[time].dtype.kind not in "if":  # numbers kept as text or as categories
        times = table.numbers(table.column(time))
        rows[time] = times if (times % 1).any() else times.astype(np.int64)
    for dim in dims if is_guessed else ():
        if dim != time and rows[dim].dtype == float and rows[dim].nunique() > max(20, len(rows) / 4):
            raise DataError(
                f"{table.place}: {dim} looks like a measurement and not a dimension. "
                "List the dimensions with dimensions=."
            )
    rows["count"] = np.nan_to_num(table.counts(people.counts[-1], whole=False, blank=not people.is_population))
    for name, title in covariates.items():
        rows[name] = rows[name] if name in dims else table.values(title)
    repeated = rows.duplicated(dims, keep=False).to_numpy()
    if people.is_population and not covariates and len(dims) < len(others) and repeated.any():
        table.note(
            f"{table.place} was added up over "
            f"{listed(title for title in others if title not in map(table.column, dims))}."
        )
        table.raise_faults()
        rows = rows.groupby(dims, sort=False, as_index=False).sum()
    else:
        fault_in_cells(
            table,
            rows[dims],
            repeated,
            None,
            "the cell has more than one row. Add them up, or add the column that tells them apart"
            + " (a covariate that is also a dimension must be listed in dimensions=)" * bool(covariates),
        )
    table.raise_faults()
    return rows


def _extended(rows: pd.DataFrame, found: Dimensions, forecast: Any, population: Table | None) -> pd.DataFrame:
    if forecast is None:
        return rows
    time, calendar = found.time, found.calendar
    if not time:
        raise DataError(f"forecast is {forecast!r}, but there is no time dimension. Name one with time=.")
    known = _in_order(rows[time], calendar)
    last = known[-1]
    new = new_periods(calendar, forecast, known)
    if not calendar and (early := [period for period in new if period < known[0] - max(np.ptp(known), 100)]):
        raise DataError(
            f"forecast holds {listed(early)}, long before the table's first {time}, {known[0]}. "
            f"Give the periods themselves, such as forecast=[{last + 1}], and not how many."
        )

    if new and population is not None:
        population.note(
            f"The population in {listed(new)} was taken to be that of {cell_text(last)}. "
            "It only weights the cells in aggregates."
        )
    return pd.concat([rows, *(rows[rows[time] == last].assign(**{time: period}) for period in new)], ignore_index=True)


def _check_grid(data: CellData, table: Table) -> None:
    spec = data.spec
    limits.check(
        table.place,
        "combinations of its dimensions",
        np.prod(data.shape, dtype=float),
        _MOST_CELLS,
        "List fewer with dimensions=.",
    )
    for term in data.terms:
        limits.check(
            f"The term {term.name}",
            "series",
            data.size([dim for dim in term.dims if dim != spec.time]),
            limits.EFFECTS,
            "Leave it out of terms=.",
        )
    absent = 0 if spec.cohort else data.population.size - len(data.tables[POPULATION])
    if absent and spec.has_population:
        table.note(
            f"{table.place} lacks {absent:,} combinations of its dimensions, which were taken as structural zeros."
        )
    elif absent and spec.time and len(data.dims) > 1:
        _remark_on_gaps(data, table)
    if spec.time and not spec.calendar:
        gaps = np.diff(spec.labels[spec.time])
        spec.time_step = _step_between(spec.labels[spec.time])
        if not np.allclose(gaps / spec.time_step, (gaps / spec.time_step).round(), atol=0.05):
            raise DataError(
                f"{table.place}: {spec.time} is not in whole steps of {spec.time_step:g}. "
                "Round it, or count it in a smaller unit."
            )
    if spec.time:
        limits.check(table.place, "time steps", data.steps[-1], _MOST_STEPS, f"Count {spec.time} in a larger unit.")


def _remark_on_gaps(data: CellData, table: Table) -> None:
    rows, time = data.tables[POPULATION], data.dims[-1]
    series = rows.groupby(data.dims[:-1]).size()
    if lacking := int((len(data.spec.labels[time]) - series).sum()):
        table.note(
            f"{table.place} lacks {lacking:,} row(s) that it has for another {time}, so averages are of "
            "different cells in different periods. To include those cells, add rows with blank counts."
        )
