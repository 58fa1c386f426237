"""What ten folds and 10,000 predictions cost, in refits of the lions' curve: python benchmarks/questions.py"""

import time
import warnings

import numpy as np
import workloads

import bafta_pymc as bp

ROWS = 10_000


def seconds(job, *arguments, **options) -> float:
    began = time.perf_counter()
    job(*arguments, **options)
    return time.perf_counter() - began


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.BaftaWarning)
    lions, example, rng = workloads.table_of("lion"), bp.datasets.example, np.random.default_rng(0)
    fit = bp.fertility.fit(lions, curve="quadratic", seed=1, progress=False)  # the curve of that refit
    # In turns, so that a slow spell of the machine counts against both. The first pair only warms up.
    pairs = [
        (seconds(workloads.ours, "lion", lions, seed), seconds(bp.compare, {"lions": fit}, ic="kfold", seed=seed))
        for seed in range(21)
    ]
    refit, folds = np.mean(pairs[1:], axis=0)
    print(f"A refit takes {refit:.2f} s, and ten folds {folds:.1f} s, or {folds / refit:.1f} refits")
    quiet = {"seed": 1, "progress": False}
    fits = {
        "fertility": (bp.fertility.fit(example("ewes"), covariates="mass", **quiet), "mass"),
        "survival": (bp.survival.fit(example("lifespans"), covariates="sex", **quiet), "Age"),
        "vital rates": (bp.vital_rates.fit(example("vital_rates"), **quiet), "exposure"),
        "ticks": (bp.ticks.fit(example("ticks"), covariates="humidity", **quiet), "humidity"),
        "prevalence": (bp.prevalence.fit(example("survey"), terms=["age", "region"], **quiet), "trials"),
        "incidence": (
            bp.incidence.fit(example("deaths"), terms=["age"], covariates="deprivation", **quiet),
            "exposure",
        ),
    }
    for name, (fit, varied) in fits.items():
        rows = bp.describe(fit.predict()).sample(ROWS, replace=True, random_state=0, ignore_index=True)
        rows[varied] = rows[varied] * rng.uniform(0.9, 1.1, ROWS)
        took = seconds(fit.predict, rows)
        print(f"{name}: {ROWS:,} rows take {took:.2f} s, or {took / refit:.1f} refits")
