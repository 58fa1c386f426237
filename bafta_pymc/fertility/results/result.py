"""A fitted fertility curve."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bafta_pymc.errors import DataError
from bafta_pymc.fertility.catalogue.origins import ORIGIN
from bafta_pymc.fertility.catalogue.thresholds import breaks_of
from bafta_pymc.fertility.core.data import centres
from bafta_pymc.fertility.results.analysis import FertilityAnalysis
from bafta_pymc.fertility.results.from_graph import FertilityFromGraph
from bafta_pymc.fertility.results.questions import FertilityQuestions
from bafta_pymc.fertility.results.r_analysis import RAnalysis
from bafta_pymc.fertility.results.schedules import At, Schedules
from bafta_pymc.results.fit import Fit, Plots
from bafta_pymc.results.pointwise import BLOCK
from bafta_pymc.results.questions import Questions
from bafta_pymc.sampling.diagnostics import describe, summarise
from bafta_pymc.sampling.records import CHECKS


class FertilityFit(Fit, Schedules):
    """A `Fit` that also gives the curve, life-history quantities and each parent's effects."""

    family = "fertility"
    _analyses = (FertilityFromGraph, RAnalysis, FertilityAnalysis)
    _analysis: FertilityAnalysis

    def parent_effects(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each parent's u (on counts) and v (on the interval rate). A gamma frailty is a
        multiplier around 1; normal effects, and any slope on age, are on the link scale.

        Args:
            level: The probability of the intervals.

        Raises:
            DataError: If the fit has no effects of parents.
        """
        if not (names := self._parent_effects()):
            raise DataError("This fit has no parent effects. Fit individual data with frailty=True.")
        effects = self._analysis.variables(names)
        blocks = (
            effects.isel(parent=slice(start, start + BLOCK)) for start in range(0, effects.sizes["parent"], BLOCK)
        )
        return pd.concat([describe(block.load(), level=level) for block in blocks]).rename_axis(["parent", "effect"])

    def breaks(self) -> xr.Dataset:
        """Draws of the real age of each break of a threshold curve. `bp.describe` makes a table of them.

        Raises:
            DataError: If the fit estimates no break.
        """
        if not (names := self._estimated_breaks()):
            raise DataError('This fit estimates no break. Fit curve="threshold" or "two_thresholds" without breaks=.')
        return self._analysis.variables(list(names)).rename(names) + self._analysis.data.spec.origin

    def parts(self, ages: Any = None, *, group: Any = None, at: At = None, new: bool = False) -> xr.Dataset:
        """Draws of a hurdle's chance of `breeding` and mean `litter`, whose product is `fertility`.

        Args:
            ages: Real ages. By default 200 across the data's range.
            group: One group. By default a grouped fit gives all.
            at: Covariate values. The others stand at their mean or first category.
            new: Predict for a `group` that is not in the data.

        Raises:
            DataError: If the fit is not a hurdle.
        """
        if len(self._analysis.parts) == 1:
            raise DataError('This fit has one curve, which fertility() gives. For two, fit likelihood="hurdle".')

        def part(place: int) -> xr.DataArray:
            return self._labelled(False, ages, group, at, new, lambda *ask: self._analysis.rates_of_parts(*ask)[place])

        return xr.Dataset({"breeding": part(0), "litter": part(1)})

    def estimated_ages(self, *, level: float = 0.9) -> pd.DataFrame:
        """For each parent of unknown age, the age in its earliest row: as given, bounded and estimated.

        Args:
            level: The probability of the intervals.

        Raises:
            DataError: If every age was known.
        """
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
        """Draws of the offspring that were missed in each partly observed row, as (chain, draw, row).

        Raises:
            DataError: If every row was fully observed.
        """
        analysis, rows = self._analysis, self._analysis.data.rows
        partial = (rows["obsProp"] < 1).to_numpy() if "obsProp" in rows else np.zeros(1, bool)
        if not partial.any():
            raise DataError("Every row of this fit was fully observed. Give obsProp for those that were not.")
        missed = analysis.unseen(partial, analysis.settings.rng(CHECKS))
        return analysis.by_chain(np.asarray(missed, float), {"row": analysis.data.labels[partial]}, "unseen")

    def contrast(self, first: Any, second: Any, *, at: At = None, kind: str = "rate") -> pd.DataFrame:
        """Compare two groups, or two kinds of parent.

        Args:
            first: A group, or a dictionary of column values.
            second: Another of the same sort.
            at: Values of the other columns.
            kind: For two dictionaries, what is predicted, as for `predict`.

        Returns:
            For two dictionaries, the ratio and the difference of their predictions, as in `Fit`. For two groups, the
            difference in each of the `quantities`.
        """
        if self._analysis.data.spec.group and not isinstance(first, Mapping):
            return Schedules.contrast(self, first, second, at=at)
        return super().contrast(first, second, at=at, kind=kind)

    def _questions(self) -> Questions:
        return FertilityQuestions(self._analysis)

    def _shown_summary(self) -> pd.DataFrame:
        ages = self._real_ages()
        return pd.concat([self.summary(), summarise(ages, map(str, ages), 0.95)]) if ages else self.summary()

    def _real_ages(self) -> xr.Dataset:
        """Draws of each parameter that is a place on the axis of x. An edited factory may mean something else by it."""
        analysis = self._analysis
        spec = self._analysis.data.spec
        ages = xr.Dataset()
        is_from_birth = not (spec.origin or spec.has_free_origin)
        if is_from_birth or analysis.curve is None or "factory" in analysis.record.options:
            return ages
        draws = analysis.draws.posterior
        for part in analysis.parts:
            is_free = spec.has_free_origin and part + ORIGIN in draws
            origin = draws[part + ORIGIN] if is_free else spec.origin
            for name in sorted(name for name, each in analysis.curve.parameters.items() if each.is_age):
                ages[f"{part}{name} as an age"] = draws[part + name] + origin
        return ages

    def _parent_effects(self) -> list[str]:
        analysis = self._analysis
        is_built_in = "factory" not in analysis.record.options
        return [name for name in analysis.model_terms.parent_effects if is_built_in or name in analysis.posterior]

    def _estimated_breaks(self) -> dict[str, str]:
        """The parameters, and what their ages are called."""
        curve, parts = self._analysis.curve, self._analysis.parts
        names = (
            [name for name in breaks_of(curve) if name in curve.names and name in self._analysis.draws.posterior]
            if curve
            else []
        )
        called = ["break"] if len(names) == 1 else ["first_break", "second_break"]
        return {prefix + name: prefix + age for prefix in parts for name, age in zip(names, called, strict=False)}

    def _plots(self) -> Plots:
        from bafta_pymc.fertility.results import plots

        analysis, spec = self._analysis, self._analysis.data.spec
        kinds: Plots = {"fertility": functools.partial(plots.fertility, self)}
        kinds |= {
            "predictive": functools.partial(plots.predictive, analysis),
            "prior": functools.partial(plots.prior, analysis),
        }
        if spec.derived or spec.parent_effects:
            kinds["ageing"] = functools.partial(plots.ageing, self, analysis)
        if len(analysis.parts) > 1:
            kinds["parts"] = functools.partial(plots.parts, self.parts, analysis.data)
        kinds |= {"realised": functools.partial(plots.realised, self)} if spec.has_intervals else {}
        return kinds | ({} if spec.age_prior_sd is None else {"ages": lambda: plots.ages(self.estimated_ages())})

    def _tables(self) -> dict[str, pd.DataFrame]:
        spec = self._analysis.data.spec
        ages = np.unique(centres(self._analysis.data.rows, spec))
        ages = ages if len(ages) <= 200 and spec.width else np.linspace(ages[0], ages[-1], 41)
        tables = {}
        with contextlib.suppress(DataError):  # not every model gives fertility per unit time
            tables["quantities"] = describe(self.quantities())
        tables["fertility"] = describe(self.fertility(ages))
        if self._estimated_breaks():
            tables["breaks"] = describe(self.breaks())
        if len(self._analysis.parts) > 1:
            tables |= {str(name): describe(part) for name, part in self.parts(ages).items()}
        if spec.has_intervals and "quantities" in tables:
            tables["realised_fertility"] = describe(self.realised_fertility(ages))
        if self._parent_effects():
            tables["parent_effects"] = self.parent_effects()
        return tables | ({} if spec.age_prior_sd is None else {"estimated_ages": self.estimated_ages()})
