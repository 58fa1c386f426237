"""What each term's prior means: its hyperparameters, its block, and the covariance that it gives."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from numpy.polynomial import chebyshev

from bafta_pymc import blocks
from bafta_pymc.blocks.numeric import Tensor, Tensors
from bafta_pymc.blocks.priors import UNIT, Prior, Priors, Through, effect_prior, half_normal
from bafta_pymc.blocks.smoothing import cycle_covariance, cycle_waves, map_covariance, walk_covariances
from bafta_pymc.cells import spectra
from bafta_pymc.cells.declarations import AR1, Exchangeable, Fixed, RandomWalk, Seasonal, Spatial, Trend
from bafta_pymc.cells.grid import Grid, Term
from bafta_pymc.modelling import covariates as cov

TREND_SDS = ("tau_beta", "tau_alpha", "tau_delta")


def system_priors(grid: Grid) -> dict[str, Prior]:
    """The defaults. A covariate that is one SD higher has a standard normal effect."""
    priors = {"sigma": half_normal(grid.spec.sigma_scale)} if grid.spec.cell_noise else {}
    priors |= {name: prior for term in grid.terms for name, prior in process(term).default_priors().items()}
    spreads = zip(grid.coefficients, cov.spreads(grid.spec.covariates), strict=True)
    return priors | {name: effect_prior(1 / sd) for name, sd in spreads}


@dataclass(frozen=True)
class Process:
    """As it stands, for effects that are independent with a known SD.

    A term is a set of independent series along its last dimension. The covariance of each is a sum of fixed
    `matrices` times `weights`, so that a sampler can do most of its algebra once. Independent effects are
    series of length 1.
    """

    term: Term
    # The hyperparameters that are SDs, after the term's name.
    sds: ClassVar[tuple[str, ...]] = ()

    @property
    def declared(self) -> Any:
        return self.term.prior

    def named(self, hyperparameter: str) -> str:
        return f"{self.term.name}_{hyperparameter}"

    def default_priors(self) -> dict[str, Prior]:
        """Of its hyperparameters, by name."""
        return {self.named(sd): half_normal(self.declared.scale) for sd in self.sds}

    def typical_values(self) -> dict[str, float]:
        """For a simulation that is given none, and for a search to start from."""
        return {name: 0.3 if name == self.named("tau") else 0.5 for name in self.default_priors()}

    def effects(self, priors: Priors) -> Tensor:
        """Add the hyperparameters and the effects to the model in context."""
        theta = {name.removeprefix(self.named("")): priors.variable(name) for name in self.default_priors()}
        return self.block(**theta)

    def block(self, **theta: Tensor) -> Tensor:
        sd = theta["tau"] if theta else np.float64(self.declared.sd)
        return blocks.normal_effects(self.term.effect, sd, mean=self.term.mean, dims=self.term.model_dims or None)

    @functools.cached_property
    def matrices(self) -> np.ndarray:
        return np.ones((1, 1, 1))

    @property
    def matrix_count(self) -> int:
        return len(self.matrices)

    def weights(self, theta: Tensors, xp: ModuleType = np) -> Tensor:
        """One for each matrix, on a last axis. `xp` is NumPy, or PyTensor's counterpart of it."""
        return self._value(theta, "tau") ** 2 if self.sds else np.array([self.declared.sd**2], float)

    def prior_draws(self, theta: Tensors, count: int, series: int, rng: np.random.Generator) -> np.ndarray:
        """(draw, series, level), given `count` draws of the hyperparameters."""
        shape = (count, series, self.matrices.shape[-1])
        sds = np.sqrt(self.weights(theta))
        parts = [sds[..., k, None, None] * (rng.standard_normal(shape) @ root) for k, root in enumerate(self._roots)]
        return np.asarray(sum(parts))

    def continued(self, theta: Tensors, values: np.ndarray, steps: Sequence[int], scores: np.ndarray) -> np.ndarray:
        """Each series at further `steps`, given its `values`. Those, the standard `scores` and the result are all
        (draw, series, level)."""
        every = sorted([*self.term.steps, *steps])
        known = len(self.term.steps)
        longer = process(replace(self.term, steps=tuple(every)))
        order = np.searchsorted(every, [*self.term.steps, *steps])
        weights = longer.weights(theta) * np.ones((len(values), 1))
        covariance = np.tensordot(weights, longer.matrices[:, order][:, :, order], 1)
        root = np.linalg.cholesky(covariance + 1e-11 * np.eye(len(every)) * covariance.max(axis=(1, 2), keepdims=True))
        past = np.linalg.solve(root[:, :known, :known], values.swapaxes(1, 2))
        return np.asarray(root[:, known:] @ np.concatenate([past, scores.swapaxes(1, 2)], axis=1)).swapaxes(1, 2)

    def given_the_rest(self, theta: Tensors, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of each effect, given the others of its series. All are (draw, series, level)."""
        weights = self.weights(theta) * np.ones((len(values), 1))
        if (shared := self._shared_eigenbasis) is not None:
            variances, vectors = shared
            precisions = 1 / np.maximum(weights @ variances, 1e-300)[:, None]
            diagonal = precisions @ vectors.T**2
            pulled = (values @ vectors * precisions) @ vectors.T
        else:
            covariance = np.tensordot(weights, self.matrices, 1)
            precision = np.linalg.inv(covariance * (1 + 1e-10 * np.eye(values.shape[-1])))
            diagonal = np.diagonal(precision, axis1=1, axis2=2)[:, None]
            pulled = values @ precision
        return values - pulled / diagonal, np.broadcast_to(1 / diagonal, values.shape)

    @functools.cached_property
    def _shared_eigenbasis(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Each matrix's eigenvalues, and the eigenvectors, if the matrices have the same ones."""
        if len(self.matrices) > 2:
            return None
        vectors = np.linalg.eigh(self.matrices[0])[1]
        rotated = vectors.T @ self.matrices @ vectors
        variances = np.diagonal(rotated, axis1=1, axis2=2)
        is_diagonal = np.allclose(rotated, variances[:, None] * np.eye(len(vectors)), atol=1e-8 * variances.max())
        return (np.maximum(variances, 0), vectors) if is_diagonal else None

    def times_covariance(self, theta: Tensors, values: np.ndarray) -> np.ndarray:
        """For `values` as (draw, series, level)."""
        weights = self.weights(theta)
        return np.asarray(sum(weights[..., k, None, None] * (values @ each) for k, each in enumerate(self.matrices)))

    @functools.cached_property
    def _roots(self) -> np.ndarray:
        variances, vectors = np.linalg.eigh(self.matrices)
        return np.asarray(np.sqrt(np.maximum(variances, 0))[..., None] * vectors.transpose(0, 2, 1))

    def _value(self, theta: Tensors, hyperparameter: str) -> Tensor:
        return theta[self.named(hyperparameter)][..., None]


class ExchangeableProcess(Process):
    sds = ("tau",)


class CellNoise(Exchangeable):
    """The cells' own noise, where a sampler takes it as one more term."""


class NoiseProcess(ExchangeableProcess):
    def named(self, hyperparameter: str) -> str:
        return "sigma"


class WalkProcess(Process):
    sds = ("tau",)

    def block(self, **theta: Tensor) -> Tensor:
        term, declared = self.term, self.declared
        options = {"order": declared.order, "first_slope_sd": declared.first_slope_sd, "centred": not term.is_over_time}
        return blocks.random_walk(term.effect, term.steps, theta["tau"], **options, dims=term.model_dims)

    @functools.cached_property
    def matrices(self) -> np.ndarray:
        order = self.declared.order
        return walk_covariances(np.array(self.term.steps), order, not self.term.is_over_time)[:order]

    def weights(self, theta: Tensors, xp: ModuleType = np) -> Tensor:
        steps = self._value(theta, "tau") ** 2
        return xp.concatenate([steps, 0 * steps + self.declared.first_slope_sd**2][: self.declared.order], axis=-1)

    def continued(self, theta: Tensors, values: np.ndarray, steps: Sequence[int], scores: np.ndarray) -> np.ndarray:
        if self.term.is_over_time:
            return super().continued(theta, values, steps, scores)
        # A centred walk's covariance depends on its length, but its next steps do not.
        moves = np.cumsum(self._value(theta, "tau")[..., None] * scores, axis=-1)
        slope = np.diff(values[..., -2:])
        return np.asarray(values[..., -1:] + (moves if self.declared.order == 1 else np.cumsum(slope + moves, axis=-1)))


class SpatialProcess(Process):
    sds = ("tau",)

    def default_priors(self) -> dict[str, Prior]:
        return super().default_priors() | {self.named("rho"): _beta(*self.declared.smooth_share)}

    def block(self, **theta: Tensor) -> Tensor:
        term = self.term
        return blocks.bym2(
            term.effect, self.declared.neighbours, len(term.steps), *theta.values(), dims=term.model_dims
        )

    @functools.cached_property
    def matrices(self) -> np.ndarray:
        areas = len(self.term.steps)
        return np.array([map_covariance(self.declared.neighbours, areas), np.eye(areas)])

    def weights(self, theta: Tensors, xp: ModuleType = np) -> Tensor:
        rho = self._value(theta, "rho")
        return self._value(theta, "tau") ** 2 * xp.concatenate([rho, 1 - rho], axis=-1)

    def continued(self, theta: Tensors, values: np.ndarray, steps: Sequence[int], scores: np.ndarray) -> np.ndarray:
        """Nothing says where a new area lies, so it has the whole variance to itself."""
        return np.asarray(self._value(theta, "tau")[..., None] * scores)


class SeasonalProcess(Process):
    sds = ("tau",)

    def block(self, **theta: Tensor) -> Tensor:
        term = self.term
        return blocks.seasonal(term.effect, term.steps, theta["tau"], self.declared.period, dims=term.model_dims)

    @functools.cached_property
    def matrices(self) -> np.ndarray:
        return cycle_covariance(np.array(self.term.steps), self.declared.period)[None]

    def waves(self, levels: np.ndarray) -> np.ndarray:
        """(wave, level), for these of its levels."""
        return cycle_waves(np.array(self.term.steps)[levels], self.declared.period)


class DampedProcess(Process):
    """Its covariance is a polynomial in phi, which is held as a Chebyshev series that is exact but for rounding."""

    @property
    def phi_range(self) -> tuple[float, float]:
        return 0.0, 1.0

    def spectrum(self, theta: Tensors, periods: int, xp: ModuleType = np) -> spectra.Spectrum:
        """Over so many periods from its first."""
        raise NotImplementedError

    def prior_draws(self, theta: Tensors, count: int, series: int, rng: np.random.Generator) -> np.ndarray:
        covariance = np.tensordot(self.weights(theta), self.matrices, 1)
        size = len(self.term.steps)
        root = np.linalg.cholesky(covariance + 1e-13 * np.eye(size) * covariance.max(axis=(1, 2), keepdims=True))
        return np.asarray(rng.standard_normal((count, series, size)) @ root.transpose(0, 2, 1))

    def times_covariance(self, theta: Tensors, values: np.ndarray) -> np.ndarray:
        return np.asarray(values @ np.tensordot(self.weights(theta), self.matrices, 1))

    @property
    def matrix_count(self) -> int:
        return self._degree + 1

    @property
    def _degree(self) -> int:
        """The series of phi^m has coefficients below exp(-k^2 / (m width)), so later ones are lost in rounding."""
        (low, high) = self.phi_range
        m = 2 * max(self.term.steps[-1], 1)
        return min(m, int(np.sqrt(34 * m * (high - low))) + 4)

    def _expanded(self, covariance_at: Any) -> np.ndarray:
        """The series' matrices, for a function of phi."""
        (low, high) = self.phi_range
        nodes = chebyshev.chebpts1(self._degree + 1)
        values = np.array([covariance_at(low + (high - low) * (x + 1) / 2) for x in nodes])
        return np.tensordot(np.linalg.inv(chebyshev.chebvander(nodes, self._degree)), values, 1)

    def _polynomials(self, theta: Tensors, xp: ModuleType) -> Tensor:
        """Those up to degree n give those up to 2n, so a tape has few instructions."""
        (low, high) = self.phi_range
        known = 1
        x = 2 * (self._value(theta, "phi") - low) / (high - low) - 1
        values = xp.concatenate([0 * x + 1, x], axis=-1)
        while known < self._degree:
            further = 2 * values[..., known][..., None] * values[..., 1:] - values[..., known - 1 :: -1]
            values = xp.concatenate([values, further], axis=-1)
            known = 2 * known
        return values[..., : self._degree + 1]


class AR1Process(DampedProcess):
    sds = ("tau",)

    def default_priors(self) -> dict[str, Prior]:
        return super().default_priors() | {self.named("phi"): _beta(*self.declared.damping)}

    def block(self, **theta: Tensor) -> Tensor:
        return blocks.ar1(self.term.effect, self.term.steps, *theta.values(), dims=self.term.model_dims)

    @functools.cached_property
    def matrices(self) -> np.ndarray:
        return self._expanded(lambda phi: phi ** abs(np.subtract.outer(self.term.steps, self.term.steps)))

    def weights(self, theta: Tensors, xp: ModuleType = np) -> Tensor:
        return self._value(theta, "tau") ** 2 * self._polynomials(theta, xp)

    def spectrum(self, theta: Tensors, periods: int, xp: ModuleType = np) -> spectra.Spectrum:
        return spectra.of_autoregression(periods, self._value(theta, "phi")).times(self._value(theta, "tau") ** 2)


class TrendProcess(DampedProcess):
    sds = TREND_SDS

    @property
    def phi_range(self) -> tuple[float, float]:
        return self.term.phi_range or self.declared.damping_range

    @property
    def first_drift_sd(self) -> float:
        return float(self.declared.first_drift_sd or (0.5 if len(self.term.dims) > 1 else 1.0))

    @property
    def matrix_count(self) -> int:
        return 2 + 2 * super().matrix_count

    def default_priors(self) -> dict[str, Prior]:
        (low, high), (a, b) = self.declared.damping_range, self.declared.damping
        share = Through(
            self.named("phi_share"),
            lambda share: low + (high - low) * share,
            lambda phi: ((phi - low) / (high - low)).clip(1e-300, 1 - 1e-16),
        )
        damping = Prior(f"Beta({a:.3g}, {b:.3g}) on ({low:g}, {high:g})", pm.Beta.dist, (a, b), UNIT, share)
        sds = {self.named(sd): half_normal(getattr(self.declared, sd)) for sd in self.sds}
        return sds | {self.named("phi"): damping}

    def typical_values(self) -> dict[str, float]:
        return {self.named(sd): 0.01 for sd in self.sds} | {self.named("phi"): sum(self.declared.damping_range) / 2}

    def block(self, **theta: Tensor) -> Tensor:
        term = self.term
        return blocks.damped_trend(
            term.effect, term.steps, **theta, first_drift_sd=self.first_drift_sd, dims=term.model_dims
        )

    @functools.cached_property
    def matrices(self) -> np.ndarray:
        steps = np.array(self.term.steps)

        def from_drifts(phi: float) -> list[np.ndarray]:
            lasting = np.append(0, np.cumsum(phi ** np.arange(steps[-1] + 1.0)))
            first, later = lasting[steps], lasting[np.maximum(steps[:, None] - np.arange(1, steps[-1]), 0)]
            return [later @ later.T, np.outer(first, first)]

        later, first = self._expanded(from_drifts).swapaxes(0, 1)
        return np.array([np.eye(len(steps)), np.minimum.outer(steps, steps), *later, *first])

    def weights(self, theta: Tensors, xp: ModuleType = np) -> Tensor:
        (noise, level, drift) = (self._value(theta, sd) ** 2 for sd in self.sds)
        series = self._polynomials(theta, xp)
        return xp.concatenate([noise, level, drift * series, self.first_drift_sd**2 * series], axis=-1)

    def spectrum(self, theta: Tensors, periods: int, xp: ModuleType = np) -> spectra.Spectrum:
        noise, level, drift = (self._value(theta, sd) ** 2 for sd in self.sds)
        drifting = spectra.of_drift(periods, self._value(theta, "phi"), drift, self.first_drift_sd**2, xp)
        return spectra.Spectrum(noise) + spectra.of_walk(periods).times(level) + drifting


_PROCESSES = {
    Fixed: Process,
    Exchangeable: ExchangeableProcess,
    CellNoise: NoiseProcess,
    RandomWalk: WalkProcess,
    Spatial: SpatialProcess,
    Seasonal: SeasonalProcess,
    AR1: AR1Process,
    Trend: TrendProcess,
}


@functools.lru_cache(maxsize=32)
def process(term: Term) -> Process:
    return _PROCESSES[type(term.prior)](term)


def _beta(a: float, b: float) -> Prior:
    return Prior(f"Beta({a:.3g}, {b:.3g})", pm.Beta.dist, (a, b), UNIT)
