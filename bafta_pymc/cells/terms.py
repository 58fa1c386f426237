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
from bafta_pymc.tables.table import Table

Terms = Mapping[str, declare.TermPrior | None] | Sequence[str] | None
Labels = Mapping[str, list[Any]]
# On the scale of the terms, for one step. Backtests chose them: see docs/validation.md.
_TREND = declare.Trend(tau_beta=0.02, tau_alpha=0.02, tau_delta=0.05, first_drift_sd=0.1)
# Each series follows the main trend too, so its own part is smaller.
_OWN_TREND = declare.Trend(tau_beta=0.01, tau_alpha=0.01, tau_delta=0.025, first_drift_sd=0.05)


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
) -> list[dict[str, Any]]:
    """As a saved fit holds them. `ordered` names the dimensions other than time that have an order."""
    smooth = [dim for dim in ordered if defaults.are_smooth and len(labels[dim]) > 2]
    crossed = {dim: each for dim, each in labels.items() if dim not in random}
    given = _default_dims(crossed, [time, *smooth], table) if terms is None else _given_dims(terms, labels)
    given += [([choose("dimension", dim, labels)], declare.Exchangeable()) for dim in random]
    given.sort(key=lambda entry: bool(entry[0]))
    if not given or given[0][0]:
        given.insert(0, ([], None))
    has_main_trend = any(dims == [time] for dims, _ in given)

    def default(dims: list[str]) -> declare.TermPrior:
        if not dims:
            return defaults.intercept
        if time in dims:
            return _OWN_TREND if len(dims) > 1 and has_main_trend else _TREND
        if along := next((dim for dim in smooth if dim in dims), None):
            return declare.RandomWalk(scale=1.0 if len(dims) == 1 else 0.5, along=along)
        return declare.Fixed() if np.prod([len(labels[dim]) for dim in dims]) <= 4 else declare.Exchangeable()

    entries = []
    for place, (dims, chosen) in enumerate(given):
        name, prior = ":".join(dims) or "intercept", default(dims) if chosen is None else chosen
        if not isinstance(prior, declare.TermPrior):
            names = ", ".join(kind.__name__ for kind in declare.TERM_PRIORS.values())
            raise DataError(f"The term {name} has the prior {prior!r}. Give one of {names}, such as Exchangeable().")
        if len(set(dims)) < len(dims) or any(set(dims) == set(other) for other, _ in given[:place]):
            raise DataError(f"The term {name} repeats a dimension or another term. Give each once.")
        entry = {"dims": dims, "kind": declare.kind(prior), **vars(prior)}
        if isinstance(prior, declare.Trend) and time not in dims:
            raise DataError(
                f"The term {name} has a Trend prior but no time dimension. Name that with time=, or use Exchangeable()."
            )
        if isinstance(prior, declare.Spatial):
            areas = [dim for dim in dims if dim != time]
            candidates = _candidates(name, prior, dims, [dim for dim in areas if dim not in ordered] or areas)
            entry["along"], entry["neighbours"], notes = read_neighbours(
                prior.neighbours, {dim: labels[dim] for dim in candidates}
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


def _default_dims(labels: Labels, smooth: Sequence[str | None], table: Table) -> list[tuple[list[str], Any]]:
    varying = [dim for dim in labels if len(labels[dim]) > 1]
    # An exchangeable effect for every cell would be the cell noise over again.
    chosen = [
        dims
        for size in (1, 2)
        for dims in itertools.combinations(varying, size)
        if set(smooth) & set(dims) or size < len(varying)
    ]
    table.note(
        f"The terms are the defaults: {', '.join(':'.join(dims) for dims in chosen) or 'an intercept'}. "
        "Set terms= to choose others."
    )
    return [(list(dims), None) for dims in chosen]


def _given_dims(terms: Terms, labels: Labels) -> list[tuple[list[str], Any]]:
    return [
        (
            [] if key == "intercept" else [choose("dimension", part.strip(), labels) for part in key.split(":")],
            terms[key] if isinstance(terms, Mapping) else None,
        )
        for key in cov.as_list(terms)
    ]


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
