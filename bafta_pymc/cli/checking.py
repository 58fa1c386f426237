"""`bafta check`. Nothing here imports PyMC."""

from __future__ import annotations

from typing import Any

import pandas as pd

from bafta_pymc.cli import inputs, spec
from bafta_pymc.errors import DataError, listed
from bafta_pymc.families.entries import FAMILIES, family_name
from bafta_pymc.fertility.wording import data_summary
from bafta_pymc.modelling.covariates import levels_of
from bafta_pymc.records.records import Records, lives_of
from bafta_pymc.tables.columns import roles
from bafta_pymc.tables.columns.spare import spare_columns
from bafta_pymc.tables.headers import names_without_unit, simplified
from bafta_pymc.tables.table import Table
from bafta_pymc.tables.values import fates

_DIMENSIONS = {"year", "period", "time", "date", "month", "quarter", "week", "region", "area", "district", "sex"}


def account(given: inputs.Input, family: str | None, group: list[str] | None) -> str:
    """What was understood, then the remarks. A fault raises `DataError`."""
    options: dict[str, Any]
    is_guessed = family is None and given.file.suffix.lower() != ".toml"
    if given.file.suffix.lower() == ".toml":
        source, options = spec.read(given.file)
        family = "prevalence" if isinstance(source, dict) else "incidence"
    else:
        known = [name for each in FAMILIES for name in inputs.column_names(each)]
        family = family and family_name(family)
        source = given.source("survival" if family == "survival" else "fertility", known, [group])
        family = family or _likeliest_family(source, given.columns)
        options = {"columns": given.columns_of(source)} | ({"group": group} if FAMILIES[family].choice else {})
    try:
        data = inputs.prepare(family, source, **options)
    except DataError as error:
        if not is_guessed:
            raise
        name = family.replace("_", "-")
        raise DataError(f"{error}\nIt was read for the family {name}. For another, give --family.") from None
    lines = {"Family": family.replace("_", " "), **(data_summary(data) if family == "fertility" else data.summary())}
    lines["Columns"] = roles.in_words(data.roles)
    tables = data.tables if family in ("prevalence", "incidence") else {"the table": data.rows}
    parts = ["\n".join(f"{name:<16}: {value}" for name, value in lines.items())]
    parts += [f"The columns of {name}, as understood:\n{_overview(rows)}" for name, rows in tables.items()]
    remarks = "\n".join(f"- {note}" for note in data.notes)
    return "\n\n".join([*parts, f"Remarks:\n{remarks}" if remarks else "Nothing looks wrong."])


def _likeliest_family(table: Table | Records, columns: dict[str, Any]) -> str:
    if isinstance(table, Records):
        return "fertility" if len(lives_of(table).mother) else "survival"
    present = {simplified(name) for name in [*table.frame.columns, *roles.mentioned(columns)]}
    present |= {name for title in table.frame.columns for name in names_without_unit(title)}

    def has(family: str, name: str) -> bool:
        return bool(present & {simplified(each) for each in (name, *inputs.standard_columns(family)[name])})

    aged, exposed = has("fertility", "Age"), has("vital_rates", "exposure")
    of_deaths = any(has("survival", name) for name in ("Deaths", "AtRisk"))
    of_lives = bool(fates.candidates(table)) or any(has("survival", name) for name in ("Died", "Entry", "FollowUp"))
    of_births = any(has("fertility", name) for name in ("nOffspring", "IBI", "Fertility"))
    is_timed = any(column.is_a_duration for column in spare_columns(table))
    # Rates by age alone follow a law of mortality, and any others are cells.
    by_age_alone = aged and not present & _DIMENSIONS - {"sex"} and has("survival", "Deaths")
    are_rates = has("incidence", "events") and has("incidence", "exposure")
    has_cells = aged or bool(present & _DIMENSIONS)
    signs = {
        "fertility": aged and (of_births or (has("fertility", "nParents") and not of_deaths and not are_rates)),
        "survival": by_age_alone
        or ((of_lives or of_deaths) and not are_rates and (has("survival", "Age") or is_timed)),
        "incidence": are_rates
        and not (has("prevalence", "trials") or (has("vital_rates", "offspring") and not has_cells)),
        "ticks": has("ticks", "ticks") or (has("ticks", "count") and not exposed),
        "prevalence": has("prevalence", "successes") and has_cells,
        "vital_rates": exposed or has("vital_rates", "survived"),
    }
    for part, (is_part, use) in _parts(table, present).items():
        if is_part and not (any(signs.values()) and part != "a population"):
            raise DataError(f"{table.place} looks like {part}, which no family fits alone. {use}")
    return next((family for family, sign in signs.items() if sign), "fertility")


def _parts(table: Table, present: set[str]) -> dict[str, tuple[bool, str]]:
    """Tables that serve beside another: whether this is one, and how it is used."""
    in_a_spec = "Name it in a .toml file, and check that; or give --family."
    cells = [title for title in table.frame.columns if simplified(title) in {"age", *_DIMENSIONS}]
    is_counted = bool(cells and present & {"count", "population"}) and not table.frame.duplicated(cells).any()
    return {
        "a life table": ("lx" in present, "Give it to bp.population_growth."),
        "a source of prevalence": ("estimate" in present, in_a_spec),
        "a population": (len(cells) == table.frame.shape[1] - 1 > 1 and is_counted, in_a_spec),
        "a list of neighbours": (len(table.frame.columns) == 2 and "neighbo" in "".join(present), in_a_spec),
    }


def _overview(rows: pd.DataFrame) -> str:
    def line(column: pd.Series) -> str:
        values = column.dropna()
        gaps = f", {column.isna().sum():,} missing" if column.isna().any() else ""
        if not len(values):
            return "empty"
        if pd.api.types.is_numeric_dtype(column):
            return f"{values.min():.10g} to {values.max():.10g}, sum {values.sum():.10g}{gaps}"
        return f"{values.nunique():,} labels: {listed(levels_of(values.astype(str)), 4)}{gaps}"

    return "\n".join(f"  {name:<14}: {line(column)}" for name, column in rows.items())
