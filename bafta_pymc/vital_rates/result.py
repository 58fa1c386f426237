"""Fitted vital rates."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from bafta_pymc.errors import DataError, whole_number
from bafta_pymc.results.fit import Fit, Plots
from bafta_pymc.results.questions import Questions, labelled_at
from bafta_pymc.sampling.diagnostics import describe
from bafta_pymc.sampling.records import CHECKS
from bafta_pymc.vital_rates.analysis import VitalAnalysis
from bafta_pymc.vital_rates.data import RATE_NAMES
from bafta_pymc.vital_rates.from_graph import VitalFromGraph
from bafta_pymc.vital_rates.questions import VitalQuestions


class VitalRatesFit(Fit):
    """A `Fit` whose posterior also holds each individual's fecundity `b` and survival `s`.

    Its criteria and replicates are for a new individual: its own rate is integrated out.
    """

    family = "vital_rates"
    _analyses = (VitalFromGraph, VitalAnalysis)
    _analysis: VitalAnalysis

    def individual_rates(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each individual's rates: its own ratio (`direct`), and the estimate shrunk towards the others.

        Args:
            level: The probability of the intervals.
        """
        if not self._has_own_rates:
            raise DataError(
                "A pooled fit gives every individual the population's rate. See summary(), or fit without pooled."
            )
        tables = {}
        for rate in self._analysis.data.rates:
            count, out_of = self._analysis.data.counts(rate)
            tables[rate] = describe(self._analysis.posterior[rate], level=level)
            tables[rate].insert(0, "direct", count / np.where(out_of > 0, out_of, np.nan))
        return pd.concat(tables, names=["rate"])

    def new_individual(self, *, exposure: float = 1.0, trials: int = 1) -> xr.Dataset:
        """Draws for an individual not yet seen.

        Args:
            exposure: How long it is watched for offspring.
            trials: How many chances of dying it meets.

        Returns:
            mean_b and mean_s carry our uncertainty alone; b and s add the variability among individuals; offspring and
            survived add the chance of its exposure and trials.
        """
        if not 0 < exposure < np.inf:
            raise DataError(f"exposure is {exposure}, but it must be a positive number.")
        out_of = {"b": exposure, "s": whole_number("trials", trials, 1)}
        rng = self._analysis.settings.rng(CHECKS)
        found: dict[str, np.ndarray] = {}
        for rate in self._analysis.rates:
            own = rate.draw_own(self._analysis.typical, np.zeros(1), np.zeros(1), rng)[:, 0]
            found[rate.mean], found[rate.letter] = self._analysis.typical[rate.mean], own
            found[rate.count] = rate.draw_counts(own, out_of[rate.letter], rng)
        draws = xr.Dataset({name: self._analysis.by_chain(values) for name, values in found.items()})
        return labelled_at(draws, self._analysis.data.spec.covariates, None, "predict()")  # type: ignore[no-any-return]

    def variance_parts(self) -> pd.DataFrame:
        """The variance of a new individual's rate, split into uncertainty, which more data would
        remove, and variability among individuals, which they would not."""
        parts = {}
        draws = self._analysis.typical
        for rate in self._analysis.rates:
            mean = draws[rate.mean]
            among = 0.0 if rate.alpha not in draws else rate.variance_among(draws).mean()
            parts[rate.letter] = {
                "mean": mean.mean(),
                "uncertainty": mean.var(),
                "variability": among,
                "total": mean.var() + among,
            }
        return pd.DataFrame.from_dict(parts, orient="index").rename_axis("rate")

    @property
    def _has_own_rates(self) -> bool:
        return all(rate.letter in self._analysis.posterior for rate in self._analysis.rates)

    def _questions(self) -> Questions:
        return VitalQuestions(self._analysis)

    def _plots(self) -> Plots:
        from bafta_pymc.vital_rates import plots

        own: Plots = {
            "shrinkage": lambda: plots.shrinkage(self._analysis, self.individual_rates()),
            "new_individual": lambda: plots.new_individual(self._analysis, self.new_individual()),
        }
        return ({} if not self._has_own_rates else own) | {"predictive": lambda: plots.predictive(self._analysis)}

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {
            "new_individual": describe(self.new_individual()),
            "variance_parts": self.variance_parts().rename(RATE_NAMES),
        }
        return tables | ({} if not self._has_own_rates else {"individual_rates": self.individual_rates()})
