"""The quadrature over a row's own effect."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from bafta_pymc.results.quadrature import log_integral, log_integral_of_any_shape


@pytest.mark.parametrize(("count", "expected", "sd"), [(5, 60.0, 1.5), (22, 6.0, 1.0), (1, 1.0, 0.5), (400, 30.0, 2.5)])
def test_it_is_right_from_any_draw_of_the_prior(count, expected, sd):
    def log_integrand(score):
        return stats.poisson.logpmf(count, expected * np.exp(sd * score)) + stats.norm.logpdf(score)

    grid, starts = np.linspace(-8, 8, 40001), np.linspace(-3.5, 3.5, 29)
    exact = np.log(integrate.trapezoid(np.exp(log_integrand(grid)), grid))
    np.testing.assert_allclose(log_integral(log_integrand, starts, 0.1, 0.25), exact, atol=0.005)


def poisson(count):
    return lambda effect: count * effect - np.exp(effect) - special.gammaln(count + 1)


PRIORS = {
    "normal": stats.norm(1, 1.4),
    "narrow": stats.norm(0, 0.05),
    "t": stats.t(3, 1, 1.2),
    "cauchy": stats.cauchy(0, 0.3),
    "laplace": stats.laplace(0, 2),
    "log of a gamma": stats.loggamma(0.3),
}
LIKELIHOODS = {
    "no count": poisson(0),
    "a count": poisson(3),
    "a huge count": poisson(20_000),
    "t near": stats.t(3, 1.5, 0.2).logpdf,
    "t far": stats.t(3, 7, 0.2).logpdf,
    "inflated zero": lambda effect: np.log(0.3 + 0.7 * np.exp(-np.exp(effect))),
}


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_heavy_tails_and_two_peaks_are_integrated_from_any_start(prior, likelihood):
    log_prior, log_likelihood = PRIORS[prior].logpdf, LIKELIHOODS[likelihood]
    grid = 10 * np.sinh(np.linspace(-9, 2, 400_001))
    starts = PRIORS[prior].ppf(np.linspace(0.005, 0.995, 15))
    with np.errstate(all="ignore"):
        exact = special.logsumexp(log_likelihood(grid) + log_prior(grid), b=np.gradient(grid))
        np.testing.assert_allclose(log_integral_of_any_shape(log_likelihood, log_prior, starts), exact, atol=0.01)
