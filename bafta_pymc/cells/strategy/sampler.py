"""How a model of cells is sampled, and completed afterwards."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from scipy import stats

from bafta_pymc.blocks.priors import Priors, with_defaults
from bafta_pymc.blocks.priors_used import used_by
from bafta_pymc.cells.data import CellData
from bafta_pymc.cells.grid import OBSERVED_CELL
from bafta_pymc.cells.observing import default_priors
from bafta_pymc.cells.strategy.effects import term_effects
from bafta_pymc.cells.strategy.hyperparameters import sds_of_terms, signed, starting_values
from bafta_pymc.cells.strategy.marginal import marginal_model
from bafta_pymc.cells.strategy.pilot import first_pilot, pilot_at
from bafta_pymc.cells.strategy.strata import Layout
from bafta_pymc.sampling.costs import check_memory
from bafta_pymc.sampling.density import Density
from bafta_pymc.sampling.modes import climb, laplace_scale
from bafta_pymc.sampling.nuts import one_blas_thread
from bafta_pymc.sampling.records import EFFECTS, Draws, Settings, Strategy, Variables, flat
from bafta_pymc.sampling.roles import effects_in
from bafta_pymc.sampling.run import draw

# The reparametrisation is made anew around the mode so many times.
_REFINEMENTS = 2
_QUANTILES = 10
_TARGET_ACCEPT = 0.85
# A small table says little of its SDs, whose posterior is then far from round, and small steps cost little.
_MOST_FOR_SMALL_STEPS, _CAUTIOUS_TARGET = 400, 0.95


@dataclass(frozen=True)
class Equivalent:
    """The model that is sampled, and where its chains start."""

    model: pm.Model
    start: dict[str, Any]
    size: int


def equivalent(layout: Layout, priors: Priors) -> Equivalent:
    data = layout.grid
    with one_blas_thread(), np.errstate(all="ignore"):
        pilot = first_pilot(data, layout)
        model = marginal_model(data, priors, layout, pilot)
        start = starting_values(model, with_defaults(priors, default_priors(data)), pilot.theta)
        for _ in range(_REFINEMENTS):
            density = Density(model, start)
            mode, typical_sds = _near_the_mode(density, layout)
            start = {rv.name: mode[rv.name] for rv in model.free_RVs if rv.name in mode}
            pilot = pilot_at(data, layout, pilot.theta, mode | typical_sds)
            model = marginal_model(data, priors, layout, pilot)
    return Equivalent(model, start, density.size)


def _near_the_mode(density: Density, layout: Layout) -> tuple[Variables, Variables]:
    """The variables at the mode, and the SDs at their rough posterior medians, since their mode is often zero."""
    at = density.positions()
    mode = climb(density, density.initial_point)[0]
    points = np.tile(mode, (1 + _QUANTILES, 1))
    places = {name: at[signed(name)] for name in sds_of_terms(layout.grid) if signed(name) in at}
    if places:
        among = np.hstack(list(places.values()))
        sds = np.diag(laplace_scale(density, mode, among)).clip(max=1)
        points[1:, among] += sds * stats.norm.ppf((np.arange(_QUANTILES)[:, None] + 0.5) / _QUANTILES)
    drawn = density.variables(points, _wanted(density.model))
    return {name: values[0] for name, values in drawn.items()}, {name: np.median(drawn[name][1:]) for name in places}


def sample_posterior(
    data: CellData, build: Callable[[], pm.Model], priors: Priors, settings: Settings, label: str
) -> Draws:
    """With every term's effects in every period. `build` makes the factory's model."""
    layout = Layout(data.with_priors_on(priors.given))
    sampled = sum(layout.size(stratum.dims) for stratum in layout.strata) + len(data.cells) * data.has_cell_noise
    check_memory(settings, sampled, drawn=sum(data.size(term.dims) for term in data.terms))
    if settings.is_plain or layout.obstacle:
        model = build()
        strategy = Strategy(
            names := used_by(model).names, effects_in(model) if names else (), target_accept=0.9, label=label
        )
        draws = draw(model, settings, strategy)
        if not settings.is_plain:
            draws.notes.append(f"Because {layout.obstacle}, every effect was sampled on its own, which is slow.")
    else:
        draws = _sample_strata(layout, priors, settings, label)
    if not draws.priors.names:  # every term is fixed and nothing else is unknown, so the effects are the parameters
        draws.parameters = [term.effect for term in data.terms]
        draws.summary = None
        draws.log_prior = xr.Dataset()
    return draws


def _sample_strata(layout: Layout, priors: Priors, settings: Settings, label: str) -> Draws:
    data = layout.grid
    whole = layout.without_gaps()
    layout = whole.with_noise_as_a_term()
    found = equivalent(layout, priors)
    # Their priors are in potentials.
    non_centred = [rv.name for rv in found.model.free_RVs if isinstance(rv.owner.op, pm.Flat.rv_type)]
    hyper = used_by(found.model).names
    strata = [stratum.name for stratum in layout.strata]
    target = _TARGET_ACCEPT if found.size > _MOST_FOR_SMALL_STEPS else _CAUTIOUS_TARGET
    strategy = Strategy(
        hyper or strata,
        non_centred if hyper else (),
        start=found.start,
        target_accept=target,
        label=label,
        kept=_wanted(found.model),
        remedies=_remedies(layout),
    )
    draws = draw(found.model, settings, strategy)
    with one_blas_thread():
        given = flat(draws.posterior[hyper + strata])
        effects = term_effects(layout, given, settings.rng(EFFECTS), settings.usable_cores)
    biases = [f"{source.name}_bias" for source in data.sources if source.bias_dims is not None]
    posterior = draws.posterior[[*hyper, *biases, "chain", "draw"]]
    if data.has_cell_noise:
        noise = (
            draws.posterior["cell_noise"].values
            if layout is whole
            else effects[layout.grid.terms[-1].effect][:, whole.grid.cells]
        )
        posterior["cell_noise"] = ("chain", "draw", OBSERVED_CELL), noise.reshape(settings.chains, -1, len(data.cells))
        posterior = posterior.assign_coords({OBSERVED_CELL: data.cells})
    for term in data.terms:
        values = effects[term.effect]
        if whole.grid is not data and data.spec.time in term.dims:
            values = values.take(data.steps, axis=1 + term.dims.index(data.spec.time))
        posterior[term.effect] = (
            ("chain", "draw", *term.model_dims),
            values.reshape(settings.chains, -1, *values.shape[1:]),
        )
    labels = {dim: np.array(v, object if isinstance(v[0], str) else None) for dim, v in data.coords.items()}
    draws.posterior = posterior.assign_coords(labels)
    return draws


def _remedies(layout: Layout) -> list[str]:
    largest = max(layout.grid.terms, key=lambda term: layout.grid.size(term.dims))
    return ["merge cells or fit fewer periods", *[f"leave {largest.title} out of terms="] * (len(largest.dims) > 1)]


def _wanted(model: pm.Model) -> list[str]:
    """All but the non-centred effects, which would only fill memory. They are the only free vectors."""
    scalars = [rv for rv in model.free_RVs if not rv.ndim]
    return [variable.name for variable in (*scalars, *model.deterministics)]
