"""A negative binomial count that is seen only as a class, such as "10 to 20"."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bafta_pymc.blocks.counts import draw_negative_binomial, negative_binomial_logp
from bafta_pymc.blocks.cuts import checked_cuts, class_of
from bafta_pymc.blocks.logspace import log_sum, sum_by
from bafta_pymc.blocks.numeric import Tensor, uncompiled
from bafta_pymc.blocks.variables import Observation, floats, random_variable, sized_by_dims

# A wider class is summed in logs, because its polynomial could overflow.
_WIDEST_POLYNOMIAL = 25
_LEAST_TAIL_TERMS, _TAIL_ERROR = 32, 1e-8


def classed_logp(value: Tensor, log_mean: Tensor, phi: Tensor, exact: Tensor, cuts: tuple[int, ...]) -> Tensor:
    """For vectors: the log probability of class `value`, or of the count `value` where `exact`."""
    edges = (0, *cuts)
    rows = value.shape[0]
    parts = [(exact > 0, lambda at: negative_binomial_logp(value[at], log_mean[at], pt.log(_at(phi, at))))]
    for number, (start, stop) in enumerate(itertools.zip_longest(edges, edges[1:]), start=1):

        def log_class(at: Tensor, start: int = start, stop: int | None = stop) -> Tensor:
            if stop is None:
                return _log_at_least(start, log_mean[at], _at(phi, at))
            return _log_between(start, stop, log_mean[at], _at(phi, at))

        parts.append((pt.eq(value, number) & pt.eq(exact, 0), log_class))
    # Each class is computed for its own rows alone.
    total = pt.switch(functools.reduce(pt.or_, [chosen for chosen, _ in parts]) & (value >= 0), 0.0, -np.inf)
    for chosen, log_probability in parts:
        (at,) = pt.nonzero(chosen)
        total += sum_by(log_probability(at), at, rows)
    return total


def _at(values: Tensor, rows: Tensor) -> Tensor:
    return values[rows] if values.ndim else values


def _log_between(start: int, stop: int, log_mean: Tensor, phi: Tensor) -> Tensor:
    """log P(start <= N < stop)."""
    if stop - start > _WIDEST_POLYNOMIAL:
        counts = np.arange(start, stop, dtype=float)
        return log_sum(negative_binomial_logp(counts, log_mean[:, None], pt.shape_padright(pt.log(phi))))
    return _log_mass(start, log_mean, phi) + _log_series(start, stop, _share(log_mean, phi), phi)


def _log_at_least(start: int, log_mean: Tensor, phi: Tensor) -> Tensor:
    """log P(N >= start). One minus the rest loses its digits only where the tail's own series converges fast."""
    terms = _LEAST_TAIL_TERMS if start <= _WIDEST_POLYNOMIAL else 2 * start
    # No term is more than p * max(1, (phi + start) / (start + 1)) times the one before.
    p = _share(log_mean, phi)
    most = _TAIL_ERROR ** (1 / terms) / pt.maximum(1.0, (phi + start) / (start + 1))
    series = _log_mass(start, log_mean, phi) + _log_series(start, start + terms, pt.minimum(p, most), phi)
    rest = pt.switch(p < most, -1.0, pt.minimum(_log_between(0, start, log_mean, phi), -1e-300))
    # Whichever form keeps its digits, as the rest tends to 0 or to 1.
    remainder = pt.switch(rest < -0.7, pt.log1p(-pt.exp(pt.minimum(rest, -0.5))), pt.log(-pt.expm1(rest)))
    return pt.switch(p < most, series, remainder)


def _log_mass(count: int, log_mean: Tensor, phi: Tensor) -> Tensor:
    return negative_binomial_logp(pt.as_tensor(float(count), dtype="float64"), log_mean, pt.log(phi))


def _share(log_mean: Tensor, phi: Tensor) -> Tensor:
    """mean / (mean + phi), kept above zero because a running product's gradient divides by it."""
    return 1 / (1 + pt.exp(pt.minimum(pt.log(phi) - log_mean, 300.0)))


def _log_series(start: int, stop: int, p: Tensor, phi: Tensor) -> Tensor:
    """log(P(start <= N < stop) / P(N = start)), a polynomial in `p`.

    Written out term by term, its gradient would take PyTensor many minutes to simplify.
    """
    if stop - start == 1:
        return 0.0
    counts = np.arange(start, stop - 1, dtype=float)[:, None]
    return pt.log1p(pt.cumprod(p * ((phi + counts) / (counts + 1)), axis=0).sum(axis=0))


def draw_classed(
    rng: np.random.Generator, log_mean: Any, phi: Any, exact: Any, cuts: Sequence[int], shape: Any = None
) -> np.ndarray:
    log_mean, phi, exact = np.broadcast_arrays(log_mean, phi, exact)
    counts = draw_negative_binomial(rng, log_mean, np.log(phi), shape)
    return np.where(exact, counts, class_of(counts, cuts)).astype(np.int64)


def _draw(rng: np.random.Generator, log_mean: Any, phi: Any, exact: Any, cuts: Any, size: Any) -> np.ndarray:
    return draw_classed(rng, log_mean, phi, exact, np.reshape(cuts, (-1, cuts.shape[-1]))[0], size)


class ClassedNegativeBinomial(pm.Discrete):
    """The class, from 1, of a Poisson count whose mean has a Gamma(phi, rate phi) frailty.

        count ~ NB(mean exp(log_mean), size phi)        class = 1 + the number of cuts at or below the count

    Args:
        log_mean: The log of the count's mean.
        phi: The frailty's shape; the count's variance is mean + mean^2 / phi.
        cuts: The least count of each class after the first: (10, 21) is 0-9, 10-20, 21 or more.
        exact: True where the value is the count itself and not its class.
    """

    rv_op = random_variable(
        "ClassedNegativeBinomial",
        "(),(),(),(c)->()",
        _draw,
        "int64",
        Observation(lambda log_mean, *_: np.exp(log_mean)),
    )

    def __new__(cls, name: str, *parameters: Any, **options: Any) -> Tensor:
        return super().__new__(cls, name, *parameters, **sized_by_dims(options))

    @classmethod
    def dist(cls, log_mean: Tensor, phi: Tensor, cuts: Sequence[int], exact: Tensor = False, **kwargs: Any) -> Tensor:
        real = map(floats, (log_mean, phi, exact))
        return super().dist([*real, pt.as_tensor(np.array(checked_cuts(cuts)))], **kwargs)

    def support_point(rv: Tensor, size: Tensor, *parameters: Tensor) -> Tensor:
        return pt.ones_like(rv)

    def logp(value: Tensor, log_mean: Tensor, phi: Tensor, exact: Tensor, cuts: Tensor) -> Tensor:
        fixed = tuple(uncompiled([], [cuts])()[0].ravel().tolist())
        shape = pt.broadcast_shape(value, log_mean, phi, exact)
        flat = [pt.broadcast_to(tensor, shape).ravel() for tensor in (value, log_mean, exact)]
        # One phi for all rows is the usual case, and much the cheaper.
        shapes = phi.squeeze() if all(phi.type.broadcastable) else pt.broadcast_to(phi, shape).ravel()
        return classed_logp(flat[0].astype("float64"), flat[1], shapes, flat[2], fixed).reshape(shape)
