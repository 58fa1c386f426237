"""Did a flood kill dippers? Survival of marked birds whose fates are unknown (Lebreton and others 1992).

    python models/dippers.py [FILE]

FILE has a column ch of capture histories for 1981 to 1987, such as "0110000". By default it is downloaded: the
table `dipper` of the R package marked, from Marzolin's (1988) study in eastern France.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import bafta_pymc as bp

YEARS = np.arange(1981, 1987)
# For each model, what survival depends on in the interval that starts in each year.
PERIODS = {
    "constant": ["always"] * len(YEARS),
    "by year": YEARS.tolist(),
    "floods": ["flood" if year in (1982, 1983) else "normal" for year in YEARS],
}


def dipper_model(histories: pd.Series, periods: list) -> pm.Model:
    period_of_year, labels = pd.factorize(pd.Series(periods))
    with pm.Model(coords={"period": labels, "bird": range(len(histories))}) as model:
        survival = pm.Beta("survival", 1, 1, dims="period")
        detection = pm.Beta("detection", 1, 1)
        bp.blocks.capture_histories("seen", survival[period_of_year], detection, histories, dims="bird")
    return model


def fit_all(path: Path, seed: int = 1) -> dict[str, bp.Fit]:
    histories = bp.read_table(path)["ch"]
    return {name: bp.fit_model(dipper_model(histories, periods), seed=seed) for name, periods in PERIODS.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", type=Path, nargs="?")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    fits = fit_all(args.file or bp.datasets.published_path("dippers"), args.seed)
    print(pd.concat({name: fit.summary()[["mean", "sd"]] for name, fit in fits.items()}).round(3))
    print(bp.compare(fits).round(2).to_string())


if __name__ == "__main__":
    main()
