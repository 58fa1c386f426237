"""How a law of mortality is declared, and how it enters a model."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bafta_pymc.blocks.lifespans import Hazard, Spans, lifespan_logp
from bafta_pymc.blocks.numeric import Tensor, Tensors, elementwise
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.blocks.variables import OfFloats, floats, known_values, random_variable, require
from bafta_pymc.declarations.parameter import Parameter, all_traced, check_arguments, number, resolve, traced
from bafta_pymc.errors import DataError
from bafta_pymc.survival.data import SCALE_NAMES, scale_of

# Gauss-Legendre in the cube root of age, which copes with a hazard that is steep at birth.
_nodes, _weights = np.polynomial.legendre.leggauss(24)
_SHARES, _WEIGHTS = ((_nodes + 1) / 2) ** 3, 1.5 * ((_nodes + 1) / 2) ** 2 * _weights
_HALVINGS = 40


@dataclass(frozen=True, eq=False)
class Law:
    """The hazard h(x): the death rate at age x among those who have reached it.

    Args:
        name: What `law=` calls it, in any letter case.
        log_hazard: A function of `x` and the parameters, written with `pytensor.tensor` and acting on each element.
        parameters: Each parameter's range and default prior.
        cumulative_hazard: The integral of h from 0 to x, written likewise. Without it, quadrature is used.
        formula: h(x) in LaTeX, for reports and docs.
        searches: How many starts the search for modes takes.
    """

    name: str
    log_hazard: Callable[..., Tensor]
    parameters: Mapping[str, Parameter]
    _: KW_ONLY
    cumulative_hazard: Callable[..., Tensor] | None = None
    formula: str = ""
    searches: int = 16
    # Set by the library on its own laws.
    is_built_in: bool = field(default=False, init=False, repr=False)

    def __post_init__(self) -> None:
        known, where = list(SCALE_NAMES), f'Law "{self.name}"'
        for name, parameter in self.parameters.items():
            if name in ("x", "z", *SCALE_NAMES) or not isinstance(parameter, Parameter):
                raise DataError(f'{where}: "{name}" must be a Parameter, and not be called x, z, span, middle or rate.')
            for value in (parameter.median, parameter.spread, parameter.above):
                check_arguments(value, known, f"{where}: the prior of {name}")
            for value in (parameter.lower, parameter.upper):
                check_arguments(value, SCALE_NAMES, f"{where}: a bound of {name}")
            known.append(name)
        for formula in (self.log_hazard, self.cumulative_hazard):
            check_arguments(formula, ["x", *self.parameters], f"{where}: a formula")

    @property
    def names(self) -> list[str]:
        return sorted(self.parameters)

    def observe(
        self,
        name: str,
        ages: Any,
        died: Any,
        priors: Mapping[str, Any] | None = None,
        *,
        entry: Any = 0.0,
        log_ratio: Tensor = 0.0,
        dims: Any = None,
    ) -> Tensor:
        """Add the law's parameters and the observed lifespans to the model in context.

        Args:
            name: The variable's name in the model.
            ages: Each individual's exact age at death, or when last seen.
            died: 1 if it died at that age, and 0 if it was still alive.
            priors: PyMC distributions for any parameters that should not have their defaults.
            entry: The age at which it came under observation.
            log_ratio: The log of what multiplies each individual's hazard, such as its covariates' effects.
            dims: The model's dimension for the individuals.
        """
        require(name, "ages", np.greater_equal, "which is before its entry. Correct one of the two", ages, entry)
        require(name, "died", lambda died, _: (died == 0) | (died == 1), "but it must be 0 or 1", died, ages)
        known = [known_values(values) for values in (entry, ages, died)]
        if any(values is None for values in known):
            raise DataError(f'"{name}": ages, died and entry must be numbers, and not variables of the model.')
        entry, ages, died = np.broadcast_arrays(*known)  # type: ignore[arg-type]
        chosen = Priors(priors)
        values = add_parameters(self, scale_of(ages, died, ages - entry), chosen)[0]
        chosen.announce()
        return lifespans(self, name, values, log_ratio, Spans(entry, ages, died), np.where(died, np.inf, ages), dims)

    def frozen(self) -> Law:
        """A copy whose formulas stay as they are now, even if the functions that they call are redefined."""
        formulas = {
            name: traced(getattr(self, name)) for name in ("log_hazard", "cumulative_hazard") if not self.is_built_in
        }
        return self if self.is_built_in else replace(self, parameters=all_traced(self.parameters), **formulas)


def hazard_of(law: Law, values: Tensors) -> Hazard:
    def log_rate(x: Tensor) -> Tensor:
        return resolve(law.log_hazard, {**values, "x": x}) + pt.zeros_like(x)

    def integral(x: Tensor) -> Tensor:
        if law.cumulative_hazard is not None:
            return resolve(law.cumulative_hazard, {**values, "x": x})
        ndim = max(pt.as_tensor(each).ndim for each in (x, *values.values()))
        shares, weights = (each.reshape(-1, *[1] * ndim) for each in (_SHARES, _WEIGHTS))
        return x * (weights * pt.exp(log_rate(shares * x))).sum(axis=0)

    return Hazard(log_rate, integral)


def medians(law: Law, scale: Mapping[str, float]) -> dict[str, float]:
    """The scale, and each parameter at its prior's median."""
    known = dict(scale)
    for name, parameter in law.parameters.items():
        known[name] = number(resolve(parameter.median, known))
    return known


