"""The house style, and the plots that every fit has."""

from __future__ import annotations

import io
import math
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter1d

from bafta_pymc.modelling.covariates import codes

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#666666")
MODEL = COLOURS[0]
DATA = "#222222"
MOST_PANELS = 36
# Values that differ by more than this factor get a log axis.
WIDE = 50
_MOST_STEPS = 300


class NotebookFigure(Figure):
    """Shows itself in a notebook without pyplot, which would keep every figure alive."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=80)
        return buffer.getvalue()


def png(figure: Figure, dpi: int = 150) -> bytes:
    """For a figure that is not used again. It is drawn once, where `savefig` would draw it twice."""
    buffer = io.BytesIO()
    figure.set_dpi(dpi)
    FigureCanvasAgg(figure).print_png(buffer, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


def plain(text: object) -> str:
    """A user's label, safe from being read as mathematics."""
    return str(text).replace("$", r"\$")


def panels(
    count: int = 1, columns: int | None = None, size: tuple[float, float] = (3.0, 2.3), **shared: Any
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, each of `size` inches; a single one is larger."""
    columns = min(count, columns or (3 if count in (5, 6, 9) else 4 if count <= 16 else 6))
    rows = math.ceil(count / columns)
    inches = (6.4, 4.2) if count == 1 else (size[0] * columns + 0.4, size[1] * rows + 0.4)
    figure = NotebookFigure(figsize=inches, dpi=150, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for place, ax in enumerate(axes):
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=9)
        if place >= count:
            axes[place - columns].tick_params(labelbottom=True)
            ax.remove()
    return figure, axes[:count]


def band(ax: Axes, x: Any, draws: np.ndarray, colour: str = MODEL, label: str = "Posterior median") -> None:
    """The median of `draws` (draw, x) with its 50% and 95% intervals."""
    low, lower, median, upper, high = _quantiles(draws)
    ax.plot(x, median, color=colour, lw=1.6, label=label)
    ax.fill_between(x, lower, upper, color=colour, alpha=0.35, lw=0, label="50% interval")
    ax.fill_between(x, low, high, color=colour, alpha=0.18, lw=0, label="95% interval")


def intervals(ax: Axes, x: Any, draws: np.ndarray, colour: str = MODEL, label: str = "Predicted") -> None:
    """Like `band`, for places that are not joined up."""
    low, lower, median, upper, high = _quantiles(draws)
    ax.vlines(x, low, high, color=colour, lw=1.2, alpha=0.6)
    ax.vlines(x, lower, upper, color=colour, lw=4, alpha=0.6, label=f"{label} (50% and 95%)")
    ax.plot(x, median, "_", color=colour, ms=7)


def _quantiles(draws: np.ndarray) -> np.ndarray:
    """As `np.quantile` gives them, in a fraction of its time."""
    ordered = draws.T.astype(float, order="C")
    ordered.sort()
    share, place = np.modf(np.array([0.025, 0.25, 0.5, 0.75, 0.975]) * (len(draws) - 1))
    below, above = ordered[:, place.astype(int)], ordered[:, (place + (share > 0)).astype(int)]
    return np.where(np.isnan(ordered[:, -1]), np.nan, (below + share * (above - below)).T)


def observed(ax: Axes, x: Any, y: Any, label: str = "Observed", size: Any = 16) -> None:
    ax.scatter(x, y, s=size, color=DATA, zorder=3, lw=0, label=label, clip_on=False)


def legend(figure: Figure) -> None:
    """One legend above all the panels, where it covers no data."""
    entries = {
        label: handle for ax in figure.axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    columns = max(4, int(figure.get_figwidth() / 1.6))
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns, frameon=False, fontsize=9)


def footnote(figure: Figure, text: str) -> None:
    """Under everything else, in room of its own."""
    lines = textwrap.wrap(text, int(16 * figure.get_figwidth()))
    room = (0.16 * len(lines) + 0.05) / figure.get_figheight()
    if label := figure.get_supxlabel():
        # Left to the layout, the label that the panels share would go to the very bottom.
        figure.supxlabel(label, y=room, fontsize=11)
        room += 0.22 / figure.get_figheight()
    figure.set_layout_engine("constrained", rect=(0, room, 1, 1 - room))
    figure.text(0.01, 0.01, "\n".join(lines), fontsize=8, color="0.35", va="bottom")


def traces(parameters: Sequence[tuple[str, np.ndarray]], diverging: np.ndarray) -> Figure:
    figure, axes = _parameter_panels(parameters)
    for ax, (_, draws) in zip(axes, parameters, strict=False):
        for chain, values in enumerate(draws):
            ax.plot(values, lw=0.4, alpha=0.7, color=COLOURS[chain % len(COLOURS)], rasterized=True)
        ax.set_yscale("log" if _spans_decades(draws) else "linear")
        if diverging.any():
            ax.plot(np.nonzero(diverging)[1], draws[diverging], "x", color=DATA, ms=4, label="Divergence")
    if diverging.any():
        legend(figure)
    figure.supxlabel("Draw (a colour for each chain)", fontsize=10)
    return figure


def densities(parameters: Sequence[tuple[str, np.ndarray]]) -> Figure:
    figure, axes = _parameter_panels(parameters)
    for ax, (_, draws) in zip(axes, parameters, strict=False):
        logged = _spans_decades(draws)
        start, lower, upper, stop = np.quantile(draws, [0.001, 0.025, 0.975, 0.995])
        heights, edges = np.histogram(draws, (np.geomspace if logged else np.linspace)(start, stop, 201))
        # Reflecting at the ends keeps a density that peaks at a bound from sagging there.
        heights = gaussian_filter1d(heights.astype(float), 4.0, mode="reflect")
        x = (edges[1:] + edges[:-1]) / 2
        ax.plot(x, heights, color=MODEL, lw=1.3)
        ax.fill_between(x, heights, where=list((x >= lower) & (x <= upper)), color=MODEL, alpha=0.25, lw=0)
        ax.set(yticks=[], ylim=(0, None))
        ax.locator_params(axis="x", nbins=4)
        if logged:
            ax.set_xscale("log")
        ax.spines["left"].set_visible(False)
    figure.supxlabel("Posterior density, with the 95% interval shaded", fontsize=10)
    return figure


def _spans_decades(draws: np.ndarray) -> bool:
    return bool(draws.min() > 0 and np.quantile(draws, 0.99) > 30 * np.median(draws))


def _parameter_panels(parameters: Sequence[tuple[str, np.ndarray]]) -> tuple[Figure, list[Axes]]:
    figure, axes = panels(
        min(len(parameters), MOST_PANELS), columns=2 if len(parameters) == 4 else None, size=(3.0, 1.9)
    )
    for ax, (label, _) in zip(axes, parameters, strict=False):
        ax.set_title(plain(label), fontsize=10)
    if len(parameters) > MOST_PANELS:
        figure.suptitle(f"The first {MOST_PANELS} of {len(parameters)} parameters", fontsize=10)
    return figure, axes


def axis_labels(figure: Figure, x: str, y: str) -> None:
    if len(figure.axes) == 1:
        figure.axes[0].set(xlabel=plain(x), ylabel=plain(y))
    else:
        figure.supxlabel(plain(x), fontsize=11)
        figure.supylabel(plain(y), fontsize=11)


def places(ax: Axes, labels: np.ndarray) -> np.ndarray:
    """Positions on the x axis: numbers as they are, and anything else in order, with its label."""
    if labels.dtype.kind in "iuf":
        if (labels == labels.round()).all():
            ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        return labels
    crowded = sum(len(str(label)) for label in labels) > 50
    ax.set_xticks(range(len(labels)), [plain(label) for label in labels], rotation=90 if crowded else 0)
    ax.set_xlim(-0.5, len(labels) - 0.5)
    return np.arange(len(labels))


def against_the_prior(observed: Mapping[str, np.ndarray], simulated: Iterable[Sequence[np.ndarray]]) -> Figure:
    """The distribution of each observed variable, in the data and in tables simulated from the prior alone."""
    figure, axes = panels(len(observed), size=(3.8, 3.2), sharey=True)
    shares = np.linspace(0, 1, _MOST_STEPS)
    for table in simulated:
        for ax, values in zip(axes, table, strict=True):
            steps = np.quantile(values, shares, method="nearest")
            ax.plot(steps, shares, color=MODEL, alpha=0.25, lw=0.9, label="Simulated from the prior")
    for ax, (name, values) in zip(axes, observed.items(), strict=True):
        ax.plot(np.quantile(values, shares, method="nearest"), shares, color=DATA, lw=1.8, label="Observed")
        least, right = min(values.min(), 0), min(ax.get_xlim()[1], max(values.max(), 0) + 3 * abs(values).max() or 1)
        ax.set(xlabel=plain(name.removesuffix("_observed")), xlim=(least - 0.02 * (right - least), right))
    axes[0].set_ylabel("Share of rows at or below")
    legend(figure)
    return figure


def against_replicates(observed: Mapping[str, np.ndarray], replicated: Sequence[np.ndarray], y: str) -> Figure:
    """Each observation against the median and the 95% interval of its replicates, which are (draw, row)."""
    figure, axes = panels(len(observed), size=(3.4, 3.2))
    for ax, (name, values), draws in zip(axes, observed.items(), replicated, strict=True):
        low, median, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
        ax.vlines(median, low, high, color=MODEL, alpha=0.3, lw=1.5, label="95% of replicates", rasterized=True)
        ax.scatter(median, values, s=14 if len(median) < 100 else 3, color=DATA, zorder=3, lw=0, label="Observed")
        ax.set_title(plain(name), fontsize=10)
    axis_labels(figure, "Median replicate", y)
    legend(figure)
    return figure


def facets(
    rows: pd.DataFrame, column: str | None, labels: Sequence[Any], chosen: Sequence[Any] | None, sharey: bool = True
) -> tuple[Figure, Iterator[tuple[Axes, Any, pd.DataFrame]]]:
    """A panel for each group in `column`, or for the `chosen` ones, with its label and its rows."""
    if not column:
        figure, (ax,) = panels()
        return figure, iter([(ax, None, rows)])
    shown = labels[:MOST_PANELS] if chosen is None else [labels[i] for i in codes(chosen, labels, "group")]
    figure, axes = panels(len(shown), size=(2.4, 1.9) if len(shown) > 4 else (3.2, 2.8), sharex=True, sharey=sharey)
    if chosen is None and len(shown) < len(labels):
        figure.text(
            1,
            0,
            f"The first {len(shown)} of {len(labels)} groups; choose with groups= ",
            ha="right",
            va="bottom",
            fontsize=9,
        )
    for ax, label in zip(axes, shown, strict=True):
        ax.set_title(plain(label), fontsize=10)
    return figure, ((ax, label, rows[rows[column] == label]) for ax, label in zip(axes, shown, strict=True))
