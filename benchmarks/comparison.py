"""How often each criterion picks the model that made the data: the table in docs/validation.md.

python benchmarks/comparison.py [PAIR ...] [--simulations N]
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import bafta_pymc as bp

CRITERIA = {
    "LOO": {},
    "LOO with refits": {"refit": True},
    "5-fold": {"ic": "kfold", "folds": 5},
    "WAIC": {"ic": "waic"},
    "DIC": {"ic": "dic"},
}
# A lead counts as confident beyond so many standard errors, or so many units of DIC.
SURE, SURE_BY_DIC = 2, 7


def curves(seed: int) -> tuple:
    table = bp.fertility.simulate(curve="gamma", parents=40, seed=seed)
    return bp.fertility, table, {"curve": "gamma"}, {"curve": "quadratic"}


def laws(seed: int) -> tuple:
    return bp.survival, bp.survival.simulate(individuals=100, seed=seed), {"law": "Gompertz"}, {"law": "Weibull"}


def frailty(seed: int) -> tuple:
    table = bp.fertility.simulate(
        data_type="indivSimple", ages=range(2, 10), parents=25, likelihood="poisson", seed=seed
    )
    options = {"curve": "quadratic", "likelihood": "poisson"}
    return bp.fertility, table, options, options | {"frailty": "normal"}


def spatial(seed: int) -> tuple:
    """The areas differ, but neighbours are no more alike than others."""
    rng, options = np.random.default_rng(seed), {"dimensions": ["area"], "cell_noise": False}
    table = pd.DataFrame({"area": range(36), "exposure": 1e4, "events": rng.poisson(100 * rng.lognormal(0, 0.4, 36))})
    pairs = [(a, a + 1) for a in range(36) if a % 6 < 5] + [(a, a + 6) for a in range(30)]
    priors = bp.incidence.Exchangeable(), bp.incidence.Spatial(pairs)
    return bp.incidence, table, *(options | {"terms": {"area": prior}} for prior in priors)


def trends(seed: int) -> tuple:
    rng, options = np.random.default_rng(seed), {"time": "year", "cell_noise": False}
    events = rng.poisson(200 * np.exp(rng.normal(0, 0.1, 20).cumsum()))
    table = pd.DataFrame({"year": range(2001, 2021), "exposure": 1e4, "events": events})
    priors = bp.incidence.RandomWalk(), bp.incidence.Exchangeable()
    return bp.incidence, table, *(options | {"terms": {"year": prior}} for prior in priors)


PAIRS = {pair.__name__: pair for pair in (curves, laws, frailty, spatial, trends)}


def verdicts(pair, seed: int) -> dict[str, tuple[bool, bool]]:
    """For each criterion: whether it picks the true model, and whether it is confidently wrong."""
    family, table, true, other = pair(seed)
    sampling = {"chains": 2, "draws": 290, "tune": 300, "cores": 1, "seed": seed, "progress": False}
    fits = {"true": family.fit(table, **true, **sampling), "other": family.fit(table, **other, **sampling)}
    found = {}
    for name, options in CRITERIA.items():
        row = bp.compare(fits, **options).loc["true"]
        is_sure = row["diff"] > SURE_BY_DIC if name == "DIC" else row["elpd_diff"] > SURE * row["dse"]
        found[name] = row["rank"] == 0, is_sure
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs", nargs="*")
    parser.add_argument("--simulations", type=int, default=20)
    args = parser.parse_args()
    warnings.simplefilter("ignore", bp.BaftaWarning)
    print("| Pair |", " | ".join(CRITERIA), "|")
    for name in args.pairs or PAIRS:
        runs = [verdicts(PAIRS[name], seed) for seed in range(args.simulations)]
        counts = (np.sum([run[criterion] for run in runs], axis=0) for criterion in CRITERIA)
        print(f"| {name} |", " | ".join(f"{picked} ({wrong})" for picked, wrong in counts), "|", flush=True)
