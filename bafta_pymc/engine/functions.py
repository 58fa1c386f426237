"""The machine's functions: of lanes for the common ones, which the C library would take one by one, and of numbers."""

from __future__ import annotations

import math
from typing import Any

from bafta_pymc.engine.lanes import absolute, bits_of, from_bits, where
from bafta_pymc.utilities.jit import compiled_in_order, compiled_part

Lanes = Any
TWO_OVER_ROOT_PI = 2 / math.sqrt(math.pi)
_HALF_LOG_TWO_PI = math.log(2 * math.pi) / 2
# log(2) in two parts, the first of which a whole number multiplies exactly.
_LOG2_HIGH, _LOG2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
# Adding this rounds a double to a whole number, and leaves that in its lowest bits.
_ROUNDER = 1.5 * 2.0**52
_ONE_BITS, _ROOT_HALF_BITS = 0x3FF0000000000000, 0x3FE6A09E667F3BCD


@compiled_in_order
def chained(outer: Lanes, inner: Lanes) -> Lanes:
    """The chain rule. A slope of zero stays zero, even beside one that is not finite."""
    return where(outer != 0, outer * inner, 0.0)


@compiled_in_order
def exp(x: Lanes) -> Lanes:
    """2**k * exp(r) for a small r. The series is summed in pairs, which need not wait for one another."""
    x = where(x > 710.0, 710.0, x)
    x = where(x < -746.0, -746.0, x)
    rounded = x * 1.4426950408889634 + _ROUNDER
    k = rounded - _ROUNDER
    r = x - k * _LOG2_HIGH - k * _LOG2_LOW
    q = r * r
    low = (1 / 2 + r * (1 / 6)) + q * (1 / 24 + r * (1 / 120))
    middle = (1 / 720 + r * (1 / 5040)) + q * (1 / 40320 + r * (1 / 362880))
    high = (1 / 3628800 + r * (1 / 39916800)) + q * (1 / 479001600 + r * (1 / 6227020800))
    near = 1 + (r + q * (low + q * q * (middle + q * q * high)))
    # In two factors, so that results overflow and underflow as they should.
    exponents = bits_of(rounded) - bits_of(_ROUNDER) + 2 * 1023
    half = exponents >> 1
    return near * from_bits(half << 52) * from_bits((exponents - half) << 52)


@compiled_in_order
def expm1(x: Lanes) -> Lanes:
    tail = 1 / 40320 + x * (1 / 362880 + x * (1 / 3628800 + x * (1 / 39916800 + x * (1 / 479001600))))
    near = x + x * x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * tail))))))
    return where(absolute(x) < 0.25, near, exp(x) - 1)


@compiled_in_order
def log(x: Lanes) -> Lanes:
    is_tiny = x < 2.0**-1022
    k, f = _split(where(is_tiny, x * 2.0**54, x))
    return _log_of_parts(x, where(is_tiny, k - 54, k), f)


@compiled_in_order
def log1p(x: Lanes) -> Lanes:
    """Near zero, f is x itself. Elsewhere the rounding of 1 + x is as small as the result's own."""
    k, f = _split(1 + x)
    return _log_of_parts(1 + x, k, where(k == 0, x, f))


@compiled_in_order
def _split(x: Lanes) -> tuple[Lanes, Lanes]:
    """A whole k and a small f, for which x is 2**k * (1 + f)."""
    exponent = (bits_of(x) + (_ONE_BITS - _ROOT_HALF_BITS)) >> 52
    k = from_bits(bits_of(_ROUNDER) + exponent) - (_ROUNDER + 1023)
    return k, from_bits(bits_of(x) - (exponent << 52) + _ONE_BITS) - 1


@compiled_in_order
def _log_of_parts(x: Lanes, k: Lanes, f: Lanes) -> Lanes:
    """By the series of 2 * atanh(f / (2 + f))."""
    s = f / (2 + f)
    q = s * s
    w = q * q
    odd = 2 / 3 + w * (2 / 7 + w * (2 / 11 + w * (2 / 15 + w * (2 / 19))))
    even = 2 / 5 + w * (2 / 9 + w * (2 / 13 + w * (2 / 17 + w * (2 / 21))))
    result = k * _LOG2_HIGH + (f - (s * (f - (q * odd + w * even)) - k * _LOG2_LOW))
    result = where(x < math.inf, result, x)
    result = where(x < 0, math.nan, result)
    return where(x == 0, -math.inf, result)


@compiled_in_order
def log_gamma(x: Lanes) -> Lanes:
    """Of a positive x, by Stirling's series, which a small one reaches by ten steps up."""
    w = x * (x + 9)
    steps = where(x < 10, w * (w + 8) * (w + 14) * (w + 18) * (w + 20), 1.0)
    y = where(x < 10, x + 10, x)
    inverse = 1 / y
    q = inverse * inverse
    tail = 1 / 1680 - q * (1 / 1188 - q * (691 / 360360 - q * (1 / 156)))
    tail = 1 / 12 - q * (1 / 360 - q * (1 / 1260 - q * tail))
    return (y - 0.5) * log(y) - y + _HALF_LOG_TWO_PI + tail * inverse - log(steps)


@compiled_in_order
def digamma(x: Lanes) -> Lanes:
    """The derivative of the same."""
    w = x * (x + 9)
    first = (w + 8) * (w + 14)
    last = (w + 18) * (w + 20)
    steps = (2 * x + 9) * (1 / w + ((2 * w + 22) * last + (2 * w + 38) * first) / (first * last))
    y = where(x < 10, x + 10, x)
    inverse = 1 / y
    q = inverse * inverse
    tail = q * (1 / 12 - q * (1 / 120 - q * (1 / 252 - q * (1 / 240 - q * (1 / 132)))))
    return log(y) - 0.5 * inverse - tail - where(x < 10, steps, 0.0)


@compiled_part
def erfcx(x: float) -> float:
    if x < 25.0:
        return math.exp(x * x) * math.erfc(x)
    q = 0.5 / (x * x)
    return 0.5 * TWO_OVER_ROOT_PI / x * (1 - q * (1 - 3 * q * (1 - 5 * q * (1 - 7 * q))))
