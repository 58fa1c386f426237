"""Simulation-based calibration of every family and feature: the table in docs/validation.md.

python benchmarks/calibration.py [CASE ...] [--out DIR]
"""

import argparse
import time
import warnings
from pathlib import Path

import loky
import numpy as np
import pandas as pd
import pymc as pm

import bafta_pymc as bp
from bafta_pymc import prevalence as pv

PARENTS = np.round(120 * 0.85 ** np.arange(14))


def with_unknown_ages(table: pd.DataFrame, room: float) -> pd.DataFrame:
    margin = room * (table["indID"] % 3 == 0)
    return table.assign(MinAge=np.maximum(table["Age"] - margin, 0), MaxAge=table["Age"] + margin)


def fertility_cases() -> dict:
    def table(**options) -> pd.DataFrame:
        return bp.fertility.simulate(**{"ages": range(2, 16), "parents": PARENTS, "seed": 1} | options)

    def seasons(**options) -> pd.DataFrame:
        return table(data_type="indivSimple", parents=np.round(PARENTS / 3), **options)

    births = table(data_type="indivExtended", parents=24, gestation=1.5)
    regions = pd.concat(table(parents=np.ceil(PARENTS / 4), seed=n).assign(region=n, rain=n % 3) for n in range(5))
    # Under the default prior some first births come at ten times the age span, where a curve can pass 1e15.
    histories = {"gestation": 1.5, "min_age": 2, "priors": {"kappa": pm.LogNormal.dist(0.3, 0.4)}}
    bred = {"likelihood": "bernoulli", "link": "logit"}
    cases = {name: (table(), {"curve": name}) for name in bp.fertility.curves()}
    cases |= {
        "constant_dispersion": (table(), {"likelihood": "constant_dispersion"}),
        "scatter": (table(likelihood="scatter"), {}),
        "individual": (seasons(), {}),
        "frailty": (seasons(), {"frailty": True}),
        "bernoulli": (seasons(likelihood="bernoulli"), {"likelihood": "bernoulli"}),
        "logit": (seasons(**bred), bred),
        "normal_frailty": (
            seasons(**bred),
            bred | {"frailty": "normal", "random_slope": True, "selective": "last_age"},
        ),
        **{
            name: (seasons(likelihood=name), {"likelihood": name})
            for name in ("conway_maxwell", "zero_inflated", "hurdle", "binomial")
        },
        "partial_observation": (seasons(obs_prop=[0.25, 1]), {}),
        "unknown_ages": (with_unknown_ages(seasons(obs_prop=[0.5, 1]), 2), {"min_age": 2}),
        "histories": (births, histories),
        "histories_unknown_ages": (with_unknown_ages(births, 1.5), histories | {"frailty": False}),
        "groups": (regions, {"group": "region", "covariates": ["rain"], "likelihood": "poisson"}),
    }
    return {name: ("fertility", rows, {"curve": "quadratic"} | options) for name, (rows, options) in cases.items()}


def survival_cases() -> dict:
    lives = bp.survival.simulate(individuals=120, latest_entry=3, follow_up=12, seed=1)
    # Half are watched from birth, or nothing would be known of the young.
    lives = lives.assign(Entry=lives["Entry"] * (lives.index % 2), site=lives.index % 4, mass=np.sin(lives.index))
    cases = {name: (lives, {"law": name}) for name in bp.survival.laws()}
    cases |= {
        "deaths_to_a_year": (np.floor(lives[["Entry", "Age", "Died"]]), {}),
        "survival_groups": (lives, {"group": "site", "covariates": ["mass"]}),
    }
    return {name: ("survival", *case) for name, case in cases.items()}


