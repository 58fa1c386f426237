"""The terms of the system model: the user's, checked, or the defaults."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bafta_pymc.cells import declarations as declare
from bafta_pymc.errors import DataError, choose
from bafta_pymc.tables import covariates as cov
from bafta_pymc.tables.table import Table

Terms = Mapping[str, declare.TermPrior] | Sequence[str] | None
# On the logit scale, for one step. Backtests chose them: see docs/validation.md.
_TREND = declare.Trend(tau_beta=0.02, tau_alpha=0.02, tau_delta=0.05, first_drift_sd=0.1)
# Each series follows the main trend too, so its own part is smaller.
_OWN_TREND = declare.Trend(tau_beta=0.01, tau_alpha=0.01, tau_delta=0.025, first_drift_sd=0.05)


def checked_terms(
    terms: Terms, labels: Mapping[str, list[Any]], time: str | None, table: Table
) -> list[dict[str, Any]]:
    def default(dims: Sequence[str]) -> declare.TermPrior:
        if time in dims:
            has_main_trend = len(dims) > 1 and (terms is None or time in cov.as_list(terms))
            return _OWN_TREND if has_main_trend else _TREND
        few = np.prod([len(labels[dim]) for dim in dims]) <= 4
        return declare.Fixed() if few else declare.Exchangeable()

    if terms is None:
        varying = [dim for dim in labels if len(labels[dim]) > 1]
        # An exchangeable effect for every cell would be the cell noise over again.
        chosen = [
            dims
            for size in (1, 2)
            for dims in itertools.combinations(varying, size)
            if time in dims or size < len(varying)
        ]
        table.note(
            f"The terms are the defaults: {', '.join(':'.join(dims) for dims in chosen) or 'an intercept'}. "
            "Set terms= to choose others."
        )
        entries = [(list(dims), default(dims)) for dims in chosen]
    else:
        entries = []
        for key in cov.as_list(terms):
            dims = [] if key == "intercept" else [choose("dimension", part.strip(), labels) for part in key.split(":")]
            entries.append(
                (dims, terms[key] if isinstance(terms, Mapping) else default(dims) if dims else declare.Fixed(10.0))
            )
    entries.sort(key=lambda entry: bool(entry[0]))
    if not entries or entries[0][0]:
        entries.insert(0, ([], declare.Fixed(10.0)))
    for place, (dims, prior) in enumerate(entries):
        name = ":".join(dims) or "intercept"
        if not isinstance(prior, declare.TermPrior):
            raise DataError(f"The term {name} has the prior {prior!r}. Give Fixed(), Exchangeable() or Trend().")
        if isinstance(prior, declare.Trend) and time not in dims:
            raise DataError(
                f"The term {name} has a Trend prior but no time dimension. Name that with time=, or use Exchangeable()."
            )
        if len(set(dims)) < len(dims) or any(set(dims) == set(other) for other, _ in entries[:place]):
            raise DataError(f"The term {name} repeats a dimension or another term. Give each once.")
    return [{"dims": dims, "kind": declare.kind(prior), **dataclasses.asdict(prior)} for dims, prior in entries]
