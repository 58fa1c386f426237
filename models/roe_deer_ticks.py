"""Ticks on roe deer fawns, after Bariod, Calenge and others: the five variants beside the published values.

python models/roe_deer_ticks.py [--figures DIR]
"""

import argparse
from pathlib import Path

import pandas as pd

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--figures", type=Path, metavar="DIR")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    for name, values in PUBLISHED.items():
        fit = fit_variant(name, seed=args.seed)
        published = pd.DataFrame.from_dict(values, orient="index", columns=["published mean", "published sd"])
        print(f"\n{name}: {'converged' if fit.converged else 'NOT converged'}")
        print(fit.summary().loc[published.index, ["mean", "sd"]].join(published).round(3))
        print(
            f"WAIC {fit.criteria()['waic']:.2f}"
            + (f" (published {PUBLISHED_WAIC[name]})" if name in PUBLISHED_WAIC else "")
        )
        if name == "humidity":
            print(fit.classification().round(2), bp.describe(fit.rank_correlation()).round(2), sep="\n")
            if args.figures:
                args.figures.mkdir(parents=True, exist_ok=True)
                for kind in ("years", "expected", "predictive"):
                    fit.plot(kind).savefig(args.figures / f"ticks_{kind}.png")


if __name__ == "__main__":
    main()
