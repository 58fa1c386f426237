"""Pooled groups of several shapes, whitened and diagonal or low rank: python benchmarks/mass_matrix.py."""

import warnings

import numpy as np
import pandas as pd

import bafta_pymc as bp
from bafta_pymc.fertility.strategy import sampler

# The curve, the pooling, how many groups, and the parents of each age in each.
SHAPES = [
    ("gamma", "partial", 6, 30),
    ("gamma", "partial", 6, 50_000),
    ("gamma", "partial", 40, 30),
    ("PeristeraKostaki", "partial", 40, 50_000),
    ("gamma", "smooth", 30, 500),
    ("spline", "partial", 8, 100),
    ("spline", "partial", 8, 20_000),
]


def table(groups: int, parents: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    truths = ({"b0": b0, "b1": b1, "b2": 2.0} for b0, b1 in np.exp(rng.normal([1, 1.3], 0.1, (groups, 2))))
    options = {"curve": "gamma", "parents": parents, "seed": rng}
    return pd.concat(bp.fertility.simulate(parameters=t, **options).assign(g=g) for g, t in enumerate(truths))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.BaftaWarning)
    for curve, pooling, groups, parents in SHAPES:
        rows, rates = table(groups, parents), []
        options = {"curve": curve, "group": "g", "pooling": pooling, "chains": 2, "seed": 1, "progress": False}
        bp.fertility.fit(rows, draws=5, tune=5, **options)
        for is_diagonal in (True, False):
            sampler.has_only_pooled_groups = lambda data, answer=is_diagonal: answer
            fit = bp.fertility.fit(rows, draws=290, **options)
            rates.append(
                f"ESS {fit.summary()['ess'].min():.0f} in {fit.settings['seconds']:.1f} s, {fit.divergences} divergent"
            )
        print(
            f"{curve}, {pooling}, {groups} groups of {parents:,}: diagonal {rates[0]}; low rank {rates[1]}", flush=True
        )
