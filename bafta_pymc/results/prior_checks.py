"""What the priors imply before the data, and how much they still matter afterwards."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import xarray as xr

from bafta_pymc.blocks.numeric import GRAPH_LOCK, Tensor
from bafta_pymc.blocks.priors_used import PriorsUsed
from bafta_pymc.sampling import stack
from bafta_pymc.sampling.diagnostics import scalars

# Kallioinen and others' (2024) threshold for power-scaling.
_SENSITIVE = 0.05
_DRAWS_AT_ONCE = 20
# In posterior SDs; and the greatest share of the precision that is put down to the prior.
_FAR, _MOST_SHARE = 0.5, 0.8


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
    names = list(map(str, posterior))
    table = pd.DataFrame()
    for component, log_density in {"prior": log_prior, "likelihood": log_likelihood}.items():
        found = stack.power_scaling(posterior, log_density).expand_dims(chain=1, draw=1)
        table[component] = pd.Series({label: value.item() for label, value in scalars(found, names)})
    by_prior = table["prior"] > _SENSITIVE
    by_data = table["likelihood"] > _SENSITIVE
    verdicts = ["prior and data may conflict", "the prior outweighs the data"]
    return table.assign(diagnosis=np.select([by_prior & by_data, by_prior], verdicts, "fine"))


def pulled_effects(posterior: xr.Dataset, priors: PriorsUsed) -> list[str]:
    """Notes of the covariates' effects that a default prior has moved far, taking their likelihood as normal."""
    notes = []
    for name, use in priors.uses.items():
        if use.effect_sds is None or name not in posterior:
            continue
        sds = np.ravel(use.effect_sds)
        for (label, draws), sd in zip(scalars(posterior, [name]), sds, strict=False):
            mean = draws.mean()
            share = min(draws.var() / sd**2, _MOST_SHARE)
            unpulled = mean / (1 - share)
            if abs(unpulled - mean) > _FAR * draws.std() and abs(mean) > 2 * draws.std():
                notes.append(
                    f"The default prior has pulled {label} to {mean:.3g}, from about {unpulled:.3g} by the data alone. "
                    f'If so large an effect is plausible, give priors={{"{name}": pm.Normal.dist(0, {5 * sd:.2g})}}.'
                )
    return notes
