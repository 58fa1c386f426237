"""Write the simulated examples of this folder: python data/generate.py [FOLDER]."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import bafta_pymc as bp

GAMMA = {"b0": 9.0, "b1": 3.0, "b2": 2.2}


def regions() -> pd.DataFrame:
    """Eight regions, from well studied to barely seen. Rainfall raises fertility."""
    rng, tables = np.random.default_rng(5), []
    for name, parents in zip("ABCDEFGH", (200, 120, 60, 40, 20, 10, 6, 4), strict=True):
        rainfall = round(rng.normal(600, 120))
        truth = {
            "b0": 0.8 * np.exp(0.002 * (rainfall - 600) + rng.normal(0, 0.1)),
            "b1": 0.03,
            "b2": rng.normal(6, 0.7),
        }
        table = bp.fertility.simulate(parameters=truth, parents=parents, seed=rng)
        tables.append(table.assign(region=name, rainfall=rainfall))
    return pd.concat(tables)


def examples() -> dict[str, pd.DataFrame]:
    ages = np.arange(2, 18)
    parents = np.round(150 * 0.84 ** (ages - 2))
    quadratic = {"b0": 1.6, "b1": 0.03, "b2": 6.0}
    prevalence = bp.prevalence.simulate(seed=8)
    return {
        "aggregated": bp.fertility.simulate(curve="gamma", parameters=GAMMA, ages=ages, parents=parents, seed=1),
        "individual": bp.fertility.simulate(
            parameters=quadratic,
            ages=ages,
            parents=parents,
            data_type="indivSimple",
            frailty=True,
            obs_prop=[1, 1, 1, 0.5],
            seed=2,
        ),
        "births": bp.fertility.simulate(
            parameters=quadratic | {"eta": 0.9, "kappa": 0.8},
            parents=60,
            data_type="indivExtended",
            gestation=1.0,
            seed=3,
        ).round(3),
        "regions": regions(),
        "life_table": pd.DataFrame({"Age": range(20), "lx": np.append(1, 0.55 * 0.84 ** np.arange(19)).round(4)}),
        "vital_rates": bp.vital_rates.simulate(
            individuals=60, exposure=np.resize([1, 2, 4, 8], 60), trials=np.resize([2, 4, 6, 12], 60), seed=6
        ),
        "ticks": bp.ticks.simulate(animals=480, seed=7).round(4),
        "population": prevalence["population"],
        "survey": prevalence["survey"].query("year in (2010, 2015, 2020)"),
        "register": prevalence["register"].query("year >= 2016").round(5),
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    for name, table in examples().items():
        table.to_csv(folder / f"simulated_{name}.csv", index=False)
