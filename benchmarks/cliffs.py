"""Ordinary jobs that could take minutes, each in a fresh process: a table in docs/performance.md.

python benchmarks/cliffs.py [JOB ...] [--against FOLDER] [--turns N]

FOLDER is a checkout of another release, which is then timed too. A fit is timed from its call to its return, and a
command from its start. With several turns through all the jobs, each time is a median.
"""

import argparse
import compileall
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import pandas as pd
from peer_glmmtmb import BRED, simulated_ewes
from small_areas import simulated
from workloads import FIELD

import bafta_pymc as bp

DATA, RATES = Path(__file__).parents[1] / "data", FIELD.parents[1] / "cases" / "rates"
EWES = {"curve": "quadratic", "frailty": "normal"}
# The priors are stated, so that releases with other defaults have the same posterior.
TREND = bp.prevalence.Trend(tau_beta=0.02, tau_alpha=0.02, tau_delta=0.05, first_drift_sd=0.1)
OWN_TREND = bp.prevalence.Trend(tau_beta=0.01, tau_alpha=0.01, tau_delta=0.025, first_drift_sd=0.05)
TRENDS = {"terms": {"county": bp.prevalence.Exchangeable(), "year": TREND, "county:year": OWN_TREND}}
COHORTS = {"dimensions": ["age", "period", "cohort"], "time": "period", "terms": ["age", "period", "cohort"]}
WALKS = {"terms": {"age": bp.incidence.RandomWalk(), "period": TREND, "cohort": bp.incidence.RandomWalk()}}
# Whether a short fit needs a retry depends on its seed, so its time is a mean over several.
SEEDS = {"cohorts": 24, "cohorts_walks": 24}

# For each: the family, its table and its options.
FITS = {
    "single_ages": lambda: (bp.incidence, RATES / "single_ages.csv", {}),
    "trend_50": lambda: (bp.prevalence, simulated(10, 1, 50), TRENDS),
    "trend_100": lambda: (bp.prevalence, simulated(10, 1, 100), TRENDS),
    "cohorts": lambda: (bp.incidence, RATES / "cohorts.csv", COHORTS),
    "cohorts_walks": lambda: (bp.incidence, RATES / "cohorts.csv", COHORTS | WALKS),
    "bred_2000": lambda: (bp.fertility, simulated_ewes(2000), BRED | EWES),
    "bred_20000": lambda: (bp.fertility, simulated_ewes(20_000), BRED | EWES),
    "poisson": lambda: (bp.fertility, FIELD / "soay_ewes.csv", EWES | {"likelihood": "poisson"}),
    "conway_maxwell": lambda: (bp.fertility, FIELD / "soay_ewes.csv", EWES | {"likelihood": "conway_maxwell"}),
    "parish": lambda: (bp.fertility, FIELD / "parish_births.csv", {}),
    "korea": lambda: (bp.fertility, FIELD / "korea_regions.csv", {"group": ["region", "year"]}),
}
DEMO = ["fertility", DATA / "simulated_aggregated.csv", "--curve", "all", "--seed", "1"]
LIFE_HISTORY = ["life-history", DATA / "simulated_studbook.csv", "--seed", "1"]
ALONE = "from bafta_pymc.cli import app, cores; cores._MOST_PROCESSES = 1; app.main()"
COMMANDS = {
    "imports": ["-c", "import pymc, arviz, nutpie"],
    "demo": ["-m", "bafta_pymc", *DEMO],
    "demo_in_one_process": ["-c", ALONE, *DEMO],
    "life_history": ["-m", "bafta_pymc", *LIFE_HISTORY],
    "life_history_in_one_process": ["-c", ALONE, *LIFE_HISTORY],
}


def fitted(job: str) -> dict:
    family, table, options = FITS[job]()
    bp.fertility.fit(bp.datasets.example("aggregated"), draws=5, tune=5)  # loading the sampler is not timed
    began = time.perf_counter()
    fits = [family.fit(table, **options, seed=1 + seed, progress=False) for seed in range(SEEDS.get(job, 1))]
    seconds, summary = (time.perf_counter() - began) / len(fits), fits[0].summary()
    return {
        "seconds": seconds,
        "converged": all(fit.converged for fit in fits),
        "posterior": summary[["mean", "sd", "ess"]].to_dict(),
    }


def timed(job: str, release: Path) -> dict:
    compileall.compile_dir(release / "bafta_pymc", quiet=1)  # as installing does, and has done for PyMC
    with tempfile.TemporaryDirectory() as folder:
        arguments = [*COMMANDS[job], "--out", folder] if job in COMMANDS else [__file__, "--here", job]
        environment, began = os.environ | {"PYTHONPATH": str(release)}, time.perf_counter()
        done = subprocess.run([sys.executable, *arguments], env=environment, cwd=folder, capture_output=True)
    if done.returncode:
        raise SystemExit(done.stderr.decode())
    return json.loads(done.stdout) if job in FITS else {"seconds": time.perf_counter() - began}


def shift(ours: dict, theirs: dict) -> float:
    """The greatest difference of the two posteriors' means, in SDs."""
    one, other = (pd.DataFrame(each["posterior"]) for each in (ours, theirs))
    return float((abs(one["mean"] - other["mean"]) / other["sd"]).max())


def described(ours: list[dict], theirs: list[dict]) -> list[str]:
    first, is_fit = ours[0], "posterior" in ours[0]
    cells = [f"{statistics.median(run['seconds'] for run in ours):.1f} s"]
    if is_fit:
        cells += [f"least ESS {min(first['posterior']['ess'].values()):.0f}", f"converged {first['converged']}"]
    if theirs:
        ratios = [one["seconds"] / other["seconds"] for one, other in zip(ours, theirs, strict=True)]
        cells += [f"against {statistics.median(run['seconds'] for run in theirs):.1f} s"]
        cells += [f"ratio {statistics.median(ratios):.3f} ({min(ratios):.2f} to {max(ratios):.2f})"]
        cells += [f"means within {shift(first, theirs[0]):.2f} SD"] if is_fit else []
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("jobs", nargs="*")
    parser.add_argument("--against", type=Path)
    parser.add_argument("--turns", type=int, default=1)
    parser.add_argument("--here", help=argparse.SUPPRESS)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    if args.here:
        print(json.dumps(fitted(args.here)))
        return
    runs = {job: ([], []) for job in args.jobs or [*FITS, *COMMANDS]}
    for turn in range(1, args.turns + 1):
        for job, (ours, theirs) in runs.items():
            ours.append(timed(job, DATA.parent))
            if args.against and ALONE not in COMMANDS.get(job, ()):
                theirs.append(timed(job, args.against.resolve()))
            if turn == args.turns:
                print(job, *described(ours, theirs), sep=" | ", flush=True)


if __name__ == "__main__":
    main()
