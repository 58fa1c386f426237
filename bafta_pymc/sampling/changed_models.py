"""Copy a PyMC model, and take some of its observations out of its density."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor
from pymc.model.fgraph import clone_model
from pytensor.graph.replace import clone_replace, graph_replace
from pytensor.graph.traversal import ancestors

from bafta_pymc.blocks.numeric import GRAPH_LOCK, Tensor
from bafta_pymc.sampling.graphs.impossible import by_element


def cloned(model: pm.Model) -> pm.Model:
    """Without any `initval`, since PyMC refuses to copy a model that has one."""
    with GRAPH_LOCK:
        starts = dict(model.rvs_to_initial_values)
        model.rvs_to_initial_values.update(dict.fromkeys(starts))
        try:
            return clone_model(model)
        finally:
            model.rvs_to_initial_values.update(starts)


def leave_out(model: pm.Model, left_out: Mapping[str, np.ndarray]) -> None:
    """Change `model`, so that these observed variables lack the terms where their masks are true."""
    with model:
        for name, mask in left_out.items():
            rv = model[name]
            terms = _terms_of(model, rv).ravel()
            model.observed_RVs.remove(rv)
            pm.Potential(f"{name}_kept", terms[pytensor.shared(np.flatnonzero(~mask))])


def _terms_of(model: pm.Model, rv: Tensor) -> Tensor:
    """The model's other variables are hidden meanwhile, since `pm.logp` may put new random ones in their places."""
    above = set(ancestors(rv.owner.inputs, blockers=model.rvs_to_values))
    hidden = {each: each.type() for each in model.rvs_to_values if each in above}
    # A parameter that is invalid only in a left-out row must not rule the draw out.
    [terms] = by_element(pm.logp(clone_replace(rv, hidden), model.rvs_to_values[rv], warn_rvs=False))
    return graph_replace(terms, {placeholder: each for each, placeholder in hidden.items()}, strict=False)