def other_cases() -> dict:
    # The paper's vague priors put nearly every animal in one class, which would test nothing.
    tick_priors = {
        "intercept": pm.Normal.dist(3, 0.5),
        "phi": pm.LogNormal.dist(0, 0.5),
        "gammah": pm.Normal.dist(0, 0.03),
        "gammav": pm.Normal.dist(-1, 0.7),
        "beta0p": pm.Normal.dist(0.18, 0.01),
        "beta1p": pm.Normal.dist(0.012, 0.002),
        "beta2p": pm.Normal.dist(-0.0008, 0.0002),
        "sigma_s": pm.LogNormal.dist(-4, 0.2),
        "sigma_u": pm.HalfNormal.dist(0.5),
    }
    animals = bp.ticks.simulate(animals=150, years=6, exact_share=0.2, seed=1)
    tables = pv.simulate(seed=1, periods=range(2010, 2016))
    sources = {
        "survey": pv.Binomial(tables["survey"].query("year % 2 == 0")),
        "register": pv.LogNormal(tables["register"], bias=["age"], bias_scale=0.2, noise=0.1),
    }
    trend = pv.Trend(tau_beta=0.05, tau_alpha=0.05, tau_delta=0.05, first_drift_sd=0.05)
    terms = {"intercept": pv.Fixed(0.5), "age": pv.Exchangeable(0.3), "region": pv.Exchangeable(0.3), "year": trend}
    individuals = bp.vital_rates.simulate(individuals=40, seed=1)
    # Clark's Gamma(0.1, 1) would give one table in twenty over a trillion offspring a parent.
    vital_priors = {"beta_b": pm.Gamma.dist(2.0, 1.0)}
    deaths, pairs = bp.datasets.example("deaths").query("year < 2022"), bp.datasets.example("neighbours")
    few, priors = deaths.query("district < 'D05'").drop(columns="deprivation"), bp.incidence
    by_period = pd.MultiIndex.from_product([range(40, 44), range(2000, 2004)], names=["age", "year"]).to_frame(False)
    by_period = by_period.assign(events=20, exposure=1e3)
    months = pd.period_range("2020-01", periods=24, freq="M").astype(str)
    monthly = pd.DataFrame({"month": months, "events": 100, "exposure": 1e4})
    small = pd.DataFrame({"area": range(30), "events": ["*", 20] * 15, "exposure": np.linspace(1e3, 5e3, 30)})
    on_a_map = {"age": priors.RandomWalk(2), "district": priors.Spatial(pairs), "year": priors.AR1()}
    return {
        "incidence": ("incidence", few, {}),
        "seasonal": ("incidence", monthly, {"terms": ["season"]}),
        "cohorts": ("incidence", by_period, {"terms": ["age", "cohort"]}),
        "withheld": ("incidence", small, {"dimensions": ["area"], "terms": [], "suppressed": (0, 9)}),
        "incidence_map": ("incidence", deaths, {"terms": on_a_map, "covariates": ["deprivation"], "cell_noise": False}),
        "vital_rates": ("vital_rates", individuals, {}),
        "vital_rates_gibbs": ("vital_rates", individuals, {"method": "gibbs", "priors": vital_priors}),
        "ticks": ("ticks", animals, {"covariates": ["humidity"], "priors": tick_priors}),
        "prevalence": ("prevalence", sources, {"population": tables["population"], "terms": terms, "sigma_scale": 0.1}),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--simulations", type=int, default=200)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("out/calibration"))
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", bp.BaftaWarning)
    cases, pool = (
        fertility_cases() | survival_cases() | other_cases(),
        loky.get_reusable_executor(args.workers, timeout=300),
    )
    print(
        "| Case | Not converged | 50% coverage | 90% coverage | Least p | Passed |\n| --- | --- | --- | --- | "
        "--- | --- |"
    )
    for name in args.cases or cases:
        (family, table, options), began = cases[name], time.perf_counter()
        result = bp.calibrate(family, table, simulations=args.simulations, executor=pool, seed=args.seed, **options)
        summary, unconverged = result.summary(), (~result.results["converged"]).groupby("simulation").any().sum()
        (args.out / f"{name}.txt").write_text(f"{result}\n{time.perf_counter() - began:.0f} s\n")
        result.results.to_csv(args.out / f"{name}.csv")
        result.plot().savefig(args.out / f"{name}.png")
        ranges = (f"{summary[c].min():.2f} to {summary[c].max():.2f}" for c in ("coverage50", "coverage90"))
        least = f"{summary['p_uniform'].min():.3f} of {len(summary)}"
        print("", name, unconverged, *ranges, least, "yes" if result.passed else "NO", "", sep=" | ", flush=True)


if __name__ == "__main__":
    main()
