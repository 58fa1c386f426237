"""What part each variable plays in a model, as its graph shows."""

from __future__ import annotations

import pymc as pm
from pytensor.graph.traversal import ancestors
from pytensor.tensor.extra_ops import CumOp

from bafta_pymc.blocks.numeric import Tensor


def effects_in(model: pm.Model) -> list[str]:
    """The vectors whose prior has free parameters. They are a hierarchy's effects, and no part of its prior."""
    free = set(model.free_RVs)
    return [rv.name for rv in model.free_RVs if rv.ndim and free.intersection(ancestors(rv.owner.inputs))]


def spreads_in(model: pm.Model) -> list[str]:
    """The variables that set the SD of some normal effects."""
    normal = [model[name] for name in effects_in(model) if isinstance(model[name].owner.op, pm.Normal.rv_type)]
    above = set(ancestors([rv.owner.inputs[-1] for rv in normal]))
    return [rv.name for rv in model.free_RVs if rv in above]


def walks_in(model: pm.Model, dim: str) -> dict[Tensor, Tensor]:
    """Each deterministic variable that is the running sum of a free one along `dim`, with those steps."""
    along = [each for each in model.deterministics if model.named_vars_to_dims.get(each.name, [None])[0] == dim]
    sums = {each: each.owner.inputs[0].owner for each in along}
    sums = {each: node for each, node in sums.items() if node and isinstance(node.op, CumOp)}
    return {each: node.inputs[0] for each, node in sums.items() if node.inputs[0] in model.free_RVs}
