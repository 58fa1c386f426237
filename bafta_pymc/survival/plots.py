"""Plots of a fitted law against its data."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bafta_pymc.blocks.numeric import thinned
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.reports import plots
from bafta_pymc.results.fit import Fit, analysis_of
from bafta_pymc.results.questions import in_words
from bafta_pymc.survival.analysis import SurvivalAnalysis
from bafta_pymc.survival.watching import kaplan_meier

At = Mapping[str, Any] | None
_CLASSES = 15


def survival(fit: SurvivalAnalysis, *, groups: Sequence[Any] | None = None, at: At = None) -> Figure:
    """Survivorship against the Kaplan-Meier estimate, both from the youngest age that was watched."""
    figure, facets = _facets(fit, groups)
    for ax, group, rows in facets:
        _draw_survival(ax, fit, group, rows, at)
    return _finished(figure, "Share still alive")


def comparison(fits: Mapping[str, Fit]) -> Figure:
    """A panel for each fit of the same data, showing the first group if there are groups."""
    figure, axes = plots.panels(len(fits), size=(2.6, 2.1), sharex=True, sharey=True)
    for ax, (name, fit) in zip(axes, fits.items(), strict=True):
        _, group, rows = next(_facets(analysis_of(fit), None)[1])
        _draw_survival(ax, analysis_of(fit), group, rows, None)
        ax.set_title(plots.plain(name if group is None else f"{name}: {group}"), fontsize=10)
    return _finished(figure, "Share still alive")


def hazard(fit: SurvivalAnalysis, *, groups: Sequence[Any] | None = None, at: At = None) -> Figure:
    """On a log scale, over the deaths per unit of time lived in classes of age."""
    figure, facets = _facets(fit, groups)
    for ax, group, rows in facets:
        for level in _levels(fit, rows, at):
            ages = np.linspace(level.rows.get("Entry", level.rows["Age"]).min(), _ends(level.rows).max(), 201)[1:]
            plots.band(ax, ages, np.exp(fit.at_ages(fit.log_hazard, ages, group, level.at)), level.colour, level.label)
            rates = _rates(level.rows).query("Deaths > 0")
            points = rates["Age"] + rates["ageWidth"] / 2, rates["Deaths"] / rates["Exposure"]
            ax.scatter(*points, s=16, color=level.ink, zorder=3, lw=0, label="Observed")
        ax.set_yscale("log")
    return _finished(figure, "Hazard")


def predictive(fit: SurvivalAnalysis) -> Figure:
    """The deaths in each class of age, against what the model expects of the time that was lived there."""
    outcome = SurvivalAnalysis.checks(fit)[0].outcome
    replicates = outcome.replicate(thinned(fit.flat, 400), outcome.unit_of_row, fit.settings.rng())
    if fit.spec.is_aggregated:
        return plots.against_replicates({"deaths": outcome.observed}, [replicates], "Observed deaths")
    figure, (ax,) = plots.panels()
    places = plots.places(ax, outcome.labels)
    plots.intervals(ax, places, replicates)
    plots.observed(ax, places, outcome.observed)
    return _finished(figure, "Deaths")


@dataclass(frozen=True)
class _Level:
    """One combination of the categories, with its own rows and the colours of its curve and its data."""

    at: dict[str, Any]
    rows: pd.DataFrame
    label: str
    colour: str
    ink: str


def _levels(fit: SurvivalAnalysis, rows: pd.DataFrame, at: At) -> Iterator[_Level]:
    """Of many, the commonest."""
    at = dict(at or {})
    categories = cov.categories(fit.spec.covariates)
    cov.at_values(fit.spec.covariates, at)
    for name in categories.keys() & at.keys():
        rows = rows[rows[name] == at[name]] if (rows[name] == at[name]).any() else rows
    if not (free := [name for name in categories if name not in at]):
        yield _Level(at, rows, "Posterior median", plots.MODEL, plots.DATA)
        return
    sizes = fit.rows.groupby(free, observed=True).size().nlargest(len(plots.COLOURS)).sort_index()
    for colour, values in zip(plots.COLOURS, sizes.index.to_frame(index=False).to_dict("records"), strict=False):
        if len(own := rows[(rows[free] == pd.Series(values)).all(axis=1)]):
            yield _Level(at | values, own, plots.plain(in_words(values)), colour, colour)  # type: ignore[arg-type,operator]


def _draw_survival(ax: Axes, fit: SurvivalAnalysis, group: Any, rows: pd.DataFrame, at: At) -> None:
    for level in _levels(fit, rows, at):
        _draw_level(ax, fit, group, level)
    ax.set_ylim(0, 1.02)


def _draw_level(ax: Axes, fit: SurvivalAnalysis, group: Any, level: _Level) -> None:
    rows = level.rows
    first = rows.get("Entry", rows["Age"]).min()
    ages = np.linspace(first, _ends(rows).max(), 200)
    cumulative = fit.at_ages(fit.cumulative_hazard, ages, group, level.at)
    plots.band(ax, ages, np.exp(cumulative[:, :1] - cumulative), level.colour, level.label)
    if fit.spec.is_aggregated:
        rates = _rates(rows)
        left = np.exp(-(rates["Deaths"] / rates["Exposure"] * rates["ageWidth"]).cumsum())
        ax.scatter(_ends(rates), left, s=8, color=level.ink, zorder=3, lw=0, label="Life table")
    else:
        ages, left = kaplan_meier(rows["Entry"].to_numpy(), _ends(rows), rows["Died"].to_numpy() == 1)
        steps = [first, *ages, _ends(rows).max()], [1, *left, *np.append(1, left)[-1:]]
        ax.step(*steps, where="post", color=level.ink, lw=0.9, label="Kaplan-Meier")


def _rates(rows: pd.DataFrame) -> pd.DataFrame:
    """Age, ageWidth, Deaths and Exposure."""
    if "Deaths" in rows:
        return rows.groupby(["Age", "ageWidth"], as_index=False)[["Deaths", "Exposure"]].sum()
    ends = (rows["Age"] + rows["ageWidth"] / 2).to_numpy()
    dead = rows["Died"].to_numpy() == 1
    inner = np.quantile(rows["Age"][dead], np.arange(1, _CLASSES) / _CLASSES, method="nearest") if dead.any() else []
    edges = np.unique([rows["Entry"].min(), *inner, _ends(rows).max()])
    lived = [(np.minimum(ends, b) - np.maximum(rows["Entry"], a)).clip(0).sum() for a, b in itertools.pairwise(edges)]
    return pd.DataFrame(
        {"Age": edges[:-1], "ageWidth": np.diff(edges), "Deaths": np.histogram(ends[dead], edges)[0], "Exposure": lived}
    )


def _ends(rows: pd.DataFrame) -> np.ndarray:
    return np.asarray(rows["Age"] + rows["ageWidth"], float)


def _facets(
    fit: SurvivalAnalysis, groups: Sequence[Any] | None
) -> tuple[Figure, Iterator[tuple[Axes, Any, pd.DataFrame]]]:
    return plots.facets(fit.rows, fit.spec.group, fit.spec.groups, groups)


def _finished(figure: Figure, quantity: str) -> Figure:
    plots.axis_labels(figure, "Age", quantity)
    plots.legend(figure)
    return figure
