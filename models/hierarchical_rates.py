"""Clark's (2003) gamma-Poisson hierarchy, by NUTS and by Gibbs.

    python models/hierarchical_rates.py [FILE] [--figures DIR]

FILE has the columns count and exposure, or any that `bp.vital_rates.fit` knows. Clark's appendix
gives a sampler and no data, so without FILE the simulated example is fitted.
"""

import argparse
from pathlib import Path

import pandas as pd

import bafta_pymc as bp


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", nargs="?", type=Path, default=bp.datasets.example_path("vital_rates"))
    parser.add_argument("--figures", type=Path, metavar="DIR")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    fits = {
        method: bp.vital_rates.fit(args.file, method=method, priors="clark", seed=args.seed)
        for method in ("nuts", "gibbs")
    }
    print(pd.concat({method: fit.summary()[["mean", "sd", "ess"]] for method, fit in fits.items()}, axis=1).round(3))
    pooled = bp.vital_rates.fit(args.file, pooled=True, seed=args.seed)
    print(bp.compare({"varying": fits["nuts"], "pooled": pooled}).round(2).to_string())
    if args.figures:
        args.figures.mkdir(parents=True, exist_ok=True)
        fits["nuts"].plot("shrinkage").savefig(args.figures / "shrinkage.png")


if __name__ == "__main__":
    main()
