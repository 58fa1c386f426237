"""Plots of a fitted curve against its data."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from bafta_pymc.blocks.numeric import thinned
from bafta_pymc.fertility.core.data import FertilityData, centres, exposures
from bafta_pymc.fertility.results.analysis import FertilityAnalysis
from bafta_pymc.fertility.results.schedules import At, Schedules, curves_of
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.modelling.terms import ages_in
from bafta_pymc.reports import plots
from bafta_pymc.results.pointwise import BLOCK
from bafta_pymc.results.questions import in_words

_MOST_AGE_BINS = 60
_MOST_REPLICATED_VALUES = 20_000_000


def fertility(result: Schedules, *, groups: Sequence[Any] | None = None, at: At = None) -> Figure:
    """The curve over the observed rates; a point's area follows the data behind it."""
    data = curves_of(result).data
    figure, facets = _facets(data, groups)
    for ax, group, rows in facets:
        curve = result.fertility(group=group, at=at)
        plots.band(ax, curve["age"].values, curve.values.reshape(-1, curve.sizes["age"]))
        _draw_observed(ax, rows, data)
    _finish(figure, data.rate_label)
    if data.spec.covariates:
        held = in_words(cov.at_values(data.spec.covariates, None, ages_in(data.spec.covariates)) | dict(at or {}))
        plots.footnote(figure, f"The curve is for {held or 'typical parents'}. The points are for all the rows.")
    return figure


def comparison(fits: Mapping[str, Schedules]) -> Figure:
    """A panel for each fit of the same data, showing the first group if there are groups."""
    figure, axes = plots.panels(len(fits), size=(2.6, 2.1), sharex=True, sharey=True)
    for ax, (name, fit) in zip(axes, fits.items(), strict=True):
        data = curves_of(fit).data
        group = data.spec.groups[0] if data.spec.group else None
        curve = fit.fertility(group=group)
        plots.band(ax, curve["age"].values, curve.values.reshape(-1, curve.sizes["age"]))
        top = _draw_observed(
            ax, data.rows if group is None else data.rows[data.rows[data.spec.group] == group], data, 0.4
        )
        ax.set_title(plots.plain(name if group is None else f"{name}: {group}"), fontsize=10)
    axes[0].set_ylim(top=min(axes[0].get_ylim()[1], 2 * top))
    _finish(figure, data.rate_label)
    return figure


def prior(fit: FertilityAnalysis, *, count: int = 40) -> Figure:
    """Rates by age in tables simulated from the prior alone."""
    figure, (ax,) = plots.panels()
    data = fit.data
    peaks = []
    for tables in fit.simulated_tables(count):
        rows = tables["data"][tables["data"]["Age"] <= data.spec.origin + data.spec.span]
        if len(rows):
            ages, rates, _ = _rates_by_age(rows, data)
            ax.plot(ages, rates, color=plots.MODEL, alpha=0.3, lw=0.9, label="Simulated from the prior")
            peaks.append(rates.max())
    ax.set_ylim(top=max(1.5 * _draw_observed(ax, data.rows, data), np.quantile(peaks or [0], 0.75)))
    _finish(figure, data.rate_label)
    return figure


def realised(result: Schedules, *, groups: Sequence[Any] | None = None, at: At = None) -> Figure:
    figure, facets = _facets(curves_of(result).data, groups)
    for ax, group, _ in facets:
        curve = result.realised_fertility(group=group, at=at)
        plots.band(ax, curve["age"].values, curve.values.reshape(-1, curve.sizes["age"]))
    _finish(figure, "Offspring per parent and unit time")
    return figure


def ageing(result: Schedules, fit: FertilityAnalysis, *, groups: Sequence[Any] | None = None) -> Figure:
    """The change within individuals, beside the population's curve: the fitted mean of those recorded at each age."""
    data = fit.data
    draws = thinned(fit.flat, 200)
    figure, facets = _facets(replace(data, rows=data.rows.reset_index(drop=True)), groups)
    for ax, group, rows in facets:
        curve = result.realised_fertility(group=group) if data.spec.width else result.fertility(group=group)
        values = curve.values.reshape(-1, curve.sizes["age"])
        plots.band(ax, curve["age"].values, values, label="Within individuals")
        blocks = np.split(rows.index.to_numpy(), range(BLOCK, len(rows), BLOCK))
        fitted = np.concatenate([fit.means(draws, places).mean(axis=0) for places in blocks])
        ax.plot(
            *_rates_by_age(rows.assign(nOffspring=fitted), data)[:2], "--", color=plots.COLOURS[1], label="Population"
        )
        _draw_observed(ax, rows, data)
    _finish(figure, data.rate_label)
    return figure


