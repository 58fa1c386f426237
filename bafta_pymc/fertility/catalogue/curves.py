"""BaFTA's eleven curves, a spline, the thresholds, and the curves that users add."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt

from bafta_pymc.blocks.logspace import log1p_exp, log_add
from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.special import HALF_LOG_TWO_PI, log_normal_cdf
from bafta_pymc.errors import choose
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.fertility.catalogue.spline import SPLINE
from bafta_pymc.fertility.catalogue.thresholds import THRESHOLDS
from bafta_pymc.modelling.parameter import Parameter, Value, built_in
from bafta_pymc.utilities import registries

Draws = dict[str, np.ndarray]
_FEW_SEARCHES = 6


def log_gamma_density(x: Tensor, shape: Tensor, scale: Tensor) -> Tensor:
    return (shape - 1) * pt.log(x) - x / scale - (pt.gammaln(shape) + shape * pt.log(scale))


def log_beta_density(x: Tensor, a: Tensor, b: Tensor, start: Tensor, end: Tensor) -> Tensor:
    inside = (x > start) & (x < end)
    t = pt.switch(inside, (x - start) / (end - start), 0.5)
    constant = pt.gammaln(a + b) - pt.gammaln(a) - pt.gammaln(b) - pt.log(end - start)
    return pt.switch(inside, (a - 1) * pt.log(t) + (b - 1) * pt.log1p(-t) + constant, -800.0)


def log_mixture(weight: Tensor, first: Tensor, second: Tensor) -> Tensor:
    return log_add(pt.log(weight) + first, pt.log1p(-weight) + second)


def _log_hadwiger(x: Tensor, shape: Tensor, mean: Tensor) -> Tensor:
    return pt.log(shape) + 0.5 * pt.log(mean) - 1.5 * pt.log(x) - shape**2 * (x - mean) ** 2 / (x * mean)


def _log_skew_symmetric(x: Tensor, b1: Tensor, b2: Tensor, b3: Tensor, b4: Tensor) -> Tensor:
    z = (x - b2) / b1
    return pt.log(2 / b1) - HALF_LOG_TWO_PI - z**2 / 2 + log_normal_cdf(z * (b3 + b4 * z**2))


def _log_skew_logistic(x: Tensor, b1: Tensor, b2: Tensor, b3: Tensor, b4: Tensor) -> Tensor:
    z = (x - b2) / b1
    return pt.log(2 / b1) - z - 2 * log1p_exp(-z) - log1p_exp(-z * (b3 + b4 * z**2))


def by_mean_age(mean: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Callable[[Draws], Draws]:
    """A relabelling that makes the younger component the first, given `mean` of a component's pair."""

    def relabel(draws: Draws) -> Draws:
        swap = mean(draws["b2"], draws["b3"]) > mean(draws["b4"], draws["b5"])
        swapped = {"b1": 1 - draws["b1"], "b2": draws["b4"], "b3": draws["b5"], "b4": draws["b2"], "b5": draws["b3"]}
        return draws | {name: np.where(swap, values, draws[name]) for name, values in swapped.items()}

    return relabel


def _positive(median: Value, spread: float, above: Value | None = None) -> Parameter:
    return Parameter(median, spread, lower=0.0, above=above)


def _mean_age(median: Value, spread: float, above: Value | None = None) -> Parameter:
    return Parameter(median, spread, lower=0.0, above=above, is_age=True)


def _skewed(relative_scale: float) -> dict[str, Parameter]:
    """Priors on what the data fix: the SD, and the mean age or, once the rise is a cliff, where that stands."""

    def scale(span: Tensor, b3: Tensor) -> Tensor:
        return relative_scale * span / (1 - 2 / math.pi * b3**2 / (1 + b3**2)) ** 0.5

    def location(span: Tensor, b1: Tensor, b3: Tensor) -> Tensor:
        return 0.35 * span - b1 / relative_scale * 0.2 * b3 / (1 + b3**2 / 4) ** 1.5

    return {
        "b3": _positive(2.0, 1.2),
        "b1": _positive(scale, 0.7),
        "b2": Parameter(location, lambda span: span / 4, is_age=True),
    }


