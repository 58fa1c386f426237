"""One timed job in a fresh process: python benchmarks/workloads.py ENGINE CASE. It prints a line of JSON.

A job goes from a table to a summary, LOO and predictive draws. It is then done again on other
data of the same kind, which is the refit.
"""

import json
import os
import resource
import sys
import time
import warnings
from pathlib import Path

FIELD = Path(os.environ.get("BAFTA_FIELD_DIR") or Path(__file__).parents[2] / "shared" / "data" / "field")
if FIELD.is_dir():
    os.environ.setdefault("BAFTA_DATA_DIR", str(FIELD.parent / "published"))
# Each case's real file, and the example that stands in where that is absent.
FILES = {
    "lion": ("lion", "aggregated"),
    "soay_ewes": ("soay_ewes", "individual"),
    "census": ("census_lifespans", "lifespans"),
    "ticks": ("roe_deer_ticks", "ticks"),
    "vital_rates": ("warbler", "vital_rates"),
    "prevalence": ("nz_living_alone", "survey"),
}


def path_of(case: str) -> Path:
    real, example = FILES[case]
    return FIELD / f"{real}.csv" if FIELD.is_dir() else Path(__file__).parents[1] / "data" / f"simulated_{example}.csv"


def table_of(case: str):
    import pandas as pd

    table = pd.read_csv(path_of(case)).rename(columns={"lothar": "period"})
    if case == "vital_rates":
        return table.rename(columns={"nOffspring": "offspring", "yearsSurvived": "survived", "yearsAtRisk": "trials"})
    return (
        table.query("nParents > 0 and Age >= 2") if case == "lion" else table.drop(columns="obsProp", errors="ignore")
    )


def ours(case: str, table, seed: int) -> dict:
    import bafta_pymc as bp

    if case == "ticks":
        fit = bp.ticks.fit(table, covariates=["humidity"], seed=seed)
    elif case == "prevalence":
        fit = bp.prevalence.fit(
            table, terms=dict.fromkeys(["age", "region", "year"], bp.prevalence.Exchangeable()), seed=seed
        )
    elif case == "census":
        fit = bp.survival.fit(table, seed=seed)
    elif case == "vital_rates":
        fit = bp.vital_rates.fit(table, priors="clark", seed=seed)
    else:
        fit = bp.fertility.fit(table, curve="quadratic", seed=seed)
    summary = fit.summary()
    fit.criteria()
    fit.idata.posterior_predictive  # noqa: B018
    return {"ess": summary["ess"].min(), "converged": fit.converged}


def peak_megabytes() -> float:
    return max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)) / 1024


def main(engine: str, case: str, refits: str = "0") -> None:
    warnings.simplefilter("ignore")
    job = ours if engine == "ours" else __import__(f"peer_{engine}").job
    table = table_of(case)
    first = job(case, table, 1)
    result = {"finished": time.time(), "megabytes": peak_megabytes(), "refits": []} | first
    for number in range(1, int(refits) + 1):
        began = time.perf_counter()
        job(case, table.iloc[: len(table) - 1 - number % 2], 1 + number)
        result["refits"].append(time.perf_counter() - began)
    print(json.dumps(result))


if __name__ == "__main__":
    main(*sys.argv[1:])
