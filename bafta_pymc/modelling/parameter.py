"""How a parameter is declared, and formulas that ask for what they need by their arguments' names."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from bafta_pymc.errors import DataError
from bafta_pymc.utilities.lazy import deferred

if TYPE_CHECKING:
    import pytensor.tensor as pt

    from bafta_pymc.blocks import numeric
    from bafta_pymc.blocks.numeric import Tensor, Tensors
    from bafta_pymc.modelling import tracing
else:  # checking a table does not wait for PyMC
    pt, numeric = deferred("pytensor.tensor"), deferred("bafta_pymc.blocks.numeric")
    tracing = deferred("bafta_pymc.modelling.tracing")

# A number, or a function whose arguments name `span`, `first` or earlier parameters.
Value = float | Callable[..., Any]
SCALE_NAMES = ("span", "first")
Declaration = TypeVar("Declaration")


@dataclass(frozen=True)
class Parameter:
    """The range and the default prior of a parameter of a `Curve`, a `Likelihood` or a `Law`.

    Any field may be a function of `span` (the data's range of x), `first` (their least x) and,
    except for the bounds, parameters declared earlier. Its argument names say which it needs.
    In a likelihood, a field may be a function of `rate` (offspring per parent, overall) alone.
    In a law, they are `span` (the greatest age), `middle` (the mean age at death) and `rate` (the overall death rate).

    Args:
        median: The prior's median.
        spread: The prior's SD: of the value, of the log of its distance from one bound,
            or of the logit of its place between two.
        lower: The lower bound, if any.
        upper: The upper bound, if any; it needs a lower one.
        above: A floor for the default prior only, which keeps mixture components in order.
        is_age: In a curve, whether it is a place on the axis of x, such as a peak. Summaries then add its real age.
    """

    median: Value
    spread: Value = 1.0
    _: KW_ONLY
    lower: Value | None = None
    upper: Value | None = None
    above: Value | None = None
    is_age: bool = False

    def __post_init__(self) -> None:
        if self.upper is not None and self.lower is None:
            raise DataError("A parameter with an upper bound needs a lower one too. Give lower=, or change its sign.")

    def bounds(self, scale: Mapping[str, float]) -> tuple[float, float]:
        """The lower and the upper bound, infinite where there is none.

        Args:
            scale: What the bounds ask of the data, such as `span`.
        """
        lower, upper = resolve(self.lower, scale), resolve(self.upper, scale)
        return -np.inf if lower is None else lower, np.inf if upper is None else upper

    def from_standard(self, z: Tensor, known: Tensors) -> Tensor:
        """The value at which a standard normal stands in the prior.

        Args:
            z: The standard normal.
            known: The scale, and the parameters declared earlier.
        """
        median, spread, lower, upper = self._resolved(known)
        if lower is None:
            return median + spread * z
        if upper is None:
            return lower + (median - lower) * pt.exp(spread * z)
        return lower + (upper - lower) / (1 + (upper - median) / (median - lower) * pt.exp(-spread * z))

    def to_standard(self, value: Tensor, known: Tensors) -> Tensor:
        """The inverse of `from_standard`.

        Args:
            value: A value of the parameter.
            known: The scale, and the parameters declared earlier.
        """
        median, spread, lower, upper = self._resolved(known)
        if lower is None:
            return (value - median) / spread
        odds = 1.0 if upper is None else (upper - median) / (upper - value)
        return pt.log(odds * (value - lower) / (median - lower)) / spread

    def in_words(self, known: Mapping[str, float]) -> str:
        """The prior, as a summary states it.

        Args:
            known: The scale, and each earlier parameter at its median.
        """
        median, spread, lower, upper = (None if v is None else number(v) for v in self._resolved(known))
        fields = (self.median, self.spread, self.above)
        earlier = dict.fromkeys(
            n for f in fields if callable(f) for n in argument_names(f) if n not in (*SCALE_NAMES, "rate", "middle")
        )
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


@functools.lru_cache(maxsize=1024)
def argument_names(function: Callable[..., Any]) -> tuple[str, ...]:
    return tuple(name for name, p in inspect.signature(function).parameters.items() if p.default is p.empty)


def resolve(value: Value | None, known: Mapping[str, Any]) -> Any:
    return value(**{name: known[name] for name in argument_names(value)}) if callable(value) else value


def check_arguments(value: Value | None, known: Iterable[str], where: str) -> None:
    for name in argument_names(value) if callable(value) else ():
        if name not in known:
            raise DataError(f'{where} asks for "{name}", but can use only {", ".join(known)}.')


def traced(value: Any) -> Any:
    """A number as it is, and a formula as it is now."""
    is_live = callable(value) and not isinstance(value, tracing.Traced)
    return tracing.Traced(value, argument_names(value)) if is_live else value


def all_traced(parameters: Mapping[str, Parameter]) -> dict[str, Parameter]:
    return {
        name: replace(parameter, **{field.name: traced(getattr(parameter, field.name)) for field in fields(parameter)})
        for name, parameter in parameters.items()
    }


def number(value: Any) -> float:
    return float(numeric.uncompiled([], [value])()[0] if hasattr(value, "owner") else value)


def built_in(declaration: Declaration) -> Declaration:
    """Mark a curve or a likelihood as the library's, whose formulas never change and are known to be stable."""
    object.__setattr__(declaration, "is_built_in", True)
    return declaration
