"""Plots of a fitted model of tick burdens."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from bafta_pymc.reports import plots
from bafta_pymc.ticks.data import TicksSpec


def predictive(observed: xr.DataArray, replicated: xr.DataArray, by: str | None) -> Figure:
    """Observed and replicated class shares: overall, or by a column such as "age" or "year"."""
    draws = replicated.values.reshape(-1, *observed.shape)
    names = observed["class"].values
    if by is None:
        figure, (ax,) = plots.panels()
        plots.intervals(ax, plots.places(ax, names), draws)
        plots.observed(ax, np.arange(len(names)), observed.values)
    else:
        figure, axes = plots.panels(len(names), columns=1, size=(6.4, 1.9), sharex=True)
        for place, ax in enumerate(axes):
            x = plots.places(ax, observed[observed.dims[0]].values)
            plots.intervals(ax, x, draws[:, :, place])
            plots.observed(ax, x, observed.values[:, place])
            ax.set_title(f"{names[place]} ticks", fontsize=10)
    for ax in figure.axes:
        ax.set_ylim(bottom=0)
    plots.axis_labels(figure, by or "Number of ticks", "Share of animals")
    plots.legend(figure)
    return figure


def expected(burden: xr.DataArray, change_day: float | None) -> Figure:
    figure, (ax,) = plots.panels()
    plots.band(ax, burden["age"].values, burden.values.reshape(-1, burden.sizes["age"]))
    if change_day:
        ax.axvline(change_day, color="0.6", lw=0.8, ls="--")
    ax.set(xlabel="Age (days)", ylabel="Expected ticks on a typical animal", ylim=(0, None), xlim=(0, None))
    plots.legend(figure)
    return figure


def years(effects: xr.DataArray, spec: TicksSpec) -> Figure:
    figure, (ax,) = plots.panels()
    x = plots.places(ax, effects["year"].values)
    draws = effects.values.reshape(-1, len(spec.years))
    period_of = np.array(spec.period_of_year or [0] * len(x))
    for place, label in enumerate([f"Period {plots.plain(period)}" for period in spec.periods] or ["Effect"]):
        colour = plots.COLOURS[place % len(plots.COLOURS)]
        plots.intervals(ax, x[period_of == place], draws[:, period_of == place], colour, label)
    ax.axhline(0, color="0.6", lw=0.8, zorder=0)
    ax.set(xlabel="Year", ylabel="Year effect on the log rate")
    plots.legend(figure)
    return figure
