"""The terms of the system model: the user's, checked, or the defaults."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bafta_pymc.cells import declarations as declare
from bafta_pymc.cells.neighbours import read_neighbours
from bafta_pymc.errors import DataError, choose, listed
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.tables import limits
from bafta_pymc.tables.table import Table

Terms = Mapping[str, declare.TermPrior | None] | Sequence[str] | None
Labels = Mapping[str, list[Any]]
# On the scale of the terms, for one year. Backtests chose them: see docs/validation.md.
_TREND = declare.Trend(tau_beta=0.01, tau_alpha=0.01, tau_delta=0.02, first_drift_sd=0.1)
# Each series follows the main trend too, so its own part is smaller.
_OWN_TREND = declare.Trend(tau_beta=0.01, tau_alpha=0.01, tau_delta=0.01, first_drift_sd=0.05)


# A cycle can be told from a trend once so many years are seen.
_LEAST_YEARS_FOR_SEASONS = 1.5


@dataclass(frozen=True)
class TimeScale:
    """In years: one step of time, and the whole of the data. A step of an unknown unit counts as a year."""

    years: float = 1.0
    span: float = 0.0


@dataclass(frozen=True)
class Defaults:
    """What differs between the families' default terms."""

    intercept: declare.Fixed = dataclasses.field(default_factory=lambda: declare.Fixed(10.0))
    # Whether a term is smooth along a dimension with an order, such as age.
    are_smooth: bool = False


def checked_terms(
    terms: Terms,
    labels: Labels,
    time: str | None,
    ordered: Sequence[str],
    table: Table,
    defaults: Defaults,
    random: Sequence[str] = (),
    clock: TimeScale | None = None,
    cohort: str | None = None,
) -> list[dict[str, Any]]:
    """As a saved fit holds them. `ordered` names the dimensions other than time that have an order."""
    clock = clock or TimeScale()
    smooth = [dim for dim in ordered if defaults.are_smooth and len(labels[dim]) > 2]
    crossed = {dim: each for dim, each in labels.items() if dim not in random}
    if terms is None:
        terms = _default_terms(crossed, time, smooth, cohort, clock)
        table.note(f"The terms are the defaults: {', '.join(terms) or 'an intercept'}. Set terms= to choose others.")
    given = _given_dims(terms, labels, time)
    given += [([choose("dimension", dim, labels)], declare.Exchangeable()) for dim in random]
    given.sort(key=lambda entry: bool(entry[0]))
    if not given or given[0][0]:
        given.insert(0, ([], None))
    has_main_trend = any(dims == [time] and not isinstance(prior, declare.Seasonal) for dims, prior in given)

    def default(dims: list[str]) -> declare.TermPrior:
        if not dims:
            return defaults.intercept
        if time in dims:
            return _per_step(_OWN_TREND if len(dims) > 1 and has_main_trend else _TREND, clock.years)
        if along := next((dim for dim in smooth if dim in dims), None):
            # Beside cohorts, a first-order walk would push the slope of age into the period, where it is damped.
            order = 2 if cohort and len(dims) == 1 and along != cohort else 1
            return declare.RandomWalk(order, scale=1.0 if len(dims) == 1 else 0.5, along=along)
        return declare.Fixed() if np.prod([len(labels[dim]) for dim in dims]) <= 4 else declare.Exchangeable()

    entries = []
    for place, (dims, chosen) in enumerate(given):
        name = ":".join(dims) or "intercept"
        prior = default(dims) if chosen is None else chosen
        if not isinstance(prior, declare.TermPrior):
            names = ", ".join(kind.__name__ for kind in declare.TERM_PRIORS.values())
            raise DataError(f"The term {name} has the prior {prior!r}. Give one of {names}, such as Exchangeable().")
        is_seasonal = isinstance(prior, declare.Seasonal)
        earlier = [set(other) for other, its in given[:place] if isinstance(its, declare.Seasonal) == is_seasonal]
        if len(set(dims)) < len(dims) or set(dims) in earlier:
            raise DataError(f"The term {name} repeats a dimension or another term. Give each once.")
        entry = {"dims": dims, "kind": declare.kind(prior), **vars(prior)}
        if isinstance(prior, declare.Trend | declare.Seasonal) and time not in dims:
            raise DataError(
                f"The term {name} has a {type(prior).__name__} prior but no time dimension. Name that with time=, or "
                "use Exchangeable()."
            )
        if isinstance(prior, declare.Seasonal):
            entry |= {"period": prior.period or 1 / clock.years}
            if entry["period"] < 2:
                raise DataError(
                    f"The table does not show how many steps of {time} make a cycle. Give Seasonal(period)."
                )
        elif isinstance(prior, declare.Spatial):
            areas = [dim for dim in dims if dim != time]
            candidates = _candidates(name, prior, dims, [dim for dim in areas if dim not in ordered] or areas)
            entry["along"], entry["neighbours"], notes = read_neighbours(
                prior.neighbours, {dim: labels[dim] for dim in candidates}, prior.key
            )
            table.notes += notes
        elif isinstance(prior, declare.RandomWalk | declare.AR1):
            likely = dims if len(dims) == 1 else [dim for dim in (time, *ordered) if dim and dim in dims]
            along = entry["along"] = _candidates(name, prior, dims, likely)[0]
            if along not in (time, *ordered) and isinstance(labels[along][0], str):
                table.note(
                    f"The term {name} runs along {along} in the order {listed(labels[along])}. "
                    "For another order, make that column an ordered categorical."
                )
        entries.append(entry)
    return entries


