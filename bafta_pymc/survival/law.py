"""How a law of mortality is declared, and how it enters a model."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt

from bafta_pymc.blocks.lifespans import Hazard, lifespan
from bafta_pymc.blocks.numeric import Tensor, Tensors
from bafta_pymc.blocks.priors import Priors, for_one_call
from bafta_pymc.blocks.variables import known_values, require
from bafta_pymc.errors import DataError
from bafta_pymc.modelling.functions import FunctionOfAge, grouped_parameters
from bafta_pymc.modelling.inputs import Groups
from bafta_pymc.modelling.parameter import Parameter, resolve
from bafta_pymc.survival.data import SCALE_NAMES, scale_of
from bafta_pymc.survival.watching import FARTHEST

# Gauss-Legendre in the cube root of age, which copes with a hazard that is steep at birth.
_nodes, _weights = np.polynomial.legendre.leggauss(24)
_SHARES = ((_nodes + 1) / 2) ** 3
_WEIGHTS = 1.5 * ((_nodes + 1) / 2) ** 2 * _weights


@dataclass(frozen=True, eq=False)
class Law(FunctionOfAge):
    """The hazard h(x): the death rate at age x among those who have reached it.

    Args:
        name: What `law=` calls it, in any letter case.
        log_hazard: A function of `x` and the parameters, written with `pytensor.tensor` and acting on each element.
        parameters: Each parameter's range and default prior.
        cumulative_hazard: The integral of h from 0 to x, written likewise. Without it, quadrature is used.
        formula: h(x) in LaTeX, for reports and docs.
        searches: How many starts the search for modes takes.

    Example:
        >>> level = bp.survival.Parameter(lambda rate: rate, lower=0)
        >>> constant = bp.survival.Law("constant", lambda x, a: pm.math.log(a) + 0 * x, {"a": level})
        >>> fit = bp.survival.fit(bp.datasets.example("lifespans"), law=constant, seed=1, progress=False)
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

    _scale_names: ClassVar = tuple(SCALE_NAMES)
    _formula_fields: ClassVar = ("log_hazard", "cumulative_hazard")
    _reserved: ClassVar = ("x", "z")

    def __post_init__(self) -> None:
        self._check(())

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
        with for_one_call(priors) as chosen:
            hazard = self.hazard(replace(chosen, scale=scale_of(ages, died, ages - entry)))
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
        values = grouped_parameters(
            self, priors.scale, priors, *((groups.labels, groups.pooling) if groups else ((), ""))
        )
        values = {name: each[groups.index()] for name, each in values.items()} if groups else values
        return replace(hazard_of(self, values), horizon=FARTHEST * priors.scale["span"])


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
