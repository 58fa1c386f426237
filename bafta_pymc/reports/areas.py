"""Many areas at once: ranked intervals, and maps. They take arrays and outlines, never a fit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import shapely
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from shapely.geometry.polygon import orient

from bafta_pymc.reports import plots

Outline: TypeAlias = shapely.MultiPolygon
_ROWS_A_COLUMN, _MOST_COLUMNS = 45, 5
_WITHOUT_DATA = "No data of its own"


def ranked(labels: Sequence[object], draws: np.ndarray, has_data: np.ndarray, quantity: str) -> Figure:
    """Each area's median and intervals, from the highest down. `draws` is (draw, area)."""
    low, lower, median, upper, high = np.quantile(draws, [0.025, 0.25, 0.5, 0.75, 0.975], axis=0)
    order = np.argsort(-median)
    columns = math.ceil(len(labels) / _ROWS_A_COLUMN)
    is_named = columns <= _MOST_COLUMNS
    parts = np.array_split(order, columns if is_named else 1)
    figure, axes = plots.panels(len(parts), len(parts), sharex=True)
    figure.set_size_inches(max(6.4, 3.4 * len(parts)), 1.3 + 0.16 * min(len(parts[0]), _ROWS_A_COLUMN))
    for ax, part in zip(axes, parts, strict=True):
        y = np.arange(1, len(part) + 1)
        for is_seen, colour, name in (
            (True, plots.MODEL, "Median, 50% and 95%"),
            (False, plots.COLOURS[1], _WITHOUT_DATA),
        ):
            if (rows := has_data[part] == is_seen).any():
                at = part[rows]
                ax.hlines(y[rows], low[at], high[at], color=colour, lw=1 if is_named else 0.5, alpha=0.6)
                ax.hlines(y[rows], lower[at], upper[at], color=colour, lw=3 if is_named else 1, alpha=0.6)
                face = colour if is_seen else "white"
                ax.plot(median[at], y[rows], "o", color=colour, mfc=face, ms=4 if is_named else 1.5, label=name)
        ax.set_ylim(len(parts[0]) + 1, 0)
        ax.grid(axis="x", color="0.92")
        ax.locator_params(axis="x", nbins=4)
        if is_named:
            ax.set_yticks(y, [plots.plain(labels[place]) for place in part], fontsize=8)
    axes[0].set(**{"xscale": "log"} if median.max() > plots.WIDE * median.min() else {"xlim": (0, None)})
    plots.axis_labels(figure, quantity, "" if is_named else "Rank")
    plots.legend(figure)
    return figure


def maps(
    outlines: Sequence[Outline],
    draws: np.ndarray,
    has_data: np.ndarray,
    others: Sequence[Outline],
    quantity: str,
    exceeds: float | None = None,
) -> Figure:
    """The median of `draws` (draw, area), beside its uncertainty. `others` are outlines that have no estimate."""
    low, median, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    points = shapely.get_coordinates([*outlines, *others])
    if (abs(points) <= (180, 90)).all() and np.ptp(points[:, 0]) > 180 > np.ptp(points[:, 0] % 360):
        return maps(_eastward(outlines), draws, has_data, _eastward(others), quantity, exceeds)
    # A degree of longitude is shorter than one of latitude. Projected coordinates are left as they are.
    aspect = 1 / math.cos(math.radians(points[:, 1].mean())) if (abs(points) <= (360, 89)).all() else 1.0
    width, height = np.ptp(points, axis=0)
    figure, axes = plots.panels(2, size=(4.6, 1.1 + 4.4 * float(np.clip(aspect * height / width, 0.3, 1.5))))
    shown = {f"{quantity}: median": (median, "viridis")}
    if exceeds is None:
        shown["Uncertainty: width of the 95% interval over the median"] = (high - low) / median, "magma_r"
    else:
        shown[f"Chance that it is above {exceeds:,g}"] = (draws > exceeds).mean(axis=0), "RdBu_r"
    for ax, (title, (values, colours)) in zip(axes, shown.items(), strict=True):
        is_chance = colours == "RdBu_r"
        is_wide = values.max() > 20 * values.min() and not is_chance
        norm = Normalize(0, 1) if is_chance else LogNorm() if is_wide else Normalize()
        filled = _fill(ax, outlines, cmap=colours, norm=norm, edgecolor="0.75")
        filled.set_array(values)
        _fill(ax, others, facecolor="0.93", edgecolor="0.75")
        unseen = [outline for outline, is_seen in zip(outlines, has_data, strict=True) if not is_seen]
        _fill(ax, unseen, facecolor="none", edgecolor="white", hatch="////")
        bar = figure.colorbar(filled, ax=ax, orientation="horizontal", shrink=0.85, pad=0.02)
        bar.set_label(plots.plain(title), fontsize=9)
        bar.ax.tick_params(labelsize=8)
        if not is_wide:
            bar.locator = ticker.MaxNLocator(5)
        ax.autoscale_view()
        ax.set_aspect(aspect)
        ax.set_axis_off()
    keys = [Patch(facecolor="0.5", edgecolor="white", hatch="////", label=_WITHOUT_DATA)] * (not has_data.all())
    keys += [Patch(facecolor="0.93", edgecolor="0.75", label="No estimate")] * bool(others)
    if keys:
        figure.legend(handles=keys, loc="outside upper center", ncols=2, frameon=False, fontsize=9)
    return figure


def _eastward(outlines: Sequence[Outline]) -> list[Outline]:
    """Longitudes from 0 to 360, which keeps a country that crosses the date line together."""
    return [shapely.transform(outline, lambda points: points + (points < 0) * (360, 0)) for outline in outlines]


def _fill(ax: Axes, outlines: Sequence[Outline], **style: object) -> PatchCollection:
    patches = PatchCollection([PathPatch(_path(outline)) for outline in outlines], linewidth=0.3, **style)  # type: ignore[arg-type]
    ax.add_collection(patches)
    return patches


def _path(outline: Outline) -> Path:
    """A hole is left unfilled only if it runs the other way round, which many files do not see to."""
    rings = shapely.get_rings([orient(polygon) for polygon in outline.geoms])
    return Path.make_compound_path(*(Path(shapely.get_coordinates(ring), closed=True) for ring in rings))