def completed(
    law: Law, scale: Tensors, standard: Tensors, given: Tensors
) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
    """Every parameter as a value and as a standard normal, each being supplied as one or the other."""
    values, scores = dict(scale), dict(standard)
    for name, parameter in law.parameters.items():
        if name in given:
            values[name], scores[name] = given[name], parameter.to_standard(given[name], values)
        else:
            values[name] = parameter.from_standard(scores[name], values)
    return {name: values[name] for name in law.names}, scores


def add_parameters(
    law: Law, scale: Mapping[str, float], priors: Priors, dims: str | None = None, typical: bool = False
) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
    """Add them to the model in context, as for a fertility curve. Returns their values, and their standard scores."""
    given, known = {}, medians(law, scale)
    for name in law.names:
        if name in priors.given:
            given[name] = priors.users(name, law.parameters[name].bounds(scale), dims, name + "_typical" * typical)
        else:
            priors.words[name] = law.parameters[name].in_words(known)
    standard = {}
    if free := [name for name in law.names if name not in given]:
        pm.modelcontext(None).add_coord("standardised", free)
        z = pm.Normal("z", dims=("standardised", *([dims] if dims else [])))
        standard = {name: z[place] for place, name in enumerate(free)}
    values, scores = completed(law, {name: priors.number(value) for name, value in scale.items()}, standard, given)
    return values | {name: pm.Deterministic(name, values[name], dims=dims) for name in free if not typical}, scores


def lifespans(law: Law, name: str, values: Tensors, log_ratio: Tensor, spans: Spans, limit: Any, dims: Any) -> Tensor:
    """The observed ages at death, each censored at its `limit`: the age at which watching would have ended."""
    rest = [0.0 if each is None else each for each in (spans.width, spans.younger, spans.older)]
    distribution = _distribution(law, spans.width is not None, spans.younger is not None)
    parameters = (values[each] for each in law.names)
    return distribution(name, spans.entry, limit, log_ratio, *rest, *parameters, observed=spans.age, dims=dims)


@functools.lru_cache(maxsize=64)
def _distribution(law: Law, has_widths: bool, has_ranges: bool) -> Any:
    def up_to(x: Tensor, *values: Tensor) -> Tensor:
        return hazard_of(law, dict(zip(law.names, values, strict=True))).up_to(x)

    def draw(rng: np.random.Generator, entry: Any, limit: Any, log_ratio: Any, *rest: Any) -> np.ndarray:
        """By halving the range in which the cumulative hazard reaches an exponential draw."""
        _, _, _, *values, size = rest
        shape = size or np.broadcast(entry, limit, log_ratio, *values).shape
        target = elementwise(up_to, entry, *values) + rng.standard_exponential(shape) * np.exp(-log_ratio)
        low, high = np.full(shape, -30.0), np.full(shape, 30.0)
        for _ in range(_HALVINGS):
            is_alive = elementwise(up_to, np.exp(middle := (low + high) / 2), *values) < target
            low, high = np.where(is_alive, middle, low), np.where(is_alive, high, middle)
        return np.asarray(np.clip(np.exp(low), entry, limit))

    class Lifespan(OfFloats):
        rv_op = random_variable(law.name.title(), ",".join(["()"] * (6 + len(law.names))) + "->()", draw)

        def support_point(rv: Tensor, size: Tensor, entry: Tensor, *rest: Tensor) -> Tensor:
            return pt.full_like(rv, entry)

        def logp(value: Tensor, entry: Tensor, limit: Tensor, log_ratio: Tensor, *rest: Tensor) -> Tensor:
            width, younger, older, *values = rest
            ranges = (younger, older) if has_ranges else (None, None)
            spans = Spans(entry, floats(value), value < limit, width if has_widths else None, *ranges)
            return lifespan_logp(hazard_of(law, dict(zip(law.names, values, strict=True))).times(log_ratio), spans)

    return Lifespan
