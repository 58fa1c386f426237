"""Count likelihoods on the log scale. Counts may be fractional, as national births are."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bafta_pymc.blocks.logspace import log1p_exp
from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.variables import Counts, Observation, floats, known_values, random_variable, require

# Above this size a difference of log-gammas loses digits, and Stirling's series has them all.
_LOG_LARGE_SIZE = math.log(1e4)
# A size that no count can tell from the Poisson limit.
LOG_POISSON_SIZE = 200.0
_LARGEST_POISSON_MEAN = 1e15
# The widest range of a withheld count.
WIDEST = 50
# A greater mean makes such a count impossible anyway, and its powers would overflow.
_LOG_OF_LARGE_MEAN = math.log(1e5)


def poisson_logp(count: Tensor, log_mean: Tensor) -> Tensor:
    return _count_times(count, log_mean) - pt.exp(log_mean) - pt.gammaln(count + 1)


def negative_binomial_logp(count: Tensor, log_mean: Tensor, log_size: Tensor) -> Tensor:
    """Log mass with variance mean + mean^2 / size, accurate from size near 0 to the Poisson limit."""
    return negative_binomial_constant(count, log_size) + negative_binomial_kernel(count, log_mean, log_size)


def negative_binomial_kernel(count: Tensor, log_mean: Tensor, log_size: Tensor) -> Tensor:
    """The part of the log mass that depends on the mean."""
    log_size = pt.minimum(log_size, LOG_POISSON_SIZE)
    return _count_times(count, log_mean) - (pt.exp(log_size) + count) * log1p_exp(log_mean - log_size)


def negative_binomial_constant(count: Tensor, log_size: Tensor) -> Tensor:
    """The rest: log of Gamma(count + size) / (Gamma(size) size^count count!)."""
    return log_rising_ratio(count, log_size) - pt.gammaln(count + 1)


def log_rising_ratio(count: Tensor, log_size: Tensor) -> Tensor:
    """log(Gamma(count + size) / (Gamma(size) size^count)), which tends to 0 as size grows."""
    is_large = log_size > _LOG_LARGE_SIZE
    small = pt.exp(pt.switch(is_large, 0.0, log_size))
    large = pt.exp(pt.switch(is_large, pt.minimum(log_size, LOG_POISSON_SIZE), 0.0))
    y = pt.switch(count > 0, count, 1.0)
    exact = pt.gammaln(y + small) - pt.gammaln(1 + small) + (1 - y) * log_size
    stirling = (large + y - 0.5) * pt.log1p(y / large) - y - y / large / (12 * (large + y))
    return pt.switch(count > 0, pt.switch(is_large, stirling, exact), 0.0)


def _count_times(count: Tensor, log_mean: Tensor) -> Tensor:
    return count * pt.switch(count > 0, log_mean, 0.0)


def draw_poisson(rng: np.random.Generator, mean: Any) -> np.ndarray:
    return np.asarray(rng.poisson(np.minimum(mean, _LARGEST_POISSON_MEAN)), dtype=float)


def draw_negative_binomial(rng: np.random.Generator, log_mean: Any, log_size: Any, shape: Any = None) -> np.ndarray:
    """Draws as a gamma mixture of Poissons, which holds for any mean and size."""
    size = np.exp(np.clip(log_size, -600, LOG_POISSON_SIZE))
    shape = np.broadcast_shapes(np.shape(log_mean), size.shape) if shape is None else shape
    with np.errstate(over="ignore", invalid="ignore"):
        rate = rng.standard_gamma(size, shape) / size * np.exp(log_mean)
    return draw_poisson(rng, np.fmax(rate, 0))


class LogNegativeBinomial(Counts):
    """Observed counts, whole or fractional, given the logs of their mean and size.

        count ~ NB(mean exp(log_mean), size exp(log_size))        variance = mean + mean^2 / size

    Args:
        log_mean: The log of the mean.
        log_size: The log of the size. Without it the counts are Poisson.
    """

    rv_op = random_variable(
        "NegativeBinomial",
        "(),()->()",
        draw_negative_binomial,
        observation=Observation(lambda log_mean, _: np.exp(log_mean)),
    )

    @classmethod
    def dist(cls, log_mean: Tensor, log_size: Tensor = LOG_POISSON_SIZE, **kwargs: Any) -> Tensor:  # type: ignore[override]
        return super().dist(log_mean, log_size, **kwargs)

    def support_point(rv: Tensor, size: Tensor, log_mean: Tensor, log_size: Tensor) -> Tensor:
        return pt.full_like(rv, pt.exp(log_mean))

    def logp(value: Tensor, log_mean: Tensor, log_size: Tensor) -> Tensor:
        return pt.switch(value < 0, -np.inf, negative_binomial_logp(floats(value), log_mean, log_size))


class Poisson(Counts):
    rv_op = random_variable(
        "Poisson",
        "(),()->()",
        lambda rng, log_rate, exposure, size: draw_negative_binomial(
            rng, log_rate + np.log(exposure + 1e-300), LOG_POISSON_SIZE, size
        ),
        observation=Observation(lambda log_rate, exposure: exposure * np.exp(log_rate), {"exposure": 1}),
    )

    def support_point(rv: Tensor, size: Tensor, log_rate: Tensor, exposure: Tensor) -> Tensor:
        return pt.full_like(rv, exposure * pt.exp(log_rate))

    def logp(value: Tensor, log_rate: Tensor, exposure: Tensor) -> Tensor:
        return pt.switch(value < 0, -np.inf, poisson_logp(floats(value), log_rate + log_exposed(1.0, exposure)))


class ExposedNegativeBinomial(Counts):
    """Its parameters are the log of the rate, the log of the size, and the exposure."""

    rv_op = random_variable(
        "NegativeBinomial",
        "(),(),()->()",
        lambda rng, log_rate, log_size, exposure, size: draw_negative_binomial(
            rng, log_rate + np.log(exposure + 1e-300), log_size, size
        ),
        observation=Observation(lambda log_rate, _, exposure: exposure * np.exp(log_rate), {"exposure": 2}),
    )

    def support_point(rv: Tensor, size: Tensor, log_rate: Tensor, log_size: Tensor, exposure: Tensor) -> Tensor:
        return pt.full_like(rv, exposure * pt.exp(log_rate))

    def logp(value: Tensor, log_rate: Tensor, log_size: Tensor, exposure: Tensor) -> Tensor:
        terms = negative_binomial_logp(floats(value), log_rate + log_exposed(1.0, exposure), log_size)
        return pt.switch(value < 0, -np.inf, terms)


def poisson(
    name: str, log_rate: Tensor, exposure: Any, observed: Any = None, *, withheld: Any = None, dims: Any = None
) -> Tensor:
    """Counts of events, whole or fractional.

        count ~ Poisson(exposure exp(log_rate))

    Args:
        name: The variable's name in the model.
        log_rate: The log of the events for each unit of exposure.
        exposure: The time at risk, or the number of parents.
        observed: The counts.
        withheld: Where some are known only to lie in a range: how far each may be above its `observed` value.
        dims: The model's dimension for the rows.

    Returns:
        The observed variable.

    Example:
        >>> with pm.Model():
        ...     deaths = bp.blocks.poisson("deaths", pm.Normal("log_rate", -4, 2), [900, 1500], [7, 16])
    """
    require_counts(name, observed)
    require(name, "exposure", lambda time: time >= 0, "but it cannot be negative. Correct it", exposure)
    if (widths := known_values(withheld)) is None or not widths.any():
        return Poisson(name, log_rate, exposure, observed=observed, dims=dims)
    is_sound = lambda width: np.isin(width, np.arange(WIDEST + 1))  # noqa: E731
    require(name, "withheld", is_sound, f"but it must be a whole number from 0 to {WIDEST}", withheld)
    least = float(np.broadcast_to(known_values(observed), widths.shape).flat[widths.argmax()])  # type: ignore[arg-type]
    counts = _withheld_poisson(int(widths.max()), least, least + widths.max())
    return counts(name, log_rate, exposure, withheld, observed=observed, dims=dims)


def summed_negative_binomial(
    name: str, log_rate: Tensor, alpha: Tensor, parents: Tensor, observed: Tensor, *, dims: Any = None
) -> Tensor:
    """The offspring of `parents` parents who each have NB(mean exp(log_rate), size alpha).

    offspring ~ NB(mean parents exp(log_rate), size parents alpha)

    Args:
        name: The variable's name in the model.
        log_rate: The log of the mean offspring of one parent.
        alpha: How alike the parents are. The greater it is, the nearer the counts are to Poisson.
        parents: How many each row adds up.
        observed: Their offspring.
        dims: The model's dimension for the rows.

    Returns:
        The observed variable, in the model in context.

    Example:
        >>> with pm.Model():
        ...     log_rate, alpha = pm.Normal("log_rate"), pm.LogNormal("alpha")
        ...     young = bp.blocks.summed_negative_binomial("young", log_rate, alpha, [40, 25], [31, 22])
    """
    log_size = pt.log(alpha) + pt.log(floats(parents))
    return ExposedNegativeBinomial(name, log_rate, log_size, parents, observed=observed, dims=dims)


def gamma_poisson(
    name: str, alpha: Tensor, beta: Tensor, exposure: Any, observed: Any = None, *, dims: Any = None
) -> Tensor:
    """Counts of individuals whose rates differ (Clark 2003).

        count ~ Poisson(exposure b)        b ~ Gamma(shape alpha, rate beta), one for each count

    That is a negative binomial with mean exposure alpha / beta and size alpha, so the model needs no b.
    Given its count, an individual's b is Gamma(alpha + count, beta + exposure).

    Args:
        name: The variable's name in the model.
        alpha: The shape of the distribution of rates.
        beta: Its rate, so that the mean of b is alpha / beta.
        exposure: The time for which each individual was watched.
        observed: The counts.
        dims: The model's dimension for the individuals.

    Returns:
        The observed variable, in the model in context.

    Example:
        >>> with pm.Model():
        ...     alpha, beta = pm.LogNormal("alpha"), pm.LogNormal("beta")
        ...     young = bp.blocks.gamma_poisson("young", alpha, beta, exposure=[1, 4, 6], observed=[0, 7, 5])
    """
    require_counts(name, observed)
    problem = "but it cannot be negative, nor 0 where there is a count. Correct it"
    require(
        name, "exposure", lambda time, count: (time > 0) | ((time == 0) & (count == 0)), problem, exposure, observed
    )
    log_rate = pt.log(floats(alpha) / floats(beta))
    return ExposedNegativeBinomial(name, log_rate, pt.log(floats(alpha)), exposure, observed=observed, dims=dims)


def beta_binomial(
    name: str, alpha: Tensor, beta: Tensor, trials: Any, observed: Any = None, *, dims: Any = None
) -> Tensor:
    """Successes of individuals whose chances differ (Clark 2003).

        successes ~ Binomial(trials, s)        s ~ Beta(alpha, beta), one for each count

    The model needs no s. Given its successes, an individual's s is Beta(alpha + successes, beta + failures).

    Args:
        name: The variable's name in the model.
        alpha: The first shape of the distribution of chances, whose mean is alpha / (alpha + beta).
        beta: The second shape.
        trials: Each individual's trials, such as seasons at risk.
        observed: The successes.
        dims: The model's dimension for the individuals.

    Returns:
        The observed variable, in the model in context.

    Example:
        >>> with pm.Model():
        ...     alpha, beta = pm.LogNormal("alpha"), pm.LogNormal("beta")
        ...     hatched = bp.blocks.beta_binomial("hatched", alpha, beta, trials=[4, 6, 5], observed=[4, 2, 5])
    """
    require(name, "trials", lambda trials: trials % 1 == 0, "but it must be a whole number. Correct it", trials)
    require_successes(name, observed, trials)
    return BetaBinomial(name, alpha, beta, trials, observed=observed, dims=dims)


def _draw_beta_binomial(rng: np.random.Generator, alpha: Any, beta: Any, trials: Any, size: Any) -> np.ndarray:
    chances = rng.beta(alpha, beta, size or np.broadcast(alpha, beta, trials).shape)
    return np.asarray(rng.binomial(np.asarray(trials, np.int64), chances), float)


class BetaBinomial(Counts):
    """Unlike PyMC's, it keeps its digits when the shapes are huge, as they are where individuals are alike."""

    rv_op = random_variable(
        "BetaBinomial",
        "(),(),()->()",
        _draw_beta_binomial,
        observation=Observation(lambda alpha, beta, trials: trials * alpha / (alpha + beta), {"trials": 2}),
    )

    def support_point(rv: Tensor, size: Tensor, alpha: Tensor, beta: Tensor, trials: Tensor) -> Tensor:
        return pt.full_like(rv, trials * alpha / (alpha + beta))

    def logp(value: Tensor, alpha: Tensor, beta: Tensor, trials: Tensor) -> Tensor:
        possible = (value >= 0) & (value <= trials) & (alpha > 0) & (beta > 0)
        return pt.switch(possible, beta_binomial_logp(floats(value), trials, alpha, beta), -np.inf)


