"""What each shortcut buys, on a table that it was made for: a table in docs/performance.md.

python benchmarks/shortcuts.py [SHORTCUT ...] [--patience SECONDS]

A fit is timed with its retries, once its model has been built before. Each side runs in a fresh process.
"""

import argparse
import importlib
import json
import os
import subprocess
import sys
import threading
import time
import warnings

import numpy as np
import pandas as pd
from cliffs import FIELD, FITS
from shapes import by_month
from workloads import table_of

import bafta_pymc as bp


def replaced(path: str, value):
    def switch_off() -> dict:
        module, _, name = f"bafta_pymc.{path}".partition(":")
        *owners, name = name.split(".")
        holder = importlib.import_module(module)
        setattr(getattr(holder, owners[0]) if owners else holder, name, value)
        return {}

    return switch_off


def copied(family, table, **options):
    """A copy of the built-in factory is sampled as it stands."""

    def job() -> tuple:
        built_in = family.fit(table, **options, draws=2, tune=1, chains=1).factory
        return family, table, options | {"factory": lambda *arguments: built_in(*arguments)}

    return job


def as_written(family, table, **options):
    return lambda: (family, table, options), lambda: copied(family, table, **options)()[2]


def fertility(name: str, **options):
    return lambda: (bp.fertility, FIELD / f"{name}.csv", options)


def untaped(*arguments):
    raise importlib.import_module("bafta_pymc.engine.lowering").Unsupported


def korea_in_2023():
    return bp.fertility, pd.read_csv(FIELD / "korea_regions.csv").query("year == 2023"), {"group": "region"}


def many_lives():
    return bp.survival, bp.survival.simulate(individuals=5000, seed=1), {}


# For each: the job, and what switches the shortcut off.
SHORTCUTS = {
    "tape": (fertility("lion", curve="gamma"), replaced("sampling.graphs.program:lower", untaped)),
    "native": (fertility("lion", curve="gamma"), replaced("sampling.native:_KNOWN_RELEASES", "none")),
    "long_lines": (FITS["korea"], replaced("engine.tape:_LONG_LINE", np.inf)),
    "repeats": (copied(bp.fertility, FIELD / "soay_ewes.csv"), replaced("engine.tape:_LEAST_REPEATED", np.inf)),
    "second_ridge": (
        lambda: (bp.fertility, bp.datasets.example("aggregated"), {"curve": "skewLogistic"}),
        replaced("sampling.run:better_ridge", lambda *arguments: None),
    ),
    "few_replicates": (fertility("soay_ewes"), replaced("results.misfits:_FEWEST_REPLICATES", 800)),
    "waves": (lambda: by_month(50, 2000), replaced("cells.strategy.strata:Stratum.seasons", lambda *arguments: {})),
    "ridge": (fertility("baboon", curve="skewNormal"), replaced("sampling.ridge:_MOST_SIZE", 0)),
    "wall": (fertility("lion", curve="skewLogistic"), replaced("fertility.strategy.walls:WITH_A_CUBIC", ())),
    "groups": (korea_in_2023, replaced("sampling.groups:use_transforms", lambda model, transforms: model)),
    "short_trajectories": (FITS["korea"], replaced("sampling.run:_MOST_SIZE_FOR_SHORT", 0)),
    "parents": (FITS["bred_20000"], replaced("fertility.strategy.sampler:standardise_effects", lambda *a: a[2])),
    "fewer_nodes": (FITS["parish"], replaced("fertility.strategy.sampler:_ROWS_WORTH_FEWER_NODES", np.inf)),
    "collapsed_rows": as_written(bp.fertility, FIELD / "soay_ewes.csv", curve="quadratic"),
    "integrated_effects": as_written(bp.fertility, FIELD / "parish_births.csv"),
    "short_sums": (many_lives, replaced("survival.strategy:_LEAST_SHORTENED", np.inf)),
    "summed_lives": as_written(bp.survival, bp.datasets.example("lifespans"), group="sex"),
    "collapsed_rates": as_written(bp.vital_rates, table_of("vital_rates")),
    "tick_years": (
        lambda: (bp.ticks, FIELD / "roe_deer_ticks.csv", {"covariates": "humidity"}),
        replaced("ticks.strategy:reparametrise", lambda *arguments: arguments[-1]),
    ),
    "strata": as_written(bp.prevalence, FIELD / "nz_living_alone.csv", terms=["age", "region", "year"]),
    "aliases": (FITS["cohorts_walks"], replaced("cells.strategy.aliasing:_MOST_ALIASES", 0)),
    "aliases_by_default": (FITS["cohorts"], replaced("cells.strategy.aliasing:_MOST_ALIASES", 0)),
    "long_series": (FITS["trend_50"], replaced("cells.strategy.strata:_MOST_LEVELS_FACTORISED", np.inf)),
    "noise_as_a_term": (FITS["single_ages"], replaced("cells.strategy.strata:_MOST_LEVELS_FOLLOWING", 0)),
}
# A shortcut that spares some seeds a retry is timed as a mean over several.
SEEDS = {"aliases": 24, "aliases_by_default": 24}


def fitted(name: str, is_on: bool, patience: float) -> dict:
    job, switch_off = SHORTCUTS[name]
    family, table, options = job()
    options = options | ({} if is_on else switch_off()) | {"seed": 1, "progress": False}
    family.fit(table, **options, draws=2, tune=1, chains=1)
    alarm = threading.Timer(patience * SEEDS.get(name, 1), give_up, [patience])
    alarm.start()
    began = time.perf_counter()
    fits = [family.fit(table, **options | {"seed": 1 + seed}) for seed in range(SEEDS.get(name, 1))]
    alarm.cancel()
    return {
        "seconds": (time.perf_counter() - began) / len(fits),
        "ess": min(fit.summary()["ess"].min() for fit in fits),
        "converged": all(fit.converged for fit in fits),
    }


def give_up(patience: float) -> None:
    print(json.dumps({"seconds": patience, "ess": np.nan, "converged": "stopped"}), flush=True)
    os._exit(0)


def timed(name: str, side: str, patience: float) -> dict:
    command = [sys.executable, __file__, name, "--here", side, "--patience", str(patience)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("shortcuts", nargs="*")
    parser.add_argument("--patience", type=float, default=40)
    parser.add_argument("--here", help=argparse.SUPPRESS)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in args.shortcuts or SHORTCUTS:
        if args.here:
            print(json.dumps(fitted(name, args.here == "on", args.patience)))
            continue
        on, off = (timed(name, side, args.patience) for side in ("on", "off"))
        sides = (f"{each['seconds']:.2f} s, ESS {each['ess']:.0f}, converged {each['converged']}" for each in (on, off))
        print(name, *sides, f"gain {off['seconds'] / on['seconds']:.1f}", sep=" | ", flush=True)
