"""How a tick model is sampled: where its chains start, and what is judged."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm

from bafta_pymc.blocks.priors import Priors
from bafta_pymc.sampling.density import Density
from bafta_pymc.sampling.hierarchies import mode_given_spreads, unit_curvatures
from bafta_pymc.sampling.run import Draws, Settings, Strategy, draw
from bafta_pymc.ticks import burden
from bafta_pymc.ticks.data import TicksData
from bafta_pymc.ticks.factory import Evidence, centring, ticks_model

_MOST_LEVELS_LISTED = 30


def sample_posterior(data: TicksData, priors: Priors, settings: Settings) -> tuple[Draws, list[str]]:
    """The draws, and the names of the parameters."""
    model, spec = ticks_model(data, priors), data.spec
    effects = {"delta_u": spec.years} | dict(zip(burden.names(spec)[1], spec.random_effects.values(), strict=True))
    parameters = [*priors.words, *(name for name, levels in effects.items() if 0 < len(levels) <= _MOST_LEVELS_LISTED)]
    start = _starting_values(data, model, priors)
    if spec.years:
        evidence = _year_evidence(data, Density(model, start))
        model, start = (
            ticks_model(data, Priors(priors.given), evidence),
            start | {"year_raw": np.zeros(len(spec.years))},
        )
    return draw(model, settings, Strategy(parameters, start=start, label="ticks")), parameters


def _year_evidence(data: TicksData, density: Density) -> Evidence:
    """A normal stand-in for each year's likelihood, from the partly centred model. A poor one only slows sampling."""
    spec, at = data.spec, density.positions()
    spreads = [name for name in at if name.startswith(("sigma_", "precision_")) and name != "sigma_s"]
    point = mode_given_spreads(density, spreads)
    found = {name: values[0] for name, values in density.variables(point[None]).items()}
    sigma = found["sigma_u"][spec.period_of_year] if spec.periods else found["sigma_u"]
    stretch = sigma ** (1 - centring(data, "year", spec.years))  # of an effect, for each unit of its raw value
    curvature = unit_curvatures(density, point, at["year_raw"][:, None]).ravel()
    precision = np.maximum(curvature / stretch**2 - sigma**-2, 0)
    slope = density.logp_and_gradient(point)[1][at["year_raw"]] / stretch
    return precision, slope + (found["delta_u"] - found["intercept"]) / sigma**2 + precision * found["delta_u"]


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
