"""Which observations favour which fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bafta_pymc.comparison.comparable import comparable
from bafta_pymc.comparison.folds import column_of
from bafta_pymc.errors import DataError
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.results.criteria import unreliable
from bafta_pymc.results.fit import Fit, analysis_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_comparison(fits: Mapping[str, Fit], *, along: str | None = None, refit: bool = False) -> Figure:
    """Each observation's LOO term under the best fit, less that under each other fit.

    Args:
        fits: As for `bp.compare`.
        along: The column on the x axis. By default Age, or else time, or else the row.
        refit: As for `bp.compare`.

    Returns:
        A panel for each fit but the best. A point above zero favours the best, and a ring marks an unreliable term.

    Example:
        >>> table = bp.datasets.example("aggregated")
        >>> fits = {name: bp.fertility.fit(table, curve=name, seed=1) for name in ["gamma", "quadratic"]}
        >>> figure = bp.plot_comparison(fits)
    """
    from bafta_pymc.reports import plots

    places = comparable(fits)
    analyses = [analysis_of(fit) for fit in fits.values()]
    if len(fits) < 2:
        raise DataError("There is one fit, so there is nothing to set it against. Give two or more.")
    terms = {name: fit.pointwise(refit=refit).reset_index(drop=True) for name, fit in fits.items()}
    best, *others = sorted(terms, key=lambda name: -terms[name]["elpd_loo"].sum())
    along = along or ("Age" if "Age" in analyses[0].scored_rows() else analyses[0].time_column())
    column = column_of(analyses, along, places.values()) if along else pd.Series(np.arange(len(terms[best])))
    levels = cov.levels_of(column)
    figure, axes = plots.panels(len(others), sharex=True)
    for ax, name in zip(axes, others, strict=True):
        x = np.asarray(plots.places(ax, np.array(levels)))[cov.codes(column, levels)]
        gain = (terms[best]["elpd_loo"] - terms[name]["elpd_loo"]).to_numpy()
        ax.axhline(0, color="grey", lw=0.8)
        ax.scatter(x, gain, s=16, lw=0, c=np.where(gain > 0, plots.MODEL, plots.COLOURS[1]))
        shaky = unreliable(terms[best]).union(unreliable(terms[name]))
        ax.scatter(x[shaky], gain[shaky], s=70, facecolors="none", edgecolors=plots.DATA, lw=0.7)
        ax.set_title(plots.plain(f"{best} (above 0) or {name} (below)"), fontsize=10)
    plots.axis_labels(figure, plots.plain(along or "Row"), "Difference in elpd")
    return figure
