"""What a fertility curve and a law of mortality have alike: a formula of age, with parameters and their priors."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import pymc as pm
import pytensor.tensor as pt

from bafta_pymc.blocks.numeric import Tensor, Tensors
from bafta_pymc.blocks.priors import POSITIVE, Priors, record, users_variable
from bafta_pymc.errors import DataError
from bafta_pymc.modelling.parameter import Parameter, all_traced, check_arguments, number, resolve, traced
from bafta_pymc.modelling.pooling import pooled_scores

Values = dict[str, Tensor]


class FunctionOfAge:
    """Each parameter with a default prior is a function of a standard normal, its non-centred form."""

    name: str
    parameters: Mapping[str, Parameter]
    searches: int
    is_built_in: bool

    # What the priors may ask of the data, the fields that hold formulas, and the names that no parameter may have.
    _scale_names: ClassVar[tuple[str, ...]]
    _formula_fields: ClassVar[tuple[str, ...]]
    _reserved: ClassVar[tuple[str, ...]]
    # False where the likelihood is nearer to normal in the parameters themselves.
    _standardised: ClassVar[bool] = True

    @property
    def names(self) -> list[str]:
        """The parameters, as they are reported."""
        return sorted(self.parameters)

    def frozen(self) -> Self:
        """A copy whose formulas stay as they are now, even if the functions that they call are redefined."""
        if self.is_built_in:
            return self
        formulas = {name: traced(getattr(self, name)) for name in self._formula_fields}
        return replace(self, parameters=all_traced(self.parameters), **formulas)  # type: ignore[type-var]

    def medians(self, scale: Mapping[str, float]) -> dict[str, float]:
        """The scale, and each declared parameter at its prior's median.

        Args:
            scale: What the priors ask of the data, such as {"span": 20, "first": 0.5}.
        """
        known = {name: scale[name] for name in self._scale_names}
        for name, parameter in self.parameters.items():
            known[name] = number(resolve(parameter.median, known))
        return known

    def complete(self, scale: Tensors, standard: Tensors, given: Tensors) -> tuple[Values, Values]:
        """Every parameter as a value, and as a standard normal.

        Args:
            scale: What the priors ask of the data.
            standard: The standard normals of some parameters.
            given: The values of the others.
        """
        values = {name: scale[name] for name in self._scale_names}
        scores = dict(standard)
        for name, parameter in self.parameters.items():
            if name in given:
                values[name] = given[name]
                scores[name] = parameter.to_standard(given[name], values)
            else:
                values[name] = parameter.from_standard(scores[name], values)
        return {name: values[name] for name in self.names if name in values}, scores

    def to_pooled(self, values: Tensors, z: Tensors) -> Tensor:
        """The vector that varies among groups.

        Args:
            values: The first result of `complete`.
            z: The second.
        """
        return pt.stack([values[name] if name in self._centred else z[name] for name in self.names])

    def from_pooled(self, scale: Tensors, pooled: Tensor) -> Values:
        """The parameters, given such vectors.

        Args:
            scale: What the priors ask of the data.
            pooled: The vectors, on the last axis.
        """
        parts = {name: pooled[..., place] for place, name in enumerate(self.names)}
        return self.complete(scale, parts, {name: parts[name] for name in self._centred})[0]

    @property
    def _centred(self) -> list[str]:
        return [] if self._standardised else list(self.parameters)

    def _level_prior(self, scale: Mapping[str, Any]) -> str:
        """In words, for a parameter that is not declared."""
        raise NotImplementedError

    def _check(self, formulas_may_use: Iterable[str]) -> None:
        known = list(self._scale_names)
        where = f'{type(self).__name__} "{self.name}"'
        *some, last = taken = [*self._reserved, *known]
        for name, parameter in self.parameters.items():
            if name in taken or not isinstance(parameter, Parameter):
                raise DataError(
                    f'{where}: "{name}" must be a Parameter, and not be called {", ".join(some)} or {last}.'
                )
            for value in (parameter.median, parameter.spread, parameter.above):
                check_arguments(value, known, f"{where}: the prior of {name}")
            for value in (parameter.lower, parameter.upper):
                check_arguments(value, self._scale_names, f"{where}: a bound of {name}")
            known.append(name)
        for name in self._formula_fields:
            check_arguments(getattr(self, name), ["x", *formulas_may_use, *self.parameters], f"{where}: {name}")


def grouped_parameters(
    function: FunctionOfAge, scale: Mapping[str, Any], priors: Priors, groups: Sequence[Any], pooling: str
) -> Values:
    """Add its parameters to the model in context: one of each, or one for each of the `groups`."""
    model = pm.modelcontext(None)
    is_pooled = len(groups) and pooling != "none"
    model.add_coords({"group": groups} if len(groups) else {})
    model.add_coords({"parameter": function.names} if is_pooled else {})
    # PyMC keeps a model's variables and dimensions in one list of names.
    for name in (priors.prefix + name for name in function.names):
        if name in model.coords or model.name_for(name) in model.named_vars:
            kind = type(function).__name__.lower()
            raise DataError(f'The {kind}\'s parameter "{name}" has a namesake in the model. Rename it.')
    if not is_pooled:
        return add_parameters(function, scale, priors, dims="group" if len(groups) else None)[0]
    typical = function.to_pooled(*add_parameters(function, scale, priors, typical=True))
    values = function.from_pooled(_as_tensors(scale, priors), pooled_scores(typical, groups, pooling, priors))
    return {name: pm.Deterministic(priors.prefix + name, value, dims="group") for name, value in values.items()}


def add_parameters(
    function: FunctionOfAge,
    scale: Mapping[str, Any],
    priors: Priors,
    *,
    dims: str | None = None,
    prefix: str = "",
    typical: bool = False,
) -> tuple[Values, Values]:
    """Add them to the model in context, and give them as `complete` does. The standard normals are the variable z.

    With `typical` they are what groups vary around, so the groups' own parameters keep the plain names.
    """
    prefix += priors.prefix
    given = {}
    medians = function.medians(scale)
    tensors = _as_tensors(scale, priors)
    for name in function.names:
        called = f"{prefix}{name}{'_typical' * typical}"
        parameter = function.parameters.get(name)
        if name in priors.given:
            given[name] = users_variable(priors, name, parameter.bounds(scale) if parameter else POSITIVE, dims, called)
            continue
        record(priors, name, parameter.in_words(medians) if parameter else function._level_prior(scale))
        if parameter and name in function._centred:
            mean, sd = (resolve(value, tensors | given) for value in (parameter.median, parameter.spread))
            given[name] = pm.Normal(called, mean, sd, dims=dims)
    standard = {}
    if free := [name for name in function.names if name not in given]:
        pm.modelcontext(None).add_coord(f"{prefix}standardised", free)
        z = pm.Normal(f"{prefix}z", dims=(f"{prefix}standardised", *([dims] if dims else [])))
        standard = {name: z[place] for place, name in enumerate(free)}
    values, scores = function.complete(tensors, standard, given)
    if not typical:
        values |= {name: pm.Deterministic(f"{prefix}{name}", values[name], dims=dims) for name in free}
    return values, scores


def _as_tensors(scale: Mapping[str, Any], priors: Priors) -> Values:
    return {name: priors.number(value) for name, value in scale.items()}
