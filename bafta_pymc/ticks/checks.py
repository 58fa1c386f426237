"""What a fit of tick burdens is checked for, and what to try when it fails."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bafta_pymc.blocks.numeric import Arrays
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.results.misfits import Check, Pattern
from bafta_pymc.results.pointwise import Outcome
from bafta_pymc.ticks.data import EXPOSURES, TicksData


def burden_check(data: TicksData, outcome: Outcome) -> Check:
    """A class counts as its middle, and the last as half as much again as its least count."""
    rows = data.rows
    spec = data.spec
    exact = data.rows["count"].notna().to_numpy()
    edges = np.array([0, *spec.cuts])
    typical = np.append((edges[:-1] + edges[1:] - 1) / 2, 1.5 * edges[-1])

    def as_counts(values: np.ndarray, is_exact: np.ndarray) -> np.ndarray:
        return np.where(is_exact, values, typical[np.clip(values - 1, 0, len(spec.cuts)).astype(int)])

    def replicate(draws: Arrays, units: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return as_counts(outcome.replicate(draws, units, rng), exact[units])

    remedies = {
        "age": 'If age is not the time for which ticks have gathered, give exposure="none", with covariates=["age"].',
        "bsa": 'If ticks are not in proportion to body surface, give exposure="none".',
    }
    remedies = {name: remedies[name] for name in EXPOSURES[spec.exposure]}
    remedies |= dict.fromkeys(cov.columns_of(spec.covariates), "Transform it, or make it categories.")
    levels = [*spec.random_effects, *(["year"] if spec.years else [])]
    remedies |= dict.fromkeys(levels, "Its levels differ more than the priors allow: widen them.")
    patterns = [
        Pattern(name, rows[name].to_numpy(), remedy, is_ordered=rows[name].dtype.kind in "iuf" and name not in levels)
        for name, remedy in remedies.items()
        if name in rows
    ]
    mixed, even = "Add the covariates or random effects that tell animals apart.", "Its intervals are then too wide."
    counted = replace(outcome, observed=as_counts(outcome.observed, exact), replicate=replicate)
    return Check(counted, "ticks", "Check the exposure and the priors.", mixed, even, mixed, even, patterns)
