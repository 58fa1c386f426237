"""What a simulation is asked for, which each kind of data turns into a table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from bafta_pymc.blocks.numeric import over_draws
from bafta_pymc.errors import DataError, unknown_name
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.fertility.catalogue.likelihood import Formulas
from bafta_pymc.fertility.core.design import Design
from bafta_pymc.fertility.core.rate import RateForm, log_rate


@dataclass(frozen=True)
class SimulationPlan:
    """The arguments of `bp.fertility.simulate`."""

    curve: Curve
    likelihood: Formulas
    parameters: Mapping[str, float]
    ages: np.ndarray
    parents: np.ndarray
    frailty: bool | str | None
    gestation: float
    obs_prop: ArrayLike | None
    trials: ArrayLike | None = None
    random_slope: bool = False
    # The effects of each parent's life, such as "last_age".
    derived: Sequence[str] = ()

    @property
    def widths(self) -> np.ndarray:
        return np.append(np.diff(self.ages), self.ages[-1] - self.ages[-2])

    def truth(self, span: float, first: float, typical: Mapping[str, float], effects: Mapping[str, float]) -> Truth:
        """The kind of data adds its `typical` parameters, and the sizes of its `effects`, which zero switches off."""
        curve = self.curve
        scale = {"span": span, "first": max(first, span / 1000)}
        medians = curve.medians(scale)
        declared = {**curve.parameters, **self.likelihood.parameters}
        values = {"b0": 1.0, **{n: medians[n] for n in curve.names[1:]}, **self.likelihood.typical_values()}
        values |= {**typical, **effects}
        for name, value in self.parameters.items():
            if name not in values:
                raise unknown_name("parameter", name, values)
            lower, upper = declared[name].bounds(scale | {"rate": 1.0}) if name in declared else (0.0, np.inf)
            lower = -np.inf if name in self.derived else lower
            # The data's ages limit what can be estimated, but not what can be true.
            if name in declared and (callable(declared[name].lower) or callable(declared[name].upper)):
                lower, upper = -np.inf, np.inf
            may_be_zero = name in curve.parameters or name in effects or lower != 0
            if not lower <= value <= upper or (value == 0 and not may_be_zero):
                raise DataError(f"{name} is {value}, but it must lie between {lower:g} and {upper:g}.")
        truth = Truth(
            curve, self.likelihood, values | {n: float(value) for n, value in self.parameters.items()}, **scale
        )
        if "b0" in self.parameters:
            return truth
        peak = truth.log_fertility(np.linspace(truth.first, span, 50)).max()
        return replace(truth, values=truth.values | {"b0": float(self.likelihood.typical_peak * np.exp(-peak))})


@dataclass(frozen=True)
class Truth:
    curve: Curve
    likelihood: Formulas
    values: dict[str, float]
    span: float
    first: float

    def log_fertility(self, x: np.ndarray) -> np.ndarray:
        draw = {name: np.array([value], float) for name, value in self.values.items()}
        return np.asarray(
            over_draws(log_rate, draw, Design(x, self.span, self.first), RateForm(self.curve, self.likelihood))[0]
        )


def tidy(values: np.ndarray) -> np.ndarray:
    return values.astype(np.int64) if (values == values.round()).all() else values
