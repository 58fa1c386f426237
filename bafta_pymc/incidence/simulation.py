"""Events drawn from known rates."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bafta_pymc.blocks.counts import draw_poisson
from bafta_pymc.cells.strategy.effects import prior_effects
from bafta_pymc.cells.system import process
from bafta_pymc.cells.terms import Terms
from bafta_pymc.errors import true_values
from bafta_pymc.incidence.data import COLUMNS, prepare
from bafta_pymc.tables.reading import Source, open_matched


def simulate(
    *,
    exposure: Source | None = None,
    terms: Terms = None,
    parameters: Mapping[str, float] | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """A table that `fit` takes.

    Args:
        exposure: A table of the cells, with their exposure. By default 6 ages, 8 areas and the years 2015 to 2022.
        terms: As for `fit`. By default the main effects.
        parameters: True values of intercept, sigma and each term's hyperparameters. Any left out take a typical value.
        seed: The same seed gives the same table.

    Returns:
        The cells with their events. `attrs["parameters"]` holds the true values, and `attrs["rates"]` each row's rate.

    Example:
        >>> table = bp.incidence.simulate(parameters={"intercept": -4.0}, seed=1)
        >>> len(table)
        384
    """
    rng = np.random.default_rng(seed)
    if exposure is None:
        cells = {"age": range(30, 90, 10), "area": list("ABCDEFGH"), "year": range(2015, 2023)}
        grid = pd.MultiIndex.from_product(list(cells.values()), names=list(cells)).to_frame(index=False)
        exposure = grid.assign(exposure=np.repeat(rng.integers(2, 20, 48) * 1000, 8))
    table = open_matched(exposure, COLUMNS, None, None)
    table.frame = table.frame.drop(columns=table.found.pop("events", [])).assign(events=0)
    data = prepare(table, terms=prepare(table).dims if terms is None else terms)
    typical = {"intercept": -5.0, "sigma": 0.05}
    for term in data.terms:
        typical |= process(term).typical_values()
    truth = true_values(typical, parameters, positive=list(typical)[1:])
    hyper = {name: np.array([value], float) for name, value in truth.items()}
    draw = hyper | prior_effects(data, hyper, 1, rng) | {"intercept": hyper["intercept"]}
    [source] = data.sources
    rates = np.exp(
        data.predictor_at(draw, source.pair_cell)[0] + truth["sigma"] * rng.standard_normal(len(source.rows))
    )
    rows = source.rows.assign(events=draw_poisson(rng, rates * source.size).astype(np.int64)).reset_index(drop=True)
    rows.attrs = {"parameters": truth, "rates": rates.tolist()}
    return rows
