"""Checked offspring and survival counts: a row an individual."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, listed
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.modelling import terms
from bafta_pymc.tables.columns import frequencies, roles
from bafta_pymc.tables.columns.roles import Roles
from bafta_pymc.tables.columns.spare import Others, ask, spare_columns
from bafta_pymc.tables.columns.totals import drop_totals_of_animals
from bafta_pymc.tables.headers import simplified
from bafta_pymc.tables.reading import Source, expected_titles, open_matched, open_table, row_labels
from bafta_pymc.tables.table import Table
from bafta_pymc.tables.values import outliers, units

COLUMNS = {
    "offspring": ("nOffspring", "births", "young", "count"),
    "exposure": ("time at risk", "person years", "animal years", "female years", "exposure time"),
    "survived": ("survivors", "successes", "years survived"),
    "trials": ("at risk", "years at risk"),
    "individual": ("indID", "id"),
    frequencies.FREQUENCY: frequencies.SYNONYMS,
}
# Each rate's letter, with its count and what that count is out of.
RATES = {"b": ("offspring", "exposure"), "s": ("survived", "trials")}
RATE_NAMES = {"b": "fecundity", "s": "survival"}


@dataclass
class VitalRatesSpec:
    """The resolved options, as a saved fit holds them."""

    covariates: list[cov.Coding] = field(default_factory=list)
    random_effects: dict[str, list[Any]] = field(default_factory=dict)

    @property
    def has_effects(self) -> bool:
        return bool(self.covariates or self.random_effects)


@dataclass
class VitalData:
    rows: pd.DataFrame
    spec: VitalRatesSpec = field(default_factory=VitalRatesSpec)
    notes: list[str] = field(default_factory=list)
    roles: Roles = field(default_factory=dict)
    # The columns that have no role, for a factory or a comparison that names one.
    others: Others | None = None

    @property
    def rates(self) -> list[str]:
        return [rate for rate, (count, _) in RATES.items() if count in self.rows]

    @property
    def individuals(self) -> np.ndarray:
        return np.asarray(self.rows["individual"], dtype=object) if "individual" in self.rows else row_labels(self.rows)

    def counts(self, rate: str) -> tuple[np.ndarray, np.ndarray]:
        count, out_of = RATES[rate]
        return self.rows[count].to_numpy(float), self.rows[out_of].to_numpy(float)

    def summary(self) -> dict[str, str]:
        lines = {"Data": f"{len(self.rows):,} individuals"}
        effects = {
            "Covariates": cov.in_words(self.spec.covariates),
            "Random effects": ", ".join(self.spec.random_effects),
        }
        lines |= {title: text for title, text in effects.items() if text}
        phrases = {"b": "{:,.0f} offspring in an exposure of {:,.6g}", "s": "{:,.0f} survived of {:,.0f} trials"}
        return lines | {
            RATE_NAMES[r].capitalize(): phrases[r].format(*(v.sum() for v in self.counts(r))) for r in self.rates
        }


def prepare(
    source: Source,
    *,
    offspring: str | None = None,
    exposure: str | None = None,
    survived: str | None = None,
    trials: str | None = None,
    individual: str | None = None,
    covariates: str | Sequence[str] | None = None,
    random_effects: str | Sequence[str] | None = None,
    columns: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
) -> VitalData:
    """Check a table against the options of `bp.vital_rates.fit`."""
    named = {
        "offspring": offspring,
        "exposure": exposure,
        "survived": survived,
        "trials": trials,
        "individual": individual,
    }
    given = {name: title for name, title in named.items() if title is not None}
    # Naming one rate's count asks for that rate alone.
    wanted = [rate for rate, pair in RATES.items() if set(pair) & set(given)] if offspring or survived else list(RATES)
    names = {name: COLUMNS[name] for name in [*(column for rate in wanted for column in RATES[rate]), "individual"]}
    names[frequencies.FREQUENCY] = COLUMNS[frequencies.FREQUENCY]
    said = {**(columns or {}), **given}
    table = open_table(source, expected_titles(names, said), sheet=sheet)
    effects = terms.read_terms(covariates, table.frame.columns)
    random = cov.as_list(random_effects)
    extras = cov.as_list([*terms.columns_in(effects), *random])
    table = open_matched(table, names, said, None, extras)
    if clash := [name for name in extras if name in COLUMNS]:
        raise DataError(
            f"{clash[0]} is part of the model already. To use it again, copy it to a column of another name."
        )
    table.require(*(RATES[rate][0] for rate in wanted if RATES[rate][1] in given))
    if "offspring" not in table and "survived" not in table:
        raise DataError(
            f"{table.place} has neither offspring nor survivors among its columns "
            f"({', '.join(table.frame.columns[:20])}). "
            "Name one with offspring= or survived= (--offspring, --survived)."
        )
    drop_totals_of_animals(table, [*RATES["b"], *RATES["s"], frequencies.FREQUENCY])
    further = cov.read_columns(table, extras)
    uses = {"covariate": terms.columns_in(effects), "random effect": random}
    table.said = replace(table.said, unused=(*table.said.unused, *map(table.column, extras)))
    repeats = _frequencies(table, frequencies.FREQUENCY in roles.mentioned(columns))
    _ask_about_spare_columns(table)
    found = roles.account(table, uses)
    rows = pd.DataFrame(index=table.frame.index)
    for count, out_of in RATES.values():
        if count in table:
            rows[count], rows[out_of] = _pair(table, count, out_of)
    if "individual" in table:
        rows.insert(0, "individual", table.texts("individual"))
    table.raise_faults()
    for count, out_of in RATES.values():
        if count in rows:
            outliers.remark_on_rates(table, rows[count].to_numpy(), rows[out_of].to_numpy(), f"{count} / {out_of}")
    rows = frequencies.one_row_each(table, rows.assign(**further), repeats)
    others = None if frequencies.FREQUENCY in table else Others.of(table)
    if "individual" in rows and not rows["individual"].is_unique:
        table.note(
            f"{table.place}: the {len(rows):,} rows were added up for each of the "
            f"{rows['individual'].nunique():,} individuals."
        )
        rows = rows.groupby(["individual", *extras], sort=False, as_index=False, observed=True).sum()
        others = None
        if (twice := rows["individual"][rows["individual"].duplicated()]).size:
            raise DataError(
                f"{table.place}: {listed(extras)} must be the same in all the rows of an individual, but differs for "
                f"{listed(twice.unique(), 3)}. Give each one value, or fit rows by age with bp.fertility."
            )
    for count, out_of in RATES.values():
        if count in rows and not rows[out_of].any():
            raise DataError(
                f"{table.place}: {out_of} is 0 or missing in every row, so there is no rate to estimate. Check it."
            )
    spec = VitalRatesSpec(terms.codings(rows, effects, table.place), terms.random_levels(rows, random, table.place))
    cov.remark_on_collinearity(table, rows, spec.covariates)
    return VitalData(rows, spec, table.notes, found, others)


def _ask_about_spare_columns(table: Table) -> None:
    """Without an exposure or trials each row counts as 1, and without an ID as one individual."""
    columns = [column for column in spare_columns(table) if not column.is_ordinary]
    times = [column for column in columns if column.is_a_duration and column.amounts is not None]
    if times and "offspring" in table and "exposure" not in table:
        readings = {"it is the time in which they were born": {"exposure": times[0].title}}
        ask(table, f'there is no exposure, but "{times[0].title}" is a time', readings, times, "all had the same")
    ids = [
        c for c in columns if c.names_individuals and not c.says("mother") and c.codes.max() + 1 < (c.codes >= 0).sum()
    ]
    if ids and "individual" not in table and frequencies.FREQUENCY not in table:
        readings = {"it names individuals": {"individual": ids[0].title}}
        ask(table, f'"{ids[0].title}" repeats', readings, ids, "each row is one individual")


def _frequencies(table: Table, is_named: bool) -> np.ndarray:
    """A number of animals beside an ID or a survival count may be a group's size, and not a repeat of the row."""
    title = table.found.get(frequencies.FREQUENCY)
    if title and "individual" in table:
        table.note(f'{table.place}: each row names one individual, so the column "{title}" was not used.')
        table.unmatch(frequencies.FREQUENCY)
    elif (
        title
        and not is_named
        and not simplified(title).startswith("freq")
        and not frequencies.is_tally(table, "offspring")
    ):
        table.note(
            f'{table.place}: the column "{title}" was not used. Name it with exposure= or trials= if it is the size '
            f'of a group, or with columns={{"frequency": "{title}"}} if each of its animals had the row\'s counts.'
        )
        table.unmatch(frequencies.FREQUENCY)
    elif "individual" not in table:
        frequencies.find_frequencies(table, ["offspring"] if "offspring" in table else ["survived"])
    return frequencies.read_frequencies(table)


def _pair(table: Table, count: str, out_of: str) -> tuple[np.ndarray, np.ndarray]:
    totals = np.ones(len(table))
    if out_of in table:
        totals = table.counts(out_of, whole=out_of == "trials", blank=True)
    else:
        table.note(f"{table.place} has no {out_of}, so it was taken as 1 in every row.")
    counts = units.events(table, count, out_of, totals, truth=True)
    if out_of == "exposure" and (unit := table.header(out_of).time_unit) not in (None, "year"):
        table.note(f'{table.place}: "{table.found[out_of]}" is in {unit}s, so fecundity is in offspring a {unit}.')
    if count == "survived":
        table.fault(
            (counts > totals) & (totals >= 0), count, "which is more survivors than trials. Correct one of the two"
        )
    else:
        table.fault(
            (counts > 0) & ~(totals > 0) & ~(totals < 0),
            count,
            "but there is no exposure. Give the time in which they were born",
        )
    if (absent := np.isnan(counts) | np.isnan(totals)).any():
        table.note(f"{table.where(absent)}: {count} or {out_of} is missing, so the row says nothing of that rate.")
    return np.where(absent, 0, counts), np.where(absent, 0, totals)
