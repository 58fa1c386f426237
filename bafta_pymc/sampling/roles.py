"""What part each variable plays in a model, as its graph shows."""

from __future__ import annotations

import pymc as pm
from pytensor.graph.traversal import ancestors


def effects_in(model: pm.Model) -> list[str]:
    """The vectors whose prior has free parameters. They are a hierarchy's effects, and no part of its prior."""
    free = set(model.free_RVs)
    return [rv.name for rv in model.free_RVs if rv.ndim and free.intersection(ancestors(rv.owner.inputs))]


def spreads_in(model: pm.Model) -> list[str]:
    """The variables that set the SD of some normal effects."""
    normal = [model[name] for name in effects_in(model) if isinstance(model[name].owner.op, pm.Normal.rv_type)]
    above = set(ancestors([rv.owner.inputs[-1] for rv in normal]))
    return [rv.name for rv in model.free_RVs if rv in above]
