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


def checked_terms(
    terms: Terms, labels: Mapping[str, list[Any]], time: str | None, table: Table
) -> list[dict[str, Any]]:
    def default(dims: Sequence[str]) -> declare.TermPrior:
        few = np.prod([len(labels[dim]) for dim in dims]) <= 4
        return declare.Trend() if time in dims else declare.Fixed() if few else declare.Exchangeable()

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
