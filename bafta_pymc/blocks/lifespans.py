"""The likelihood of a life that was watched from one age to another."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bafta_pymc.blocks.logspace import log_sum
from bafta_pymc.blocks.numeric import Tensor, elementwise
from bafta_pymc.blocks.variables import Observation, OfFloats, floats, random_variable, require

_nodes, _weights = np.polynomial.legendre.leggauss(5)
# An age so near zero that nobody has died, and at which every law can still be taken.
_NEWBORN = 1e-30
_PARTS = np.linspace(0, 1, 9)
# An age at death is searched for between the exponentials of these, until so many halvings have narrowed it.
_LOG_YOUNGEST, _LOG_OLDEST, _HALVINGS = -30.0, 30.0, 40
# A formula takes hardly longer for so many values than for one.
_VALUES_FOR_FREE = 4096


@dataclass(frozen=True)
class Hazard:
    """The death rate at each age, for one life or for many. `Law.hazard` makes one.

    Args:
        log_rate: The log of the rate, as a function of age and then the parameters.
        integral: The rate's integral from birth, likewise.
        parameters: Tensors, each one number or one for each life.
        log_ratio: The log of what multiplies the rate at all ages.
        horizon: No life is drawn beyond this age. Under a hazard that keeps falling, some would never end.
    """

    log_rate: Callable[..., Tensor]
    integral: Callable[..., Tensor]
    parameters: tuple[Tensor, ...] = ()
    log_ratio: Tensor = 0.0
    horizon: float = np.inf

    def log_at(self, age: Tensor) -> Tensor:
        """The log of the rate.

        Args:
            age: Real ages.
        """
        return self.log_rate(pt.maximum(age, _NEWBORN), *self.parameters) + self.log_ratio

    def up_to(self, age: Tensor) -> Tensor:
        """The cumulative hazard.

        Args:
            age: The age that it is summed to, from birth.
        """
        integral = pt.switch(age > 0, self.integral(pt.maximum(age, _NEWBORN), *self.parameters), 0.0)
        return integral * pt.exp(floats(self.log_ratio))

    def times(self, log_ratio: Tensor) -> Hazard:
        """The hazard multiplied by exp(log_ratio).

        Args:
            log_ratio: One for all, or one for each row.
        """
        return replace(self, log_ratio=self.log_ratio + log_ratio)

    def log_mean_over(self, age: Tensor, width: Tensor) -> Tensor:
        """The log of the mean rate in an interval of age, among those still alive. Its parts are taken as flat.

        Args:
            age: Where each interval starts.
            width: Its length.
        """
        edges = self.up_to(age + width * _PARTS[:, None])
        within = edges[1:] - edges[:-1] + 1e-300
        dying = -pt.exp(edges[0] - edges[:-1]) * pt.expm1(-within)
        return pt.log(dying.sum(axis=0) / (width * np.diff(_PARTS)[:, None] * dying / within).sum(axis=0))


@dataclass(frozen=True)
class Spans:
    """Each life's ages at entry and at the end, and whether it died then. What no life has is None."""

    entry: Any
    age: Any
    died: Any
    # A death with a width came at some time from its age up to so much later.
    width: Any = None
    # Where the birth is uncertain: how much younger, and how much older, it may have been.
    younger: Any = None
    older: Any = None


def lifespan(
    name: str,
    hazard: Hazard,
    age: Any,
    died: Any,
    *,
    entry: Any = 0.0,
    width: Any = None,
    age_range: tuple[Any, Any] | None = None,
    dims: Any = None,
) -> Tensor:
    """Lives that were watched from one age until they died or were lost from sight.

        log likelihood = died log h(age) - H(age) + H(entry)        H is the integral of h from birth

    Its draws are ages at death, given the entry. They are not censored.

    Args:
        name: The variable's name in the model.
        hazard: From `Law.hazard`.
        age: At death, or when last seen.
        died: 1 if it died at that age, and 0 if it was still alive.
        entry: The age at which it came under observation.
        width: A death came between its age and so much later. By default the ages are exact.
        age_range: The least and the greatest that each age may be, where births are uncertain.
        dims: The model's dimension for the lives.

    Returns:
        The observed variable.

    Example:
        >>> with pm.Model():
        ...     rate = pm.LogNormal("rate", -2, 1)
        ...     hazard = bp.blocks.Hazard(lambda x, r: pm.math.log(r) + 0 * x, lambda x, r: r * x, (rate,))
        ...     lives = bp.blocks.lifespan("lives", hazard, age=[3.2, 8.0, 5.5], died=[1, 0, 1], entry=[0, 2, 0])
    """
    require(name, "ages", np.greater_equal, "which is before its entry. Correct one of the two", age, entry)
    require(name, "died", lambda died, _: (died == 0) | (died == 1), "but it must be 0 or 1", died, age)
    doubt = (0.0, 0.0) if age_range is None else (floats(age) - age_range[0], age_range[1] - floats(age))
    forms = hazard.log_rate, hazard.integral, len(hazard.parameters)
    distribution = _distribution(*forms, width is not None, age_range is not None)
    given = entry, died, 0.0 if width is None else width, *doubt
    return distribution(name, *given, hazard.horizon, hazard.log_ratio, *hazard.parameters, observed=age, dims=dims)