# A bell whose SD is a quarter of the age span.
_CURVATURE = _positive(lambda span: 8 / span**2, 1.5)
_WEIGHT = Parameter(0.4, 1.0, lower=0.0, upper=1.0)
_SKEW = r"\frac{2 b_0}{b_1}\,"
_Z = r",\quad z=\frac{x-b_2}{b_1}"

ELEVEN = (
    Curve(
        "quadratic",
        lambda x, b1, b2: -b1 * (x - b2) ** 2,
        {"b1": _CURVATURE, "b2": _mean_age(lambda span: 0.4 * span, 0.7)},
        formula=r"b_0\exp[-b_1(x-b_2)^2]",
        searches=_FEW_SEARCHES,
    ),
    Curve(
        "PeristeraKostaki",
        lambda x, b1, b2, b3: -(((x - b3) / pt.switch(x <= b3, b1, b2)) ** 2),
        {
            "b1": _positive(lambda span: span / 4, 1.0),
            "b2": _positive(lambda span: span / 3, 1.0),
            "b3": Parameter(lambda span: 0.4 * span, lambda span: span / 4, is_age=True),
        },
        formula=r"b_0\exp[-(x-b_3)^2/b^2],\quad b=b_1\ \mathrm{if}\ x\leq b_3,\ \mathrm{else}\ b_2",
        searches=16,
    ),
    Curve(
        "ColcheroMuller",
        lambda x, b1, b2, b3: b1 * x - b2 * x**2 + b3 / (x + 1),
        {
            "b2": _CURVATURE,
            "b1": _positive(lambda span, b2: 0.7 * span * b2, 0.8),
            "b3": Parameter(0.0, lambda span: 4 + span / 4),
        },
        formula=r"b_0\exp[b_1x-b_2x^2+b_3/(x+1)]",
        searches=_FEW_SEARCHES,
    ),
    Curve(
        "Hadwiger",
        lambda x, b1, b2: _log_hadwiger(x, b1, b2),
        {"b1": _positive(1.2, 0.9), "b2": _mean_age(lambda span: span / 2, 0.8)},
        formula=r"b_0\,H(x;b_1,b_2),\quad H(x;a,m)=\frac{a}{m}\left(\frac{m}{x}\right)^{3/2}e^{-a^2(m/x+x/m-2)}",
        searches=_FEW_SEARCHES,
    ),
    Curve(
        "gamma",
        lambda x, b1, b2: log_gamma_density(x, b1, b2),
        {"b1": _positive(4.0, 1.0), "b2": _positive(lambda span, b1: span / 2 / b1, 0.8)},
        formula=r"b_0\,G(x;b_1,b_2),\quad G(x;a,s)=\frac{x^{a-1}e^{-x/s}}{\Gamma(a)\,s^a}",
        searches=_FEW_SEARCHES,
    ),
    Curve(
        "beta",
        lambda x, b1, b2, b3, b4: log_beta_density(x, b1, b2, b3, b4),
        {
            "b3": Parameter(lambda first: first / 3, 1.0, lower=0.0, upper=lambda first: first, is_age=True),
            "b4": Parameter(lambda span: 1.1 * span, 1.0, lower=lambda span: span, is_age=True),
            "b1": _positive(3.0, 0.9),
            "b2": _positive(lambda span, b1, b4: b1 * (b4 / (0.45 * span) - 1), 0.8),
        },
        formula=r"b_0\frac{(x-b_3)^{b_1-1}(b_4-x)^{b_2-1}}{(b_4-b_3)^{b_1+b_2-1}B(b_1,b_2)}",
        searches=_FEW_SEARCHES,
    ),
    Curve(
        "skewNormal",
        lambda x, b1, b2, b3: _log_skew_symmetric(x, b1, b2, b3, 0.0),
        _skewed(0.25),
        formula=rf"{_SKEW}\phi(z)\,\Phi(b_3z){_Z}",
        searches=16,
    ),
    Curve(
        "gammaMixture",
        lambda x, b1, b2, b3, b4, b5: log_mixture(b1, log_gamma_density(x, b2, b3), log_gamma_density(x, b4, b5)),
        {
            "b1": _WEIGHT,
            "b2": _positive(8.0, 0.8),
            "b3": _positive(lambda span, b2: 0.3 * span / b2, 0.6),
            "b4": _positive(10.0, 0.8),
            "b5": _positive(lambda span, b2, b3, b4: (b2 * b3 + span / 4) / b4, 0.6, lambda b2, b3, b4: b2 * b3 / b4),
        },
        formula=r"b_0[b_1G(x;b_2,b_3)+(1-b_1)G(x;b_4,b_5)],\quad G\ \mathrm{as\ for\ gamma}",
        relabel=by_mean_age(lambda shape, scale: shape * scale),
    ),
    Curve(
        "HadwigerMixture",
        lambda x, b1, b2, b3, b4, b5: log_mixture(b1, _log_hadwiger(x, b2, b3), _log_hadwiger(x, b4, b5)),
        {
            "b1": _WEIGHT,
            "b2": _positive(1.6, 0.6),
            "b3": _mean_age(lambda span: 0.3 * span, 0.6),
            "b4": _positive(2.2, 0.6),
            "b5": _mean_age(lambda span, b3: b3 + span / 4, 0.6, lambda b3: b3),
        },
        formula=r"b_0[b_1H(x;b_2,b_3)+(1-b_1)H(x;b_4,b_5)],\quad H\ \mathrm{as\ for\ Hadwiger}",
        relabel=by_mean_age(lambda shape, mean: mean),
    ),
    Curve(
        "skewSymmetric",
        _log_skew_symmetric,
        _skewed(0.25) | {"b4": Parameter(0.0, 1.0)},
        formula=rf"{_SKEW}\phi(z)\,\Phi(b_3z+b_4z^3){_Z}",
    ),
    Curve(
        "skewLogistic",
        _log_skew_logistic,
        _skewed(0.15) | {"b4": Parameter(0.0, 1.0)},
        formula=rf"{_SKEW}\frac{{e^{{-z}}}}{{(1+e^{{-z}})^2(1+e^{{-b_3z-b_4z^3}})}}{_Z}",
    ),
)
BUILT_IN = {curve.name: built_in(curve) for curve in (*ELEVEN, SPLINE, *THRESHOLDS)}
# Users may have named a curve "threshold" before the library did. Theirs then comes first.
_RESERVED = [curve.name for curve in (*ELEVEN, SPLINE)]

# The others have the same shapes from any origin.
WITH_AN_ORIGIN = tuple(
    BUILT_IN[name] for name in ("ColcheroMuller", "Hadwiger", "gamma", "beta", "gammaMixture", "HadwigerMixture")
)
# Those whose skew has a cubic term, which puts a wall in the posterior.
WITH_A_CUBIC = (BUILT_IN["skewSymmetric"], BUILT_IN["skewLogistic"])


def curves() -> dict[str, Curve]:
    """Every curve that `curve=` knows, by name."""
    return BUILT_IN | registries.registered("curve")


def register_curve(curve: Curve) -> Curve:
    """Let `curve=` and `bp.load` find a curve of your own. It replaces an earlier one of its name.

    Args:
        curve: A `Curve`.

    Returns:
        The same declaration.

    Raises:
        DataError: If its name is one of the library's own.
    """
    registries.register("curve", curve, [*_RESERVED, "all"])
    return curve


def find_curve(curve: str | Curve) -> Curve:
    """With its formulas as they are now."""
    found = curve if isinstance(curve, Curve) else curves()[choose("curve", curve, curves())]
    if found.is_built_in:
        return BUILT_IN[found.name]
    registries.check_name("curve", found.name, _RESERVED)
    return found.frozen()
