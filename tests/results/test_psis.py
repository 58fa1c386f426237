"""Our Pareto smoothing against ArviZ's."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import stats

from bafta_pymc.results.psis import leave_one_out
from bafta_pymc.sampling import stack


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("draws", [100, 4000])
def test_terms_and_shapes_match_arviz(draws):
    means = np.random.default_rng(0).normal(0, 0.5, (1, draws, 1))
    terms = stats.norm.logpdf(np.linspace(0, 9, 40), means)
    groups = {"posterior": means, "log_likelihood": terms}
    data = stack.container({n: xr.Dataset({"y": (("chain", "draw", f"{n}_row"), v)}) for n, v in groups.items()})
    theirs, (elpd, k) = az.loo(data, pointwise=True, reff=0.8), leave_one_out(terms[0].T, 0.8)
    assert k.max() > 0.7 > k.min()
    # The two versions of ArviZ round the tail's length differently.
    np.testing.assert_allclose(elpd, theirs.elpd_i if hasattr(theirs, "elpd_i") else theirs.loo_i, rtol=1e-3)
    np.testing.assert_allclose(k, theirs.pareto_k, atol=0.03)


def test_terms_that_hardly_vary_raise_no_alarm():
    terms = np.array([np.full(200, -2.0), -1e-6 * np.random.default_rng(0).pareto(0.8, 200)])
    elpd, k = leave_one_out(terms)
    assert k.tolist() == [0, 0] and elpd == pytest.approx(terms.mean(axis=1), abs=1e-6)


def test_a_row_that_is_all_but_certain_is_not_unreliable():
    terms = -np.random.default_rng(0).lognormal(-15, 4, (1, 4000))
    assert leave_one_out(terms)[1] == 0
