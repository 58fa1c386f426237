"""Special functions from plain arithmetic, so that compiled code using them can be cached."""

from __future__ import annotations

import math

import pytensor.tensor as pt

from bafta_pymc.blocks.numeric import Tensor

HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)


def digamma(x: Tensor) -> Tensor:
    """Six steps of the recurrence, then the asymptotic series: good to 1e-11 for x > 0."""
    far = x + 6.0
    q = 1.0 / (far * far)
    series = q * (1 / 12 - q * (1 / 120 - q * (1 / 252 - q * (1 / 240 - q / 132))))
    return pt.log(far) - 0.5 / far - series - sum(1.0 / (x + float(k)) for k in range(6))


def log_normal_cdf(z: Tensor) -> Tensor:
    """log Phi(z), by the tail series where erfc would underflow."""
    in_tail = z < -25
    near, far = pt.switch(in_tail, 0.0, pt.minimum(z, 25.0)), pt.switch(in_tail, -z, 25.0)
    q = 1 / (far * far)
    tail = -0.5 * far * far - pt.log(far) - HALF_LOG_TWO_PI + pt.log1p(q * (-1 + q * (3 - 15 * q)))
    # The added term changes no digit, and keeps PyTensor from swapping in SciPy's erfcx.
    return pt.switch(in_tail, tail, pt.log(0.5 * pt.erfc(-near * math.sqrt(0.5)) + 1e-300))
