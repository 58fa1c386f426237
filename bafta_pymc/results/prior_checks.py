"""What the priors imply before the data, and how much they still matter afterwards."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import xarray as xr

from bafta_pymc.blocks.numeric import GRAPH_LOCK, Tensor
from bafta_pymc.sampling import stack
from bafta_pymc.sampling.diagnostics import scalars

# Kallioinen and others' (2024) threshold for power-scaling.
_SENSITIVE = 0.05
_DRAWS_AT_ONCE = 20


def prior_draws(
    model: pm.Model, rng: np.random.Generator, also: Sequence[Tensor] = ()
) -> Iterator[dict[str, np.ndarray]]:
    """Endless draws of the free and deterministic variables, each with a leading axis of length 1."""
    variables = [*model.free_RVs, *model.deterministics, *also]
    while True:
        with GRAPH_LOCK, np.errstate(all="ignore"), pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
            values = pm.draw(variables, _DRAWS_AT_ONCE, int(rng.integers(2**31)), mode="FAST_COMPILE")
        for place in range(_DRAWS_AT_ONCE):
            yield {
                v.name: np.asarray(drawn[place : place + 1], float) for v, drawn in zip(variables, values, strict=True)
            }


def sensitivity(posterior: xr.Dataset, log_prior: np.ndarray, log_likelihood: np.ndarray) -> pd.DataFrame:
    """Of every variable in `posterior`, given the two log densities as (chain, draw)."""
    names, table = list(map(str, posterior)), pd.DataFrame()
    for component, log_density in {"prior": log_prior, "likelihood": log_likelihood}.items():
        found = stack.power_scaling(posterior, log_density).expand_dims(chain=1, draw=1)
        table[component] = pd.Series({label: value.item() for label, value in scalars(found, names)})
    by_prior, by_data = table["prior"] > _SENSITIVE, table["likelihood"] > _SENSITIVE
    verdicts = ["prior and data may conflict", "the prior outweighs the data"]
    return table.assign(diagnosis=np.select([by_prior & by_data, by_prior], verdicts, "fine"))
