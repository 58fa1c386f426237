"""The two sets of data that a hurdle splits a table into."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bafta_pymc.errors import DataError
from bafta_pymc.fertility.catalogue.chances import BERNOULLI, LITTER
from bafta_pymc.fertility.core.data import FertilityData, Kind, KindOptions
from bafta_pymc.fertility.kinds import seasons
from bafta_pymc.tables.table import Table

# Before the name of each variable of the litter's curve.
LITTERS = "litter_"


def check(kind: Kind, table: Table, extras: Mapping[str, Any], options: KindOptions) -> FertilityData:
    data = seasons.KIND.check(kind, table, extras, options)
    counts = data.rows["nOffspring"]
    if data.spec.age_prior_sd is not None:
        raise DataError(
            f'{table.place}: likelihood="hurdle" needs known ages. Leave out MinAge and MaxAge, or use "zero_inflated".'
        )
    if counts.all():
        table.note(f"{table.place} has no row without offspring, so it cannot show who did not breed. Add those rows.")
    data.spec.second_rate = LITTER.overall_curve(counts.to_numpy(), np.ones(len(counts)))
    return data


def parts_of(data: FertilityData) -> dict[str, FertilityData]:
    """By the prefix of their variables. Watching for part of a season misses whole litters, and never shrinks one."""
    rows, spec = data.rows, data.spec
    bred = rows.assign(nOffspring=1.0 * (rows["nOffspring"] > 0))
    litters = replace(spec, rate=spec.second_rate, link="log")
    return {
        "": FertilityData(seasons.KIND, BERNOULLI.with_link("logit"), bred, spec),
        LITTERS: FertilityData(seasons.KIND, LITTER, rows.assign(obsProp=1.0), litters),
    }