def dimensions_in(terms: Terms) -> list[str]:
    return [part.strip() for key in cov.as_list(terms) for part in str(key).split(":")]


def _candidates(name: str, prior: Any, dims: list[str], likely: list[str]) -> list[str]:
    """The dimensions that a prior may run along."""
    if prior.along is not None and dims:
        return [choose("dimension", prior.along, dims)]
    if not likely:
        raise DataError(
            f"The term {name} has the prior {type(prior).__name__}, but no dimension that it plainly runs along. "
            "Name one with along=, or use Exchangeable()."
        )
    return likely


def _default_terms(
    labels: Labels, time: str | None, smooth: list[str], cohort: str | None, clock: TimeScale
) -> list[str]:
    varying = [dim for dim in labels if len(labels[dim]) > 1 and dim != cohort]
    # An exchangeable effect for every cell would be the cell noise over again.
    chosen = [
        dims
        for size in (1, 2)
        for dims in itertools.combinations(varying, size)
        if {time, *smooth} & set(dims) or size < len(varying)
    ]
    # Without its own level, a series would lose in the forecasts whatever has always set it apart.
    lasting = tuple(dim for dim in varying if dim != time)
    if time in varying and len(lasting) > 2 and np.prod([len(labels[dim]) for dim in lasting]) <= limits.EFFECTS:
        chosen.append(lasting)
    has_seasons = clock.years < 0.3 and clock.span >= _LEAST_YEARS_FOR_SEASONS and declare.SEASON not in labels
    return [*map(":".join, chosen), *cov.as_list(cohort), *[declare.SEASON] * has_seasons]


def _given_dims(terms: Terms, labels: Labels, time: str | None) -> list[tuple[list[str], Any]]:
    found = []
    for key in cov.as_list(terms):
        parts = [] if key == "intercept" else [key] if key in labels else [part.strip() for part in key.split(":")]
        prior = terms[key] if isinstance(terms, Mapping) else None
        if declare.SEASON in parts and time and declare.SEASON not in map(str.lower, labels):
            parts = [time if part == declare.SEASON else part for part in parts]
            prior = prior or declare.Seasonal()
        found.append(([choose("dimension", part, labels) for part in parts], prior))
    return found


def _per_step(trend: declare.Trend, years: float) -> declare.Trend:
    """The same wandering over a year, in steps of this length."""
    return dataclasses.replace(
        trend,
        tau_alpha=trend.tau_alpha * years**0.5,
        tau_delta=trend.tau_delta * years**1.5,
        first_drift_sd=(trend.first_drift_sd or 1.0) * years,
        damping_range=(trend.damping_range[0] ** years, 1.0),
    )
