"""The figures of thai_obesity.py, numbered as in Bryant and others 2022."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import bafta_pymc as bp

BLUE, ORANGE = "#0072B2", "#D55E00"


def grid(rows, columns, label: str, size: tuple[float, float] = (1.9, 1.6), **shared) -> tuple[Figure, dict]:
    """Panels by (row, column), titled along the top and the right."""
    figure = Figure(figsize=(size[0] * len(columns) + 0.8, size[1] * len(rows) + 0.6), layout="constrained", dpi=130)
    axes = figure.subplots(len(rows), len(columns), squeeze=False, **{"sharex": True, "sharey": True} | shared)
    for ax, column in zip(axes[0], columns, strict=True):
        ax.set_title(column, fontsize=9)
    for ax, row in zip(axes[:, -1], rows, strict=True):
        ax.text(1.04, 0.5, row, transform=ax.transAxes, rotation=-90, va="center", fontsize=9)
    for ax in axes.flat:
        ax.tick_params(labelsize=8)
        ax.locator_params(axis="x", nbins=3, integer=True)
    figure.supylabel(label, fontsize=10)
    return figure, {(row, column): axes[i, j] for i, row in enumerate(rows) for j, column in enumerate(columns)}


def national_direct(fit: bp.prevalence.PrevalenceFit) -> Figure:
    rows = fit.table
    figure, axes = grid(rows["sex"].dropna().unique(), rows["age"].unique(), "Prevalence", (2.4, 2.0))
    for (sex, age), ax in axes.items():
        here = rows[(rows["age"] == age) & (rows["sex"].isna() | (rows["sex"] == sex))]
        for source, style in {"nhes": "o", "hdtc": "x", "schools": "-"}.items():
            part = here[here["source"] == source]
            ax.errorbar(
                part["year"],
                part["direct"],
                1.96 * part["sd"].fillna(0),
                fmt=style,
                ms=4,
                lw=1,
                color=BLUE if style == "-" else "k",
                label=source,
            )
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def regional_direct(schools: pd.DataFrame, sex: str = "Female") -> Figure:
    rows = schools[schools["sex"] == sex]
    figure, axes = grid(
        rows["age"].unique(), rows["region"].unique(), f"Prevalence in the schools data ({sex.lower()})", (1.5, 1.5)
    )
    for (age, region, area), part in rows.groupby(["age", "region", "area"]):
        axes[age, region].plot(part["year"], part["prevalence"], color=BLUE if area == "Urban" else ORANGE, label=area)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    return figure


def replicate_slopes(fit: bp.prevalence.PrevalenceFit) -> Figure:
    """Each dot is one region and area's trend in the number of obese girls."""
    copies = fit.replicates("schools", count=9)
    tables = {"Observed": fit.table.query("source == 'schools'")} | {
        f"Replicate {n}": t for n, t in enumerate(copies, 1)
    }
    figure, axes = grid(copies[0]["age"].unique(), list(tables), "Slope (children a year)", (1.0, 1.6), sharey="row")
    for name, table in tables.items():
        for (age, _, area), part in table.query("sex == 'Female'").groupby(["age", "region", "area"]):
            slope = np.polyfit(part["year"], part["estimate"], 1)[0]
            axes[age, name].plot(int(area == "Urban"), slope, "o", ms=3, color="k" if name == "Observed" else BLUE)
    for ax in axes.values():
        ax.set(xlim=(-0.6, 1.6), xticks=[0, 1], xticklabels=["Rural", "Urban"])
    return figure


def save_main_figures(fits: dict, schools: pd.DataFrame, folder: Path) -> None:
    figures = {"1": national_direct(fits[2]), "2": regional_direct(schools), "7": replicate_slopes(fits[5])}
    figures |= {f"3_model_{n}": fits[n].plot("prevalence", by=["sex", "age"]) for n in (1, 2, 3)}
    urban_girls = {"sex": "Female", "area": "Urban"}
    figures |= {f"5_model_{n}": fits[n].plot("prevalence", by=["age", "region"], where=urban_girls) for n in (4, 5)}
    folder.mkdir(parents=True, exist_ok=True)
    for number, figure in figures.items():
        figure.savefig(folder / f"thai_figure_{number}.png")


def save_supplement(fits: dict, without_bias: bp.prevalence.PrevalenceFit, schools: pd.DataFrame, folder: Path) -> None:
    """What the paper says that its supplement shows."""
    figures = {
        "direct_males": regional_direct(schools, "Male"),
        "no_age_bias": without_bias.plot("prevalence", by=["sex", "age"]),
    }
    for number, fit in fits.items():
        for sex, area in (("Male", "Urban"), ("Female", "Rural"), ("Male", "Rural")):
            where = {"sex": sex, "area": area}
            figures[f"model_{number}_{sex}_{area}".lower()] = fit.plot("prevalence", by=["age", "region"], where=where)
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(folder / f"thai_supplement_{name}.png")


def save_sensitivity(fits: dict, folder: Path) -> None:
    """`fits` gives each (model, prior) its yearly estimates, and whether it converged."""
    figure, axes = grid(
        *(list(dict.fromkeys(names)) for names in zip(*fits, strict=True)), "National prevalence", (2.2, 1.8)
    )
    for key, (rows, converged) in fits.items():
        for level, alpha in ((95, 0.18), (50, 0.35)):
            axes[key].fill_between(
                rows["year"], rows[f"lower{level}"], rows[f"upper{level}"], color=BLUE, alpha=alpha, lw=0
            )
        axes[key].plot(rows["year"], rows["median"], color=BLUE)
        axes[key].set_ylim(0, 0.6)
        axes[key].text(0.05, 0.88, "" if converged else "not converged", transform=axes[key].transAxes, color=ORANGE)
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "thai_figure_6.png")
