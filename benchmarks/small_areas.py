"""Default fits of tables of cells, and backtests of rates: tables in docs/performance.md and docs/validation.md.

python benchmarks/small_areas.py [CASE ...]     each in a fresh process, from the call of fit to its return
python benchmarks/small_areas.py --backtests

To time another release, run this with that release first on PYTHONPATH.
"""

import argparse
import json
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from workloads import FIELD, peak_megabytes

import bafta_pymc as bp

sys.path.append(str(Path(__file__).parents[1] / "models"))
RATES = {"nz_injuries": {}, "korea_regions": {"dimensions": ["Age", "region", "year"]}}


def simulated(areas: int, ages: int, years: int) -> pd.DataFrame:
    """Areas that differ in size, level and slope."""
    rng, (area, age, year) = np.random.default_rng(1), np.indices((areas, ages, years)).reshape(3, -1)
    people = np.ceil(rng.lognormal(8, 1, areas))[area].astype(int)
    logit = -5 + 3 * (age + 0.5) / ages + rng.normal(0, 0.3, areas)[area] + rng.normal(-0.01, 0.01, areas)[area] * year
    cases = rng.binomial(people, 1 / (1 + np.exp(-logit - rng.normal(0, 0.05, len(area)))))
    table = pd.DataFrame({"county": area, "age": age, "year": 1920 + year, "successes": cases, "trials": people})
    return table if ages > 1 else table.drop(columns="age")


def thai(number: int, **sampling):
    import thai_obesity

    return thai_obesity.fit_model(number, **sampling)


CASES = {
    "nz_prevalence": lambda **o: bp.prevalence.fit(
        FIELD / "nz_injuries.csv", columns={"successes": "injuries", "trials": "popn"}, **o
    ),
    "nz_rates": lambda **o: bp.incidence.fit(FIELD / "nz_injuries.csv", **o),
    "korea_rates": lambda **o: bp.incidence.fit(FIELD / "korea_regions.csv", **RATES["korea_regions"], **o),
    "21_areas_21_years": lambda **o: bp.prevalence.fit(simulated(21, 1, 21), **o),
    "200_areas_5_years": lambda **o: bp.prevalence.fit(simulated(200, 1, 5), **o),
    "20_areas_50_years": lambda **o: bp.prevalence.fit(simulated(20, 1, 50), **o),
    "10_areas_100_years": lambda **o: bp.prevalence.fit(simulated(10, 1, 100), **o),
    "10000_cells": lambda **o: bp.incidence.fit(simulated(50, 20, 10), events="successes", exposure="trials", **o),
    "thai_3": lambda **o: thai(3, **o),
    "thai_5": lambda **o: thai(5, **o),
}


def timed(case: str) -> list:
    bp.prevalence.fit  # noqa: B018  importing is not timed
    wall, cpu = time.perf_counter(), time.process_time()
    fit = CASES[case](seed=1, progress=False)
    costs = time.perf_counter() - wall, time.process_time() - cpu, peak_megabytes(), fit.summary()["ess"].min()
    return [case, *map(round, costs), fit.settings["retries"], "yes" if fit.converged else "NO"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--backtests", action="store_true")
    parser.add_argument("--here", help=argparse.SUPPRESS)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    if args.here:
        print(json.dumps(timed(args.here)))
    elif args.backtests:
        for name, options in RATES.items():
            print(name, bp.incidence.fit(FIELD / f"{name}.csv", **options, seed=1).backtest(2), sep="\n", flush=True)
    else:
        print(
            "| Case | Seconds | CPU seconds | Peak MB | Least ESS | Retries | Converged |", "| --- " * 7 + "|", sep="\n"
        )
        for case in args.cases or CASES:
            output = subprocess.run([sys.executable, __file__, "--here", case], stdout=subprocess.PIPE, check=True)
            print("", *json.loads(output.stdout), "", sep=" | ", flush=True)


if __name__ == "__main__":
    main()
