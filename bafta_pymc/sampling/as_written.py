"""Sample a factory's model as it stands, with none of the equivalents that hold only for a built-in one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import pymc as pm
from pytensor.graph.traversal import ancestors

from bafta_pymc.blocks.priors import in_words
from bafta_pymc.blocks.priors_used import Use, used_by
from bafta_pymc.sampling.records import Draws, Settings, Strategy
from bafta_pymc.sampling.roles import effects_in
from bafta_pymc.sampling.run import draw, with_fallback

_MOST_SUMMARISED = 50


def sample_as_written(model: pm.Model, settings: Settings, hints: Strategy) -> Draws:
    """`hints` are the family's, of which those are used that still apply to this model."""
    free = {rv.name for rv in model.free_RVs}
    effects = effects_in(model)
    effects += [rv.name for rv in model.discrete_value_vars]
    watch = _parameters(model, [*hints.watch, *used_by(model).names], effects)
    for name in [name for name in watch if name in free and name not in used_by(model).names]:
        used_by(model).add(name, Use(in_words(model[name])))
    strategy = replace(
        hints,
        watch=watch,
        effects=effects if free - set(effects) else (),
        searches=0 if effects else hints.searches,
        start={name: value for name, value in hints.start.items() if name in free},
        target_accept=0.9,
        users_own=True,
    )
    if model.discrete_value_vars:
        settings = replace(settings, backend="pymc")
    draws = with_fallback(lambda chosen: draw(model, chosen, strategy), settings)
    draws.posterior.attrs |= {"has_effects": 1}
    return draws


def _parameters(model: pm.Model, usual: Sequence[str], effects: Sequence[str]) -> list[str]:
    """The family's that are still there, then those that the factory's writer added."""
    unobserved = {variable.name: variable for variable in (*model.free_RVs, *model.deterministics)}
    kept = [name for name in dict.fromkeys(usual) if name in unobserved]
    behind = set(ancestors([model[name] for name in kept]))
    added = [rv for rv in model.free_RVs if rv not in behind and rv.name not in effects]
    lengths = {
        rv.name: [len(model.coords.get(d) or ()) for d in model.named_vars_to_dims.get(rv.name, ())] for rv in added
    }
    short = [name for name, each in lengths.items() if sum(each) <= _MOST_SUMMARISED]
    derived = [each.name for each in model.deterministics if not each.ndim and each not in behind]
    return [*kept, *short, *derived]
