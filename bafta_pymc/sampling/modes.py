"""Find a posterior's modes from many starts, and estimate the mass around each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from bafta_pymc.errors import DataError
from bafta_pymc.sampling.density import Density
from bafta_pymc.sampling.nuts import one_blas_thread
from bafta_pymc.sampling.whitening import Whitening

# A far mode with little mass can still move an SD, and Laplace's estimate of that mass is rough.
_LEAST_RELATIVE_MASS = 2e-5
_MOST_MODES = 6
_MOST_PROBED = 3000
_LEAST_CURVATURE = 0.05
_POINTS_COMPARED, _DEEPEST_COMPARED, _UNSEEN_ERROR = 200, 10.0, 0.05


@dataclass(frozen=True)
class Mode:
    whitening: Whitening
    logp: float

    @property
    def log_mass(self) -> float:
        return self.logp + float(np.log(np.diag(self.whitening.scale)).sum())

    def distance(self, points: np.ndarray) -> np.ndarray:
        """In standard deviations of the normal fitted at the mode."""
        return np.linalg.norm(self.whitening.from_model(points), axis=-1)


def find_modes(
    density: Density, searches: int, rng: np.random.Generator, also: Sequence[np.ndarray] = ()
) -> list[Mode]:
    """The modes that may matter, heaviest first."""
    spreads = rng.choice([0.5, 1.0, 2.0], size=(4 * searches, 1))
    candidates = density.initial_point + spreads * rng.standard_normal((4 * searches, density.size))
    logp = density.logp(candidates)
    # Half of the starts are the most promising; the rest are blind, to reach narrow basins.
    ranked = np.argsort(-logp)[: np.isfinite(logp).sum()]
    chosen = [*ranked[: searches // 2], *np.sort(ranked[searches // 2 :])[: searches - searches // 2]]
    peaks = [climb(density, start) for start in [*also, density.initial_point, *candidates[chosen]]]
    peaks = sorted((peak for peak in peaks if np.isfinite(peak[1])), key=lambda peak: -peak[1])
    if not peaks:
        raise no_valid_start()
    modes: list[Mode] = []
    for point, height in peaks:
        if height >= peaks[0][1] - 25 and all(_apart(density, mode, point, height) for mode in modes):
            modes.append(Mode(Whitening(point, laplace_scale(density, point)), height))
    modes.sort(key=lambda mode: -mode.log_mass)
    return [mode for mode in modes if mode.log_mass >= modes[0].log_mass + np.log(_LEAST_RELATIVE_MASS)][:_MOST_MODES]


def agree_over_the_posterior(rough: Density, exact: Density, rng: np.random.Generator) -> bool:
    """Whether two log densities differ by a constant, to within what no summary could show, even in the tails."""
    with one_blas_thread():
        modes = find_modes(rough, 2, rng)
    points = np.vstack(
        [mode.whitening.to_model(1.5 * rng.standard_normal((_POINTS_COMPARED, rough.size))) for mode in modes]
    )
    heights = exact.logp(points)
    is_reached = heights > modes[0].logp - rough.size - _DEEPEST_COMPARED
    return bool(is_reached.sum() > rough.size and np.ptp((rough.logp(points) - heights)[is_reached]) < _UNSEEN_ERROR)


def whitening_above(density: Density, effects: Sequence[str]) -> Whitening:
    """At the mode. It undoes the correlations of the variables that come before the effects."""
    count = min(places.min() for name, places in density.positions().items() if name in effects)
    point = density.initial_point
    for _ in range(3):  # each climb's curvature is forgotten, which frees one that has stalled
        point = climb(density, point)[0]
    return Whitening(point, laplace_scale(density, point, np.arange(count)))


def no_valid_start() -> DataError:
    return DataError(
        "The data have probability zero at every starting point tried. "
        "Check that each prior stays within its parameter's range and allows the data."
    )


def scatter(
    density: Density, whitening: Whitening, count: int, rng: np.random.Generator, spread: float = 1.0
) -> np.ndarray:
    """Starting points around the whitening's centre, each pulled in until it is not off a cliff."""
    floor = density.logp(whitening.centre[None])[0] - 10 * density.size - 100
    spreads = spread if whitening.scale.size else 2 * spread * _conditional_sds(density, whitening.centre)
    starts = []
    for _ in range(count):
        for attempt in range(60):
            point = whitening.to_model(spreads * 0.8**attempt * rng.standard_normal(density.size))
            logp, gradient = density.logp_and_gradient(point)
            if logp > floor and np.isfinite(gradient).all():
                break
        else:
            raise no_valid_start()
        starts.append(point)
    return np.array(starts)


def _conditional_sds(density: Density, point: np.ndarray) -> np.ndarray:
    """How far each coordinate can move on its own, up to a half."""
    if density.size > _MOST_PROBED:
        return np.full(density.size, 0.05)
    slope = density.logp_and_gradient(point)[1]
    curvature = np.zeros(density.size)
    for axis in range(density.size):
        moved = point.copy()
        moved[axis] += 1e-6
        curvature[axis] = (density.logp_and_gradient(moved)[1][axis] - slope[axis]) / 1e-6
    return 1 / np.sqrt(4 + np.abs(np.nan_to_num(curvature)))


def climb(
    density: Density, start: np.ndarray, moves: np.ndarray | float = 1.0, steps: int = 400
) -> tuple[np.ndarray, float]:
    """A peak and its height. Coordinates where `moves` is 0 stay put."""

    def descent(x: np.ndarray) -> tuple[float, np.ndarray]:
        logp, gradient = density.logp_and_gradient(x)
        if not (np.isfinite(logp) and np.isfinite(gradient).all()):
            return 1e3, np.zeros_like(x)
        # The same peaks, on a scale where a start far down a tail does not wreck the line search.
        return float(np.arcsinh(-logp / 1e4)), -moves * gradient / np.hypot(1e4, logp)

    options = {"maxiter": steps, "ftol": 1e-12, "gtol": 1e-7, "maxcor": 20}
    point = minimize(descent, start, jac=True, method="L-BFGS-B", options=options).x
    return point, float(density.logp(point[None])[0])


def _apart(density: Density, mode: Mode, point: np.ndarray, height: float) -> bool:
    """Whether a valley lies between a higher mode and this peak."""
    if mode.distance(point) < 1:
        return False
    line = point + np.linspace(0, 1, 12)[1:-1, None] * (mode.whitening.centre - point)
    return bool(density.logp(line).min() < height - 0.1)


def laplace_scale(density: Density, point: np.ndarray, among: np.ndarray | slice = slice(None)) -> np.ndarray:
    """The Cholesky factor of the covariance of these coordinates, given the rest, by the curvature at `point`."""
    step = 1e-5
    gradient = density.logp_and_gradient
    shifts = (step * (np.arange(density.size) == axis) for axis in np.arange(density.size)[among])
    rows = [gradient(point - shift)[1] - gradient(point + shift)[1] for shift in shifts]
    curvature = np.nan_to_num(np.array(rows)[:, among] / (2 * step), posinf=0, neginf=0)
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    values = np.clip(np.abs(values), _LEAST_CURVATURE, 1e12)
    return np.asarray(np.linalg.cholesky((vectors / values) @ vectors.T))
