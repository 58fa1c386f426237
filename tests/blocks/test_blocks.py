"""Each block against SciPy, mpmath or quadrature."""

import mpmath
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import bafta_pymc as bp
from bafta_pymc.blocks import counts, sources
from bafta_pymc.blocks import special as ours
from bafta_pymc.blocks.numeric import elementwise, uncompiled
from bafta_pymc.sampling import integration
from bafta_pymc.sampling.density import Density


def exact_log_mass(count, mean, size):
    count, mean, size = map(mpmath.mpf, (count, mean, size))
    ways = mpmath.loggamma(count + size) - mpmath.loggamma(size) - mpmath.loggamma(count + 1)
    return ways + count * mpmath.log(mean / (mean + size)) - size * mpmath.log1p(mean / size)


@given(st.integers(0, 2000), st.floats(-8, 8), st.floats(-8, 8))
def test_negative_binomial_equals_scipy(count, log_mean, log_size):
    expected = stats.nbinom.logpmf(count, np.exp(log_size), special.expit(log_size - log_mean))
    assert elementwise(counts.negative_binomial_logp, count, log_mean, log_size) == pytest.approx(
        expected, rel=1e-7, abs=1e-7
    )


@given(st.floats(0, 3e5), st.floats(-20, 13), st.floats(-30, 60))
def test_negative_binomial_keeps_its_digits_for_fractions_and_huge_sizes(count, log_mean, log_size):
    count = round(count, 2)
    with mpmath.workdps(60):
        expected = float(exact_log_mass(count, np.exp(log_mean), np.exp(log_size)))
    assert elementwise(counts.negative_binomial_logp, count, log_mean, log_size) == pytest.approx(
        expected, rel=1e-8, abs=1e-7
    )


def test_poisson_limit_and_binomials_equal_scipy():
    y = np.arange(12.0)
    limit = elementwise(counts.negative_binomial_logp, y, 1.0, counts.LOG_POISSON_SIZE)
    np.testing.assert_allclose([limit, elementwise(counts.poisson_logp, y, 1.0)], [stats.poisson.logpmf(y, np.e)] * 2)
    np.testing.assert_allclose(
        elementwise(sources.binomial_logp, y, 11, special.expit(0.3)), stats.binom.logpmf(y, 11, special.expit(0.3))
    )
    np.testing.assert_allclose(
        elementwise(counts.beta_binomial_logp, y, 11, 0.4, 7), stats.betabinom.logpmf(y, 11, 0.4, 7)
    )


def test_summed_negative_binomial_is_the_sum_of_the_parents_counts():
    one = stats.nbinom.pmf(np.arange(40), 0.7, 0.7 / (0.7 + 1.3))
    with pm.Model() as model:
        bp.blocks.summed_negative_binomial("y", pm.Flat("log_rate"), 0.7, 3.0, 5.0)
    assert Density(model).logp(np.log([[1.3]]))[0] == pytest.approx(np.log(np.convolve(np.convolve(one, one), one)[5]))


def test_special_functions_equal_scipy():
    x, z = np.geomspace(1e-6, 1e6, 50), np.linspace(-300, 30, 200)
    np.testing.assert_allclose(elementwise(ours.digamma, x), special.digamma(x), rtol=1e-9, atol=1e-10)
    np.testing.assert_allclose(elementwise(ours.log_normal_cdf, z), special.log_ndtr(z), rtol=1e-9, atol=1e-12)


def classed(value, cuts, exact=False):
    with pm.Model() as model:
        bp.blocks.ClassedNegativeBinomial(
            "y", pm.Flat("log_mean"), pt.exp(pm.Flat("log_phi")), cuts, exact, observed=[value]
        )
    return Density(model).logp_and_gradient


@pytest.mark.parametrize("cuts", [(10, 21), (1,), (1, 3, 60)])
def test_class_probabilities_and_gradients_are_right_deep_in_both_tails(cuts):
    def exact(number, log_mean, log_phi):
        mean, phi = mpmath.exp(log_mean), mpmath.exp(log_phi)
        if number > len(cuts):
            return mpmath.log(mpmath.betainc(cuts[-1], phi, 0, mean / (mean + phi), regularized=True))
        return mpmath.log(
            sum(mpmath.exp(exact_log_mass(k, mean, phi)) for k in range((0, *cuts)[number - 1], cuts[number - 1]))
        )

    with mpmath.workdps(50):
        h = mpmath.mpf("1e-15")
        for number in range(1, len(cuts) + 2):
            function = classed(number, cuts)
            for a, b in [(m, p) for m in (-30, -6, -1, 1, 3, 8, 25) for p in (-4, 0, 4)]:
                value, gradient = function(np.array([a, b], float))
                here = exact(number, a, b)
                slopes = [float((exact(number, a + h, b) - here) / h), float((exact(number, a, b + h) - here) / h)]
                assert value == pytest.approx(float(here), rel=1e-7, abs=1e-7), (number, a, b)
                assert gradient == pytest.approx(slopes, rel=1e-5, abs=1e-5), (number, a, b)


def test_exact_counts_mix_with_classes_and_draws_follow_the_probabilities():
    assert classed(7, (10, 21), exact=True)(np.log([12.0, 2.0]))[0] == pytest.approx(stats.nbinom.logpmf(7, 2, 2 / 14))
    drawn = pm.draw(
        bp.blocks.ClassedNegativeBinomial.dist(np.log(12), 2.0, (10, 21), size=20_000),
        random_seed=1,
        mode="FAST_COMPILE",
    )
    expected = np.diff([0, *stats.nbinom.cdf([9, 20], 2, 2 / 14), 1])
    assert stats.chisquare(np.bincount(drawn)[1:], 20_000 * expected).pvalue > 0.001


@pytest.mark.parametrize(
    ("events", "expected", "sd"), [(0, 0.5, 0.3), (3, 1, 0.5), (40, 10, 0.8), (0, 20, 1.0), (5, 5, 0.01)]
)
def test_integrated_and_drawn_effects_equal_quadrature(events, expected, sd):
    def moment(power):
        return integrate.quad(
            lambda u: u**power * np.exp(events * u - expected * np.exp(u)) * stats.norm.pdf(u, 0, sd),
            -9 * sd,
            9 * sd,
            epsabs=0,
        )[0]

    kernel = integration.poisson_lognormal_kernel(
        pt.as_tensor([float(events)]), pt.as_tensor([float(expected)]), np.float64(sd)
    )
    assert uncompiled([], [kernel])()[0][0] == pytest.approx(np.log(moment(0)), abs=2e-4)
    ones, rng = np.ones(20_000), np.random.default_rng(1)
    drawn = integration.draw_effects(
        lambda u: events * u - expected * np.exp(u), events * ones, expected * ones, sd * ones, rng
    )
    assert abs(drawn.mean() - moment(1) / moment(0)) < 4 * drawn.std() / np.sqrt(len(ones))
