"""How much skin a growing animal has offered to ticks, and for how long."""

from __future__ import annotations

import pytensor.tensor as pt

from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.variables import floats, require


def exposure_integral(
    age: Tensor,
    surface: Tensor = 1.0,
    *,
    growth: tuple[Tensor, Tensor] | None = None,
    centre: Tensor = 0.0,
    change_day: float | None = None,
    gammav: Tensor = 0.0,
) -> Tensor:
    """An animal's body surface, integrated from its birth to its capture (Bariod, Calenge and others).

        E = integral from 0 to age of s(t) exp(gammav [t > change_day]) dt
        s(t) = surface + q(t) - q(age)         q(t) = beta1 (t - centre) + beta2 (t - centre)^2

    So the animal's own curve is the typical one, moved to pass through its measured surface.
    The result is a tensor, kept above zero, by which to multiply a rate of infestation.

    Args:
        age: Each animal's age at capture.
        surface: Its body surface then.
        growth: beta1 and beta2. By default the surface never changes.
        centre: The age around which the growth curve is written.
        change_day: The age after which the rate changes, if it does.
        gammav: The log of the factor by which it changes.

    Returns:
        Each animal's exposure, as a tensor. No variable is added to the model.

    Example:
        >>> float(bp.blocks.exposure_integral(10.0, surface=0.5).eval())  # ten days at a constant surface
        5.0
    """
    require("exposure_integral", "age", lambda age: age >= 0, "but an age cannot be negative. Correct it", age)
    age, surface = floats(age), floats(surface)

    def up_to(t: Tensor) -> Tensor:
        if growth is None:
            return surface * t
        bend = ((t - centre) ** 3 + centre**3) / 3 - (age - centre) ** 2 * t
        return surface * t + growth[0] * (t**2 / 2 - age * t) + growth[1] * bend

    total = up_to(age)
    if change_day is not None:
        early = up_to(pt.minimum(age, change_day))
        total = early + pt.exp(gammav) * (total - early)
    return pt.maximum(total, 1e-12 * surface)
