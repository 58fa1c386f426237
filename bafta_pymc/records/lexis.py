"""The Lexis diagram of some records."""

from __future__ import annotations

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from bafta_pymc.errors import whole_number
from bafta_pymc.records.lives import Lives
from bafta_pymc.reports import plots


def lexis(lives: Lives, most: int) -> Figure:
    everyone = np.flatnonzero(lives.is_parent if lives.is_parent.any() else np.ones(len(lives.birth), bool))
    everyone = everyone[np.argsort(lives.birth[everyone])]
    who = everyone[np.unique(np.linspace(0, len(everyone) - 1, whole_number("most", most, 1)).astype(int))]
    figure, (ax,) = plots.panels()

    def points(times: np.ndarray, of: np.ndarray) -> np.ndarray:
        return np.column_stack([lives.clock.in_years(times), times - lives.birth[of]])

    def lines(starts: np.ndarray, ends: np.ndarray, colour: str, label: str) -> None:
        some = ends[who] > starts[who]
        segments = np.stack([points(times[who][some], who[some]) for times in (starts, ends)], axis=1)
        ax.add_collection(LineCollection(list(segments), colors=colour, lw=0.6, label=label if some.any() else None))

    lines(lives.birth, np.fmax(lives.death, lives.exit), "0.8", "Not watched")
    lines(lives.entry, lives.exit, plots.MODEL, "Watched")
    shown = np.isin(lives.mother, who)
    for counted, fill, label in ((True, plots.COLOURS[1], "Birth"), (False, "white", "Birth left out")):
        if (some := shown & (lives.is_counted == counted)).any():
            x, y = points(lives.born[some], lives.mother[some]).T
            ax.scatter(x, y, s=9, color=fill, edgecolors=plots.COLOURS[1], lw=0.6, zorder=3, label=label)
    if len(dead := who[~np.isnan(lives.death[who])]):
        x, y = points(lives.death[dead], dead).T
        ax.scatter(x, y, s=10, marker="x", lw=0.7, color=plots.DATA, zorder=4, label="Death")
    for edge in filter(np.isfinite, (lives.start, lives.end)):
        ax.axvline(float(lives.clock.in_years(np.array(edge))), color=plots.DATA, lw=0.8, ls="--", label="Study window")
    ax.autoscale_view()
    ax.set(xlabel="Year" if lives.clock.has_dates else "Time", ylabel="Age", ylim=(0, None))
    plots.legend(figure)
    if len(who) < len(everyone):
        plots.footnote(figure, f"{len(who):,} of {len(everyone):,} lives are drawn.")
    return figure
