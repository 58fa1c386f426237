"""How a law of mortality is declared, and how it enters a model."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bafta_pymc.blocks.lifespans import Hazard, lifespan
from bafta_pymc.blocks.numeric import Tensor, Tensors
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.blocks.variables import known_values, require
from bafta_pymc.errors import DataError
from bafta_pymc.modelling.inputs import Groups
from bafta_pymc.modelling.parameter import Parameter, all_traced, check_arguments, number, resolve, traced
from bafta_pymc.modelling.pooling import check_names, pooled_scores
from bafta_pymc.survival.data import SCALE_NAMES, scale_of
from bafta_pymc.survival.watching import FARTHEST

# Gauss-Legendre in the cube root of age, which copes with a hazard that is steep at birth.
_nodes, _weights = np.polynomial.legendre.leggauss(24)
_SHARES, _WEIGHTS = ((_nodes + 1) / 2) ** 3, 1.5 * ((_nodes + 1) / 2) ** 2 * _weights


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
        chosen.scale = scale_of(ages, died, ages - entry)
        hazard = self.hazard(chosen)
        chosen.announce()
        return lifespan(name, hazard.times(log_ratio), ages, died, entry=entry, dims=dims)

    def hazard(self, priors: Priors, *, groups: Groups | None = None) -> Hazard:
        """Add the law's parameters to the model in context, and give each row's hazard. This is for a factory.

        Args:
            priors: Those that the factory was given.
            groups: The factory's `data.groups`, for a law in each group.

        Returns:
            What `bp.blocks.lifespan` takes.
        """
        if not priors.scale:
            raise DataError("Law.hazard needs the priors that a factory is given. In a model of your own, use observe.")
        values = grouped_parameters(self, priors, *((groups.labels, groups.pooling) if groups else ((), "none")))
        values = {name: each[groups.index()] for name, each in values.items()} if groups else values
        return replace(hazard_of(self, values), horizon=FARTHEST * priors.scale["span"])

    def frozen(self) -> Law:
        """A copy whose formulas stay as they are now, even if the functions that they call are redefined."""
        formulas = {
            name: traced(getattr(self, name)) for name in ("log_hazard", "cumulative_hazard") if not self.is_built_in
        }
        return self if self.is_built_in else replace(self, parameters=all_traced(self.parameters), **formulas)


def hazard_of(law: Law, values: Tensors) -> Hazard:
    return Hazard(*_formulas(law), tuple(values[name] for name in law.names))


@functools.lru_cache(maxsize=64)
def _formulas(law: Law) -> tuple[Callable[..., Tensor], Callable[..., Tensor]]:
    def log_rate(x: Tensor, *values: Tensor) -> Tensor:
        return resolve(law.log_hazard, dict(zip(law.names, values, strict=True), x=x)) + pt.zeros_like(x)

    def integral(x: Tensor, *values: Tensor) -> Tensor:
        if law.cumulative_hazard is not None:
            return resolve(law.cumulative_hazard, dict(zip(law.names, values, strict=True), x=x))
        ndim = max(pt.as_tensor(each).ndim for each in (x, *values))
        shares, weights = (each.reshape(-1, *[1] * ndim) for each in (_SHARES, _WEIGHTS))
        return x * (weights * pt.exp(log_rate(shares * x, *values))).sum(axis=0)

    return log_rate, integral


def grouped_parameters(law: Law, priors: Priors, groups: Sequence[Any], pooling: str) -> dict[str, Tensor]:
    """Add the law's parameters to the model in context: one of each, or one for each of the `groups`."""
    pm.modelcontext(None).add_coords({"group": groups, "parameter": law.names} if groups else {})
    check_names(law.names, "law")
    if not groups or pooling == "none":
        return add_parameters(law, priors.scale, priors, "group" if groups else None)[0]
    typical = add_parameters(law, priors.scale, priors, typical=True)[1]
    scores = pooled_scores(pt.stack([typical[name] for name in law.names]), groups, pooling, priors)
    scale = {name: priors.number(value) for name, value in priors.scale.items()}
    values = completed(law, scale, {name: scores[:, place] for place, name in enumerate(law.names)}, {})[0]
    return {name: pm.Deterministic(name, value, dims="group") for name, value in values.items()}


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
