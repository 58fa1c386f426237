"""Plots of a fitted model of cells."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bafta_pymc.cells.ages import Standard
from bafta_pymc.cells.grid import Grid
from bafta_pymc.cells.observed import Observed
from bafta_pymc.cells.outlines import Outlines
from bafta_pymc.cells.results.analysis import CellAnalysis
from bafta_pymc.cells.results.estimates import Dims, Estimates, Where
from bafta_pymc.errors import DataError, listed
from bafta_pymc.reports import areas as many
from bafta_pymc.reports import plots

_MARKERS = "oxs^v+"
_MOST_DEFAULT_PANELS = 16
_MOST_PANELS = 64
_MOST_PERIODS_NAMED = 6
# More levels than this are ranked, or named only here and there.
_MOST_LEVELS_NAMED = 24
# Panels share a scale unless their heights differ by more than this factor.
_MOST_SHARED_RATIO = 8


def estimates(fit: CellAnalysis, *, by: Dims = None, where: Where = None, per: float = 1) -> Figure:
    """Fan charts over time, or else age, a panel for each combination of `by`, with the direct estimates.

    A source that is coarser than the panels is drawn in each that it covers.
    """
    data = fit.data
    estimates = Estimates(fit, per)
    along = data.spec.time or [*data.spec.ordered, data.dims[-1]][0]
    chosen = estimates.chosen(where)
    is_ordered = along in (data.spec.time, *data.spec.ordered)
    if not is_ordered and chosen[along].sum() > _MOST_LEVELS_NAMED and (by is None or estimates.dims(by) == [along]):
        return areas(fit, area=along, where=where, per=per)
    cohort = (data.spec.cohort or {}).get("name")
    others = [dim for dim in data.dims if dim not in (along, cohort) and chosen[dim].sum() > 1]
    dims = [] if by is None else [dim for dim in estimates.dims(by) if dim != along]
    for dim in others if by is None else ():
        dims += [dim] * int(np.prod([chosen[each].sum() for each in (*dims, dim)]) <= _MOST_DEFAULT_PANELS)
    if (count := int(np.prod([chosen[dim].sum() for dim in dims]))) > _MOST_PANELS:
        raise DataError(
            f'by={dims} makes {count} panels, and {_MOST_PANELS} is the most. Choose some with where=, or plot "areas".'
        )
    draws = estimates.draws([*dims, along], where)
    heights = draws.mean(("chain", "draw")).max(along)
    figure, axes = plots.panels(
        count,
        draws.sizes[dims[-1]] if len(dims) > 1 and 2 < draws.sizes[dims[-1]] <= 8 else 8 if count > 36 else None,
        (1.8, 1.4) if count > 36 else (2.5, 2.0) if count > 4 else (3.2, 2.8),
        sharex=True,
        sharey=bool(heights.max() < _MOST_SHARED_RATIO * heights.min()),
    )
    combinations = list(itertools.product(*(draws[dim].values for dim in dims)))
    for ax, labels, has_data in zip(axes, combinations, estimates.has_data(dims, where), strict=True):
        panel = dict(zip(dims, labels, strict=True))
        values = draws.sel(panel).values.reshape(-1, draws.sizes[along])
        x = _places(ax, data, along, draws[along].values)
        (plots.band if is_ordered and len(x) > 1 else plots.intervals)(ax, x, values, label="Posterior median")
        for place, source in enumerate(data.sources):
            _draw_direct(
                ax,
                estimates,
                source,
                along,
                estimates.chosen({**(where or {}), **panel}),
                dict(zip(draws[along].values, x, strict=True)),
                place,
            )
        ax.set_title(plots.plain(", ".join(map(str, labels))) + " (no data)" * (not has_data), fontsize=9)
        if data.spec.time and count > 1:
            ax.locator_params(axis="x", nbins=3 if count > 36 else 4)
    medians = draws.median(("chain", "draw"))
    is_wide = (medians.max(along) > plots.WIDE * medians.min(along)).any()
    for ax in axes:
        ax.set(**{"yscale": "log"} if is_wide else {"ylim": (0, ax.get_ylim()[1])})
    plots.axis_labels(figure, along, estimates.quantity)
    plots.legend(figure)
    if data.weighting and set(others) - set(dims):
        plots.footnote(figure, f"Weighted by {data.weighting}. Give population= for a population's prevalence.")
    return figure


def areas(
    fit: CellAnalysis,
    *,
    area: str | None = None,
    where: Where = None,
    standard: Standard | bool = False,
    per: float = 1,
) -> Figure:
    """The levels of `area` in rank order, by default in the last observed period. By default it has the most levels."""
    draws_by, quantity = Estimates(fit, per).shown(standard)
    candidates = fit.data.possible_areas(area)
    estimates = Estimates(fit)
    dim = max(candidates, key=lambda each: len(candidates[each]))
    where = estimates.at_one_time(where)
    draws = draws_by(dim, where)
    values = draws.values.reshape(fit.draw_count, -1)
    known = ~np.isnan(values[0])
    title = _restricted(quantity, where, dim)
    figure = many.ranked(
        draws[dim].values[known].tolist(), values[:, known], estimates.has_data(dim, where)[known], title
    )
    if fit.data.weighting and set(fit.data.dims) - {dim, fit.data.spec.time}:
        plots.footnote(figure, f"Weighted by {fit.data.weighting}.")
    return figure


def on_map(
    fit: CellAnalysis,
    outlines: Outlines,
    draws: xr.DataArray,
    where: Mapping[str, Any],
    quantity: str,
    exceeds: float | None,
) -> Figure:
    labels = draws[outlines.dim].values.tolist()
    values = draws.values.reshape(fit.draw_count, -1)
    shown = np.array([label in outlines.by_label for label in labels]) & ~np.isnan(values[0])
    if not shown.any():
        raise DataError(f"None of the areas {listed(labels)} has both an outline and an estimate. Choose others.")
    rest = dict(outlines.by_label)
    drawn = [rest.pop(labels[place]) for place in np.flatnonzero(shown)]
    has_data = Estimates(fit).has_data(outlines.dim, where)
    title = _restricted(quantity, where, outlines.dim)
    return many.maps(drawn, values[:, shown], has_data[shown], [*outlines.others, *rest.values()], title, exceeds)


def _restricted(quantity: str, where: Mapping[str, Any], area: str) -> str:
    parts = [f"{dim} {listed(np.array(labels, object, ndmin=1), 3)}" for dim, labels in where.items() if dim != area]
    return ", ".join([quantity, *parts])


def effects(fit: CellAnalysis) -> Figure:
    """Each main effect, less its mean over the levels, which the intercept could take up."""
    terms = [term for term in fit.fitted_terms if len(term.dims) == 1] or fit.fitted_terms[:1]
    figure, axes = plots.panels(len(terms), size=(3.6, 3.0))
    for ax, term in zip(axes, terms, strict=True):
        values = fit.flat[term.effect].reshape(fit.draw_count, -1)
        labels = fit.posterior[term.model_dims[0]].values if term.dims else np.array(["intercept"])
        seen = np.unique(fit.data.position(fit.data.cells, term.dims))
        centred = values - values[:, seen].mean(axis=1, keepdims=True) * bool(term.dims)
        is_ordered = bool({fit.data.spec.time, *fit.data.spec.ordered} & set(term.dims))
        title = term.name
        if not is_ordered and len(labels) > _MOST_LEVELS_NAMED:
            centred = centred[:, np.argsort(-np.median(centred, axis=0))]
            x = np.arange(1, len(labels) + 1)
            title = f"{term.name}, by rank"
        else:
            x = _places(ax, fit.data, "".join(term.dims), labels)
        is_joined = (is_ordered or len(labels) > 4 * _MOST_LEVELS_NAMED) and len(labels) > 1
        (plots.band if is_joined else plots.intervals)(ax, x, centred)
        ax.axhline(0, color="0.6", lw=0.8, zorder=0)
        ax.set_title(plots.plain(title), fontsize=10)
    plots.axis_labels(figure, "Medians, with 50% and 95% intervals", f"Effect on the {fit.data.link.name} scale")
    return figure


def predictive(fit: CellAnalysis) -> Figure:
    """Each source's figures against the model's replicates of them."""
    sources = fit.data.sources
    replicated = [fit.replicates(source, 400) / source.divisor for source in sources]
    shown = f"{fit.data.quantity.capitalize()} shown by the source"
    return plots.against_replicates({s.name: s.direct for s in sources}, replicated, shown)


def _places(ax: Axes, grid: Grid, dim: str, labels: np.ndarray) -> np.ndarray:
    """Periods stand at their true distances, under the user's own names for them."""
    if dim != grid.spec.time or not grid.calendar:
        x = plots.places(ax, labels)
        if labels.dtype.kind not in "iuf" and dim in grid.spec.ordered:
            named = slice(None, None, -(-len(x) // (2 * _MOST_PERIODS_NAMED)))
            ax.set_xticks(x[named], [plots.plain(label) for label in labels[named]], rotation=90)
        return x
    x = np.array([grid.calendar.position(label) for label in labels])
    named = slice(None, None, -(-len(x) // _MOST_PERIODS_NAMED))
    ax.set_xticks(x[named], [plots.plain(label) for label in labels[named]], rotation=45, ha="right")
    return x


def _draw_direct(
    ax: Axes,
    estimates: Estimates,
    source: Observed,
    along: str,
    chosen: dict[str, np.ndarray],
    x: dict[Any, Any],
    place: int,
) -> None:
    data = estimates.data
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
    p = source.direct
    variance = source.variance_of_direct(source.direct)
    parts = (
        pd.DataFrame({"people": people, "cases": people * p, "variance": people**2 * variance})
        .groupby(source.codes[along])
        .sum()
    )
    parts = parts[parts["people"] > 0.9 * whole[parts.index]]
    parts["people"] /= estimates.per * estimates.sharing([along], chosen)
    if len(parts):
        at = [x[data.spec.labels[along][i]] for i in parts.index]
        estimate = parts["cases"] / parts["people"]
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
