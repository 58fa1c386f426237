"""How a fertility curve is declared. Sampling, prediction, simulation and docs all read this."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt

from bafta_pymc.blocks.logspace import log_sum
from bafta_pymc.blocks.numeric import Tensor, Tensors
from bafta_pymc.blocks.priors import Priors, for_one_call
from bafta_pymc.blocks.variables import floats, known_values
from bafta_pymc.errors import DataError
from bafta_pymc.fertility.catalogue.scale import Scale, reference_points
from bafta_pymc.modelling.functions import FunctionOfAge, Values, add_parameters
from bafta_pymc.modelling.parameter import (
    SCALE_NAMES,
    Parameter,
    resolve,
)
from bafta_pymc.utilities.snapshots import snapshot

# The SD of the log of the overall rate, around the observed one.
LEVEL_SPREAD = 1.0


@dataclass(frozen=True, eq=False)
class Curve(FunctionOfAge):
    """Fertility g(x) = b0 exp(log_shape(x, ...)), where x is age minus the origin.

    Args:
        name: What `curve=` calls it, in any letter case.
        log_shape: A function of `x` and the parameters (and `span`, if it likes), written with
            `pytensor.tensor` or `pm.math` and acting on each element.
        parameters: Every parameter but b0, whose prior follows from the overall rate.
        formula: g(x) in LaTeX, for reports and docs.
        searches: How many starts the search for modes takes.
        relabel: For a mixture, a function that puts the components of each draw in order.

    Example:
        >>> decline = bp.fertility.Parameter(lambda span: 1 / span, lower=0)
        >>> falling = bp.fertility.Curve("falling", lambda x, b1: -b1 * x, {"b1": decline})
        >>> fit = bp.fertility.fit(bp.datasets.example("aggregated"), curve=falling, seed=1, progress=False)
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

    _scale_names: ClassVar = SCALE_NAMES
    _formula_fields: ClassVar = ("log_shape",)
    _reserved: ClassVar = ("b0", "x")

    def __post_init__(self) -> None:
        self._check(SCALE_NAMES)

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
        with for_one_call(priors) as chosen:
            values, _ = add_parameters(self, vars(scale), chosen, prefix=prefix)
        return self.log_fertility(floats(ages) - origin, {**values, "span": scale.span, "first": scale.first})

    def frozen(self) -> Curve:
        """A copy whose formulas stay as they are now, even if the functions that they call are redefined."""
        return self if self.is_built_in else replace(super().frozen(), relabel=snapshot(self.relabel))

    def log_fertility(self, x: Tensor, values: Tensors) -> Tensor:
        """The log of g(x), as a tensor.

        Args:
            x: Age minus the origin.
            values: Every parameter, with `span` and `first`.
        """
        return pt.log(values["b0"]) + resolve(self.log_shape, {**values, "x": x})

    def complete(self, scale: Tensors, standard: Tensors, given: Tensors) -> tuple[Values, Values]:
        """Every parameter as a value, and as a standard normal.

        Args:
            scale: What the priors ask of the data.
            standard: The standard normals of some parameters.
            given: The values of the others.
        """
        values, z = super().complete(scale, standard, given)
        # b0 is set by the curve's mean over the data's ages, which the data fix whatever its shape.
        x = pt.shape_padright(scale["reference_x"], max(v.ndim for v in [*standard.values(), *given.values()]))
        log_shapes = resolve(self.log_shape, {**scale, **values, "x": x})
        typical = pt.log(scale["rate"] * x.shape[0].astype("float64")) - log_sum(log_shapes, axis=0)
        if "b0" in given:
            z["b0"] = (pt.log(given["b0"]) - typical) / LEVEL_SPREAD
        return {"b0": given["b0"] if "b0" in given else pt.exp(typical + LEVEL_SPREAD * z["b0"])} | values, z

    def _level_prior(self, scale: Mapping[str, Any]) -> str:
        return f"such that the overall rate is LogNormal, median {scale['rate']:.3g}, spread {LEVEL_SPREAD:g}"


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
