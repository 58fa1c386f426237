"""Plots of a population's growth."""

from __future__ import annotations

from collections.abc import Mapping

import xarray as xr
from matplotlib.figure import Figure

from bafta_pymc.reports import plots


def growth(draws: xr.Dataset) -> Figure:
    figure = plots.densities([(name, draws[name].values) for name in ("R0", "generation_time", "growth_rate")])
    for ax in figure.axes[::2]:
        if ax.get_xlim()[0] < 1 < ax.get_xlim()[1]:
            ax.axvline(1, color=plots.DATA, lw=0.8, ls="--")
    return figure


def by_age(quantities: Mapping[str, xr.DataArray]) -> Figure:
    figure, axes = plots.panels(len(quantities), size=(3.8, 3.2))
    for ax, (label, draws) in zip(axes, quantities.items(), strict=True):
        plots.band(ax, draws["age"].values, draws.values.reshape(-1, draws.sizes["age"]))
        ax.set(xlabel="Age", ylabel=label, ylim=(0, None))
    plots.legend(figure)
    return figure
