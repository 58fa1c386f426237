"""How often `fit.misfits` speaks up, when the model is right and when it is wrong: the tables in docs/validation.md.

python benchmarks/misfits.py [CASE ...] [--simulations N]
"""

import argparse
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

import bafta_pymc as bp

Case = Callable[[int], tuple[str, pd.DataFrame, dict]]
PARENTS = np.round(120 * 0.85 ** np.arange(14))


def schedule(seed: int, **options) -> pd.DataFrame:
    return bp.fertility.simulate(**{"ages": range(2, 16), "parents": PARENTS, "seed": seed} | options)


def seasons(seed: int, **options) -> pd.DataFrame:
    return schedule(seed, data_type="indivSimple", parents=np.round(PARENTS / 2), **options)


def regions(seed: int) -> pd.DataFrame:
    return pd.concat(schedule(10 * seed + n).assign(region=n) for n in range(5))


def with_barren_seasons(seed: int) -> pd.DataFrame:
    table = seasons(seed, likelihood="poisson", parameters={"b0": 6})
    return table.assign(nOffspring=table["nOffspring"] * (np.random.default_rng(seed).random(len(table)) < 0.7))


def with_non_breeders(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    return pd.DataFrame({"offspring": rng.poisson(8, 100) * (rng.random(100) > 0.3)})


def with_two_peaks(seed: int) -> pd.DataFrame:
    age = np.arange(15, 50)
    rate = 0.1 * np.exp(-(((age - 20) / 3) ** 2)) + 0.1 * np.exp(-(((age - 33) / 5) ** 2)) + 0.002
    return pd.DataFrame({"Age": age, "nParents": 2000, "nOffspring": np.random.default_rng(seed).poisson(2000 * rate)})


def ticks_at_any_age(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    return pd.DataFrame({"age": rng.integers(1, 13, 200), "count": rng.negative_binomial(3, 0.2, 200)})


def with_a_slipped_exposure(seed: int) -> pd.DataFrame:
    table = bp.vital_rates.simulate(exposure=10.0, seed=seed)[["offspring", "exposure"]]
    table.loc[table["offspring"].idxmax(), "exposure"] = 0.001
    return table


def survey(seed: int) -> pd.DataFrame:
    return bp.prevalence.simulate(seed=seed, periods=range(2010, 2016))["survey"].query("region < 'D'")


def rates(seed: int) -> pd.DataFrame:
    rng, cells = (
        np.random.default_rng(seed),
        pd.MultiIndex.from_product([range(6), list("ABCDEFGH")], names=["age", "area"]),
    )
    log_rates = np.add.outer(rng.normal(0, 0.4, 6).cumsum(), rng.normal(0, 0.3, 8)).ravel() + rng.normal(0, 0.1, 48)
    return cells.to_frame(index=False).assign(exposure=1e4, events=rng.poisson(20 * np.exp(log_rates)))


RIGHT: dict[str, Case] = {
    "aggregated": lambda seed: ("fertility", schedule(seed), {}),
    "national": lambda seed: ("fertility", schedule(seed, parents=10**5, likelihood="poisson"), POISSON),
    "regions": lambda seed: ("fertility", regions(seed), {"group": "region"}),
    "seasons": lambda seed: ("fertility", seasons(seed), {}),
    "frailty": lambda seed: ("fertility", seasons(seed, frailty=True), {"frailty": True}),
    "histories": lambda seed: (
        "fertility",
        schedule(seed, data_type="indivExtended", parents=24, gestation=1.5),
        BIRTHS,
    ),
    "vital_rates": lambda seed: ("vital_rates", bp.vital_rates.simulate(seed=seed), {}),
    "ticks": lambda seed: ("ticks", bp.ticks.simulate(animals=150, years=6, seed=seed), {"covariates": ["humidity"]}),
    "prevalence": lambda seed: ("prevalence", survey(seed), {"terms": ["age", "region", "year"]}),
    "survival": lambda seed: ("survival", bp.survival.simulate(individuals=200, follow_up=12, seed=seed), {}),
    "incidence": lambda seed: ("incidence", rates(seed), {"terms": ["age", "area"]}),
}
POISSON, BIRTHS = {"likelihood": "poisson"}, {"gestation": 1.5, "min_age": 2}
WRONG: dict[str, Case] = {
    "two_peaks": lambda seed: ("fertility", with_two_peaks(seed), {}),
    "overdispersed": lambda seed: ("fertility", seasons(seed, parameters={"b0": 3, "alpha": 2}), POISSON),
    "barren_seasons": lambda seed: ("fertility", with_barren_seasons(seed), {}),
    "non_breeders": lambda seed: ("vital_rates", with_non_breeders(seed), {}),
    "single_young": lambda seed: ("fertility", seasons(seed, likelihood="bernoulli"), {}),
    "pooled": lambda seed: ("vital_rates", bp.vital_rates.simulate(seed=seed), {"pooled": True}),
    "slipped_exposure": lambda seed: ("vital_rates", with_a_slipped_exposure(seed), {}),
    "ticks_at_any_age": lambda seed: ("ticks", ticks_at_any_age(seed), {}),
}


def misfits(case: Case, seed: int) -> list[str]:
    family, table, options = case(seed)
    options = options | {"curve": "quadratic"} if family == "fertility" else options
    sampling = {"chains": 2, "draws": 290, "tune": 300, "cores": 1, "seed": seed, "progress": False}
    return getattr(bp, family).fit(table, **options, **sampling).misfits


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--simulations", type=int, default=100)
    args = parser.parse_args()
    warnings.simplefilter("ignore", bp.BaftaWarning)
    for name in args.cases or RIGHT | WRONG:
        found = [misfits((RIGHT | WRONG)[name], seed) for seed in range(args.simulations)]
        first = next((sentences[0] for sentences in found if sentences), "")
        print(f"{name}: {sum(map(bool, found))} of {len(found)}. {first}", flush=True)
