"""The library's count likelihoods, and those that users add."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from bafta_pymc.errors import DataError, choose
from bafta_pymc.fertility.catalogue.chances import BERNOULLI, BINOMIAL, HURDLE
from bafta_pymc.fertility.catalogue.likelihood import DATA_TYPES, INDIVIDUAL, SUMMED, Formulas, Likelihood, declare
from bafta_pymc.fertility.catalogue.scatter import SCATTER
from bafta_pymc.modelling.parameter import Parameter, resolve
from bafta_pymc.utilities import registries
from bafta_pymc.utilities.lazy import deferred

if TYPE_CHECKING:
    import pytensor.tensor as pt

    from bafta_pymc.blocks import conway_maxwell as conway
    from bafta_pymc.blocks import counts, zeros
    from bafta_pymc.blocks.numeric import Tensor, Tensors
else:  # checking a table does not wait for PyMC
    pt = deferred("pytensor.tensor")
    conway, counts, zeros = (deferred(f"bafta_pymc.blocks.{name}") for name in ("conway_maxwell", "counts", "zeros"))

# Where no data say how great a count can be.
_GREATEST_UNSEEN_COUNT = 200.0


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


class _ZeroInflated(Formulas):
    is_closed_under_thinning = True
    nodes = 0

    def unseen(
        self, rng: np.random.Generator, seen: np.ndarray, log_seen: np.ndarray, log_missed: np.ndarray, theta: Any
    ) -> np.ndarray:
        """A row in which nothing was seen may be one of the extra zeros."""
        share, alpha = theta["zero_share"], theta["alpha"]
        log_seen = log_seen - np.log1p(-share)
        log_missed = log_missed - np.log1p(-share)
        unlucky = (1 - share) * np.exp(-alpha * np.log1p(np.exp(log_seen) / alpha))
        breeds = (seen > 0) | (rng.random(log_seen.shape) * (share + unlucky) < unlucky)
        return np.asarray(breeds * NEGATIVE_BINOMIAL.unseen(rng, seen, log_seen, log_missed, theta))


class _ConwayMaxwell(Formulas):
    nodes = 0

    def __init__(self, declared: Likelihood, greatest: float = _GREATEST_UNSEEN_COUNT) -> None:
        super().__init__(declared)
        self._greatest = greatest

    def for_counts(self, greatest: float) -> Formulas:
        return _conway_maxwell_up_to(float(greatest))

    def logp(self, count: Tensor, log_mean: Tensor, parents: Tensor, theta: Tensors) -> Tensor:
        return conway.conway_maxwell_logp(count, log_mean, theta["nu"], conway.counts_summed(self._greatest))

    def logp_given_curve(self, rows: Any, log_g: Tensor, theta: Tensors) -> Tensor:
        """The costly part is the same for rows that differ only in their counts."""
        log_mean = (log_g + rows.log_exposure)[rows.first_of_kind]
        summed = conway.counts_summed(self._greatest)
        log_rate, log_total = conway.natural_form(log_mean, theta["nu"], summed)
        return conway.natural_logp(rows.count, log_rate[rows.kind], log_total[rows.kind], theta["nu"])

    def typical_values(self) -> dict[str, float]:
        return {"nu": 3.0}


@functools.cache
def _conway_maxwell_up_to(greatest: float) -> Formulas:
    return _ConwayMaxwell(CONWAY_MAXWELL.declared, greatest)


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
    return declare(declared, _GammaPoisson, lambda alpha: alpha, {"alpha": 4.0}, instead)


# For a sum of parents, a size equal to the rate doubles the Poisson variance.
SUMMED_NEGATIVE_BINOMIAL = _negative_binomial(
    Parameter(lambda rate: rate, 3.0, lower=0.0), SUMMED, 'likelihood="constant_dispersion"'
)
NEGATIVE_BINOMIAL = _negative_binomial(Parameter(5.0, 2.5, lower=0.0), INDIVIDUAL)
CONSTANT_DISPERSION = declare(
    Likelihood(
        "constant_dispersion",
        lambda count, log_mean, dispersion: counts.negative_binomial_logp(
            count, log_mean, log_mean - pt.log(dispersion)
        ),
        lambda rng, log_mean, dispersion: counts.draw_negative_binomial(rng, log_mean, log_mean - np.log(dispersion)),
        {"dispersion": Parameter(1.0, 3.0, lower=0.0)},
        data_types=SUMMED,
        words="a negative binomial distribution with a constant ratio of variance to mean",
    ),
    _GammaPoisson,
    lambda log_mean, dispersion: np.exp(log_mean) / dispersion,
    {"dispersion": 2.0},
)
POISSON = declare(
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
ZERO_INFLATED = declare(
    Likelihood(
        "zero_inflated",
        lambda count, log_mean, zero_share, alpha: zeros.zero_inflated_logp(count, log_mean, zero_share, alpha),
        lambda rng, log_mean, zero_share, alpha: zeros.draw_zero_inflated(rng, log_mean, zero_share, alpha),
        {"zero_share": Parameter(0.2, 1.5, lower=0.0, upper=1.0), "alpha": Parameter(5.0, 2.0, lower=0.0)},
        data_types=INDIVIDUAL,
        words="a zero-inflated negative binomial distribution",
    ),
    _ZeroInflated,
)
CONWAY_MAXWELL: Formulas = declare(
    Likelihood(
        "conway_maxwell",
        lambda count, log_mean, nu: CONWAY_MAXWELL.logp(count, log_mean, 1.0, {"nu": nu}),
        lambda rng, log_mean, nu: conway.draw_conway_maxwell(rng, log_mean, nu),
        {"nu": Parameter(1.5, 1.5, lower=0.0, upper=15.0)},
        data_types=INDIVIDUAL,
        words="a Conway-Maxwell-Poisson distribution",
    ),
    _ConwayMaxwell,
)
_BUILT_IN = (SUMMED_NEGATIVE_BINOMIAL, NEGATIVE_BINOMIAL, CONSTANT_DISPERSION, POISSON, BERNOULLI)
# Users may have given these names to likelihoods of their own before the library had them. Theirs then come first.
_LATER = (BINOMIAL, CONWAY_MAXWELL, ZERO_INFLATED, HURDLE, SCATTER)


def likelihoods(data_type: str = DATA_TYPES[0]) -> dict[str, Likelihood]:
    """Every likelihood that `likelihood=` knows for this kind of data, by name.

    Args:
        data_type: A kind of data, as `data_type=` of `fit` names it.
    """
    data_type = choose("data type", data_type, DATA_TYPES)
    own = {name: each for name, each in registries.registered("likelihood").items() if data_type in each.data_types}
    return built_in_likelihoods(data_type) | own


def built_in_likelihoods(data_type: str) -> dict[str, Likelihood]:
    return {each.name: each.declared for each in (*_BUILT_IN, *_LATER) if data_type in each.declared.data_types}


def register_likelihood(likelihood: Likelihood) -> Likelihood:
    """Let `likelihood=` and `bp.load` find a likelihood of your own. It replaces an earlier one of its name.

    Args:
        likelihood: A `Likelihood`.

    Returns:
        The same declaration.

    Raises:
        DataError: If its name is one of the library's own.
    """
    registries.register("likelihood", likelihood, [each.name for each in _BUILT_IN])
    return likelihood


def find_likelihood(likelihood: str | Likelihood, data_type: str) -> Formulas:
    """With its formulas as they are now."""
    if not isinstance(likelihood, Likelihood) or likelihood.is_built_in:
        name = str(getattr(likelihood, "name", likelihood)).lower()
        known = likelihoods(data_type)
        suited = [kind for each in (*_BUILT_IN, *_LATER) if each.name == name for kind in each.declared.data_types]
        if suited and name not in map(str.lower, known):
            raise DataError(
                f'The likelihood "{name}" is for {" or ".join(suited)} data, but these are {data_type}. '
                f"Choose one of {', '.join(known)}."
            )
        return Formulas.of(known[choose("likelihood", getattr(likelihood, "name", likelihood), known)].frozen())
    registries.check_name("likelihood", likelihood.name, [each.name for each in _BUILT_IN])
    if data_type not in likelihood.data_types:
        raise DataError(
            f'The likelihood "{likelihood.name}" is for {" or ".join(likelihood.data_types)} data, but these are '
            f"{data_type}. Choose another, or add that to its data_types."
        )
    return Formulas.of(likelihood.frozen())
