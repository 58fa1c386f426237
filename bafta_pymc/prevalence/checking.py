"""The checks on a population and its sources."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bafta_pymc.cells.declarations import kind
from bafta_pymc.cells.grid import POPULATION
from bafta_pymc.cells.observed import Observed
from bafta_pymc.cells.reading import CellOptions, People, fault_in_cells, read_grid
from bafta_pymc.cells.terms import Defaults, Terms
from bafta_pymc.errors import DataError, choose, listed
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.modelling.names import model_name
from bafta_pymc.prevalence import declarations as declare
from bafta_pymc.prevalence.data import PrevalenceData
from bafta_pymc.prevalence.sources import SOURCES
from bafta_pymc.tables.columns import roles
from bafta_pymc.tables.columns.dimensions import Dimensions, is_age
from bafta_pymc.tables.columns.totals import drop_marked_totals, drop_totals
from bafta_pymc.tables.headers import simplified
from bafta_pymc.tables.reading import Source, open_matched
from bafta_pymc.tables.table import Table, cell_text
from bafta_pymc.tables.values import outliers, units
from bafta_pymc.tables.values.ages import leave_out_unstated
from bafta_pymc.tables.values.periods import find_calendar

Declared: TypeAlias = Source | declare.DataModel | Mapping[str, declare.DataModel]

_COUNT = {"count": ("population", "popn", "pop", "n")}


def prepare(
    sources: Declared,
    *,
    population: Source | None = None,
    dimensions: Sequence[str] | None = None,
    time: str | None = None,
    terms: Terms = None,
    covariates: str | Sequence[str] | None = None,
    random_effects: str | Sequence[str] | None = None,
    cell_noise: bool = True,
    sigma_scale: float = 1.0,
    forecast: Sequence[Any] | None = None,
    columns: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
) -> PrevalenceData:
    """Check the arguments of `bp.prevalence.fit`."""
    if isinstance(sources, Mapping) and any(isinstance(value, declare.DataModel) for value in sources.values()):
        declared = dict(sources)
    elif isinstance(sources, declare.DataModel):
        declared = {"data": sources}
    else:
        declared = {"data": declare.Binomial(sources, sheet=sheet)}
    own = columns if population is None else None
    opened = {name: _open_source(name, model, own) for name, model in declared.items()}
    if population is None:
        if len(declared) > 1 or not isinstance(next(iter(declared.values())), declare.Binomial):
            raise DataError("Anything but one binomial table needs the people at risk. Give population=.")
        frame = next(iter(opened.values()))
        counts = ["successes", "trials"]
    else:
        frame = open_matched(population, _COUNT, columns, sheet, called="The population")
        counts = ["count"]
        frame.require("count")
    options = CellOptions(dimensions, time, terms, covariates, cell_noise, sigma_scale, forecast, random_effects)
    data, found = read_grid(PrevalenceData, People(frame, counts), options, Defaults())
    faults = []
    by_place = {POPULATION: data.roles}
    uses = {"time": cov.as_list(found.time), "dimension": [dim for dim in found.names if dim != found.time]}
    for name, table in opened.items():
        try:
            if population is not None:
                _drop_totals(table, found, data.spec.labels)
            _add_source(data, name, declared[name], table)
            if population is not None:
                by_place[name] = roles.account(table, uses)
        except DataError as error:
            faults.append(str(error))
    if faults:
        raise DataError("\n".join(faults))
    data.roles = roles.joined(by_place)
    data.notes = list(dict.fromkeys(note for table in [frame, *opened.values()] for note in table.notes))
    return data


def _open_source(name: Any, model: Any, columns: Mapping[str, Any] | None) -> Table:
    if not isinstance(model, declare.DataModel):
        raise DataError(f'The source "{name}" has no data model. Wrap its table in Binomial, Normal or LogNormal.')
    if not isinstance(name, str) or name in (POPULATION, "") or model_name(name) != name:
        raise DataError(f"A source cannot be called {name!r}. Give it another name, as text with no slash.")
    names = SOURCES[kind(model)].columns
    given = {column: getattr(model, column) for column in names if getattr(model, column)}
    table = open_matched(model.table, names, {**(columns or {}), **given}, model.sheet, called=f'The source "{name}"')
    table.require(*names)
    return table


def _drop_totals(table: Table, found: Dimensions, labels: Mapping[str, Sequence[Any]]) -> None:
    """Those of a source, which has the population's and may have more."""
    titles = _titles(table, found.names)
    drop_marked_totals(table)
    for title in filter(is_age, titles.values()):
        leave_out_unstated(table, title)
    drop_totals(
        table,
        list(titles.values()),
        ["successes", "trials"],
        ordered=[title for dim, title in titles.items() if dim == found.time],
        known={title: found.totals[dim] for dim, title in titles.items()},
        real={title: [cell_text(label) for label in labels[dim]] for dim, title in titles.items()},
    )


