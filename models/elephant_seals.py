"""Whether elephant seals breed, with a threshold in age and effects of each mother and year.

python models/elephant_seals.py [FILE] [--figures DIR]

FILE has indID, Age, Year and nOffspring (0 or 1). Without it a SIMULATED stand-in is fitted, whose true values are
glmmTMB's estimates for the seals of the Año Nuevo programme.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import bafta_pymc as bp

# The odds at the break, the slopes before and after it, and the SDs among mothers and among years.
GLMMTMB = pd.Series({"b0": np.exp(3.289), "b1": 0.104, "b2": -0.140, "sigma_u": 0.682, "sigma_Year": 0.784})
BREAK = 11.5  # the middle of the rows of Age 11


def stand_in(seed: int, mothers: int = 1200) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    first, years = 3 + rng.geometric(0.4, mothers), rng.geometric(0.25, mothers).clip(max=16)
    mother, step = np.nonzero(np.arange(16) < years[:, None])
    age, year = first[mother] + step, rng.integers(0, 25, mothers)[mother] + step
    log_odds = np.log(GLMMTMB["b0"]) + np.where(age < 11, GLMMTMB["b1"], GLMMTMB["b2"]) * (age - 11)
    log_odds += rng.normal(0, GLMMTMB["sigma_u"], mothers)[mother] + rng.normal(0, GLMMTMB["sigma_Year"], 41)[year]
    return pd.DataFrame(
        {"indID": mother, "Age": age, "Year": year, "nOffspring": rng.logistic(size=len(age)) < log_odds}
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", nargs="?", type=Path)
    parser.add_argument("--figures", type=Path, metavar="DIR")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    options = {"likelihood": "bernoulli", "link": "logit", "frailty": "normal", "random_effects": ["Year"]}
    fit = bp.fertility.fit(args.file or stand_in(args.seed), breaks=BREAK, **options, seed=args.seed)
    print(
        args.file or "A simulated stand-in, and not real seals",
        fit.summary().assign(glmmTMB=GLMMTMB).round(3),
        sep="\n",
    )
    if args.figures:
        args.figures.mkdir(parents=True, exist_ok=True)
        fit.plot("ageing").savefig(args.figures / "seals.png")


if __name__ == "__main__":
    main()
