"""The likelihoods whose curve is a chance or its odds: bred or not, successes out of trials, and the hurdle."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bafta_pymc.errors import choose
from bafta_pymc.fertility.catalogue.likelihood import INDIVIDUAL, SEASONAL, Formulas, Likelihood, declare
from bafta_pymc.modelling.parameter import Parameter
from bafta_pymc.utilities.lazy import deferred

if TYPE_CHECKING:
    import pytensor.tensor as pt

    from bafta_pymc.blocks import counts, logspace, zeros
    from bafta_pymc.blocks.numeric import Tensor, Tensors
else:  # checking a table does not wait for PyMC
    pt = deferred("pytensor.tensor")
    counts, logspace, zeros = (deferred(f"bafta_pymc.blocks.{name}") for name in ("counts", "logspace", "zeros"))

# A probability is g / (1 + g^k)^(1/k). With k = 20 it is within 1% of the curve up to 0.9, and never above 1.
# With k = 1 the curve is its odds.
_SHARPNESS = {"log": 20.0, "logit": 1.0}
_LOG_GREATEST_ODDS = 300.0


class _Chance(Formulas):
    is_closed_under_thinning = True

    def __init__(self, declared: Likelihood, link: str, links: Mapping[str, Formulas]) -> None:
        super().__init__(declared)
        self.link, self._links = link, links
        self.typical_peak = 4.0 if link == "logit" else 0.8
        if link == "logit" or self.has_trials:
            self.nodes = 0

    def with_link(self, link: str | None) -> Formulas:
        return self._links.get(choose("link", link or self.link, _SHARPNESS)) or super().with_link(link)

    def overall_curve(self, counts: np.ndarray, exposures: np.ndarray) -> float:
        failures = max(exposures.sum() - counts.sum(), 0.5)
        return float(counts.sum() / (failures if self.link == "logit" else exposures.sum()))

    def log_expected(self, log_g: Any) -> Any:
        softplus = (lambda x: np.logaddexp(0, x)) if isinstance(log_g, np.ndarray) else logspace.log1p_exp
        return -softplus(-_SHARPNESS[self.link] * log_g) / _SHARPNESS[self.link]

    def logp_given_curve(self, rows: Any, log_g: Tensor, theta: Tensors) -> Tensor:
        if self.link != "logit":
            return super().logp_given_curve(rows, log_g, theta)
        # The same straight from the odds, in half the time.
        log_odds = pt.minimum(log_g, _LOG_GREATEST_ODDS)
        log_share = rows.log_exposure - pt.log(rows.parents)
        odds = pt.exp(log_odds)
        failures = rows.parents - rows.count
        missed = failures * pt.log1p(pt.maximum(-pt.expm1(log_share), 0) * odds) if rows.is_partial is not None else 0
        constant = counts.log_choose(rows.parents, rows.count) + rows.count * log_share
        return rows.count * log_odds - rows.parents * pt.log1p(odds) + (missed + constant)


class _Bernoulli(_Chance):
    remedy = 'It allows 0 or 1 only: use likelihood="poisson", or "hurdle" for whether she bred and how many she had'

    def unseen(
        self, rng: np.random.Generator, seen: np.ndarray, log_seen: np.ndarray, log_missed: np.ndarray, theta: Any
    ) -> np.ndarray:
        return np.asarray((1 - seen) * (rng.random(log_seen.shape) * -np.expm1(log_seen) < np.exp(log_missed)))


class _Binomial(_Chance):
    has_trials = True
    rate_label = "Successes per trial"
    remedy = "It counts successes, so each must be a whole number"


class _Hurdle(_Chance):
    """Its curve is the odds of breeding. The litter has a curve of its own, which `kinds/hurdle` supplies."""

    def mean(self, log_mean: np.ndarray, theta: Mapping[str, Any]) -> np.ndarray:
        return np.asarray(
            np.exp(log_mean) * zeros.positive_mean(np.log(theta["litter"] + 1e-300), theta["litter_alpha"])
        )

    is_closed_under_thinning = False

    def overall_curve(self, counts: np.ndarray, exposures: np.ndarray) -> float:
        return super().overall_curve(counts > 0, exposures)

    def logp_given_curve(self, rows: Any, log_g: Tensor, theta: Tensors) -> Tensor:
        return Formulas.logp_given_curve(self, rows, log_g, theta)


class _Litter(Formulas):
    typical_peak = 1.5

    def overall_curve(self, counts: np.ndarray, exposures: np.ndarray) -> float:
        """Within a fifth of the Poisson mean that gives the litters' mean size."""
        size = max(counts.sum(), np.count_nonzero(counts) + 0.5) / np.count_nonzero(counts)
        return float(size - 1 / size)

    def mean(self, log_mean: np.ndarray, theta: Mapping[str, Any]) -> np.ndarray:
        return zeros.positive_mean(log_mean, theta["alpha"])


def _with_links(likelihood: Likelihood, formulas: type[_Chance], *links: str) -> Formulas:
    """The likelihood with the first of its links."""
    each: dict[str, Formulas] = {}
    each |= {link: declare(replace(likelihood), formulas, link, each) for link in links}
    return each[links[0]]


def _bred_logp(count: Tensor, log_mean: Tensor) -> Tensor:
    return pt.switch(count > 0, log_mean, pt.log(1e-300 - pt.expm1(pt.switch(count > 0, -1.0, log_mean))))


def _draw_bred(rng: np.random.Generator, log_mean: np.ndarray) -> np.ndarray:
    return np.asarray(rng.random(log_mean.shape) < np.exp(log_mean))


_SIZE = Parameter(5.0, 2.5, lower=0.0)

BERNOULLI = _with_links(
    Likelihood(
        "bernoulli",
        _bred_logp,
        _draw_bred,
        data_types=INDIVIDUAL,
        accepts=lambda counts: counts <= 1,
        words="a Bernoulli distribution",
    ),
    _Bernoulli,
    "log",
    "logit",
)
BINOMIAL = _with_links(
    Likelihood(
        "binomial",
        lambda count, log_mean, parents: zeros.binomial_logp(count, parents, pt.minimum(log_mean - pt.log(parents), 0)),
        lambda rng, log_mean, parents: rng.binomial(parents.astype(np.int64), (np.exp(log_mean) / parents).clip(0, 1)),
        accepts=lambda counts: counts % 1 == 0,
        words="a binomial distribution",
    ),
    _Binomial,
    "log",
    "logit",
)
HURDLE = _with_links(
    Likelihood(
        "hurdle",
        lambda count, log_mean, litter, litter_alpha: (
            _bred_logp(count, log_mean) + zeros.positive_logp(count, pt.log(litter), litter_alpha)
        ),
        lambda rng, log_mean, litter, litter_alpha: (
            _draw_bred(rng, log_mean) * zeros.draw_positive(rng, np.log(litter + 1e-300), litter_alpha)
        ),
        {"litter": Parameter(lambda rate: rate, 1.5, lower=0.0), "litter_alpha": _SIZE},
        data_types=SEASONAL,
        words="a hurdle: a Bernoulli distribution for breeding, and a negative binomial without its zero for litters",
    ),
    _Hurdle,
    "logit",
)
# The second part of the hurdle.
LITTER = declare(
    Likelihood(
        "litter",
        lambda count, log_mean, alpha: zeros.positive_logp(count, log_mean, alpha),
        lambda rng, log_mean, alpha: zeros.draw_positive(rng, log_mean, alpha),
        {"alpha": _SIZE},
        data_types=SEASONAL,
    ),
    _Litter,
)
