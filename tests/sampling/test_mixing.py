"""Effective sample sizes and R-hat, against ArviZ's."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from bafta_pymc.sampling.mixing import bulk_ess_and_rhat, mean_ess


def chains_of_every_kind(chains, draws):
    rng = np.random.default_rng([chains, draws])
    series = [lfilter([1], [1, -phi], rng.standard_normal((chains, draws))) for phi in (-0.9, -0.3, 0, 0.5, 0.9, 0.999)]
    apart, wider = series[2] + np.arange(chains)[:, None], series[2] * 3.0 ** np.arange(chains)[:, None]
    return np.array([*series, apart, wider, np.exp(5 * series[3]), np.round(series[4])])


def by_arviz(function, draws, **options):
    return function(xr.Dataset({"x": (("variable", "chain", "draw"), draws)}), **options)["x"].values


@pytest.mark.parametrize(("chains", "draws"), [(4, 1000), (2, 333), (3, 10), (4, 13), (4, 4), (4, 7), (1, 200)])
def test_they_are_those_of_arviz(chains, draws):
    values = chains_of_every_kind(chains, draws)
    ess, rhat = bulk_ess_and_rhat(values)
    np.testing.assert_allclose(ess, by_arviz(az.ess, values))
    np.testing.assert_allclose(mean_ess(values), by_arviz(az.ess, values, method="mean"))
    np.testing.assert_allclose(rhat, by_arviz(az.rhat, values if chains > 1 else values.reshape(len(values), 2, -1)))


def test_chains_that_are_stuck_or_undefined_never_pass():
    values = chains_of_every_kind(4, 100)[:3]
    values[0], values[1], values[2, 0, 0] = 1.0, np.arange(4)[:, None], np.nan
    assert not (bulk_ess_and_rhat(values)[1] <= 1.01).any()
