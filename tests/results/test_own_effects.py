"""The quadrature over a row's own effect."""

import numpy as np
import pytest
from scipy import integrate, stats

from bafta_pymc.results.own_effects import log_integral


@pytest.mark.parametrize(("count", "expected", "sd"), [(5, 60.0, 1.5), (22, 6.0, 1.0), (1, 1.0, 0.5), (400, 30.0, 2.5)])
def test_it_is_right_from_any_draw_of_the_prior(count, expected, sd):
    def log_integrand(score):
        return stats.poisson.logpmf(count, expected * np.exp(sd * score)) + stats.norm.logpdf(score)

    grid, starts = np.linspace(-8, 8, 40001), np.linspace(-3.5, 3.5, 29)
    exact = np.log(integrate.trapezoid(np.exp(log_integrand(grid)), grid))
    np.testing.assert_allclose(log_integral(log_integrand, starts, 0.1, 0.25), exact, atol=0.005)
