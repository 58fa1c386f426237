"""`bafta check`. Nothing here imports PyMC."""

from __future__ import annotations

from typing import Any

import pandas as pd

from bafta_pymc.cli import inputs, spec
from bafta_pymc.errors import listed
from bafta_pymc.families import CHOICES, FAMILIES, family_name
from bafta_pymc.fertility.wording import data_summary
from bafta_pymc.modelling.covariates import levels_of
from bafta_pymc.records.records import Records, lives_of
from bafta_pymc.tables.table import Table, names_without_unit, simplified

_DIMENSIONS = {"year", "period", "time", "date", "month", "quarter", "week", "region", "area", "district", "sex"}


def account(given: inputs.Input, family: str | None, group: list[str] | None) -> str:
    """What was understood, then the remarks. A fault raises `DataError`."""
    options: dict[str, Any]
    if given.file.suffix.lower() == ".toml":
        source, options = spec.read(given.file)
        family = "prevalence" if isinstance(source, dict) else "incidence"
    else:
        known = [name for each in FAMILIES for name in inputs.column_names(each)]
        family, source = family and family_name(family), given.source("fertility", known)
        family = family or _likeliest_family(source, inputs.pairs(given.column))
        options = {"columns": given.columns_of(source)} | ({"group": group} if family in CHOICES else {})
    data = inputs.prepare(family, source, **options)
    lines = {"Family": family.replace("_", " "), **(data_summary(data) if family == "fertility" else data.summary())}
    tables = data.tables if family in ("prevalence", "incidence") else {"the table": data.rows}
    parts = ["\n".join(f"{name:<16}: {value}" for name, value in lines.items())]
    parts += [f"The columns of {name}, as understood:\n{_overview(rows)}" for name, rows in tables.items()]
    remarks = "\n".join(f"- {note}" for note in data.notes)
    return "\n\n".join([*parts, f"Remarks:\n{remarks}" if remarks else "Nothing looks wrong."])


def _likeliest_family(table: Table | Records, columns: dict[str, str]) -> str:
    if isinstance(table, Records):
        return "fertility" if len(lives_of(table).mother) else "survival"
    present = {simplified(name) for name in [*table.frame.columns, *columns, *columns.values()]}
    present |= {name for title in table.frame.columns for name in names_without_unit(title)}

    def has(family: str, name: str) -> bool:
        return bool(present & {simplified(each) for each in (name, *inputs.standard_columns(family)[name])})

    aged, exposed = has("fertility", "Age"), has("vital_rates", "exposure")
    are_rates = has("incidence", "events") and has("incidence", "exposure")
    has_cells = aged or bool(present & _DIMENSIONS)
    signs = {
        "fertility": aged and any(has("fertility", name) for name in ("nOffspring", "nParents", "IBI", "Fertility")),
        "survival": has("survival", "Age")
        and (has("survival", "Died") or has("survival", "Deaths"))
        and not present & _DIMENSIONS - {"sex"},
        "incidence": are_rates and not (has("prevalence", "trials") or has("vital_rates", "offspring")) and has_cells,
        "ticks": has("ticks", "ticks") or (has("ticks", "count") and not exposed),
        "prevalence": has("prevalence", "successes") and has_cells,
        "vital_rates": exposed or has("vital_rates", "survived"),
    }
    return next((family for family, sign in signs.items() if sign), "fertility")


def _overview(rows: pd.DataFrame) -> str:
    def line(column: pd.Series) -> str:
        values, gaps = column.dropna(), f", {column.isna().sum():,} missing" if column.isna().any() else ""
        if not len(values):
            return "empty"
        if pd.api.types.is_numeric_dtype(column):
            return f"{values.min():.10g} to {values.max():.10g}, sum {values.sum():.10g}{gaps}"
        return f"{values.nunique():,} labels: {listed(levels_of(values.astype(str)), 4)}{gaps}"

    return "\n".join(f"  {name:<14}: {line(column)}" for name, column in rows.items())
