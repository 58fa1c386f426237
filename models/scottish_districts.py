"""Lip cancer in the districts of Scotland (Clayton and Kaldor 1987), with BYM2 as in Morris's Stan case study.

python models/scottish_districts.py [CASES NEIGHBOURS] [--figures DIR]

CASES has district, cases, expected and outdoor (the percentage in outdoor work, over 10). NEIGHBOURS has a row for
each pair of districts. Without them a SIMULATED stand-in is fitted, on the package's example map, whose true values
are the published ones.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import bafta_pymc as bp

PUBLISHED = pd.DataFrame(
    {"intercept": (-0.217, 0.129), "outdoor": (0.365, 0.134), "sigma": (0.514, 0.089), "rho": (0.878, 0.144)},
    ["published mean", "published sd"],
).T


def disease_map(table: pd.DataFrame, neighbours: pd.DataFrame) -> pm.Model:
    """cases ~ Poisson(expected exp(intercept + outdoor x + BYM2 effect)), with the case study's priors."""
    pairs = pd.Index(table["district"]).get_indexer(neighbours.to_numpy().ravel()).reshape(-1, 2)
    with pm.Model(coords={"district": table["district"]}) as model:
        effect = bp.blocks.bym2(
            "effect", pairs, len(table), pm.HalfNormal("sigma"), pm.Beta("rho", 0.5, 0.5), dims="district"
        )
        log_risk = pm.Normal("intercept") + pm.Normal("outdoor") * table["outdoor"].to_numpy() + effect
        risk = pm.Deterministic("risk", pm.math.exp(log_risk), dims="district")
        pm.Poisson("cases", table["expected"].to_numpy() * risk, observed=table["cases"], dims="district")
    return model


def stand_in(seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    rng, neighbours = np.random.default_rng(seed), bp.datasets.example("neighbours")
    names = np.unique(bp.datasets.example("deaths")["district"])
    columns = {"expected": rng.lognormal(2, 0.8, len(names)), "outdoor": rng.uniform(0, 2.4, len(names))}
    table = pd.DataFrame({"district": names, "cases": 0, **columns})
    true_model = pm.do(disease_map(table, neighbours), PUBLISHED["published mean"].to_dict())
    return table.assign(cases=pm.draw(true_model["cases"], random_seed=seed)), neighbours


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--figures", type=Path, metavar="DIR")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    if len(args.files) not in (0, 2):
        parser.error("give both files, or neither")
    fit = bp.fit_model(
        disease_map(*(map(bp.read_table, args.files) if args.files else stand_in(args.seed))), seed=args.seed
    )
    print(args.files[0] if args.files else "A simulated stand-in, and not real districts")
    print(fit.summary(list(PUBLISHED.index)).join(PUBLISHED).round(3).to_string())
    if args.figures:
        args.figures.mkdir(parents=True, exist_ok=True)
        fit.plot("density", var_names=list(PUBLISHED.index)).savefig(args.figures / "scotland.png")


if __name__ == "__main__":
    main()
