"""How a fertility curve is declared. Sampling, prediction, simulation and docs all read this."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt

from bafta_pymc.blocks.logspace import log_sum
from bafta_pymc.blocks.numeric import Tensor, Tensors, uncompiled
from bafta_pymc.errors import DataError

# A number, or a function whose arguments name `span`, `first` or earlier parameters.
Value = float | Callable[..., Any]
SCALE_NAMES = ("span", "first")
# The SD of the log of the overall rate, around the observed one.
LEVEL_SPREAD = 1.0


@dataclass(frozen=True)
class Parameter:
    """A curve parameter's range and default prior.

    Any field may be a function of `span` (the data's range of x), `first` (their least x) and,
    except for the bounds, parameters declared earlier. Its argument names say which it needs.

    Args:
        median: The prior's median.
        spread: The prior's SD: of the value, of the log of its distance from one bound,
            or of the logit of its place between two.
        lower: The lower bound, if any.
        upper: The upper bound, if any; it needs a lower one.
        above: A floor for the default prior only, which keeps mixture components in order.
    """

    median: Value
    spread: Value = 1.0
    _: KW_ONLY
    lower: Value | None = None
    upper: Value | None = None
    above: Value | None = None

    def __post_init__(self) -> None:
        if self.upper is not None and self.lower is None:
            raise DataError("A parameter with an upper bound needs a lower one too. Give lower=, or change its sign.")

    def bounds(self, scale: Mapping[str, float]) -> tuple[float, float]:
        lower, upper = resolve(self.lower, scale), resolve(self.upper, scale)
        return -np.inf if lower is None else lower, np.inf if upper is None else upper

    def from_standard(self, z: Tensor, known: Tensors) -> Tensor:
        """The value at which a standard normal `z` stands in the prior."""
        median, spread, lower, upper = self._resolved(known)
        if lower is None:
            return median + spread * z
        if upper is None:
            return lower + (median - lower) * pt.exp(spread * z)
        return lower + (upper - lower) / (1 + (upper - median) / (median - lower) * pt.exp(-spread * z))

    def to_standard(self, value: Tensor, known: Tensors) -> Tensor:
        median, spread, lower, upper = self._resolved(known)
        if lower is None:
            return (value - median) / spread
        odds = 1.0 if upper is None else (upper - median) / (upper - value)
        return pt.log(odds * (value - lower) / (median - lower)) / spread

    def in_words(self, known: Mapping[str, float]) -> str:
        """The prior, with any earlier parameter that it depends on at its median."""
        median, spread, lower, upper = (None if v is None else _number(v) for v in self._resolved(known))
        fields = (self.median, self.spread, self.above)
        earlier = dict.fromkeys(n for f in fields if callable(f) for n in argument_names(f) if n not in SCALE_NAMES)
        family = "Normal" if lower is None else f"LogNormal above {lower:.3g}" if lower else "LogNormal"
        if upper is not None:
            family = f"LogitNormal on ({lower:.3g}, {upper:.3g})"
        return f"{family}, median {median:.3g}, spread {spread:.3g}" + (
            f"; moves with {', '.join(earlier)}" if earlier else ""
        )

    def _resolved(self, known: Tensors) -> tuple[Any, Any, Any, Any]:
        floor = self.lower if self.above is None else self.above
        return (
            resolve(self.median, known),
            resolve(self.spread, known),
            resolve(floor, known),
            resolve(self.upper, known),
        )


@dataclass(frozen=True, eq=False)
class Curve:
    """Fertility g(x) = b0 exp(log_shape(x, ...)), where x is age minus the origin.

    Args:
        name: What `curve=` calls it, in any letter case.
        log_shape: A function of `x` and the parameters (and `span`, if it likes), written with
            `pytensor.tensor` or `pm.math` and acting on each element.
        parameters: Every parameter but b0, whose prior follows from the overall rate.
        formula: g(x) in LaTeX, for reports and docs.
        searches: How many starts the search for modes takes.
        relabel: For a mixture, a function that puts the components of each draw in order.
    """

    name: str
    log_shape: Callable[..., Tensor]
    parameters: Mapping[str, Parameter]
    _: KW_ONLY
    formula: str = ""
    searches: int = 40
    relabel: Callable[[dict[str, np.ndarray]], dict[str, np.ndarray]] | None = None

    _standardised: ClassVar[bool] = True

    def __post_init__(self) -> None:
        known = list(SCALE_NAMES)
        for name, parameter in self.parameters.items():
            if name in ("b0", "x", *SCALE_NAMES) or not isinstance(parameter, Parameter):
                raise DataError(
                    f'Curve "{self.name}": "{name}" must be a Parameter, and not be called b0, x, span or first.'
                )
            for value in (parameter.median, parameter.spread, parameter.above):
                self._check_arguments(value, known, f"the prior of {name}")
            for value in (parameter.lower, parameter.upper):
                self._check_arguments(value, list(SCALE_NAMES), f"a bound of {name}")
            known.append(name)
        self._check_arguments(self.log_shape, ["x", *known], "log_shape")

    @property
    def names(self) -> list[str]:
        """The parameters as they are reported, b0 first."""
        return ["b0", *sorted(self.parameters, key=lambda name: (len(name), name))]

    def log_fertility(self, x: Tensor, values: Tensors) -> Tensor:
        """`values` holds the parameters and the scale."""
        return pt.log(values["b0"]) + resolve(self.log_shape, {**values, "x": x})

    def complete(
        self, scale: Tensors, standard: Tensors, given: Tensors
    ) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
        """Every parameter as a value and as a standard normal, each being supplied as one or the other."""
        values, z = {name: scale[name] for name in SCALE_NAMES}, dict(standard)
        for name, parameter in self.parameters.items():
            if name in given:
                values[name], z[name] = given[name], parameter.to_standard(given[name], values)
            else:
                values[name] = parameter.from_standard(z[name], values)
        # b0 is set by the curve's mean over the data's ages, which the data fix whatever its shape.
        x = pt.shape_padright(scale["reference_x"], max(v.ndim for v in [*standard.values(), *given.values()]))
        log_mean_shape = log_sum(resolve(self.log_shape, {**values, "x": x}), axis=0) - pt.log(
            x.shape[0].astype("float64")
        )
        typical = pt.log(scale["rate"]) - log_mean_shape
        if "b0" in given:
            values["b0"], z["b0"] = given["b0"], (pt.log(given["b0"]) - typical) / LEVEL_SPREAD
        else:
            values["b0"] = pt.exp(typical + LEVEL_SPREAD * z["b0"])
        return {name: values[name] for name in self.names}, z

    def to_pooled(self, values: Tensors, z: Tensors) -> Tensor:
        """The vector that varies among groups: the standard scores, or else b0's and the other values."""
        return pt.stack([z[name] if self._standardised or name == "b0" else values[name] for name in self.names])

    def from_pooled(self, scale: Tensors, pooled: Tensor) -> dict[str, Tensor]:
        """The parameters, from such vectors on the last axis."""
        parts = {name: pooled[..., place] for place, name in enumerate(self.names)}
        return self.complete(scale, parts, {} if self._standardised else {n: parts[n] for n in self.names[1:]})[0]

    def medians(self, scale: Mapping[str, float]) -> dict[str, float]:
        """The scale, and each parameter but b0 at its prior's median."""
        known = {name: scale[name] for name in SCALE_NAMES}
        for name, parameter in self.parameters.items():
            known[name] = _number(resolve(parameter.median, known))
        return known

    def _check_arguments(self, value: Value | None, known: list[str], where: str) -> None:
        for name in argument_names(value) if callable(value) else ():
            if name not in known:
                raise DataError(f'Curve "{self.name}": {where} asks for "{name}", but can use only {", ".join(known)}.')


@functools.lru_cache(maxsize=1024)
def argument_names(function: Callable[..., Any]) -> tuple[str, ...]:
    return tuple(name for name, p in inspect.signature(function).parameters.items() if p.default is p.empty)


def resolve(value: Value | None, known: Mapping[str, Any]) -> Any:
    return value(**{name: known[name] for name in argument_names(value)}) if callable(value) else value


def _number(value: Any) -> float:
    return float(uncompiled([], [value])()[0] if isinstance(value, pt.TensorVariable) else value)
