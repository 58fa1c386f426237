"""A declared likelihood as PyMC variables."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bafta_pymc.blocks.counts import require_counts, require_successes
from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.priors import Prior, Priors, Through, for_one_call, log_normal, with_defaults
from bafta_pymc.blocks.variables import Counts, Observation, floats, known_values, random_variable, require
from bafta_pymc.errors import unknown_name
from bafta_pymc.modelling.parameter import Parameter, number, resolve


@dataclass(frozen=True)
class ExpectedCounts:
    # The log of the mean count of one parent watched throughout.
    log_expected: Tensor
    counts: Any
    parents: Any
    share: Any


def observe(
    likelihood: Any,
    name: str,
    rows: ExpectedCounts,
    priors: Priors | Mapping[str, Any] | None,
    dims: Any,
    prefix: str,
    given: Mapping[str, Any],
) -> Tensor:
    """`Likelihood.observe`, given the likelihood's `Formulas`."""
    counts = rows.counts
    parents = rows.parents
    known = known_values(rows.counts)
    require_successes(name, counts, parents) if likelihood.has_trials else require_counts(name, counts)
    require(name, "counts", likelihood.accepts, f'which "{likelihood.name}" does not allow. Correct it', counts)
    require(name, "parents", lambda parents: parents > 0, "but it must be positive. Leave the row out", parents)
    for stranger in given.keys() - likelihood.parameters.keys():
        raise unknown_name("parameter", stranger, likelihood.parameters)
    with for_one_call(priors) as chosen:
        if not likelihood.parameters.keys() <= chosen.defaults.keys() | given.keys():
            chosen = with_defaults(chosen, default_priors(likelihood.parameters, _overall_rate(counts, parents)))
        values = [given[n] if n in given else chosen.variable(n, prefix=prefix) for n in likelihood.parameters]
    log_mean = rows.log_expected + pt.log(floats(parents) * floats(rows.share))
    distribution = _distribution(likelihood if known is None else likelihood.for_counts(known.max(initial=0)))
    return distribution(name, log_mean, parents, *values, observed=counts, dims=dims)


def default_priors(parameters: Mapping[str, Parameter], rate: float) -> dict[str, Prior]:
    return {name: _prior(name, parameter, {"rate": rate}) for name, parameter in parameters.items()}


def _prior(name: str, parameter: Parameter, known: dict[str, float]) -> Prior:
    median, spread = (number(resolve(value, known)) for value in (parameter.median, parameter.spread))
    bounds = parameter.bounds(known)
    words = parameter.in_words(known)
    if bounds == (0, np.inf):
        return log_normal(median, spread)
    if bounds == (-np.inf, np.inf):
        return Prior(words, pm.Normal.dist, (median, spread), bounds)
    ways: list[Callable[[Any], Any]] = [
        functools.partial(way, known=known) for way in (parameter.from_standard, parameter.to_standard)
    ]
    return Prior(words, pm.Normal.dist, (0.0, 1.0), bounds, Through(f"z_{name}", *ways))


def _overall_rate(counts: Any, parents: Any) -> float:
    offspring, numbers = known_values(counts), known_values(parents)
    return 1.0 if offspring is None or numbers is None else float(offspring.mean() / numbers.mean()) or 1.0


@functools.lru_cache(maxsize=64)
def _distribution(likelihood: Any) -> Any:
    """Its parameters are the log of the mean, the number of parents, and the likelihood's own."""
    names = list(likelihood.parameters)

    def draw(rng: np.random.Generator, log_mean: Any, parents: Any, *rest: Any) -> np.ndarray:
        *values, size = rest
        log_mean = log_mean if size is None else np.broadcast_to(log_mean, size)
        return likelihood.draw(rng, log_mean, parents, dict(zip(names, values, strict=True)))  # type: ignore[no-any-return]

    def mean(log_mean: Any, parents: Any, *values: Any) -> np.ndarray:
        return likelihood.mean(log_mean, dict(zip(names, values, strict=True)))  # type: ignore[no-any-return]

    class Declared(Counts):
        rv_op = random_variable(
            likelihood.name.title().replace("_", ""),
            ",".join(["()"] * (2 + len(names))) + "->()",
            draw,
            observation=Observation(
                mean, {"trials" if likelihood.has_trials else "exposure": 1}, not likelihood.is_of_counts
            ),
        )

        def support_point(rv: Tensor, size: Tensor, log_mean: Tensor, *rest: Tensor) -> Tensor:
            return pt.full_like(rv, pt.exp(log_mean))

        def logp(value: Tensor, log_mean: Tensor, parents: Tensor, *values: Tensor) -> Tensor:
            terms = likelihood.logp(floats(value), log_mean, parents, dict(zip(names, values, strict=True)))
            return pt.switch(value < 0, -np.inf, terms)

    return Declared
