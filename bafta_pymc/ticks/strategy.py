"""How a tick model is sampled: with which transforms, where its chains start, and what is judged."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm

from bafta_pymc.blocks.priors import Priors, reusable
from bafta_pymc.blocks.priors_used import used_by
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.modelling.names import model_name
from bafta_pymc.results.factories import Factory
from bafta_pymc.sampling.as_written import sample_as_written
from bafta_pymc.sampling.changed_models import leave_out
from bafta_pymc.sampling.density import Density
from bafta_pymc.sampling.records import Draws, Settings, Strategy
from bafta_pymc.sampling.roles import spreads_in
from bafta_pymc.sampling.run import draw
from bafta_pymc.sampling.transforms import (
    PartlyCentred,
    Sinh,
    Standardised,
    mode_given_spreads,
    unit_curvatures,
    use_transforms,
)
from bafta_pymc.ticks.burden import Animals, BurdenForm
from bafta_pymc.ticks.data import TicksData
from bafta_pymc.ticks.factory import ticks_model
from bafta_pymc.ticks.priors import GROWTH

_MOST_LEVELS_LISTED = 30
_ANIMALS_FOR_HALF_CENTRING = 60.0


def sample_posterior(
    data: TicksData,
    priors: Priors,
    settings: Settings,
    factory: Factory | None = None,
    unseen: np.ndarray | None = None,
) -> Draws:
    """`unseen` is true for the animals whose burdens a refit of the built-in model leaves out."""
    if factory:
        model = ticks_model(data, priors, factory)
        hints = Strategy(start=_starting_values(data, model, priors), label="ticks")
        return sample_as_written(model, settings, hints)
    spec = data.spec
    model = ticks_model(data, priors if settings.is_plain else reusable(priors))
    if unseen is not None:
        leave_out(model, {"ticks": unseen})
    effects = {"delta_u": spec.years} | dict(
        zip(BurdenForm.of(spec).effects, spec.random_effects.values(), strict=True)
    )
    parameters = [
        *used_by(model).names,
        *(name for name, levels in effects.items() if 0 < len(levels) <= _MOST_LEVELS_LISTED),
    ]
    start = _starting_values(data, model, priors)
    if not settings.is_plain:
        start = reparametrise(model, data, priors, start)
    return draw(model, settings, Strategy(parameters, list(effects), start=start, label="ticks"))


def reparametrise(model: pm.Model, data: TicksData, priors: Priors, start: dict[str, Any]) -> dict[str, Any]:
    """Give the model its transforms, in place. Returns where to start."""
    spec = data.spec
    for name, (column, levels) in zip(BurdenForm.of(spec).effects, spec.random_effects.items(), strict=True):
        use_transforms(model, {name: PartlyCentred(priors.number(_centring(data, column, levels) / 2))})
    if spec.change_day and "gammav" not in priors.given:
        use_transforms(model, {"gammav": Sinh()})
    if not spec.years:
        return start
    centring = _centring(data, "year", spec.years)
    density = Density(use_transforms(model, {"delta_u": PartlyCentred(priors.number(centring))}), start)
    # A Laplace approximation to each year's likelihood, near the mode.
    at = density.positions()
    point = mode_given_spreads(density, spreads_in(model))
    found = density.variables_at(point)
    sigma = found["sigma_u"][spec.period_of_year] if spec.periods else found["sigma_u"]
    stretch = sigma ** (1 - centring)  # of an effect, for each unit of its coordinate
    precision = np.maximum(unit_curvatures(density, point, at["delta_u"][:, None]).ravel() / stretch**2 - sigma**-2, 0)
    slope = (
        density.logp_and_gradient(point)[1][at["delta_u"]] / stretch
        + (found["delta_u"] - found["intercept"]) / sigma**2
    )
    use_transforms(model, {"delta_u": Standardised(precision, slope + precision * found["delta_u"])})
    return start | {"delta_u": found["delta_u"]}


def _centring(data: TicksData, column: str, levels: list[Any]) -> np.ndarray:
    # An exact count says about four times as much as a class.
    animals = np.bincount(cov.codes(data.rows[column], levels), 1 + 3.0 * data.rows["count"].notna(), len(levels))
    return np.asarray(animals / (animals + _ANIMALS_FOR_HALF_CENTRING))


def _starting_values(data: TicksData, model: pm.Model, priors: Priors) -> dict[str, Any]:
    """Rough estimates, since the centre of a vague prior is no place to start."""
    rows, spec = data.rows, data.spec
    edges = np.array([0, *spec.cuts, 2 * spec.cuts[-1]])
    counts = rows["count"].fillna(rows["ticks"].map(lambda number: edges[number - 1 : number + 1].mean()))
    animals = Animals.of(rows, spec)
    days = 1.0 if animals.age is None else np.minimum(animals.age, spec.change_day or np.inf)
    intercept = np.log((counts.mean() + 0.1) / (animals.surface * days).mean())
    start = {
        "intercept": intercept,
        "phi": 1.0,
        "gammav": -1.0,
        "sigma_u": np.full(len(spec.periods), 0.5) if spec.periods else 0.5,
    }
    if spec.has_growth:
        centred = animals.age - spec.mean_age
        growth = np.polynomial.polynomial.polyfit(centred, animals.surface, 2)
        residual = animals.surface - np.polynomial.polynomial.polyval(centred, growth)
        start |= dict(zip(GROWTH, growth, strict=True)) | {"sigma_s": residual.std() + 1e-9}
    start |= {f"precision_{model_name(name)}": 10.0 for name in spec.random_effects}
    return {rv.name: start[rv.name] for rv in model.free_RVs if rv.name in start and rv.name not in priors.given}
