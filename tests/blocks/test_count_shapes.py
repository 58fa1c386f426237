"""The likelihoods for counts that vary little, that have extra zeros, or that are out of trials."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from bafta_pymc.blocks import conway_maxwell, zeros
from bafta_pymc.blocks.numeric import elementwise

COUNTS = np.arange(400.0)


def conway_maxwell_masses(mean, nu):
    def masses(log_rate):
        return special.softmax(COUNTS * log_rate - nu * special.gammaln(COUNTS + 1))

    return masses(optimize.brentq(lambda log_rate: masses(log_rate) @ COUNTS - mean, -50, 80, xtol=1e-13))


def negative_binomial(mean, alpha):
    return stats.nbinom.pmf(COUNTS, alpha, alpha / (alpha + mean))


def ours(count, log_mean, nu):
    return conway_maxwell.conway_maxwell_logp(count, log_mean, nu, COUNTS)


def assert_follows(drawn, masses):
    seen, kept = np.bincount(drawn.astype(int), minlength=len(masses)), masses * len(drawn) > 5
    assert np.abs((seen - masses * len(drawn)) / np.sqrt(masses * len(drawn) + 1e-9))[kept].max() < 4.5
    assert seen[~kept].sum() < 40


@pytest.mark.parametrize("nu", [0.2, 1.0, 4.5, 10.0, 15.0])
def test_conway_maxwell_has_its_mean_and_its_draws_follow_it(nu):
    means = np.array([0.01, 0.7, 1.0, 2.4, 30.0])
    drawn = conway_maxwell.draw_conway_maxwell(
        np.random.default_rng(0), np.tile(np.log(means), (20_000, 1)), np.array(nu)
    )
    for mean, column in zip(means, drawn.T, strict=True):
        expected = conway_maxwell_masses(mean, nu)
        np.testing.assert_allclose(np.exp(elementwise(ours, COUNTS, np.log(mean), nu)), expected, atol=1e-6)
        assert_follows(column, expected)


@pytest.mark.parametrize("length", [10, 50, 120])
@pytest.mark.parametrize("nu", [1e-4, 0.01, 0.05, 1.0, 8.0, 15.0])
def test_conway_maxwell_adds_up_to_one_and_has_its_mean_even_near_whole_numbers(nu, length):
    counts = np.arange(float(length))
    means = np.concatenate([np.geomspace(1e-12, 0.5, 30), np.linspace(0.5, 3, 500), np.linspace(3, length / 2 - 1, 50)])
    masses = np.exp(
        elementwise(
            lambda log_mean: conway_maxwell.conway_maxwell_logp(counts[:, None], log_mean, nu, counts), np.log(means)
        )
    )
    np.testing.assert_allclose(masses.sum(axis=0), 1, rtol=1e-6)
    np.testing.assert_allclose(counts @ masses, means, rtol=1e-6)


@pytest.mark.parametrize(("mean", "alpha"), [(0.02, 3.0), (1.3, 0.5), (12.0, 40.0)])
def test_zero_inflated_and_positive_counts_match_scipy(mean, alpha):
    rng, many = np.random.default_rng(1), np.full(30_000, np.log(mean))
    inflated = 0.7 * negative_binomial(mean / 0.7, alpha) + 0.3 * (COUNTS == 0)
    np.testing.assert_allclose(
        np.exp(elementwise(zeros.zero_inflated_logp, COUNTS, many[0], 0.3, alpha)), inflated, atol=1e-12
    )
    assert_follows(zeros.draw_zero_inflated(rng, many, 0.3, alpha), inflated)
    positive = negative_binomial(mean, alpha) * (COUNTS > 0)
    positive /= positive.sum()
    np.testing.assert_allclose(
        np.exp(elementwise(zeros.positive_logp, COUNTS, many[0], alpha))[1:], positive[1:], atol=1e-12
    )
    assert zeros.positive_mean(many[0], alpha) == pytest.approx(positive @ COUNTS)
    assert_follows(zeros.draw_positive(rng, many, np.array(alpha)), positive)


@pytest.mark.parametrize("chance", [1e-9, 0.4, 1 - 1e-9])
def test_binomial_matches_scipy(chance):
    found = elementwise(zeros.binomial_logp, COUNTS[:8], 7, np.log(chance))
    np.testing.assert_allclose(found, stats.binom.logpmf(COUNTS[:8], 7, chance), rtol=1e-6, atol=1e-12)
