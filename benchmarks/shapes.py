"""Everyday shapes of table, to find any whose cost outruns its size: python benchmarks/shapes.py [SHAPE ...]

Each line gives the seconds of a default fit at each size, with small and with large counts. A ! marks one that did not
converge.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import bafta_pymc as bp

SIZES, COUNTS = (10, 50, 200), (2, 2000)


def events(count: float, **sizes: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    table = pd.MultiIndex.from_product(map(range, sizes.values()), names=list(sizes)).to_frame(index=False)
    log_rate = sum(0.5 * np.sin(6 * table[name] / size) for name, size in sizes.items())
    return table.assign(
        exposure=count * 1e3, events=rng.poisson(count * np.exp(log_rate + rng.normal(0, 0.05, len(table))))
    )


def on_a_map(size: int, count: float) -> tuple:
    pairs = pd.DataFrame([(one, one + step) for step in (1, 5) for one in range(size - step)], columns=["one", "other"])
    return (
        bp.incidence,
        events(count, area=size),
        {"dimensions": ["area"], "terms": {"area": bp.incidence.Spatial(pairs)}},
    )


def by_month(size: int, count: float) -> tuple:
    table = events(count, month=size + 14)
    table["events"] = np.round(table["events"] * (1 + 0.15 * np.cos(table["month"] * np.pi / 6)))
    return bp.incidence, table.assign(month=pd.period_range("2000-01", periods=len(table), freq="M").astype(str)), {}


def offspring(count: float, ages: int, groups: int = 1) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    table = pd.MultiIndex.from_product([range(groups), range(ages)], names=["site", "Age"]).to_frame(index=False)
    peak = ages * rng.normal(0.4, 0.03, groups)[table["site"]]
    rate = 0.5 * np.exp(-8 * ((table["Age"] - peak) / ages) ** 2)
    return table.assign(nParents=4 * count, nOffspring=rng.poisson(4 * count * rate))


def deaths(size: int, count: float) -> tuple:
    table = pd.MultiIndex.from_product([range(size), range(10)], names=["site", "Age"]).to_frame(index=False)
    drawn = np.random.default_rng(1).poisson(count * np.exp(0.3 * (table["Age"] - 5)))
    return bp.survival, table.assign(Exposure=20 * count, Deaths=drawn), {"group": "site"}


# For each: the family, its table and its options.
SHAPES = {
    "ages": lambda size, count: (bp.incidence, events(count, age=size // 2, area=4), {}),
    "periods": lambda size, count: (bp.incidence, events(count, area=3, year=size), {}),
    "areas": lambda size, count: (bp.incidence, events(count, area=size, year=5), {}),
    "months": by_month,
    "map": on_a_map,
    "curve_ages": lambda size, count: (bp.fertility, offspring(count, size).drop(columns="site"), {}),
    "curve_groups": lambda size, count: (bp.fertility, offspring(count, 12, size), {"group": "site"}),
    "law_groups": deaths,
}


def timed(shape: str, size: int, count: float) -> str:
    family, table, options = SHAPES[shape](size, count)
    began = time.perf_counter()
    fit = family.fit(table, **options, seed=1, progress=False)
    return f"{time.perf_counter() - began:.1f}{'' if fit.converged else '!'}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    bp.fertility.fit(bp.datasets.example("aggregated"), draws=5, tune=5)  # loading the sampler is not timed
    for shape in sys.argv[1:] or SHAPES:
        for count in COUNTS:
            print(shape, f"counts near {count}", *(timed(shape, size, count) for size in SIZES), sep=" | ", flush=True)
