"""From a user's table and options to checked fertility data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, choose, listed
from bafta_pymc.fertility.catalogue.likelihood import Likelihood
from bafta_pymc.fertility.catalogue.likelihoods import find_likelihood
from bafta_pymc.fertility.catalogue.scale import reference_points
from bafta_pymc.fertility.core.data import FertilityData, Kind, Options, Spec, centres, exposures
from bafta_pymc.fertility.kinds import KINDS, detect
from bafta_pymc.tables import covariates as cov
from bafta_pymc.tables import limits
from bafta_pymc.tables.periods import find_calendar
from bafta_pymc.tables.reading import Source, open_matched
from bafta_pymc.tables.table import Table
from bafta_pymc.tables.totals import drop_totals, drop_totals_of_animals

COLUMNS = {
    "Age": ("ages", "age group", "age class", "age label", "mother age", "age of mother", "maternal age"),
    "nParents": ("parents", "exposure", "females", "nFemales", "women", "mothers", "nMothers", "person years"),
    "nOffspring": ("offspring", "births", "nBirths", "live births", "young", "eggs", "litter size"),
    "Fertility": ("asfr", "fertility rate"),
    "ageWidth": ("width", "age interval"),
    "indID": ("id", "individual", "individual id", "mother id", "parent id", "female id", "animal id"),
    "obsProp": (),
    "IBI": ("interbirth interval", "birth interval"),
    "First": ("first birth",),
    "MinAge": (),
    "MaxAge": (),
    "LastAge": ("age last seen", "age at last observation", "censoring age"),
}
# Names that are taken only in aggregated data, and only if no column has a plainer one.
_LOOSE_NAMES = {
    "nParents": (
        "number of women",
        "number of females",
        "woman years",
        "women years",
        "female years",
        "female population",
        "population",
        "pop",
    ),
    "Fertility": ("births per woman", "age specific fertility rate", "birth rate", "rate"),
}


def prepare(
    source: Source,
    *,
    data_type: str | None = None,
    likelihood: str | Likelihood | None = None,
    min_age: float | None = None,
    gestation: float | None = None,
    frailty: bool | None = None,
    age_prior_sd: float | None = None,
    group: str | Sequence[str] | None = None,
    pooling: str = "partial",
    covariates: Sequence[str] | None = None,
    timing: Sequence[str] | None = None,
    random_effects: Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | int | None = None,
) -> FertilityData:
    """Check a table against the options of `bp.fertility.fit`."""
    grouping, level, timing, random = map(cov.as_list, (group, covariates, timing, random_effects))
    extras = cov.as_list([*grouping, *level, *timing, *random])
    table = open_matched(source, COLUMNS, columns, sheet, extras)
    kind = KINDS[choose("data type", data_type, KINDS) if data_type else detect(table)]
    options = Options(None, min_age, gestation, frailty, age_prior_sd)
    _check_options(kind, options)
    if clash := [name for name in extras if name in COLUMNS and name != "indID"]:
        raise DataError(
            f"{clash[0]} is part of the model already. To use it again, copy it to a column of another name."
        )
    options = replace(options, likelihood=find_likelihood(likelihood, kind.name) if likelihood else None)
    _find_rows_and_columns(table, extras, "indID" not in table or kind.name == "aggregated", pooling)
    data = kind.check(kind, table, cov.read_columns(table, extras), options)
    rows, spec, data.notes = data.rows, data.spec, table.notes
    if spec.width:
        limits.check(
            table.place, "age intervals", spec.span / spec.width, limits.AGE_INTERVALS, "Check the greatest age."
        )
    _set_scale(spec, rows)
    spec.pooling = choose("pooling option", pooling, ("partial", "none", "smooth"))
    _set_groups(spec, rows, grouping, table)
    spec.covariates, spec.timing = (
        [cov.coding(rows, name, table.place) for name in names] for names in (level, timing)
    )
    spec.random_effects = {name: cov.factor_levels(rows, name, table.place) for name in random}
    return data


def _find_rows_and_columns(table: Table, extras: list[str], is_aggregated: bool, pooling: str) -> None:
    """Remove totals, and find the columns of an aggregated table that go by looser names."""
    if not is_aggregated:
        drop_totals_of_animals(table, ["nOffspring"])
        return
    titles = [table.column(name) for name in extras]
    if "nOffspring" in table and table.header("nOffspring").is_rate:  # such as "births per 1,000 women"
        table.found.setdefault("Fertility", table.found["nOffspring"])
        table.unmatch("nOffspring")
    lacking = ["nParents"] * ("nParents" not in table) + ["Fertility"] * ("nOffspring" not in table)
    table.match({name: _LOOSE_NAMES[name] for name in lacking}, reserved=titles)
    if "Age" in table:
        labels = [table.found["Age"], *titles]
        # Without pooling, the curve of a total stands apart from those of its parts.
        kept = titles if str(pooling).lower() == "none" else []
        numeric = [title for title in labels if table.is_numeric(title)]
        drop_totals(table, labels, ["nOffspring", "nParents"], ordered=numeric, kept=kept)


def _check_options(kind: Kind, options: Options) -> None:
    for name, value in vars(options).items():
        if value is None or (name == "frailty" and not value):
            continue
        if name not in kind.options:
            raise DataError(f"{name} is {value!r}, but it does not apply to {kind.name} data. Leave it out.")
        usable = isinstance(value, int | float | np.number) and 0 <= value < np.inf
        if not usable or (name == "age_prior_sd" and value == 0):
            raise DataError(f"{name} is {value!r}, but it must be a {'positive' if usable else 'non-negative'} number.")


def _set_scale(spec: Spec, rows: pd.DataFrame) -> None:
    x, exposure = np.maximum(centres(rows, spec) - spec.origin, spec.first), exposures(rows)
    spec.rate = float(rows["nOffspring"].sum() / exposure.sum())
    spec.reference_x = reference_points(x, exposure).tolist()


def _set_groups(spec: Spec, rows: pd.DataFrame, names: list[str], table: Table) -> None:
    if not names:
        if spec.pooling != "partial":
            raise DataError(f'pooling is "{spec.pooling}", but there are no groups. Name their column with group=.')
        return
    spec.group, place = ", ".join(names), table.place
    if spec.pooling == "smooth" and len(names) == 1:
        _periods_to_years(rows, spec.group, table)
    if len(names) > 1:
        rows[spec.group] = rows[names[0]].astype(str).str.cat([rows[name].astype(str) for name in names[1:]], sep=", ")
    spec.groups = cov.factor_levels(rows, spec.group, place)
    if len(names) > 1:
        spec.groups = _in_order_of_parts(rows, names, spec.group)
    if spec.pooling == "smooth" and any(isinstance(label, str) for label in spec.groups):
        raise DataError(
            f'{place}: pooling="smooth" needs groups that are numbers, such as years, but {spec.group} holds '
            f'{listed(spec.groups, 3)}. Number them, or use pooling="partial".'
        )


def _in_order_of_parts(rows: pd.DataFrame, names: list[str], group: str) -> list[str]:
    """Such as "North, Q4 2019" before "North, Q1 2020"."""
    places = [cov.codes(rows[name], cov.levels_of(rows[name])) for name in names]
    return list(rows[group].iloc[np.lexsort(places[::-1])].unique())


def _periods_to_years(rows: pd.DataFrame, name: str, table: Table) -> None:
    """Smoothing needs the distance between groups, which labels such as 202112 and "2011/12" do not give."""
    labels = cov.levels_of(rows[name])
    if calendar := find_calendar(labels, name):
        years = {label: calendar.in_years(label) for label in labels}
        rows[name] = pd.to_numeric(
            rows[name].astype(object).map(years), downcast="integer" if calendar.step == "year" else None
        )
        table.note(
            f"{table.place}: to smooth over {name}, it was counted in years: {labels[-1]} is {years[labels[-1]]:.8g}."
        )
