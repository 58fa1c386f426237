"""The stacked average of several fitted curves."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bafta_pymc.errors import DataError, choose
from bafta_pymc.fertility.prediction import At, Schedules
from bafta_pymc.fertility.result import FertilityFit
from bafta_pymc.results.comparison import compare

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def average(fits: Mapping[str, FertilityFit], *, by: str = "row", refit: bool = False) -> Average:
    """Mix the fits' posteriors in proportion to their stacking weights. The options are those of `bp.compare`."""
    ranking = compare(fits, by=by, refit=refit)
    if not all(isinstance(fit, FertilityFit) for fit in fits.values()):
        raise DataError("Only fertility fits have curves to average. Give fits made by bp.fertility.fit.")
    if len({tuple(fit._data.spec.groups) for fit in fits.values()}) > 1:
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
        self.weights, self._best = weights, next(iter(fits.values()))
        self._data, count, rng = self._best._data, self._best._draw_count, self._best._settings.rng()
        source = rng.permutation(np.searchsorted(weights.cumsum().to_numpy(), (np.arange(count) + 0.5) / count))
        # For each fit, the places that it fills and the draws that fill them.
        self._parts = [
            (fit, places, np.linspace(0, fit._draw_count - 1, len(places)).astype(int))
            for number, fit in enumerate(fits.values())
            if len(places := np.flatnonzero(source == number))
        ]
        self.converged = all(fit.converged for fit, _, _ in self._parts)

    def plot(self, kind: str = "fertility", **options: Any) -> Figure:
        """The averaged curve: "fertility" or "realised"."""
        from bafta_pymc.fertility import plots

        kinds = {"fertility": plots.fertility, "realised": plots.realised}
        return kinds[choose("plot", kind, kinds)](self, **options)

    def __repr__(self) -> str:
        shares = ", ".join(f"{name} {weight:.0%}" for name, weight in self.weights.items() if weight >= 0.005)
        return f"Stacked average of {shares}" + ("" if self.converged else " (NOT all converged)")

    def _rates(self, realised: bool, ages: np.ndarray, group: Any, at: At, new: bool) -> np.ndarray:
        rates = np.empty((self._best._draw_count, len(ages)))
        for fit, places, draws in self._parts:
            rates[places] = fit._rates(realised, ages, group, at, new)[draws]
        return rates

    def _by_chain(
        self, values: np.ndarray, coords: Mapping[Any, Any] | None = None, name: str | None = None
    ) -> xr.DataArray:
        return self._best._by_chain(values, coords, name)
