"""Four regressions of ageing, beside glmmTMB's point estimates (Debian's r-cran-glmmtmb); then growth with the rows.

python benchmarks/peer_glmmtmb.py [--rows 10000 100000]
"""

import argparse
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bafta_pymc as bp

FIELD = Path(__file__).parents[2] / "shared" / "data" / "field"
BRED = {"likelihood": "bernoulli", "link": "logit", "frailty": "normal", "random_effects": ["Year"]}
RANDOM = "(1 | indID) + (1 | Year)"
BRED_FORMULA = f"nOffspring ~ Age + I(Age^2) + {RANDOM}"
# The file, our options, and glmmTMB's formula and family.
CASES = {
    "Ewes, Poisson": ("soay_ewes", {"likelihood": "poisson"}, "nOffspring ~ x + I(x^2)", "poisson"),
    "Ewes, Conway-Maxwell": ("soay_ewes", {"likelihood": "conway_maxwell"}, "nOffspring ~ x + I(x^2)", "compois"),
    "Ewes, bred or not": (
        "soay_ewes",
        BRED | {"selective": "last_age"},
        f"nOffspring > 0 ~ x + I(x^2) + last_age + {RANDOM}",
        "binomial",
    ),
    "Seals, threshold": (
        "elephant_seals",
        BRED | {"curve": "threshold", "breaks": 11.5},
        f"nOffspring ~ pmin(Age - 11, 0) + pmax(Age - 11, 0) + {RANDOM}",
        "binomial",
    ),
}
SCRIPT = """suppressMessages(library(glmmTMB)); given <- commandArgs(TRUE); rows <- read.csv(given[1])
rows$x <- rows$Age + 0.5; rows$last_age <- ave(rows$Age, rows$indID, FUN = max)
cat(system.time(glmmTMB(as.formula(given[2]), rows, family = get(given[3])))[["elapsed"]])"""


def ours(table: pd.DataFrame, options: dict) -> tuple[float, bool]:
    if options["likelihood"] == "bernoulli":
        table = table.assign(nOffspring=table["nOffspring"] > 0)
    began = time.perf_counter()
    fit = bp.fertility.fit(table, **{"curve": "quadratic"} | options, seed=1, progress=False)
    return time.perf_counter() - began, fit.converged


def theirs(file: Path, formula: str, family: str) -> float:
    command = ["Rscript", "-e", SCRIPT.replace("\n", "; "), str(file), formula, family]
    return float(subprocess.run(command, capture_output=True, text=True, check=True).stdout)


def simulated_ewes(rows: int) -> pd.DataFrame:
    alive = 0.85 ** np.arange(14)
    options = {name: BRED[name] for name in ("likelihood", "link", "frailty")}
    parents = np.round(rows * alive / alive.sum())
    table = bp.fertility.simulate(
        data_type="indivSimple", ages=range(14), parents=parents, parameters={"sigma_u": 0.8}, seed=1, **options
    )
    return table.assign(Year=table["Age"] + table["indID"] % 30)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="*", default=[2000, 20_000])
    warnings.simplefilter("ignore", bp.BaftaWarning)
    ours(simulated_ewes(200), {"likelihood": "poisson"})  # neither side's time includes its imports
    for name, (data, options, formula, family) in CASES.items() if FIELD.is_dir() else ():
        file = FIELD / f"{data}.csv"
        (seconds, converged), peer = ours(pd.read_csv(file), options), theirs(file, formula, family)
        print(f"| {name} | {seconds:.1f} | {peer:.1f} | {seconds / peer:.2g} | {converged} |", flush=True)
    for rows in parser.parse_args().rows:
        with tempfile.TemporaryDirectory() as folder:
            (table := simulated_ewes(rows)).to_csv(file := Path(folder, "ewes.csv"), index=False)
            (seconds, converged), peer = ours(table, BRED), theirs(file, BRED_FORMULA, "binomial")
        print(
            f"| {rows:,} rows, bred or not | {seconds:.1f} | {peer:.1f} | {seconds / peer:.2g} | {converged} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
