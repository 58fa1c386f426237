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
from bafta_pymc.tables.reading import Source, open_matched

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
    data = kind.check(kind, table, cov.read_columns(table, extras), options)
    rows, spec, data.notes = data.rows, data.spec, table.notes
    if spec.width:
        limits.check(
            table.place, "age intervals", spec.span / spec.width, limits.AGE_INTERVALS, "Check the greatest age."
        )
    _set_scale(spec, rows)
    spec.pooling = choose("pooling option", pooling, ("partial", "none", "smooth"))
    _set_groups(spec, rows, grouping, table.place)
    spec.covariates, spec.timing = (
        [cov.coding(rows, name, table.place) for name in names] for names in (level, timing)
    )
    spec.random_effects = {name: cov.factor_levels(rows, name, table.place) for name in random}
    return data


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


def _set_groups(spec: Spec, rows: pd.DataFrame, names: list[str], place: str) -> None:
    if not names:
        if spec.pooling != "partial":
            raise DataError(f'pooling is "{spec.pooling}", but there are no groups. Name their column with group=.')
        return
    spec.group = ", ".join(names)
    if len(names) > 1:
        rows[spec.group] = rows[names[0]].astype(str).str.cat([rows[name].astype(str) for name in names[1:]], sep=", ")
    spec.groups = cov.factor_levels(rows, spec.group, place)
    if spec.pooling == "smooth" and any(isinstance(label, str) for label in spec.groups):
        raise DataError(
            f'{place}: pooling="smooth" needs groups that are numbers, such as years, but {spec.group} holds '
            f'{listed(spec.groups, 3)}. Number them, or use pooling="partial".'
        )
