"""The two rates, fecundity b and survival s, each declared once for the factory, the sampler and the results.

`theta` holds a rate's alpha, beta and mean; or its mean alone, where every individual has the same rate.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import logodds
from scipy.special import betainc, gammainc, logit

from bafta_pymc.blocks import counts, sources
from bafta_pymc.blocks.numeric import Arrays, Tensor, Tensors
from bafta_pymc.blocks.priors import UNIT, Prior, log_normal
from bafta_pymc.vital_rates.data import RATE_NAMES, RATES

# The SD of the prior on the log, or the logit, of a mean rate.
_MEAN_SPREAD = 1.5


class Rate:
    letter: str
    # How the counts are modelled, the distribution of the rates, and their greatest possible value.
    words: str
    distribution: str
    most: float

    def __init__(self) -> None:
        self.name, (self.count, self.out_of) = RATE_NAMES[self.letter], RATES[self.letter]
        self.alpha, self.beta, self.mean, self.spread = (
            f"{name}_{self.letter}" for name in ("alpha", "beta", "mean", "spread")
        )

    def shapes(self, mean: Tensor, spread: Tensor) -> tuple[Tensor, Tensor]:
        """Alpha and beta. While it is small, the spread is the SD of the rates' logs or logits."""
        raise NotImplementedError

    def mean_prior(self, count: float, out_of: float) -> Prior:
        """Around the overall rate."""
        raise NotImplementedError

    def events(self, count: float, out_of: float) -> float:
        """How many of the rarer outcome there are."""
        return count

    def population_mean(self, alpha: Any, beta: Any) -> Any:
        raise NotImplementedError

    def variance_among(self, draws: Arrays) -> np.ndarray:
        raise NotImplementedError

    def share_below(self, alpha: np.ndarray, beta: np.ndarray, x: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def logp(self, theta: Tensors, count: Tensor, out_of: Tensor) -> Tensor:
        raise NotImplementedError

    def draw_counts(self, own: np.ndarray, out_of: Any, rng: np.random.Generator) -> np.ndarray:
        raise NotImplementedError

    def draw_own(self, draws: Arrays, count: np.ndarray, out_of: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(draw, individual), from the conjugate posterior of individuals with these counts."""
        if self.alpha not in draws:
            return draws[self.mean][:, None] * np.ones(len(count))
        return self.conditional(draws[self.alpha][:, None], draws[self.beta][:, None], count, out_of, rng)

    def conditional(self, alpha: Any, beta: Any, count: Any, out_of: Any, rng: np.random.Generator) -> np.ndarray:
        raise NotImplementedError

    def moved(self, own: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """An individual's rate, once the mean of its like has gone from `before` to `after`."""
        raise NotImplementedError


class Fecundity(Rate):
    letter = "b"
    words = "offspring as Poisson in proportion to exposure"
    distribution = "gamma"
    most = np.inf

    def shapes(self, mean: Tensor, spread: Tensor) -> tuple[Tensor, Tensor]:
        return 1 / spread**2, 1 / (spread**2 * mean)

    def mean_prior(self, count: float, out_of: float) -> Prior:
        return log_normal((count + 0.5) / out_of, _MEAN_SPREAD)

    def population_mean(self, alpha: Any, beta: Any) -> Any:
        return alpha / beta

    def variance_among(self, draws: Arrays) -> np.ndarray:
        return np.asarray(draws[self.mean] / draws[self.beta])

    def share_below(self, alpha: np.ndarray, beta: np.ndarray, x: np.ndarray) -> np.ndarray:
        return np.asarray(gammainc(alpha, beta * x))

    def logp(self, theta: Tensors, count: Tensor, out_of: Tensor) -> Tensor:
        log_mean = counts.log_exposed(theta[self.mean], out_of)
        if self.alpha not in theta:
            return counts.poisson_logp(count, log_mean)
        return counts.negative_binomial_logp(count, log_mean, pt.log(theta[self.alpha]))

    def draw_counts(self, own: np.ndarray, out_of: Any, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(rng.poisson(np.minimum(own * out_of, 1e15)))

    def conditional(self, alpha: Any, beta: Any, count: Any, out_of: Any, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(rng.gamma(alpha + count) / (beta + out_of))

    def moved(self, own: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        return np.asarray(own * after / before)


class Survival(Rate):
    letter = "s"
    words = "survival as binomial"
    distribution = "beta"
    most = 1.0

    def shapes(self, mean: Tensor, spread: Tensor) -> tuple[Tensor, Tensor]:
        return 1 / (spread**2 * (1 - mean)), 1 / (spread**2 * mean)

    def mean_prior(self, count: float, out_of: float) -> Prior:
        median = (count + 0.5) / (out_of + 1)
        words = f"LogitNormal, median {median:.6g}, spread {_MEAN_SPREAD:g}"
        # PyMC 6 gives this distribution no transform of its own.
        return Prior(words, pm.LogitNormal.dist, (logit(median), _MEAN_SPREAD), UNIT, transform=logodds)

    def events(self, count: float, out_of: float) -> float:
        return min(count, out_of - count)

    def population_mean(self, alpha: Any, beta: Any) -> Any:
        return alpha / (alpha + beta)

    def variance_among(self, draws: Arrays) -> np.ndarray:
        return np.asarray(draws[self.mean] * (1 - draws[self.mean]) / (draws[self.alpha] + draws[self.beta] + 1))

    def share_below(self, alpha: np.ndarray, beta: np.ndarray, x: np.ndarray) -> np.ndarray:
        return np.asarray(betainc(alpha, beta, x))

    def logp(self, theta: Tensors, count: Tensor, out_of: Tensor) -> Tensor:
        if self.alpha not in theta:
            return sources.binomial_logp(count, out_of, theta[self.mean])
        return counts.beta_binomial_logp(count, out_of, theta[self.alpha], theta[self.beta])

    def draw_counts(self, own: np.ndarray, out_of: Any, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(rng.binomial(np.asarray(out_of, np.int64), own))

    def conditional(self, alpha: Any, beta: Any, count: Any, out_of: Any, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(rng.beta(alpha + count, beta + out_of - count))

    def moved(self, own: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        odds_ratio = after * (1 - before) / (before * (1 - after))
        return np.asarray(own * odds_ratio / (own * odds_ratio + 1 - own))


FECUNDITY = Fecundity()
SURVIVAL = Survival()
BY_LETTER = {rate.letter: rate for rate in (FECUNDITY, SURVIVAL)}


def log_likelihood(theta: Tensors, observed: tuple[Tensor, Tensor], rate: Rate) -> Tensor:
    return rate.logp(theta, *observed)
