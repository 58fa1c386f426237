"""What each term's prior means: its hyperparameters, its block, and the covariance over time that it gives."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm

from bafta_pymc import blocks
from bafta_pymc.blocks.effects import trend_covariance
from bafta_pymc.blocks.numeric import Tensor, Tensors
from bafta_pymc.blocks.priors import UNIT, Prior, Priors, Through, half_normal
from bafta_pymc.cells.declarations import Exchangeable, Fixed, Trend
from bafta_pymc.cells.grid import Term

TREND_SDS = ("tau_beta", "tau_alpha", "tau_delta")


class Process:
    """As it stands, for effects that are independent with a known SD."""

    def __init__(self, term: Term) -> None:
        self.term, self.declared = term, term.prior

    declared: Any

    def default_priors(self) -> dict[str, Prior]:
        """Of its hyperparameters, by name."""
        return {}

    def typical_values(self) -> dict[str, float]:
        """For a simulation that is given none."""
        return {}

    def hyperparameters(self, priors: Priors) -> dict[str, Tensor]:
        """Add them to the model in context."""
        return {name: priors.variable(name) for name in self.default_priors()}

    def effects(self, priors: Priors, steps: np.ndarray) -> Tensor:
        """Add the hyperparameters and the effects to the model in context."""
        return blocks.normal_effects(
            self.term.effect, self.sd(self.hyperparameters(priors)), dims=self.term.dims or None
        )

    def sd(self, theta: Tensors) -> Tensor:
        return np.float64(self.declared.sd)

    def covariance(self, theta: Tensors, steps: np.ndarray) -> Tensor:
        """Of one of the term's series, at these time steps."""
        return self.sd(theta) ** 2 * (np.eye(len(steps)) if self.term.has_time else np.ones((len(steps), len(steps))))


class ExchangeableProcess(Process):
    def default_priors(self) -> dict[str, Prior]:
        return {f"{self.term.name}_tau": half_normal(self.declared.scale)}

    def typical_values(self) -> dict[str, float]:
        return {f"{self.term.name}_tau": 0.3}

    def sd(self, theta: Tensors) -> Tensor:
        return theta[f"{self.term.name}_tau"]


class TrendProcess(Process):
    def default_priors(self) -> dict[str, Prior]:
        name, (low, high), (a, b) = self.term.name, self.declared.damping_range, self.declared.damping
        share = Through(
            f"{name}_phi_share",
            lambda share: low + (high - low) * share,
            lambda phi: ((phi - low) / (high - low)).clip(1e-300, 1 - 1e-16),
        )
        damping = Prior(f"Beta({a:.3g}, {b:.3g}) on ({low:g}, {high:g})", pm.Beta.dist, (a, b), UNIT, share)
        return {f"{name}_{sd}": half_normal(getattr(self.declared, sd)) for sd in TREND_SDS} | {f"{name}_phi": damping}

    def typical_values(self) -> dict[str, float]:
        return {f"{self.term.name}_{sd}": 0.01 for sd in TREND_SDS} | {f"{self.term.name}_phi": 0.9}

    def effects(self, priors: Priors, steps: np.ndarray) -> Tensor:
        return blocks.damped_trend(
            self.term.effect, steps, **self._arguments(self.hyperparameters(priors)), dims=self.term.dims
        )

    def covariance(self, theta: Tensors, steps: np.ndarray) -> Tensor:
        return trend_covariance(steps, **self._arguments(theta))

    def _arguments(self, theta: Tensors) -> dict[str, Any]:
        first = self.declared.first_drift_sd or (0.5 if self.term.axes else 1.0)
        return {name: theta[f"{self.term.name}_{name}"] for name in (*TREND_SDS, "phi")} | {"first_drift_sd": first}


_PROCESSES = {Fixed: Process, Exchangeable: ExchangeableProcess, Trend: TrendProcess}


def process(term: Term) -> Process:
    return _PROCESSES[type(term.prior)](term)


def covariance_of_draw(theta: Tensors, data: None, term: Term, steps: tuple[int, ...]) -> Tensor:
    return process(term).covariance(theta, np.array(steps))
