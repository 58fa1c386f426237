"""How a tick model is sampled: where its chains start, and what is judged."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm

from bafta_pymc.blocks.priors import Priors
from bafta_pymc.inference.sampling import Draws, Settings, Strategy, draw
from bafta_pymc.ticks import burden
from bafta_pymc.ticks.data import TicksData
from bafta_pymc.ticks.factory import centring, ticks_model

_MOST_LEVELS_LISTED = 30


def sample_posterior(data: TicksData, priors: Priors, settings: Settings) -> tuple[Draws, list[str]]:
    """The draws, and the names of the parameters."""
    model, spec = ticks_model(data, priors), data.spec
    effects = {"delta_u": spec.years} | dict(zip(burden.names(spec)[1], spec.random_effects.values(), strict=True))
    parameters = [*priors.words, *(name for name, levels in effects.items() if 0 < len(levels) <= _MOST_LEVELS_LISTED)]
    start = _starting_values(data, model, priors)
    return draw(model, settings, Strategy(parameters, start=start, target_accept=0.9, label="ticks")), parameters


def _starting_values(data: TicksData, model: pm.Model, priors: Priors) -> dict[str, Any]:
    """Rough estimates, since the centre of a vague prior is no place to start."""
    rows, spec = data.rows, data.spec
    edges = np.array([0, *spec.cuts, 2 * spec.cuts[-1]])
    counts = rows["count"].fillna(rows["ticks"].map(lambda number: edges[number - 1 : number + 1].mean()))
    arrays = burden.design(rows, spec)
    intercept = np.log((counts.mean() + 0.1) / (arrays["surface"] * arrays.get("young", 1.0)).mean())
    start = {
        "intercept": intercept,
        "phi": 1.0,
        "gammav": -1.0,
        "sigma_u": np.full(len(spec.periods), 0.5) if spec.periods else 0.5,
    }
    if spec.has_growth:
        centred = arrays["age"] - spec.mean_age
        growth = np.polynomial.polynomial.polyfit(centred, arrays["surface"], 2)
        residual = arrays["surface"] - np.polynomial.polynomial.polyval(centred, growth)
        start |= dict(zip(("beta0p", "beta1p", "beta2p"), growth, strict=True)) | {"sigma_s": residual.std() + 1e-9}
    if spec.years:
        start["year_raw"] = intercept * centring(data, "year", spec.years)
    start |= {f"precision_{name}": 10.0 for name in spec.random_effects}
    return {rv.name: start[rv.name] for rv in model.free_RVs if rv.name in start and rv.name not in priors.given}
