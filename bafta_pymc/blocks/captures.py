"""Animals that are marked, and then seen or missed on later occasions (Cormack 1964, Jolly 1965, Seber 1965)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bafta_pymc.blocks.logspace import log_sum
from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.variables import Observation, OfFloats, floats, random_variable, require
from bafta_pymc.errors import DataError

_IMPOSSIBLE = -1e30


def capture_histories(
    name: str, survival: Tensor, detection: Tensor, histories: Any, counts: Any = None, dims: Any = None
) -> Tensor:
    """Whether each marked animal was seen on each occasion, given the occasion on which it was marked.

        alive[t + 1] ~ Bernoulli(survival[t] alive[t])        seen[t + 1] ~ Bernoulli(detection[t] alive[t + 1])

    Whether an animal was still alive is summed out. An animal that leaves the area for good counts as dead, and every
    animal that is caught is taken to be released. A chance outside 0 to 1 is impossible, so use a link such as the
    logit. Replicates keep the first captures of `histories`.

    Args:
        name: The variable's name in the model.
        survival: The chance of living from one occasion to the next. It broadcasts to (animal, interval).
        detection: The chance that a living animal is seen at the end of each interval. It broadcasts likewise.
        histories: An array of 0 and 1 as (animal, occasion), or a string for each animal, such as "0110".
        counts: How many animals have each history. Each is still an observation of its own, for LOO.
        dims: The model's dimension for the animals, with or without that for the occasions after it.

    Returns:
        The observed variable, as (animal, occasion). With `counts`, each history is repeated so many times.

    Raises:
        DataError: If a history has no capture or another mark than 0 and 1, or a chance has the wrong shape.

    Example:
        >>> with pm.Model():
        ...     seen = bp.blocks.capture_histories("seen", pm.Beta("phi", 1, 1), 0.9, ["110", "011", "100"])
    """
    seen = _as_array(name, histories)
    chances = [_by_interval(name, *pair, seen.shape) for pair in (("survival", survival), ("detection", detection))]
    if counts is not None:
        if np.shape(counts) != (len(seen),):
            raise DataError(
                f'"{name}": there are {len(seen)} histories and {np.size(counts)} count(s). Give one for each.'
            )
        problem = (
            "but it must be whole, and 0 or more. Losses on capture, which MARK writes as negative, are not modelled"
        )
        require(name, "counts", lambda n: (n >= 0) & (n % 1 == 0), problem, counts)
        animals = np.repeat(np.arange(len(seen)), np.asarray(counts).astype(int))
        seen = seen[animals]
        chances = [each[animals] for each in chances]
    is_marked = 1.0 * (seen.cumsum(axis=1) > 0)
    return CaptureHistories(name, *chances, is_marked, observed=seen, dims=_both(name, dims, seen.shape))


def _draw(rng: np.random.Generator, survival: Any, detection: Any, is_marked: Any, size: Any) -> np.ndarray:
    shape = (*(size or np.broadcast(survival, detection).shape[:-1]), is_marked.shape[-1] - 1)
    was_marked = is_marked[..., :-1] > 0
    is_alive = np.cumprod((rng.random(shape) < survival) | ~was_marked, axis=-1)
    again = was_marked * is_alive * (rng.random(shape) < detection)
    return np.asarray(np.diff(is_marked, prepend=0) + np.insert(again, 0, 0, axis=-1), float)


class CaptureHistories(OfFloats):
    rv_op = random_variable("CaptureHistories", "(i),(i),(t)->(t)", _draw, observation=Observation())

    def support_point(rv: Tensor, size: Tensor, survival: Tensor, detection: Tensor, is_marked: Tensor) -> Tensor:
        return is_marked + pt.zeros_like(rv)

    def logp(value: Tensor, survival: Tensor, detection: Tensor, is_marked: Tensor) -> Tensor:
        """A sum over each occasion that could be the last on which it was alive."""
        # From the value, so that `pm.observe` may give histories with other first captures.
        seen, was_marked = value[..., 1:], value.cumsum(axis=-1)[..., :-1]
        lived = pt.switch(was_marked > 0, _log(survival) + _log(pt.switch(seen > 0, detection, 1 - detection)), 0.0)
        # Dying in an interval is possible only if the animal is not seen at its end, or later.
        is_gone = pt.eq(seen.cumsum(axis=-1) - seen, seen.sum(axis=-1, keepdims=True)) & (was_marked > 0)
        dying = pt.switch(is_gone, lived.cumsum(axis=-1) - lived + _log(1 - survival), _IMPOSSIBLE)
        total = log_sum(pt.concatenate([dying, lived.sum(axis=-1, keepdims=True)], axis=-1))
        is_no_chance = (survival < 0) | (survival > 1) | (detection < 0) | (detection > 1)
        return pt.switch(pt.switch(is_no_chance, was_marked, 0.0).sum(axis=-1) > 0, -np.inf, total)


def _log(chance: Tensor) -> Tensor:
    return pt.log(pt.maximum(chance, 1e-300))


def _as_array(name: str, histories: Any) -> np.ndarray:
    table = np.asarray(histories, object)
    table = table[:, 0] if table.ndim == 2 and table.shape[1] == 1 else table
    rows = [list(row) if isinstance(row, str) else np.ravel(row).tolist() for row in table]
    if len({len(row) for row in rows}) != 1 or len(rows[0]) < 2:
        raise DataError(
            f'"{name}": the histories must all have the same two or more occasions. If they were read as numbers, and '
            "lost their leading zeros, read them as text: bp.read_table does."
        )
    for place, row in enumerate(rows):
        if not set(row) <= {0, 1, "0", "1"} or not set(row) & {1, "1"}:
            shown = "".join(map(str, row))
            raise DataError(
                f'"{name}": histories[{place}] is {shown}, but it must be 0s and at least one 1. Correct it.'
            )
    return np.array(rows, float)


def _by_interval(name: str, what: str, chance: Tensor, shape: tuple[int, ...]) -> Tensor:
    require(name, what, lambda p: (p >= 0) & (p <= 1), "but a chance lies between 0 and 1", chance)
    chance = floats(chance)
    wanted = (shape[0], shape[1] - 1)
    given = tuple(chance.shape.eval(mode="FAST_COMPILE").tolist()) if chance.ndim else ()
    if len(given) > 2 or any(length not in (1, full) for length, full in zip(given[::-1], wanted[::-1], strict=False)):
        raise DataError(
            f'"{name}": {what} has the shape {given}, but there are {wanted[0]} histories of {wanted[1]} intervals. '
            "For one value an animal, add an axis: values[:, None]."
        )
    return pt.specify_shape(chance, given) * np.ones(wanted)


def _both(name: str, dims: Any, shape: tuple[int, ...]) -> tuple[str, ...]:
    names = [dims] if isinstance(dims, str) else list(dims or [f"{name}_animal"])
    model = pm.modelcontext(None)
    if names[0] in model.dim_lengths and (length := int(model.dim_lengths[names[0]].eval())) != shape[0]:
        raise DataError(
            f'"{name}": {names[0]} has {length} labels, but there are {shape[0]} animals. Give one for each.'
        )
    if names[0] not in model.dim_lengths:
        model.add_coord(names[0], np.arange(shape[0]))
    if len(names) == 1:
        names.append(f"{name}_occasion")
        model.add_coord(names[1], np.arange(1, shape[1] + 1))
    return tuple(names)
