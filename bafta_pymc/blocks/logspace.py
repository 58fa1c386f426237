"""Sums of probabilities that are held as logarithms."""

from __future__ import annotations

import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bafta_pymc.blocks.numeric import Tensor


def log_sum(terms: Tensor, axis: int = -1) -> Tensor:
    """log(sum(exp(terms))), stable whether or not the graph is rewritten."""
    top = disconnected_grad(pt.max(terms, axis=axis))
    return top + pt.log(pt.sum(pt.exp(terms - pt.expand_dims(top, axis)), axis=axis))


def log_add(a: Tensor, b: Tensor) -> Tensor:
    """log(exp(a) + exp(b))."""
    larger = pt.switch(a > b, a, b)
    return larger + log1p_exp(pt.switch(a > b, b - a, a - b))


def log1p_exp(x: Tensor) -> Tensor:
    """log(1 + exp(x)), from operations that NumPy runs at full speed, which softplus is not."""
    return pt.switch(x > 36, x, pt.log1p(pt.exp(pt.switch(x > 36, 0, x))))


def sum_by(values: Tensor, index: Tensor, count: Tensor) -> Tensor:
    """Add up `values` along their first axis into `count` bins."""
    rest = [values.shape[axis] for axis in range(1, values.ndim)]
    return pt.zeros((count, *rest))[index].inc(values)
