"""What a model's log-likelihood is the probability of, as its observed variables show."""

from __future__ import annotations

import sys
from collections.abc import Sequence

import numpy as np
import pymc as pm
from pymc.distributions.custom import CustomDistRV

from bafta_pymc.blocks.numeric import Arrays, Tensor
from bafta_pymc.results.pointwise import Scored
from bafta_pymc.results.reader import Reader


def scored_by(reader: Reader, names: Sequence[str], draws: Arrays) -> Scored:
    one = {name: values[:1] for name, values in draws.items()}
    values = np.concatenate([reader.observed(name).ravel() for name in names]).astype(float)
    given = _given(reader, names[0], one) if len(names) == 1 else {}
    shape = reader.observed(names[0]).shape
    kinds = {_is_density(reader, name) for name in names}
    return Scored(
        values,
        {what: np.broadcast_to(each, shape).ravel().astype(float) for what, each in given.items()},
        kinds.pop() if len(kinds) == 1 else None,
    )


def _given(reader: Reader, name: str, one: Arrays) -> dict[str, np.ndarray]:
    """A block declares it. For PyMC's own distributions it follows from any censoring and truncation."""
    if observation := reader.observation(name):
        parameters = reader.parameters(name, one) if observation.given else []
        return {what: parameters[place][0] for what, place in observation.given.items()}
    rv = reader.model[name]
    values = reader.observed(name)
    given = {"died": np.ones(()), "entry": np.zeros(())}

    def value_of(what: str, tensor: Tensor) -> np.ndarray:
        return reader.values((what, name), [tensor], one)[0][0]  # type: ignore[no-any-return]

    if isinstance(rv.owner.op, pm.Censored.rv_type):
        rv, lower, upper = rv.owner.inputs
        given["died"] = np.where(values <= value_of("lower", lower), -1, values < value_of("upper", upper))
    is_known = rv.name != name or _is_plain(rv)
    if isinstance(rv.owner.op, (pm.Truncated.rv_type, pm.TruncatedNormal.rv_type)):
        *inputs, lower, upper = rv.owner.inputs
        bounds = {"entry": value_of("entry", lower), "ceiling": value_of("ceiling", upper)}
        # One bound for all the rows may only be the model's range, and no part of how they were sampled.
        given = {"died": given["died"]} | {what: each for what, each in bounds.items() if np.unique(each).size > 1}
        is_known = True
        if isinstance(rv.owner.op, pm.Truncated.rv_type):
            rv = rv.owner.op.base_rv_op.make_node(*inputs).default_output()
    if isinstance(rv.owner.op, (pm.Binomial.rv_type, pm.BetaBinomial.rv_type)):
        return given | {"trials": value_of("trials", rv.owner.op.dist_params(rv.owner)[0])}
    return given if is_known else {}


def _is_plain(rv: Tensor) -> bool:
    """A mixture or a CustomDist could have censoring inside it. PyMC makes a new class for each of the latter."""
    kind = type(rv.owner.op)
    is_published = getattr(sys.modules.get(kind.__module__), kind.__name__, None) is kind
    return is_published and kind.__module__.startswith(("pymc.", "pytensor.")) and kind is not pm.Mixture.rv_type


def _is_density(reader: Reader, name: str) -> bool | None:
    """A CustomDist is of floats unless it is told otherwise, so one of whole numbers could be either."""
    if observation := reader.observation(name):
        return observation.is_density
    rv = reader.model[name]
    if not rv.dtype.startswith("float"):
        return False
    return None if isinstance(rv.owner.op, CustomDistRV) and not (reader.observed(name) % 1).any() else True