def _titles(table: Table, dims: Iterable[str]) -> dict[str, str]:
    return {dim: title for dim in dims for title in table.frame.columns if simplified(title) == simplified(dim)}


def _add_source(data: PrevalenceData, name: str, model: Any, table: Table) -> None:
    data_model, labels = SOURCES[kind(model)], data.spec.labels
    titles = _titles(table, labels)
    spec: dict[str, Any] = {
        "kind": kind(model),
        "dims": list(titles),
        "scale": choose("scale", getattr(model, "scale", "prevalence"), ("prevalence", "count")),
    }
    rows = pd.DataFrame({dim: _labels(table, title, data, dim) for dim, title in titles.items()}, table.frame.index)
    cells = rows.copy()
    for column in data_model.columns:
        rows[column] = _values(table, data_model, column, spec["scale"])
    table.raise_faults()
    data.spec.sources[name] = spec | data_model.options(name, model, spec["dims"])
    repeated = cells.duplicated(keep=False).to_numpy() if titles else np.full(len(rows), len(rows) > 1)
    fault_in_cells(
        table,
        cells,
        repeated,
        None,
        "the cell has more than one row. Combine them, or add their dimension to the population",
    )
    table.raise_faults()

    source = data.observed(name, rows)
    peopled = np.bincount(source.pair_row, minlength=len(rows)) > 0
    used = peopled & ~source.is_absent
    if data.spec.has_population:
        problem = "but the population there is zero. Correct one of the two"
        fault_in_cells(table, cells, ~peopled & (source.value > 0), source.value_column, problem)
    for fault in source.faults(used):
        fault_in_cells(table, cells, *fault)
    table.raise_faults()
    if not used.any():
        raise DataError(f"{table.place} has no usable row. Fill it in, or leave the source out.")
    if not used.all():
        table.note(f"{table.where(~used)}: {(~used).sum():,} row(s) have no value or no population, and were left out.")
    _remark_on_rates(table, source, used)
    data.tables[name] = rows[used]


def _values(table: Table, data_model: type[Observed], column: str, scale: str) -> np.ndarray:
    """A column of a source, on the scale that its title gives."""
    if column == "successes" and table.header(column).is_rate:
        return units.events(table, column, "trials", data_model.read(table, "trials"), whole=False)
    if column not in ("estimate", "sd"):
        return data_model.read(table, column)
    convert = units.rates if scale == "prevalence" else units.amounts
    return convert(table, column, blank=True, like="estimate")


def _remark_on_rates(table: Table, source: Observed, used: np.ndarray) -> None:
    rows = source.rows
    direct = np.where(used, source.direct, np.nan)
    if "trials" in rows:
        cases = source.value
        people = np.where(used, rows["trials"], 0)
    else:
        # An estimate counts as the number of cases that would give its relative error.
        cases = (source.value / rows["sd"].where(used).to_numpy()) ** 2 if "sd" in rows else np.full(len(rows), 100.0)
        people = cases / np.where(direct > 0, direct, np.nan)
    odd = outliers.unlike_their_levels(cases, people, list(source.codes.values()))
    outliers.remark_on_rates(table, cases, people, "the prevalence", odd)


def _labels(table: Table, title: str, data: PrevalenceData, dim: str) -> np.ndarray:
    """A source's labels as the population writes them."""
    known = data.spec.labels[dim]
    texts = (
        pd.Series(table.texts(title)) if isinstance(known[0], str) else pd.Series(table.values(title)).map(cell_text)
    )
    written = texts.dropna().unique().tolist()
    meant = data.as_labelled(dim, written)
    own = find_calendar(written) if dim == data.spec.time and not data.spec.calendar and written else None
    if own and own.style == "years":
        meant = [own.in_years(label) for label in written]
        table.note(
            f"{table.place}: {title} was matched to the population by first year, as {written[0]} to {meant[0]:g}."
        )
    texts = texts.map(dict(zip(written, map(cell_text, meant), strict=True)))
    found = pd.Index([cell_text(label) for label in known]).get_indexer(texts)
    table.fault(
        found < 0,
        title,
        f"which the population lacks; it has {listed(known)}. Correct the label, or add it to the population",
    )
    return np.asarray(pd.Index(known)[found])
