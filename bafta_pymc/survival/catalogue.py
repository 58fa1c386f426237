"""The library's laws of mortality, with BaSTA's names for their parameters, and the laws that users add."""

from __future__ import annotations

import pytensor.tensor as pt

from bafta_pymc.blocks.logspace import log1p_exp, log_add
from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.errors import choose
from bafta_pymc.modelling.parameter import Parameter, built_in
from bafta_pymc.survival.law import Law
from bafta_pymc.utilities import registries


def _gompertz_integral(x: Tensor, b0: Tensor, b1: Tensor) -> Tensor:
    slope = b1 + 1e-200  # so that a flat hazard is no special case
    return pt.exp(b0) / slope * pt.expm1(slope * x)


def _log_spread_of_frailty(x: Tensor, b0: Tensor, b1: Tensor, b2: Tensor) -> Tensor:
    """log(1 + b2 times Gompertz's cumulative hazard), which stays finite at any age."""
    return log1p_exp(b0 + pt.log(b2 / b1) + b1 * x + pt.log(-pt.expm1(-b1 * x)))


# The hazard may well rise fiftyfold over the ages, and is near the overall rate at the mean age at death.
_GOMPERTZ = {
    "b1": Parameter(lambda span: 4 / span, 1.2, lower=0.0),
    "b0": Parameter(lambda rate, middle, b1: pt.log(rate) - b1 * middle, 2.0),
}
_MAKEHAM = _GOMPERTZ | {"c": Parameter(lambda rate: 0.3 * rate, 1.5, lower=0.0)}
_JUVENILE = {
    "a1": Parameter(lambda span: 20 / span, 1.3, lower=0.0),
    "a0": Parameter(lambda a1: pt.log(0.15 * a1), 1.5),
}

_LAWS = (
    Law(
        "exponential",
        lambda b0: pt.log(b0),
        {"b0": Parameter(lambda rate: rate, 1.5, lower=0.0)},
        cumulative_hazard=lambda x, b0: b0 * x,
        formula="b_0",
        searches=2,
    ),
    Law(
        "Gompertz",
        lambda x, b0, b1: b0 + b1 * x,
        # On its own the hazard may also fall, so that the data can say that there is no ageing.
        _GOMPERTZ | {"b1": Parameter(lambda span: 3 / span, lambda span: 6 / span)},
        cumulative_hazard=_gompertz_integral,
        formula=r"e^{b_0+b_1x}",
        searches=4,
    ),
    Law(
        "Weibull",
        lambda x, b0, b1: pt.log(b0 * b1) + (b0 - 1) * (pt.log(b1) + pt.log(x)),
        {"b0": Parameter(1.5, 0.9, lower=0.0), "b1": Parameter(lambda middle: 1 / middle, 1.5, lower=0.0)},
        cumulative_hazard=lambda x, b0, b1: pt.exp(b0 * (pt.log(b1) + pt.log(x))),
        formula=r"b_0b_1(b_1x)^{b_0-1}",
        searches=4,
    ),
    Law(
        "logistic",
        lambda x, b0, b1, b2: b0 + b1 * x - _log_spread_of_frailty(x, b0, b1, b2),
        _GOMPERTZ | {"b2": Parameter(0.4, 1.2, lower=0.0)},
        cumulative_hazard=lambda x, b0, b1, b2: _log_spread_of_frailty(x, b0, b1, b2) / b2,
        formula=r"\frac{e^{b_0+b_1x}}{1+b_2e^{b_0}(e^{b_1x}-1)/b_1}",
    ),
    Law(
        "Makeham",
        lambda x, b0, b1, c: log_add(pt.log(c), b0 + b1 * x),
        _MAKEHAM,
        cumulative_hazard=lambda x, b0, b1, c: c * x + _gompertz_integral(x, b0, b1),
        formula=r"c+e^{b_0+b_1x}",
    ),
    Law(
        "Siler",
        lambda x, a0, a1, b0, b1, c: log_add(pt.log(c + pt.exp(a0 - a1 * x)), b0 + b1 * x),
        _MAKEHAM | _JUVENILE,
        cumulative_hazard=lambda x, a0, a1, b0, b1, c: (
            _gompertz_integral(x, a0, -a1) + c * x + _gompertz_integral(x, b0, b1)
        ),
        formula=r"e^{a_0-a_1x}+c+e^{b_0+b_1x}",
    ),
)
BUILT_IN = {law.name: built_in(law) for law in _LAWS}


def laws() -> dict[str, Law]:
    """Every law that `law=` knows, by name."""
    return BUILT_IN | registries.registered("law")


def register_law(law: Law) -> Law:
    """Let `law=` and `bp.load` find a law of your own. It replaces an earlier one of its name.

    Args:
        law: A `Law`.

    Returns:
        The same declaration.

    Raises:
        DataError: If its name is one of the library's own.
    """
    registries.register("law", law, [*BUILT_IN, "all"])
    return law


def find_law(law: str | Law) -> Law:
    """With its formulas as they are now."""
    found = law if isinstance(law, Law) else laws()[choose("law", law, laws())]
    if found.is_built_in:
        return BUILT_IN[found.name]
    registries.check_name("law", found.name, BUILT_IN)
    return found.frozen()
