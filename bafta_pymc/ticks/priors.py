"""The default priors of tick burdens: the paper's, widened where a column's unit would make them tight."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt

from bafta_pymc.blocks.priors import Prior, Through, effect_prior, half_normal, normal, uniform
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.modelling.names import model_name
from bafta_pymc.ticks.burden import BurdenForm
from bafta_pymc.ticks.data import TicksData, TicksSpec

# With fewer years in a period, a flat prior leaves its SD nearly unbounded.
_LEAST_YEARS_FOR_FLAT_PRIOR = 5
GROWTH = ("beta0p", "beta1p", "beta2p")


def default_priors(data: TicksData) -> dict[str, Prior]:
    spec = data.spec
    priors = {"intercept": normal(20), "phi": uniform(100)}
    for name, sd in zip(BurdenForm.of(spec).coefficients, cov.spreads(spec.covariates), strict=True):
        priors[name] = effect_prior(20 * max(1.0, 1 / sd))
    unit = max(1.0, float(data.rows["bsa"].max())) if spec.has_growth else 1.0  # the paper's are for square metres
    priors |= {"gammav": normal(20), **dict.fromkeys(GROWTH, normal(20 * unit)), "sigma_s": uniform(100 * unit)}
    priors["sigma_u"] = _among_years(spec)
    for column in spec.random_effects:
        precision = Through(
            f"precision_{model_name(column)}", lambda precision: 1 / pt.sqrt(precision), lambda sd: sd**-2
        )
        priors[f"sigma_{model_name(column)}"] = replace(
            uniform(100), words="such that the precision is Uniform(0, 100)", through=precision
        )
    return priors


def _among_years(spec: TicksSpec) -> Prior:
    fewest = np.bincount(spec.period_of_year).min() if spec.periods else len(spec.years)
    if fewest >= _LEAST_YEARS_FOR_FLAT_PRIOR:
        return uniform(100)
    note = f"{fewest} year(s) say little about an SD, so sigma_u has a HalfNormal(1) prior, not a flat one."
    return replace(half_normal(1), note=note)