@functools.lru_cache(maxsize=64)
def _distribution(
    log_rate: Callable[..., Tensor], integral: Callable[..., Tensor], count: int, has_widths: bool, has_ranges: bool
) -> Any:
    def up_to(x: Tensor, *parameters: Tensor) -> Tensor:
        return Hazard(log_rate, integral, parameters).up_to(x)

    def draw(rng: np.random.Generator, entry: Any, *rest: Any) -> np.ndarray:
        """The age at which the cumulative hazard reaches an exponential draw."""
        _, _, _, _, horizon, log_ratio, *parameters, size = rest
        shape = size or np.broadcast(entry, log_ratio, *parameters).shape
        target = elementwise(up_to, entry, *parameters) + rng.standard_exponential(shape) * np.exp(-log_ratio)
        age = _age_reaching(target, lambda ages: elementwise(up_to, ages, *parameters))
        return np.where(np.isnan(log_ratio), np.nan, np.maximum(np.minimum(age, horizon), entry))

    class Lifespan(OfFloats):
        rv_op = random_variable(
            "Lifespan",
            ",".join(["()"] * (7 + count)) + "->()",
            draw,
            observation=Observation(given={"entry": 0, "died": 1, "width": 2}, is_density=not has_widths),
        )

        def support_point(rv: Tensor, size: Tensor, entry: Tensor, *rest: Tensor) -> Tensor:
            return pt.full_like(rv, entry)

        def logp(value: Tensor, entry: Tensor, died: Tensor, width: Tensor, *rest: Tensor) -> Tensor:
            younger, older, _, log_ratio, *parameters = rest
            ranges = (younger, older) if has_ranges else (None, None)
            spans = Spans(entry, floats(value), died, width if has_widths else None, *ranges)
            return lifespan_logp(Hazard(log_rate, integral, tuple(parameters), log_ratio), spans)

    return Lifespan


def _age_reaching(target: np.ndarray, cumulative_hazard: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """By bisection. PyMC asks for one draw at a time, so for a few lives each step makes several halvings at once."""
    halvings = next((count for count in (8, 5, 4, 2) if target.size * 2**count <= _VALUES_FOR_FREE), 1)
    cuts = np.arange(1, 2**halvings).reshape(-1, *[1] * target.ndim)
    low = np.full(target.shape, _LOG_YOUNGEST)
    width = _LOG_OLDEST - _LOG_YOUNGEST
    for _ in range(_HALVINGS // halvings):
        width /= 2**halvings
        is_alive = cumulative_hazard(np.exp(low + width * cuts)) < target
        low = low + width * is_alive.sum(axis=0)
    return np.asarray(np.exp(low))


def lifespan_logp(hazard: Hazard, spans: Spans) -> Tensor:
    """died log h(age) - H(age) + H(entry). The last term allows for never seeing those who died before entry."""
    if spans.younger is None:
        return _log_of_end(hazard, spans.age, spans) + hazard.up_to(spans.entry)
    # Any time of birth in the range is as likely as another, before the individual is known to have reached entry.
    shift = (spans.younger + spans.older) * (_nodes[:, None] + 1) / 2 - spans.younger
    log_weights = np.log(_weights)[:, None]
    entry = pt.switch(spans.entry > 0, spans.entry + shift, 0.0)
    ended = log_sum(log_weights + _log_of_end(hazard, spans.age + shift, spans), axis=0)
    return ended - log_sum(log_weights - hazard.up_to(entry), axis=0)


def log_of_dying_within(hazard: Hazard, age: Tensor, width: Tensor) -> Tensor:
    """Given that it reached `age`."""
    return pt.log(1e-300 - pt.expm1(hazard.up_to(age) - hazard.up_to(age + width)))


def _log_of_end(hazard: Hazard, age: Tensor, spans: Spans) -> Tensor:
    dying = hazard.log_at(age)
    if spans.width is not None:
        dying = pt.switch(spans.width > 0, log_of_dying_within(hazard, age, spans.width), dying)
    return pt.switch(spans.died > 0, dying, 0.0) - hazard.up_to(age)