def parts(parts_at: Callable[..., Any], data: FertilityData, *, group: Any = None, at: At = None) -> Figure:
    """A hurdle's two curves over the data. Of several groups, one is shown: by default the first."""
    group = data.spec.groups[0] if data.spec.group and group is None else group
    curves = parts_at(group=group, at=at)
    rows = data.rows if group is None else data.rows[data.rows[data.spec.group] == group]
    seen = rows.assign(nOffspring=rows["nOffspring"] > 0), rows[rows["nOffspring"] > 0].assign(obsProp=1.0)
    figure, axes = plots.panels(2, size=(3.8, 3.2), sharex=True)
    for ax, curve, observed, label in zip(
        axes, curves.values(), seen, ("Chance of breeding", "Litter size"), strict=True
    ):
        plots.band(ax, curve["age"].values, curve.values.reshape(-1, curve.sizes["age"]))
        if len(observed):
            _draw_observed(ax, observed, data)
        ax.set(xlabel="Age", ylabel=label, ylim=(0, None), title=plots.plain("" if group is None else group))
    plots.legend(figure)
    return figure


def predictive(fit: FertilityAnalysis, *, groups: Sequence[Any] | None = None) -> Figure:
    """The offspring at each age, as observed and as replicated from the posterior."""
    data = fit.data
    outcome = fit.outcomes()[0]
    rng = fit.settings.rng()
    draws = thinned(fit.flat, max(_MOST_REPLICATED_VALUES // len(data.rows), 100))
    numbered = replace(data, rows=data.rows.reset_index(drop=True))
    figure, facets = _facets(numbered, groups, sharey=False)
    for ax, _, rows in facets:
        bins = _age_bins(rows, data)
        units = outcome.unit_of_row[rows.index]
        totals = np.zeros((len(draws["b0"]), bins.max() + 1))
        order = np.argsort(units, kind="stable")
        for block in np.split(order, range(BLOCK, len(order), BLOCK)):
            totals += outcome.replicate(draws, units[block], rng) @ np.eye(bins.max() + 1)[bins[block]]
        ages = np.bincount(bins, centres(rows, data.spec)) / np.bincount(bins)
        plots.intervals(ax, ages, totals)
        plots.observed(ax, ages, np.bincount(bins, rows["nOffspring"]), size=10 if data.spec.group else 16)
        if totals.max() >= 1e4:
            ax.yaxis.set_major_formatter(EngFormatter(sep=""))
    _finish(figure, "Number of offspring" if data.likelihood.is_of_counts else data.rate_label)
    return figure


def ages(estimated: pd.DataFrame) -> Figure:
    """Each unknown age in its parent's earliest row, within its bounds."""
    table = estimated.sort_values("mean")
    figure, (ax,) = plots.panels()
    place = np.arange(len(table))
    size = float(np.clip(150 / len(table), 1.5, 4))
    ax.vlines(place, table["MinAge"], table["MaxAge"], color="0.88", lw=size, label="Bounds")
    ax.vlines(place, table["lower"], table["upper"], color=plots.MODEL, alpha=0.5, lw=size, label="90% interval")
    ax.plot(place, table["mean"], "o", color=plots.MODEL, ms=size, label="Posterior mean")
    ax.plot(place, table["Age"], "x", color=plots.DATA, ms=size, mew=0.8, label="As given")
    named = len(table) <= 40
    ax.set_xticks(
        place if named else [], [plots.plain(label) for label in table.index] if named else [], rotation=90, fontsize=7
    )
    ax.set(xlabel="Parents of unknown age", ylabel="Age when first recorded")
    plots.legend(figure)
    return figure


def _facets(
    data: FertilityData, groups: Sequence[Any] | None, sharey: bool = True
) -> tuple[Figure, Iterator[tuple[Axes, Any, pd.DataFrame]]]:
    return plots.facets(data.rows, data.spec.group, data.spec.groups, groups, sharey)


def _rates_by_age(rows: pd.DataFrame, data: FertilityData) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    bins = _age_bins(rows, data)
    weights = exposures(rows)
    exposure = np.bincount(bins, weights)
    ages, offspring = np.bincount(bins, weights * centres(rows, data.spec)), np.bincount(bins, rows["nOffspring"])
    return ages / exposure, offspring / exposure, exposure


def _draw_observed(ax: Axes, rows: pd.DataFrame, data: FertilityData, scale: float = 1.0) -> float:
    """Returns the greatest rate."""
    ages, rates, exposure = _rates_by_age(rows, data)
    plots.observed(ax, ages, rates, size=(6 + 24 * exposure / exposure.max()) * (0.5 if data.spec.group else scale))
    return float(rates.max())


def _age_bins(rows: pd.DataFrame, data: FertilityData) -> np.ndarray:
    """Each age as it is, unless they are exact or too many to tell apart."""
    ages = rows["Age"].to_numpy()
    if len(np.unique(ages)) > data.kind.most_ages_plotted:
        ages = np.digitize(ages, np.histogram_bin_edges(ages, min(data.kind.most_ages_plotted, _MOST_AGE_BINS))[1:-1])
    return np.unique(ages, return_inverse=True)[1]


def _finish(figure: Figure, quantity: str) -> None:
    for ax in figure.axes:
        ax.set_ylim(bottom=0)
    plots.axis_labels(figure, "Age", quantity)
    plots.legend(figure)
