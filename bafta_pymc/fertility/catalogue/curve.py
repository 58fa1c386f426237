"""How a fertility curve is declared. Sampling, prediction, simulation and docs all read this."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bafta_pymc.blocks.logspace import log_sum
from bafta_pymc.blocks.numeric import Tensor, Tensors, map_arrays
from bafta_pymc.blocks.priors import POSITIVE, Priors
from bafta_pymc.blocks.variables import floats, known_values
from bafta_pymc.errors import DataError
from bafta_pymc.fertility.catalogue.scale import Scale, reference_points
from bafta_pymc.modelling.parameter import (
    SCALE_NAMES,
    Parameter,
    all_traced,
    check_arguments,
    number,
    resolve,
    traced,
)
from bafta_pymc.modelling.tracing import copied

# The SD of the log of the overall rate, around the observed one.
LEVEL_SPREAD = 1.0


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

    # Set by the library on its own curves.
    is_built_in: bool = field(default=False, init=False, repr=False)
    _standardised: ClassVar[bool] = True

    def __post_init__(self) -> None:
        known = list(SCALE_NAMES)
        for name, parameter in self.parameters.items():
            if name in ("b0", "x", *SCALE_NAMES) or not isinstance(parameter, Parameter):
                raise DataError(
                    f'Curve "{self.name}": "{name}" must be a Parameter, and not be called b0, x, span or first.'
                )
            for value in (parameter.median, parameter.spread, parameter.above):
                check_arguments(value, known, f'Curve "{self.name}": the prior of {name}')
            for value in (parameter.lower, parameter.upper):
                check_arguments(value, list(SCALE_NAMES), f'Curve "{self.name}": a bound of {name}')
            known.append(name)
        check_arguments(self.log_shape, ["x", *known], f'Curve "{self.name}": log_shape')

    @property
    def names(self) -> list[str]:
        """The parameters as they are reported, b0 first."""
        return ["b0", *sorted(self.parameters, key=lambda name: (len(name), name))]

    def log_fertility_at(
        self,
        ages: Any,
        priors: Priors | Mapping[str, Any] | None = None,
        *,
        rate: float = 1.0,
        origin: float | None = None,
        span: float | None = None,
        prefix: str = "",
    ) -> Tensor:
        """Add the curve's parameters to the model in context, and give log g(age - origin).

        Args:
            ages: Real ages: numbers, or a `pm.Data`. For rows that each cover an interval, give their midpoints.
            priors: PyMC distributions for any parameters that should not have their defaults.
            rate: Roughly the mean of g over these ages. It is the median of the prior on the curve's level.
            origin: The age at which the curve starts. By default half the usual gap below the least age.
            span: How far the ages reach from the origin. By default to half that gap above the greatest.
            prefix: Put before each variable's name, for a model with several curves.
        """
        if not (isinstance(rate, Real) and 0 < rate < np.inf):
            raise DataError(f"rate is {rate!r}, but it must be a positive number: offspring per parent, overall.")
        origin, scale = _scale_of(known_values(ages), origin, span, float(rate))
        chosen = Priors.of(priors)
        values, _ = add_parameters(self, scale, chosen, prefix=prefix)
        if chosen is not priors:
            chosen.announce()
        return self.log_fertility(floats(ages) - origin, {**values, "span": scale.span, "first": scale.first})

    def frozen(self) -> Curve:
        """A copy whose formulas stay as they are now, even if the functions that they call are redefined."""
        if self.is_built_in:
            return self
        formulas = {"log_shape": traced(self.log_shape), "parameters": all_traced(self.parameters)}
        return replace(self, relabel=copied(self.relabel), **formulas)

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
            known[name] = number(resolve(parameter.median, known))
        return known


def add_parameters(
    curve: Curve, scale: Scale, priors: Priors, *, dims: str | None = None, prefix: str = "", typical: bool = False
) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
    """Add a curve's parameters to the model in context. Returns their values, and their standard scores.

    Those with a default prior are functions of the free variable z, their standard scores, which mix far better.
    With `typical` they are what groups vary around, so the groups' own parameters keep the plain names.
    """
    prefix += priors.prefix
    numbers, tensors = {"span": scale.span, "first": scale.first}, vars(map_arrays(priors.number, scale))
    given, medians = {}, curve.medians(numbers)
    for name in curve.names:
        called, parameter = f"{prefix}{name}{'_typical' * typical}", curve.parameters.get(name)
        if name in priors.given:
            given[name] = priors.users(name, parameter.bounds(numbers) if parameter else POSITIVE, dims, called)
        elif parameter is None:
            priors.words[name] = (
                f"such that the overall rate is LogNormal, median {scale.rate:.3g}, spread {LEVEL_SPREAD:g}"
            )
        else:
            priors.words[name] = parameter.in_words(medians)
            if not curve._standardised:  # noqa: SLF001
                mean, sd = (resolve(value, tensors | given) for value in (parameter.median, parameter.spread))
                given[name] = pm.Normal(called, mean, sd, dims=dims)
    standard = {}
    if free := [name for name in curve.names if name not in given]:
        pm.modelcontext(None).add_coord(f"{prefix}standardised", free)
        z = pm.Normal(f"{prefix}z", dims=(f"{prefix}standardised", *([dims] if dims else [])))
        standard = {name: z[place] for place, name in enumerate(free)}
    values, scores = curve.complete(tensors, standard, given)
    if not typical:
        values |= {name: pm.Deterministic(f"{prefix}{name}", values[name], dims=dims) for name in free}
    return values, scores


def _scale_of(ages: np.ndarray | None, origin: float | None, span: float | None, rate: float) -> tuple[float, Scale]:
    """The origin, and the scale of a user's ages, which are None where they depend on the model's variables."""
    if ages is None:
        if origin is None or span is None:
            raise DataError("These ages depend on the model's variables, so give origin= and span= too.")
        ages = origin + span * np.linspace(0.02, 0.98, 25)
    distinct = np.unique(ages)
    if not np.isfinite(distinct).all() or (len(distinct) < 2 and None in (origin, span)):
        raise DataError(f"The ages are {distinct[-5:].tolist()}, but a curve needs two or more, all finite.")
    margin = max(np.median(np.diff(distinct)) / 2, np.ptp(distinct) / 1000) if len(distinct) > 1 else 0.0
    origin = float(distinct[0] - margin if origin is None else origin)
    if distinct[0] <= origin:
        raise DataError(
            f"The least age is {distinct[0]:g}, but it must lie above the origin, {origin:g}. Lower origin=."
        )
    span = float(distinct[-1] + margin - origin if span is None else span)
    if span < distinct[-1] - origin:
        raise DataError(f"span is {span:g}, but the ages reach {distinct[-1] - origin:g} from the origin. Raise span=.")
    x = ages.ravel() - origin
    return origin, Scale(np.float64(span), x.min(), np.float64(rate), reference_points(x, np.ones(len(x))))
