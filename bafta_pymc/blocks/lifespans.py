"""The likelihood of a life that was watched from one age to another."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bafta_pymc.blocks.logspace import log_sum
from bafta_pymc.blocks.numeric import Tensor

_nodes, _weights = np.polynomial.legendre.leggauss(5)
# An age so near zero that nobody has died, and at which every law can still be taken.
_NEWBORN = 1e-30


@dataclass(frozen=True)
class Hazard:
    """Functions of age: the log of the death rate, and the rate's integral from birth."""

    log_rate: Callable[[Tensor], Tensor]
    integral: Callable[[Tensor], Tensor]

    def log_at(self, age: Tensor) -> Tensor:
        return self.log_rate(pt.maximum(age, _NEWBORN))

    def up_to(self, age: Tensor) -> Tensor:
        return pt.switch(age > 0, self.integral(pt.maximum(age, _NEWBORN)), 0.0)

    def times(self, log_ratio: Tensor) -> Hazard:
        return Hazard(lambda x: self.log_rate(x) + log_ratio, lambda x: self.integral(x) * pt.exp(log_ratio))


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


def lifespan_logp(hazard: Hazard, spans: Spans) -> Tensor:
    """died log h(age) - H(age) + H(entry). The last term allows for never seeing those who died before entry."""
    if spans.younger is None:
        return _log_of_end(hazard, spans.age, spans) + hazard.up_to(spans.entry)
    # Any time of birth in the range is as likely as another, before the individual is known to have reached entry.
    shift = (spans.younger + spans.older) * (_nodes[:, None] + 1) / 2 - spans.younger
    log_weights, entry = np.log(_weights)[:, None], pt.switch(spans.entry > 0, spans.entry + shift, 0.0)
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
