"""A fitted fertility curve."""

from __future__ import annotations

import functools

import numpy as np
import pandas as pd
import xarray as xr

from bafta_pymc.errors import DataError
from bafta_pymc.fertility.core.data import centres
from bafta_pymc.fertility.results.analysis import FertilityAnalysis
from bafta_pymc.fertility.results.schedules import Schedules
from bafta_pymc.results.fit import Fit, Plots
from bafta_pymc.results.pointwise import BLOCK
from bafta_pymc.sampling.diagnostics import describe
from bafta_pymc.sampling.records import CHECKS


class FertilityFit(Fit, Schedules):
    """A `Fit` that also gives the curve, life-history quantities and each parent's effects."""

    family = "fertility"
    _analysis: FertilityAnalysis

    def parent_effects(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each parent's u (on counts) and v (on the interval rate). A gamma frailty is a
        multiplier around 1; the effects of birth histories are on the log scale."""
        if not (names := list(self._analysis.model_terms.parent_effects)):
            raise DataError("This fit has no parent effects. Fit individual data with frailty=True.")
        effects = self._analysis.variables(names)
        blocks = (
            effects.isel(parent=slice(start, start + BLOCK)) for start in range(0, effects.sizes["parent"], BLOCK)
        )
        return pd.concat([describe(block.load(), level=level) for block in blocks]).rename_axis(["parent", "effect"])

    def estimated_ages(self, *, level: float = 0.9) -> pd.DataFrame:
        """For each parent of unknown age, the age in its earliest row: as given, bounded and estimated."""
        if self._analysis.data.spec.age_prior_sd is None:
            raise DataError("Every age in this fit is known. Give MinAge and MaxAge, for example with age_bounds().")
        shifts = self._analysis.posterior["age_shift"].rename(unknown_parent="parent")
        earliest = (
            self._analysis.data.rows.sort_values("Age")
            .groupby("indID")[["Age", "MinAge", "MaxAge"]]
            .first()
            .loc[shifts["parent"].values]
        )
        ages = shifts + xr.DataArray(earliest["Age"].to_numpy(), dims="parent")
        table = describe(ages, level=level)
        if self._analysis.data.spec.width:  # bounds that are themselves possible ages
            table["lower"], table["upper"] = np.quantile(
                ages, [(1 - level) / 2, (1 + level) / 2], (0, 1), method="inverted_cdf"
            )
        return earliest.rename_axis("parent").join(table)

    def unseen(self) -> xr.DataArray:
        """Draws of the offspring that were missed in each partly observed row, as (chain, draw, row)."""
        analysis, rows = self._analysis, self._analysis.data.rows
        partial = (rows["obsProp"] < 1).to_numpy() if "obsProp" in rows else np.zeros(1, bool)
        if not partial.any():
            raise DataError("Every row of this fit was fully observed. Give obsProp for those that were not.")
        missed = analysis.model_terms.unseen(analysis.flat, partial, analysis.settings.rng(CHECKS))
        return analysis.by_chain(np.asarray(missed, float), {"row": analysis.data.labels[partial]}, "unseen")

    def _plots(self) -> Plots:
        from bafta_pymc.fertility.results import plots

        analysis, spec = self._analysis, self._analysis.data.spec
        kinds: Plots = {"fertility": functools.partial(plots.fertility, self)}
        kinds |= {
            "predictive": functools.partial(plots.predictive, analysis),
            "prior": functools.partial(plots.prior, analysis),
        }
        kinds |= {"realised": functools.partial(plots.realised, self)} if spec.has_intervals else {}
        return kinds | ({} if spec.age_prior_sd is None else {"ages": lambda: plots.ages(self.estimated_ages())})

    def _tables(self) -> dict[str, pd.DataFrame]:
        spec, terms = self._analysis.data.spec, self._analysis.model_terms
        ages = np.unique(centres(self._analysis.data.rows, spec))
        ages = ages if len(ages) <= 200 and spec.width else np.linspace(ages[0], ages[-1], 41)
        tables = {}
        if terms.has_realised_fertility:
            tables["quantities"] = describe(self.quantities())
        tables["fertility"] = describe(self.fertility(ages))
        if spec.has_intervals:
            tables["realised_fertility"] = describe(self.realised_fertility(ages))
        if terms.parent_effects:
            tables["parent_effects"] = self.parent_effects()
        return tables | ({} if spec.age_prior_sd is None else {"estimated_ages": self.estimated_ages()})
