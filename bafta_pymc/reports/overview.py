"""What is said of a fit, as plain tables and text."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

# Above this, importance sampling cannot be trusted for an observation's LOO term.
HIGH_PARETO_K = 0.7


@dataclass(frozen=True)
class Overview:
    title: str
    # The model and the data, a short line each; the same as a paper's methods would put it; and in LaTeX.
    description: Mapping[str, str]
    methods: str
    formula: str
    priors: Mapping[str, str]
    # The parameters, and then any that are counted from an origin as real ages.
    summary: pd.DataFrame
    # None for a model that has no observed variable.
    criteria: pd.Series | None
    notes: list[str]
    problems: list[str]
    # None where there are no replicates to check against.
    misfits: list[str] | None
    divergences: int
    settings: Mapping[str, Any]
    versions: Mapping[str, str]
