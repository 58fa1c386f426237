"""A user's priors as plain names and numbers, so that a file can hold them without holding code."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from bafta_pymc.blocks.numeric import GRAPH_LOCK, Tensor, uncompiled

_POINTS = np.array([-30.0, -1.5, -0.2, 1e-4, 0.01, 0.3, 0.9, 1.7, 6.0, 45.0, 2e3])


def encode(priors: Mapping[str, Tensor] | None) -> dict[str, Any] | None:
    """None unless every prior is one of PyMC's own distributions, or a truncation of one, with fixed parameters."""
    if priors is None:
        return None
    try:
        with GRAPH_LOCK:
            found = {name: _described(prior) for name, prior in priors.items()}
            same = all(_alike(prior, _built(found[name])) for name, prior in priors.items())
    except (KeyError, AttributeError, TypeError, ValueError, NotImplementedError):
        return None
    return found if same else None


def decode(described: Mapping[str, Any] | None) -> dict[str, Tensor] | None:
    """None too if this PyMC lacks one of the distributions."""
    try:
        return None if described is None else {name: _built(entry) for name, entry in described.items()}
    except (KeyError, TypeError):
        return None


@functools.cache
def _distributions() -> dict[str, Any]:
    members = vars(pm.distributions).items()
    return {name: kind for name, kind in members if isinstance(kind, type) and issubclass(kind, pm.Continuous)}


def _described(prior: Tensor) -> dict[str, Any]:
    op = prior.owner.op
    base = getattr(op, "base_rv_op", op)
    # Not every PyMC lists a truncation's parameters. They follow its generator and its size.
    inputs = op.dist_params(prior.owner) if base is op else prior.owner.inputs[2:]
    parameters = [value.tolist() for value in uncompiled([], [x for x in inputs if isinstance(x, TensorVariable)])()]
    names = {kind.rv_type: name for name, kind in _distributions().items()}
    bounds = None if base is op else parameters[-2:]
    return {"name": names[type(base)], "parameters": parameters[: -2 if bounds else None], "truncated": bounds}


def _built(entry: Mapping[str, Any]) -> Tensor:
    prior = _distributions()[entry["name"]].rv_op(*(np.asarray(value, float) for value in entry["parameters"]))
    if entry["truncated"] is None:
        return prior
    return pm.Truncated.dist(prior, *(None if np.isinf(b).all() else np.asarray(b, float) for b in entry["truncated"]))


def _alike(first: Tensor, second: Tensor) -> bool:
    terms = uncompiled([], [pm.logp(prior, _POINTS[:, None], warn_rvs=False) for prior in (first, second)])()
    return bool(np.allclose(terms[0], terms[1], rtol=1e-5, equal_nan=True))
