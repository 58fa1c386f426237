"""Refit without the last periods, and see how well they are forecast."""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd

from bafta_pymc.blocks.priors import Priors
from bafta_pymc.cells.grid import POPULATION
from bafta_pymc.errors import DataError, warn, whole_number
from bafta_pymc.prevalence import predictive
from bafta_pymc.prevalence.analysis import PrevalenceAnalysis
from bafta_pymc.prevalence.data import PrevalenceData
from bafta_pymc.prevalence.estimates import with_intervals
from bafta_pymc.prevalence.strategy.sampler import sample_posterior
from bafta_pymc.sampling.records import CHECKS, flat


@dataclasses.dataclass(frozen=True)
class Backtest:
    """`coverage` has each source's share of held-out figures inside the 50% and 95% intervals of `forecasts`."""

    coverage: pd.DataFrame
    forecasts: pd.DataFrame
    converged: bool

    def __repr__(self) -> str:
        return self.coverage.to_string() + ("" if self.converged else "\nThe refit did NOT converge.")


def backtest(analysis: PrevalenceAnalysis, last: int) -> Backtest:
    data, time = analysis.data, analysis.data.spec.time
    periods = sorted({period for source in data.sources if time in source.rows for period in source.codes[str(time)]})
    if whole_number("last", last, 1) >= len(periods) or any(time not in source.rows for source in data.sources):
        raise DataError(
            f"last is {last}, but the sources have {len(periods)} period(s). "
            "Each needs a time column, and one period must be left to fit."
        )
    held = {s.name: s.codes[str(time)] >= periods[-last] for s in data.sources}
    kept = {s.name: s.rows[~held[s.name]] for s in data.sources if not held[s.name].all()}
    spec = dataclasses.replace(data.spec, sources={name: data.spec.sources[name] for name in kept})
    lost = tuple(f"{name}_" for name in held if name not in kept)
    priors = Priors({name: prior for name, prior in analysis.priors().given.items() if not name.startswith(lost)})
    draws = sample_posterior(
        PrevalenceData({POPULATION: data.tables[POPULATION], **kept}, spec), priors, analysis.settings
    )
    for problem in draws.problems:
        warn(f"In the backtest: {problem}")
    tables = []
    for source in data.sources:
        if source.has_noise and source.name not in kept:
            warn(f"All of {source.name} lies in the held-out periods, so its bias is unknown and it was not forecast.")
        elif held[source.name].any():
            rows = np.flatnonzero(held[source.name])
            values = predictive.replicate(data, source, flat(draws.posterior), rows, analysis.settings.rng(CHECKS))
            labels = source.rows.iloc[rows][source.spec["dims"]].assign(source=source.name, observed=source.value[rows])
            tables.append(with_intervals(labels, values))
    if not tables:
        raise DataError(f"No held-out source can be forecast with last={last}. Hold out fewer periods.")
    forecasts = pd.concat(tables, ignore_index=True)
    inside = {
        f"coverage{p}": forecasts["observed"].between(forecasts[f"lower{p}"], forecasts[f"upper{p}"]) for p in (50, 95)
    }
    coverage = pd.DataFrame(inside).groupby(forecasts["source"], sort=False).mean()
    return Backtest(coverage.assign(rows=forecasts["source"].value_counts()), forecasts, not draws.problems)
