"""Plots of a fitted model of prevalence."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bafta_pymc.cells.grid import Grid
from bafta_pymc.errors import DataError
from bafta_pymc.prevalence.analysis import PrevalenceAnalysis
from bafta_pymc.prevalence.estimates import Dims, Estimates
from bafta_pymc.prevalence.sources import Observed
from bafta_pymc.reports import plots

_MARKERS = "oxs^v+"
_MOST_DEFAULT_PANELS = 16
_MOST_PANELS = 64
_MOST_PERIODS_NAMED = 6


def prevalence(fit: PrevalenceAnalysis, *, by: Dims = None, where: Mapping[str, Any] | None = None) -> Figure:
    """Fan charts over time, a panel for each combination of `by`, with the direct estimates.

    A source that is coarser than the panels is drawn in each that it covers.
    """
    data, estimates = fit.data, Estimates(fit)
    along, chosen = data.dims[-1], estimates.chosen(where)
    others = [dim for dim in data.dims[:-1] if chosen[dim].sum() > 1]
    fitting = np.cumprod([chosen[dim].sum() for dim in others]) <= _MOST_DEFAULT_PANELS
    dims = (
        [dim for dim, fits in zip(others, fitting, strict=True) if fits]
        if by is None
        else [d for d in estimates.dims(by) if d != along]
    )
    if (count := int(np.prod([chosen[dim].sum() for dim in dims]))) > _MOST_PANELS:
        raise DataError(f"by={dims} makes {count} panels, and {_MOST_PANELS} is the most. Choose some with where=.")
    draws = estimates.prevalence([*dims, along], where)
    figure, axes = plots.panels(
        count,
        draws.sizes[dims[-1]] if len(dims) > 1 and draws.sizes[dims[-1]] > 2 else None,
        (2.5, 2.0) if count > 4 else (3.2, 2.8),
        sharex=True,
        sharey=True,
    )
    combinations = list(itertools.product(*(draws[dim].values for dim in dims)))
    for ax, labels in zip(axes, combinations, strict=True):
        panel = dict(zip(dims, labels, strict=True))
        values, x = (
            draws.sel(panel).values.reshape(-1, draws.sizes[along]),
            _places(ax, data, along, draws[along].values),
        )
        (plots.band if data.spec.time and len(x) > 1 else plots.intervals)(ax, x, values, label="Posterior median")
        for place, source in enumerate(data.sources):
            _draw_direct(
                ax,
                fit,
                source,
                estimates.chosen({**(where or {}), **panel}),
                dict(zip(draws[along].values, x, strict=True)),
                place,
            )
        ax.set_title(plots.plain(", ".join(map(str, labels))), fontsize=9)
        if data.spec.time and count > 1:
            ax.locator_params(axis="x", nbins=4)
    axes[0].set_ylim(bottom=0)
    plots.axis_labels(figure, along, "Prevalence")
    plots.legend(figure)
    if data.weighting and set(others) - set(dims):
        plots.footnote(figure, f"Weighted by {data.weighting}. Give population= for a population's prevalence.")
    return figure


def effects(fit: PrevalenceAnalysis) -> Figure:
    """Each main effect, less its mean over the levels, which the intercept could take up."""
    terms = [term for term in fit.data.terms if len(term.dims) == 1] or fit.data.terms[:1]
    figure, axes = plots.panels(len(terms), size=(3.6, 3.0))
    for ax, term in zip(axes, terms, strict=True):
        values = fit.flat[term.effect].reshape(fit.draw_count, -1)
        x = _places(
            ax, fit.data, term.name, fit.posterior[term.dims[0]].values if term.dims else np.array(["intercept"])
        )
        seen = np.unique(fit.data.position(fit.data.cells, term.dims))
        centred = values - values[:, seen].mean(axis=1, keepdims=True) * bool(term.dims)
        (plots.band if term.has_time else plots.intervals)(ax, x, centred)
        ax.axhline(0, color="0.6", lw=0.8, zorder=0)
        ax.set_title(plots.plain(term.name), fontsize=10)
    plots.axis_labels(figure, "Medians, with 50% and 95% intervals", "Effect on the logit scale")
    return figure


def predictive(fit: PrevalenceAnalysis) -> Figure:
    """Each source's figures against the model's replicates of them."""
    sources = fit.data.sources
    replicated = [fit.replicates(source, 400) / source.divisor for source in sources]
    return plots.against_replicates({s.name: s.direct for s in sources}, replicated, "Prevalence shown by the source")


def _places(ax: Axes, grid: Grid, dim: str, labels: np.ndarray) -> np.ndarray:
    """Periods stand at their true distances, under the user's own names for them."""
    if dim != grid.spec.time or not grid.calendar:
        return plots.places(ax, labels)
    x = np.array([grid.calendar.position(label) for label in labels])
    named = slice(None, None, -(-len(x) // _MOST_PERIODS_NAMED))
    ax.set_xticks(x[named], [plots.plain(label) for label in labels[named]], rotation=45, ha="right")
    return x


def _draw_direct(
    ax: Axes, fit: PrevalenceAnalysis, source: Observed, chosen: dict[str, np.ndarray], x: dict[Any, Any], place: int
) -> None:
    data, along = fit.data, fit.data.dims[-1]
    if along not in source.codes:
        return
    inside = np.logical_and.reduce([chosen[dim][data.position(source.pair_cell, [dim])] for dim in data.dims])
    people = np.bincount(source.pair_row, data.weights.ravel()[source.pair_cell] * inside)
    # A figure for part of the panel alone would be misread as one for all of it.
    mask = np.logical_and.reduce(
        [chosen[dim][data.position(np.arange(data.population.size), [dim])] for dim in data.dims]
    )
    whole = np.bincount(
        data.position(np.flatnonzero(mask), [along]), data.weights.ravel()[mask], len(data.spec.labels[along])
    )
    p, variance = source.direct, source.variance_of_direct(source.direct)
    parts = (
        pd.DataFrame({"people": people, "cases": people * p, "variance": people**2 * variance})
        .groupby(source.codes[along])
        .sum()
    )
    parts = parts[parts["people"] > 0.9 * whole[parts.index]]
    if len(parts):
        at, estimate = [x[data.spec.labels[along][i]] for i in parts.index], parts["cases"] / parts["people"]
        margin = 1.96 * np.sqrt(parts["variance"]) / parts["people"]
        ax.vlines(at, estimate - margin, estimate + margin, color=plots.DATA, lw=0.7)
        ax.plot(
            at,
            estimate,
            _MARKERS[place % len(_MARKERS)],
            color=plots.DATA,
            ms=3,
            mew=0.8,
            label=f" {plots.plain(source.name)}",
        )
