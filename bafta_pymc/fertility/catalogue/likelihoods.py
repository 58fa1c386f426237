"""The library's count likelihoods, and those that users add."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bafta_pymc import registries
from bafta_pymc.errors import DataError, choose
from bafta_pymc.fertility.catalogue.likelihood import DATA_TYPES, Formulas, Likelihood
from bafta_pymc.fertility.catalogue.parameter import Parameter, built_in, resolve
from bafta_pymc.lazy import deferred

if TYPE_CHECKING:
    import pytensor.tensor as pt

    from bafta_pymc.blocks import counts, logspace
else:  # checking a table does not wait for PyMC
    pt, counts, logspace = map(deferred, ("pytensor.tensor", "bafta_pymc.blocks.counts", "bafta_pymc.blocks.logspace"))

_SUMMED, _INDIVIDUAL = DATA_TYPES[:1], DATA_TYPES[1:]
# A probability is g / (1 + g^k)^(1/k): within 1% of the curve up to 0.9, and never above 1.
_CAP_SHARPNESS = 20.0


class _GammaPoisson(Formulas):
    is_gamma_poisson = is_closed_under_thinning = True
    nodes, steps = 9, 4

    def __init__(
        self, declared: Likelihood, size: Callable[..., Any], typical: dict[str, float], instead: str = ""
    ) -> None:
        super().__init__(declared)
        self._size, self._typical, self.instead = size, typical, instead

    def unseen(
        self, rng: np.random.Generator, seen: np.ndarray, log_seen: np.ndarray, log_missed: np.ndarray, theta: Any
    ) -> np.ndarray:
        """What was seen updates the row's own gamma effect."""
        size = resolve(self._size, theta)
        log_mean = log_missed + np.log((size + seen) / (size + np.exp(log_seen)))
        return counts.draw_negative_binomial(rng, log_mean, np.log(size + seen))

    def typical_values(self) -> dict[str, float]:
        return dict(self._typical)


class _Bernoulli(Formulas):
    is_closed_under_thinning = True
    remedy = 'It allows 0 or 1 only: use likelihood="poisson"'

    def log_expected(self, log_g: Any) -> Any:
        softplus = (lambda x: np.logaddexp(0, x)) if isinstance(log_g, np.ndarray) else logspace.log1p_exp
        return -softplus(-_CAP_SHARPNESS * log_g) / _CAP_SHARPNESS

    def unseen(
        self, rng: np.random.Generator, seen: np.ndarray, log_seen: np.ndarray, log_missed: np.ndarray, theta: Any
    ) -> np.ndarray:
        return np.asarray((1 - seen) * (rng.random(log_seen.shape) * -np.expm1(log_seen) < np.exp(log_missed)))


def _declare(likelihood: Likelihood, formulas: Callable[..., Formulas], *details: Any) -> Formulas:
    vars(built_in(likelihood))["_formulas"] = formulas(likelihood, *details)
    return Formulas.of(likelihood)


def _negative_binomial(alpha: Parameter, data_types: tuple[str, ...], instead: str = "") -> Formulas:
    """Parents add up their sizes. Watching one for part of the season leaves its size alone."""
    declared = Likelihood(
        "negative_binomial",
        lambda count, log_mean, parents, alpha: counts.negative_binomial_logp(
            count, log_mean, pt.log(alpha) + pt.log(parents)
        ),
        lambda rng, log_mean, parents, alpha: counts.draw_negative_binomial(
            rng, log_mean, np.log(alpha) + np.log(parents)
        ),
        {"alpha": alpha},
        data_types=data_types,
        words="a negative binomial distribution",
    )
    return _declare(declared, _GammaPoisson, lambda alpha: alpha, {"alpha": 4.0}, instead)


# For a sum of parents, a size equal to the rate doubles the Poisson variance.
SUMMED_NEGATIVE_BINOMIAL = _negative_binomial(
    Parameter(lambda rate: rate, 3.0, lower=0.0), _SUMMED, 'likelihood="constant_dispersion"'
)
NEGATIVE_BINOMIAL = _negative_binomial(Parameter(5.0, 2.5, lower=0.0), _INDIVIDUAL)
CONSTANT_DISPERSION = _declare(
    Likelihood(
        "constant_dispersion",
        lambda count, log_mean, dispersion: counts.negative_binomial_logp(
            count, log_mean, log_mean - pt.log(dispersion)
        ),
        lambda rng, log_mean, dispersion: counts.draw_negative_binomial(rng, log_mean, log_mean - np.log(dispersion)),
        {"dispersion": Parameter(1.0, 3.0, lower=0.0)},
        data_types=_SUMMED,
        words="a negative binomial distribution with a constant ratio of variance to mean",
    ),
    _GammaPoisson,
    lambda log_mean, dispersion: np.exp(log_mean) / dispersion,
    {"dispersion": 2.0},
)
POISSON = _declare(
    Likelihood(
        "poisson",
        lambda count, log_mean: counts.poisson_logp(count, log_mean),
        lambda rng, log_mean: counts.draw_negative_binomial(rng, log_mean, counts.LOG_POISSON_SIZE),
        words="a Poisson distribution",
    ),
    _GammaPoisson,
    lambda: np.exp(counts.LOG_POISSON_SIZE),
    {},
)
BERNOULLI = _declare(
    Likelihood(
        "bernoulli",
        lambda count, log_mean: pt.switch(
            count > 0, log_mean, pt.log(1e-300 - pt.expm1(pt.switch(count > 0, -1.0, log_mean)))
        ),
        lambda rng, log_mean: rng.random(log_mean.shape) < np.exp(log_mean),
        data_types=_INDIVIDUAL,
        accepts=lambda counts: counts <= 1,
        words="a Bernoulli distribution",
    ),
    _Bernoulli,
)
_BUILT_IN = (SUMMED_NEGATIVE_BINOMIAL, NEGATIVE_BINOMIAL, CONSTANT_DISPERSION, POISSON, BERNOULLI)


def likelihoods(data_type: str = DATA_TYPES[0]) -> dict[str, Likelihood]:
    """Every likelihood that `likelihood=` knows for this kind of data, by name."""
    known = [*(each.declared for each in _BUILT_IN), *registries.registered("likelihood").values()]
    return {each.name: each for each in known if choose("data type", data_type, DATA_TYPES) in each.data_types}


def register_likelihood(likelihood: Likelihood) -> Likelihood:
    """Let `likelihood=` and `bp.load` find a likelihood of your own. It replaces an earlier one of its name."""
    registries.register("likelihood", likelihood, [each.name for each in _BUILT_IN])
    return likelihood


def find_likelihood(likelihood: str | Likelihood, data_type: str) -> Formulas:
    """With its formulas as they are now."""
    if not isinstance(likelihood, Likelihood) or likelihood.is_built_in:
        known: Mapping[str, Likelihood] = likelihoods(data_type)
        return Formulas.of(known[choose("likelihood", getattr(likelihood, "name", likelihood), known)].frozen())
    registries.check_name("likelihood", likelihood.name, [each.name for each in _BUILT_IN])
    if data_type not in likelihood.data_types:
        raise DataError(
            f'The likelihood "{likelihood.name}" is for {" or ".join(likelihood.data_types)} data, but these are '
            f"{data_type}. Choose another, or add that to its data_types."
        )
    return Formulas.of(likelihood.frozen())
