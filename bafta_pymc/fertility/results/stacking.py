"""The stacked average of several fitted curves."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bafta_pymc.comparison.ranking import compare
from bafta_pymc.errors import DataError, choose
from bafta_pymc.fertility.results.analysis import FertilityAnalysis
from bafta_pymc.fertility.results.result import FertilityFit
from bafta_pymc.fertility.results.schedules import At, Schedules
from bafta_pymc.results.fit import analysis_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def average(fits: Mapping[str, FertilityFit], *, by: str = "row", refit: bool = False) -> Average:
    """Mix the fits' posteriors in proportion to their stacking weights. The options are those of `bp.compare`.

    Args:
        fits: Fertility fits of the same rows, by name.
        by: As for `bp.compare`.
        refit: As for `bp.compare`.

    Returns:
        An `Average`, which has the curves and the quantities of a fit.

    Example:
        >>> table = bp.datasets.example("aggregated")
        >>> fits = {name: bp.fertility.fit(table, curve=name, seed=1) for name in ["gamma", "beta"]}
        >>> totals = bp.describe(bp.fertility.average(fits).quantities())

    Reference:
        Yao, Vehtari, Simpson and Gelman (2018), Bayesian Analysis 13: 917-1007.
    """
    ranking = compare(fits, by=by, refit=refit)
    if not all(isinstance(fit, FertilityFit) for fit in fits.values()):
        raise DataError("Only fertility fits have curves to average. Give fits made by bp.fertility.fit.")
    if len({tuple(analysis_of(fit).data.spec.groups) for fit in fits.values()}) > 1:
        raise DataError(
            "These fits have different groups, so their curves cannot be averaged. Fit each with the same group=."
        )
    return Average({name: fits[name] for name in ranking.index}, ranking["weight"])


class Average(Schedules):
    """Curves and quantities that carry the doubt about which curve is right. Made by `average`.

    Attributes:
        weights: Each fit's share of the draws.
        converged: Whether every fit that has a share converged.
    """

    def __init__(self, fits: Mapping[str, FertilityFit], weights: pd.Series) -> None:
        mixture = _Mixture([analysis_of(fit) for fit in fits.values()], weights)
        self._analysis = mixture
        self.weights = weights
        self.converged = not any(analysis.draws.problems for analysis, _, _ in mixture.parts)

    def plot(self, kind: str = "fertility", **options: Any) -> Figure:
        """The averaged curve, as a matplotlib Figure.

        Args:
            kind: "fertility" or "realised".
            **options: As for a fit's plot of that kind.
        """
        from bafta_pymc.fertility.results import plots

        kinds = {"fertility": plots.fertility, "realised": plots.realised}
        return kinds[choose("plot", kind, kinds)](self, **options)

    def __repr__(self) -> str:
        shares = ", ".join(f"{name} {weight:.0%}" for name, weight in self.weights.items() if weight >= 0.005)
        return f"Stacked average of {shares}" + ("" if self.converged else " (NOT all converged)")


class _Mixture:
    def __init__(self, analyses: list[FertilityAnalysis], weights: pd.Series) -> None:
        best = analyses[0]
        self.data, self.by_chain, self._count = best.data, best.by_chain, best.draw_count
        quantiles = (np.arange(self._count) + 0.5) / self._count
        source = best.settings.rng().permutation(np.searchsorted(weights.cumsum().to_numpy(), quantiles))
        # For each fit, the places that it fills and the draws that fill them.
        self.parts = [
            (analysis, places, np.linspace(0, analysis.draw_count - 1, len(places)).astype(int))
            for number, analysis in enumerate(analyses)
            if len(places := np.flatnonzero(source == number))
        ]

    def rates(self, realised: bool, ages: np.ndarray, group: Any, at: At, new: bool) -> np.ndarray:
        rates = np.empty((self._count, len(ages)))
        for analysis, places, draws in self.parts:
            rates[places] = analysis.rates(realised, ages, group, at, new)[draws]
        return rates
