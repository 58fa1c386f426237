"""A population and three sources, drawn from known hyperparameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from bafta_pymc.cells.declarations import Exchangeable, Trend
from bafta_pymc.cells.grid import Grid
from bafta_pymc.cells.strategy.effects import prior_effects
from bafta_pymc.cells.system import process
from bafta_pymc.cells.terms import Terms
from bafta_pymc.errors import true_values
from bafta_pymc.prevalence.checking import prepare
from bafta_pymc.prevalence.declarations import Binomial
from bafta_pymc.prevalence.sources import SOURCES
from bafta_pymc.tables.reading import Source


def simulate(
    *,
    population: Source | None = None,
    terms: Terms = None,
    parameters: Mapping[str, float] | None = None,
    periods: Sequence[float] | None = None,
    bias: Sequence[str] | None = None,
    trials: int = 400,
    seed: int | None = None,
) -> dict[str, pd.DataFrame]:
    """Tables by name, for every cell of the population in the observed `periods`.

    "truth" has each cell's prevalence, and the true values in `attrs["parameters"]`. "survey" is
    for `Binomial`, "estimates" for `Normal` and "register" for `LogNormal`; "population" is as given.

    Args:
        population: As for `fit`. By default 3 ages, 5 regions and the years 2010 to 2025.
        terms: As for `fit`. By default the main effects, with a gentle trend.
        parameters: True values of intercept, sigma, register_noise_sd, register_bias_sd, and each
            term's hyperparameters. Any left out take a typical value.
        periods: The observed periods. By default all but the last quarter.
        bias: The dimensions that the register's bias differs by. By default the first.
        trials: The size of the survey in each cell, which also sets the SD of the estimates.
        seed: The same seed gives the same tables.

    Returns:
        A dictionary of DataFrames.

    Example:
        >>> tables = bp.prevalence.simulate(trials=200, seed=1)
        >>> "successes" in tables["survey"]
        True
    """
    rng = np.random.default_rng(seed)
    if population is None:
        cells = {"age": ["young", "middle", "old"], "region": list("ABCDE"), "year": range(2010, 2026)}
        grid = pd.MultiIndex.from_product(list(cells.values()), names=list(cells)).to_frame(index=False)
        population = grid.assign(count=np.repeat(rng.integers(20, 200, 15) * 1000, 16))
    blank = {"survey": Binomial(pd.DataFrame({"successes": [0], "trials": [1]}))}
    data = prepare(blank, population=population, terms=terms or [])
    time = data.spec.time
    if terms is None:
        data = prepare(
            blank,
            population=population,
            terms={d: Trend(first_drift_sd=0.05) if d == time else Exchangeable() for d in data.dims},
        )
    typical = {"intercept": -2.0, "sigma": 0.05, "register_noise_sd": 0.05, "register_bias_sd": 0.3}
    for term in data.terms:
        typical |= process(term).typical_values()
    truth = true_values(typical, parameters, positive=list(typical)[1:])
    hyper = {name: np.array([value], float) for name, value in truth.items()}
    draw = hyper | _mirrored(data, prior_effects(data, hyper, 1, rng)) | {"intercept": hyper["intercept"]}

    rows = data.tables["population"]
    rows = rows[rows["count"] > 0].reset_index(drop=True)
    cells_at = data.flat_index(data.codes_of(rows, data.dims), data.dims, len(rows))
    p = expit(data.predictor_at(draw, cells_at)[0] + truth["sigma"] * rng.standard_normal(len(rows)))
    tables = {
        "population": data.tables["population"].reset_index(drop=True),
        "truth": rows[data.dims].assign(prevalence=p),
    }
    tables["truth"].attrs["parameters"] = truth
    seen = np.ones(len(rows), bool)
    if time:
        times = data.spec.labels[time]
        seen = rows[time].isin(times[: len(times) - len(times) // 4] if periods is None else periods).to_numpy()
    people = np.maximum(rows["count"].round().to_numpy(np.int64), 1)
    labels = rows[data.dims][seen].reset_index(drop=True)
    realised = (rng.binomial(people, p) / people)[seen]
    ones = np.ones(int(seen.sum()))
    by = data.dims[:1] if bias is None else list(bias)
    biases = rng.normal(0, truth["register_bias_sd"], data.size(by))[data.position(cells_at[seen], by)]
    sd = np.sqrt(expit(truth["intercept"]) * expit(-truth["intercept"]) / trials) * ones

    def values(kind: str, size: Any) -> np.ndarray:
        return SOURCES[kind].draw(realised, size, ones, biases, truth["register_noise_sd"], rng)

    return tables | {
        "survey": labels.assign(successes=values("binomial", trials * ones).round().astype(int), trials=trials),
        "estimates": labels.assign(estimate=values("normal", sd), sd=sd),
        "register": labels.assign(estimate=values("lognormal", ones)),
    }


def _mirrored(grid: Grid, effects: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Reflecting independent effects leaves their distribution as it is, and gives a seed its released tables."""
    for term in grid.terms:
        for axis, dim in enumerate(term.dims, 1):
            if dim not in (term.along, grid.spec.time) and (size := grid.size([dim])) > 1:
                mirror = np.eye(1, size)[0] - size**-0.5
                values = np.moveaxis(effects[term.effect], axis, -1)
                values -= (values @ mirror)[..., None] * mirror * 2 / (mirror @ mirror)
    return effects
