"""Plots of fitted vital rates, a panel for each rate."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bafta_pymc.blocks.numeric import thinned
from bafta_pymc.reports import plots
from bafta_pymc.vital_rates.analysis import VitalAnalysis
from bafta_pymc.vital_rates.rates import Rate

_MOST_BARS = 25


def shrinkage(fit: VitalAnalysis, table: pd.DataFrame) -> Figure:
    """How far each individual's own ratio is pulled towards the population's mean, by how much was seen of it."""
    figure, rates = _panels(fit)
    for ax, rate in rates:
        own = table.loc[rate.letter].dropna()
        seen = fit.data.counts(rate.letter)[1]
        seen = seen[seen > 0]
        # Spread out ties, which would hide one another.
        x = seen * np.exp(np.random.default_rng(0).uniform(-0.06, 0.06, len(seen)) * (len(np.unique(seen)) < len(seen)))
        ax.axhline(fit.typical[rate.mean].mean(), color=plots.COLOURS[1], lw=1, ls="--", label="Population mean")
        ax.vlines(x, own["direct"], own["mean"], color="0.75", lw=0.7)
        ax.plot(x, own["direct"], "o", mfc="white", mec=plots.DATA, ms=4, mew=0.8, label="Own ratio")
        ax.plot(x, own["mean"], "o", color=plots.MODEL, ms=3.5, label="Posterior mean")
        ax.set(xlabel=rate.out_of.capitalize(), ylabel=rate.name.capitalize())
        if seen.max() > 20 * seen.min():
            ax.set_xscale("log")
    plots.legend(figure)
    return figure


def new_individual(fit: VitalAnalysis, new: xr.Dataset) -> Figure:
    """The curve's spread along the axis is variability; the band around it is uncertainty."""
    figure, rates = _panels(fit)
    for ax, rate in rates:
        x = np.linspace(0, min(1.2 * float(new[rate.letter].quantile(0.98)), rate.most), 120)
        alpha, beta = (fit.typical[name][:1000, None] for name in (rate.alpha, rate.beta))
        plots.band(ax, x, rate.share_below(alpha, beta, x))
        ax.set(xlabel=rate.name.capitalize(), ylabel="Share of individuals below", ylim=(0, 1))
    plots.legend(figure)
    return figure


def predictive(fit: VitalAnalysis) -> Figure:
    """How many individuals have each count, as observed and as replicated."""
    figure, rates = _panels(fit)
    draws = thinned(fit.flat_sampled, 500)
    rng = fit.settings.rng()
    for (ax, _), outcome in zip(rates, fit.outcomes(), strict=True):
        step = int(outcome.observed.max() // _MOST_BARS + 1)
        bars = int(outcome.observed.max() // step + 2)
        replicated = np.minimum(outcome.replicate(draws, outcome.unit_of_row, rng) // step, bars - 1).astype(int)
        x = step * np.arange(bars)
        plots.intervals(ax, plots.places(ax, x), np.array([np.bincount(row, minlength=bars) for row in replicated]))
        plots.observed(ax, x, np.bincount((outcome.observed // step).astype(int), minlength=bars))
        binned = f"in bins of {step}; " if step > 1 else ""
        ax.set(
            xlabel=f"{outcome.name.capitalize()} ({binned}the last includes all above)",
            ylabel="Individuals",
            ylim=(0, None),
        )
    plots.legend(figure)
    return figure


def _panels(fit: VitalAnalysis) -> tuple[Figure, Iterator[tuple[Axes, Rate]]]:
    figure, axes = plots.panels(len(fit.rates), size=(4.4, 3.6))
    return figure, zip(axes, fit.rates, strict=True)
