"""Give each mode its true share of the draws.

NUTS rarely crosses a valley, so its draws say nothing of how modes weigh against each other.
Here every draw takes some independence Metropolis steps, proposed from a mixture that covers
all the modes. Each step leaves the posterior as it is, and together they correct the shares.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from bafta_pymc.sampling.density import Density

_DEGREES_OF_FREEDOM = 7.0
_TRIAL_DRAWS = 4000
_MOST_STEPS = 40
# Steps times acceptance rate: the error in the shares falls by about e to this power.
_RELAXATIONS = 5.0


@dataclass(frozen=True)
class _MixtureOfT:
    """Of multivariate t distributions."""

    weights: np.ndarray
    means: np.ndarray
    scales: np.ndarray

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        which = rng.choice(len(self.weights), size=count, p=self.weights)
        stretch = np.sqrt(_DEGREES_OF_FREEDOM / rng.chisquare(_DEGREES_OF_FREEDOM, (count, 1)))
        noise = stretch * rng.standard_normal((count, self.means.shape[1]))
        return self.means[which] + np.einsum("nij,nj->ni", self.scales[which], noise)

    def log_parts(self, points: np.ndarray) -> np.ndarray:
        """Each component's weighted log density, up to a constant: (component, point)."""
        columns = points.T.copy()
        # One component at a time stays in the processor's cache.
        components = zip(np.linalg.inv(self.scales), self.means[..., None], strict=True)
        squares = np.array([np.square(inverse @ (columns - mean)).sum(axis=0) for inverse, mean in components])
        height = np.log(self.weights) - np.log(np.diagonal(self.scales, axis1=1, axis2=2)).sum(axis=1)
        power = (_DEGREES_OF_FREEDOM + points.shape[1]) / 2
        return height[:, None] - power * np.log1p(squares / _DEGREES_OF_FREEDOM)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        parts = self.log_parts(points)
        top = parts.max(axis=0)
        return top + np.log(np.exp(parts - top).sum(axis=0))


def jump_between_modes(
    density: Density, points: np.ndarray, clouds: Sequence[np.ndarray], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Move `points`, given draws from around each mode.

    Returns the new points, their log density, and whether enough steps were accepted.
    """
    parts = [_fit_mixture(cloud, 5 if place == 0 else 3, rng) for place, cloud in enumerate(clouds)]
    proposal = _reweighted(density, parts, rng)
    points = points.copy()
    logp = density.logp(points)
    excess = logp - proposal.log_density(points)
    accepted = 0.0
    for _ in range(_MOST_STEPS):
        proposed = proposal.draw(len(points), rng)
        proposed_logp = density.logp(proposed)
        proposed_excess = proposed_logp - proposal.log_density(proposed)
        move = np.log(rng.random(len(points))) < proposed_excess - excess
        points[move] = proposed[move]
        logp[move] = proposed_logp[move]
        excess[move] = proposed_excess[move]
        accepted += move.mean()
        if accepted >= _RELAXATIONS:
            break
    return points, logp, accepted >= _RELAXATIONS / 2


def _reweighted(density: Density, parts: Sequence[_MixtureOfT], rng: np.random.Generator) -> _MixtureOfT:
    """One mixture of all the parts, weighted mostly by the mass that importance sampling finds."""
    even = np.concatenate([part.weights for part in parts]) / len(parts)
    mixture = _MixtureOfT(even, np.concatenate([p.means for p in parts]), np.concatenate([p.scales for p in parts]))
    trial = mixture.draw(_TRIAL_DRAWS, rng)
    log_parts = mixture.log_parts(trial)
    importance = softmax(density.logp(trial) - logsumexp(log_parts, axis=0))
    return _MixtureOfT(0.75 * softmax(log_parts, axis=0) @ importance + 0.25 * even, mixture.means, mixture.scales)


def _fit_mixture(cloud: np.ndarray, components: int, rng: np.random.Generator) -> _MixtureOfT:
    """By expectation-maximisation, with a little of the whole cloud's spread in each component."""
    cloud = cloud[rng.permutation(len(cloud))[:1500]]
    size = cloud.shape[1]
    whole = np.atleast_2d(np.cov(cloud.T)) + 1e-12 * np.eye(size)
    scales = np.array([np.linalg.cholesky(whole)] * components)
    mixture = _MixtureOfT(np.full(components, 1 / components), cloud[rng.integers(len(cloud), size=components)], scales)
    for _ in range(20):
        share = softmax(mixture.log_parts(cloud), axis=0) + 1e-12
        counts = share.sum(axis=1)
        means = share @ cloud / counts[:, None]
        centred = cloud - means[:, None]
        spread = (centred * share[..., None]).transpose(0, 2, 1) @ centred + 2 * whole
        mixture = _MixtureOfT(counts / counts.sum(), means, np.linalg.cholesky(spread / (counts + 2)[:, None, None]))
    return mixture