def beta_binomial_logp(successes: Tensor, trials: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
    def log_rising(count: Tensor, start: Tensor) -> Tensor:
        return log_rising_ratio(count, pt.log(start)) + count * pt.log(start)

    ways = log_choose(trials, successes)
    return ways + log_rising(successes, alpha) + log_rising(trials - successes, beta) - log_rising(trials, alpha + beta)


def log_choose(n: Tensor, k: Tensor) -> Tensor:
    return pt.gammaln(n + 1) - pt.gammaln(k + 1) - pt.gammaln(n - k + 1)


def log_exposed(rate: Tensor, exposure: Tensor) -> Tensor:
    """The log of a count's mean, which stays finite where there was no exposure."""
    return pt.log(rate) + pt.log(pt.maximum(exposure, 1e-300))


def require_counts(name: str, observed: Any) -> None:
    require(name, "observed", lambda count: count >= 0, "but a count must be 0 or more. Correct it", observed)


def require_successes(name: str, observed: Any, trials: Any) -> None:
    require_counts(name, observed)
    require(name, "observed", np.less_equal, "which is more than the trials. Correct one of the two", observed, trials)


def log_chance_within(least: Tensor, width: Tensor, log_mean: Tensor, widest: int) -> Tensor:
    """Of a count from `least` to `least + width`. No width is above `widest`."""
    mean = pt.exp(pt.minimum(log_mean, _LOG_OF_LARGE_MEAN))
    further = 0.0
    for step in range(widest, 0, -1):
        further = (width >= step) / (least + step) * mean * (1 + further)
    return poisson_logp(least, log_mean) + pt.log1p(further)


def as_published(counts: np.ndarray, least: float, most: float) -> np.ndarray:
    """A withheld count stands as the least that it could be."""
    return np.where((counts >= least) & (counts <= most), least, counts)


@functools.lru_cache(maxsize=16)
def _withheld_poisson(widest: int, least: float, most: float) -> Any:
    """Its parameters are the log of the rate, the exposure and each row's width."""

    def draw(rng: np.random.Generator, log_rate: Any, exposure: Any, _: Any, size: Any) -> np.ndarray:
        return as_published(Poisson.rv_op.rng_fn(rng, log_rate, exposure, size), least, most)

    seen = Observation(lambda log_rate, exposure, _: exposure * np.exp(log_rate), {"exposure": 1, "width": 2})

    class Withheld(Counts):
        rv_op = random_variable("WithheldPoisson", "(),(),()->()", draw, observation=seen)

        def support_point(rv: Tensor, size: Tensor, log_rate: Tensor, exposure: Tensor, width: Tensor) -> Tensor:
            return pt.full_like(rv, exposure * pt.exp(log_rate))

        def logp(value: Tensor, log_rate: Tensor, exposure: Tensor, width: Tensor) -> Tensor:
            terms = log_chance_within(floats(value), width, log_rate + log_exposed(1.0, exposure), widest)
            return pt.switch(value < 0, -np.inf, terms)

    return Withheld
