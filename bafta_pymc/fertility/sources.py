"""Records, wide sheets and lists of births, as the tables that the kinds of data read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, listed
from bafta_pymc.records.columns import holds_records
from bafta_pymc.records.records import Records, lives_of, quietly_read, summary_of, table_from
from bafta_pymc.tables.columns import roles, wide
from bafta_pymc.tables.headers import simplified
from bafta_pymc.tables.table import Table

_FEWEST_AGES, _MOST_AGES, _LEAST_YEAR = 6, 200, 1800
_TABULATED = (
    "indID",
    "Age",
    "ageWidth",
    "nParents",
    "nOffspring",
    "obsProp",
    "IBI",
    "First",
    "LastAge",
    "Alive",
    "MinAge",
    "MaxAge",
)


@dataclass(frozen=True)
class Needs:
    """What a model asks of the table that is made for it."""

    data_type: str | None
    # The columns that it reads, and whether any option needs a row for each parent.
    columns: list[str]
    has_effects: bool
    needs_parents: bool
    min_age: float | None


def as_table(source: Table | Records, needs: Needs, columns: Mapping[str, Any] | None, ages: set[str]) -> Table:
    """`source` itself, if it is in a form that the kinds read. `ages` holds the simplified titles of an age column."""
    if isinstance(source, Records):
        return _tabulated(source, needs)
    titles = {simplified(name) for name in [*source.frame.columns, *roles.mentioned(columns)]}
    if holds_records(source, columns):
        return _tabulated(quietly_read(source, columns=columns, reserved=needs.columns), needs)
    if titles & ages:
        return source
    if by_age := wide.columns_by_age(source):
        named = [b if simplified(a) == "indid" else a for a, b in roles.pairs_in(columns).items()]
        return wide.lengthened(source, by_age, source.column(named[0]) if named else None)
    return source


def one_offspring_each(table: Table, reserved: list[str], is_certain: bool) -> None:
    """Complete a list of births that has no counts. A table of seasons whose counts went unrecognised is left alone."""
    if "nOffspring" in table or not {"indID", "Age"} <= table.found.keys() or "nParents" in table:
        return
    counts = [title for title in table.spare if title not in reserved and _could_be_counts(table, title)]
    if counts and "IBI" not in table and not is_certain:
        return
    doubt = f' If {listed(counts, 3)} holds the counts, give columns={{"nOffspring": "{counts[0]}"}}.' if counts else ""
    table.note(f"{table.place} has no nOffspring, so each row was taken as the birth of one offspring.{doubt}")
    rows = pd.DataFrame({"parent": table.texts("indID"), "age": table.numbers("Age")})
    table.raise_faults()
    if (twins := rows.duplicated().to_numpy()).any():
        table.note(f"{table.where(twins)}: births to one parent at the same age were taken as one litter.")
    added = {"nOffspring": rows.groupby(["parent", "age"])["age"].transform("size")[~twins].to_numpy()}
    if "IBI" not in table:
        table.note(f"{table.place}: the intervals between births were worked out from the ages.")
        added["IBI"] = rows[~twins].sort_values("age").groupby("parent")["age"].diff().sort_index().fillna(0).to_numpy()
    table.keep(~twins)
    table.frame = table.frame.assign(**added)
    table.found = table.found | {name: name for name in added}


def _could_be_counts(table: Table, title: str) -> bool:
    values = pd.Series(table.copy().numbers(title, blank=True, truth=True)).dropna()
    return bool(len(values) > len(table) / 2 and (values % 1 == 0).all() and 0 <= values.min() < _LEAST_YEAR)


def _tabulated(records: Records, needs: Needs) -> Table:
    lives = lives_of(records)
    if not lives.is_counted.any():
        raise DataError(
            f"{lives.place} has no birth to a watched mother within the study. Give a column Mother, or a table of "
            "births with bp.read_records (--births); and check start and end."
        )
    ages = lives.age(lives.born, lives.mother)[lives.is_counted]
    by_parent = needs.needs_parents or (needs.has_effects and lives.weight is None)
    data_type = needs.data_type or ("indivSimple" if by_parent else "aggregated")
    if data_type != "aggregated" and lives.weight is not None:
        raise DataError(
            f"{lives.place} has sampling weights, which only a fit of the aggregated table can use. "
            "Leave out the options for individual data, or the column of weights."
        )
    width = _width(float(np.ptp(ages)), lives.resolution)
    first = (
        np.floor(np.round(ages.min() / width, 7)) * width if needs.min_age is None else min(needs.min_age, ages.min())
    )
    if data_type == "aggregated":
        frame = records.aggregated(width, needs.columns, period_width=max(width, 1))
        how = f"in intervals of age {width:g} wide"
        how += "".join(f", by {name}" for name in needs.columns)
        how += "; the weighted counts were scaled to the effective sample size" * (lives.weight is not None)
    elif data_type == "indivSimple":
        frame = records.individual(width)
        how = f"for each female, in intervals of {width:g} from age {first:g}"
    else:
        frame = records.births()
        how = "as birth histories"
    if data_type == "indivSimple":
        frame = frame[frame["Age"] >= first - 1e-9].reset_index(drop=True)
    if "MinAge" in frame:
        frame["MinAge"] = np.minimum(frame["MinAge"].clip(lower=first), frame["Age"])
    is_rounded = not lives.clock.has_dates and lives.resolution == width and data_type != "indivExtended"
    if is_rounded and first >= 1:
        # The difference of two whole years is the middle of the ages that it stands for, and not their start.
        moved = {name: frame[name] - 0.5 for name in frame.columns.intersection(["Age", "MinAge", "MaxAge"])}
        frame = frame.assign(**moved)[frame["Age"] >= 1]
        how += " and centred on the whole numbers, because so are the times"
    summary = summary_of(lives)
    notes = [
        *lives.notes,
        *lives.notes_of_births,
        f"{lives.place} was tabulated {how}, {summary['Study']}: "
        f"{summary['Births']} births, and {summary['Exposure']}.",
    ]
    table = table_from(lives, frame, notes, _TABULATED, needs.columns)
    if is_rounded and first < 1:
        table.note(
            f"{lives.place}: the times are whole numbers and some mothers are of age 0, so the curve lies about half "
            "a unit of age too late. Give the times more finely if you can."
        )
    return table


def _width(span: float, resolution: float) -> float:
    """One unit of age, unless that gives too few intervals or too many."""
    if span > _MOST_AGES:
        return float(10 ** np.ceil(np.log10(span / _MOST_AGES)))
    if 0 < span < _FEWEST_AGES and resolution < 1:
        return float(2 ** np.floor(np.log2(span / _FEWEST_AGES)))
    return 1.0
