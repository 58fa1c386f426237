"""Ticks on roe deer fawns, after Bariod, Calenge and others: the five variants beside the published values.

python models/roe_deer_ticks.py [--figures DIR]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import bafta_pymc as bp

VARIANTS = {
    "humidity": {"covariates": ["humidity"]},
    "no_covariate": {},
    "humidity_temperature": {"covariates": ["humidity", "temperature"]},
    "humidity_density": {"covariates": ["humidity", "density"]},
    "humidity_habitat": {"covariates": ["humidity"], "random_effects": ["habitat"]},
}
PUBLISHED_WAIC = {"humidity": 1374.66, "no_covariate": 1373.88}
# The authors' posterior means and SDs.
PUBLISHED = {
    "humidity": {
        "intercept": (2.853, 0.085),
        "phi": (0.676, 0.082),
        "gammah": (0.010, 0.008),
        "gammav": (-17.647, 11.850),
        "sigma_u[1]": (0.438, 0.281),
        "sigma_u[2]": (0.822, 0.297),
        "sigma_u[3]": (0.165, 0.124),
    },
    "no_covariate": {"intercept": (2.850, 0.086), "phi": (0.679, 0.082)},
    "humidity_temperature": {"gamman": (0.000, 0.021)},
    "humidity_density": {"gamman": (0.002, 0.002)},
    "humidity_habitat": {
        "gammahab[1]": (-0.05, 0.11),
        "gammahab[2]": (0.06, 0.11),
        "gammahab[3]": (-0.09, 0.11),
        "gammahab[4]": (0.10, 0.12),
        "gammahab[5]": (-0.01, 0.11),
    },
}


def fit_variant(name: str, **sampling) -> bp.ticks.TicksFit:
    return bp.ticks.fit(bp.datasets.published("roe_deer_ticks"), **VARIANTS[name], **sampling)


def panel(x: str, y: str) -> tuple:
    figure = Figure(figsize=(5, 3.8), layout="constrained", dpi=130)
    return figure, figure.add_subplot(xlabel=x, ylabel=y)


def growth(fit: bp.ticks.TicksFit) -> Figure:
    """Body surface against age, with the model's parabola where the paper has a loess."""
    (figure, ax), rows, means = panel("Age (days)", "Body surface"), fit.table, fit.summary()["mean"]
    ages = np.linspace(0, rows["age"].max())
    ax.plot(rows["age"], rows["bsa"], "k.", alpha=0.2)
    ax.plot(ages, np.polyval(means[["beta2p", "beta1p", "beta0p"]].to_numpy(), ages - rows["age"].mean()), lw=2)
    return figure


def parameters(humid: bp.ticks.TicksFit, plain: bp.ticks.TicksFit) -> Figure:
    """The posterior medians that the two models share. gammav lies far outside the paper's limits."""
    figure, ax = panel("With humidity", "Without humidity")
    names = [name for name in [*plain.settings["parameters"], "delta_u"] if name != "gammav"]
    ax.plot(
        *(np.hstack([fit.idata.posterior[n].median(("chain", "draw")) for n in names]) for fit in (humid, plain)),
        "ko",
        ms=4,
    )
    ax.axline((0, 0), slope=1, lw=0.8)
    return figure


def correlation(fit: bp.ticks.TicksFit) -> Figure:
    figure, ax = panel("Rank correlation of observed and replicated classes", "Draws")
    ax.hist(fit.rank_correlation().values.ravel(), bins=30)
    return figure


def density() -> Figure:
    figure, ax = panel("Year", "Density of roe deer")
    ax.plot(bp.datasets.published("roe_deer_ticks").rename(columns=str.lower).groupby("year")["density"].first(), "ko-")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--figures", type=Path, metavar="DIR")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    fits = {name: fit_variant(name, seed=args.seed) for name in PUBLISHED}
    for name, fit in fits.items():
        published = pd.DataFrame.from_dict(PUBLISHED[name], orient="index", columns=["published mean", "published sd"])
        print(f"\n{name}: {'converged' if fit.converged else 'NOT converged'}")
        print(fit.summary()[["mean", "sd", "lower", "upper", "rhat"]].join(published).round(3).to_string(na_rep=""))
        print(
            f"WAIC {fit.criteria()['waic']:.2f}"
            + (f" (published {PUBLISHED_WAIC[name]})" if name in PUBLISHED_WAIC else "")
        )
    main_fit = fits["humidity"]
    checks = [main_fit.class_shares(by) for by in (None, "age", "year")]
    for table in [*checks, main_fit.classification(), bp.describe(main_fit.rank_correlation())]:
        print(f"\n{table.round(2).to_string()}")
    if args.figures:
        args.figures.mkdir(parents=True, exist_ok=True)
        figures = {kind: main_fit.plot(kind) for kind in ("years", "expected", "predictive", "traces")}
        figures |= {"growth": growth(main_fit), "correlation": correlation(main_fit), "density": density()}
        for name, figure in (figures | {"parameters": parameters(main_fit, fits["no_covariate"])}).items():
            figure.savefig(args.figures / f"ticks_{name}.png")


if __name__ == "__main__":
    main()
