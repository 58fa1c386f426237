"""A covariate's effect on the natural scale, over the data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bafta_pymc.errors import DataError, listed
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.reports import plots
from bafta_pymc.results.questions import Questions

_ROWS, _EACH_FOR, _STEPS, _BINS = 40, 15, 20, 8


def effect(
    questions: Questions, *, of: str | None = None, by: str | None = None, at: Mapping[str, Any] | None = None
) -> Figure:
    """The rate that the rows would have, on average, if they all had each value `of` a column."""
    (rows, outcomes) = questions.seen()
    fixed = questions.named(at or {}, "rate")
    [of] = questions.named({of or next(iter(cov.columns_of(questions.codings())), "Age"): None}, "rate")
    by = by and next(iter(questions.named({by: None}, "rate")))
    levels = cov.levels_of(rows[by]) if by else [None]
    if len(levels) > len(plots.COLOURS):
        raise DataError(f"{by} has {len(levels)} values ({listed(levels, 3)}). For by=, name a column with at most 7.")
    is_category = rows[of].dtype.kind not in "iuf" or rows[of].nunique() <= 2 or of in questions.labels()
    grid = np.array(cov.levels_of(rows[of])) if is_category else np.linspace(rows[of].min(), rows[of].max(), _STEPS)
    figure, axes = plots.panels(len(outcomes), size=(4.0, 3.4))
    for ax, (name, (counts, out_of)) in zip(axes, outcomes.items(), strict=True):
        x = plots.places(ax, grid.astype(str)) if is_category else grid
        for place, level in enumerate(levels):
            here = (rows[by] == level).to_numpy() if by else np.ones(len(rows), bool)
            many = rows[here].iloc[_evenly(out_of[here])].assign(**fixed).reset_index(drop=True)
            # A few rows stand for them all, from the least rate to the greatest.
            order = np.argsort(questions.answers(many, "rate", questions.seed(None))[name].mean(axis=0))
            sample = many.iloc[order[_EACH_FOR // 2 :: _EACH_FOR]]
            asked = pd.concat([sample.assign(**{of: value}) for value in grid.tolist()], ignore_index=True)
            rates = questions.answers(asked, "rate", questions.seed(None))[name].reshape(-1, len(grid), _ROWS).mean(-1)
            colour = plots.COLOURS[place]
            label = plots.plain(f"{by} {level}" if by else "Posterior median")
            shift = 0.4 * (place - (len(levels) - 1) / 2) / len(levels) * is_category
            (plots.intervals if is_category else plots.band)(ax, x + shift, rates, colour, label)
            column = cov.codes(rows[of][here], grid.tolist()) + shift + 0.06 if is_category else rows[of][here]
            _draw_data(ax, np.asarray(column), counts[here], out_of[here], colour if by else plots.DATA, is_category)
        ax.set(xlabel=plots.plain(of), ylabel=questions.rate_label(name), ylim=(0, None))
    plots.legend(figure)
    plots.footnote(figure, "The model's rate is averaged over the rows, with their other columns as they are.")
    return figure


def _evenly(weights: np.ndarray) -> np.ndarray:
    """Places, in proportion to their weights."""
    order = np.random.default_rng(0).permutation(len(weights))
    count = _ROWS * _EACH_FOR
    return order[np.searchsorted(weights[order].cumsum(), (np.arange(count) + 0.5) / count * weights.sum())]


def _draw_data(ax: Axes, x: np.ndarray, counts: np.ndarray, out_of: np.ndarray, colour: str, is_exact: bool) -> None:
    bins = x if is_exact or len(np.unique(x)) <= _BINS else pd.qcut(x, _BINS, labels=False, duplicates="drop")
    sums = pd.DataFrame({"x": x * out_of, "counts": counts, "out_of": out_of}).groupby(bins).sum()
    points = sums["x"] / sums["out_of"], sums["counts"] / sums["out_of"]
    ax.scatter(*points, s=18, color=colour, edgecolors=plots.DATA, lw=0.5, zorder=3, label="Observed", clip_on=False)
