"""Whether a user's model is still the one that was fitted, as its log densities at one draw show.

A copy of it is not proof enough. PyMC calls a custom density anew each time, and a file's factory is given anew.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pymc as pm
import xarray as xr
from pymc.logprob import conditional_logp
from pytensor.graph.replace import clone_replace

from bafta_pymc.blocks.numeric import GRAPH_LOCK, uncompiled
from bafta_pymc.errors import listed
from bafta_pymc.results.reader import is_readable
from bafta_pymc.sampling.graphs.program import for_numpy


def log_densities(model: pm.Model, posterior: xr.Dataset) -> dict[str, float]:
    """Of each variable and each potential, at the first draw. Those that are not finite are left out."""
    if not is_readable(model):
        return {}
    with GRAPH_LOCK:
        free = {rv: rv.type() for rv in model.free_RVs}
        values = free | {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
        terms = conditional_logp(values, warn_rvs=False)
        graphs = [*(terms[value] for value in values.values()), *clone_replace(model.potentials, values)]
        evaluate = uncompiled(list(free.values()), for_numpy([graph.sum() for graph in graphs]))
    totals = evaluate(*(np.asarray(posterior[rv.name].values[0, 0], rv.dtype) for rv in free))
    named = zip((*values, *model.potentials), totals, strict=True)
    return {variable.name: float(total) for variable, total in named if np.isfinite(total)}


def changes(fitted: Mapping[str, float], model: pm.Model, posterior: xr.Dataset) -> str:
    """In words; empty if there are none."""
    now = log_densities(model, posterior)
    changed = [name for name in {**fitted, **now} if not np.isclose(fitted.get(name, np.nan), now.get(name, np.nan))]
    return bool(changed) * (
        f"The model is no longer the one that was fitted: the distribution of {listed(changed)} has changed. "
        "Its code may read a variable that has another value now. Set that back, or fit it again."
    )
