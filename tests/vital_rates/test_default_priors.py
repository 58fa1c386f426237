"""The default priors follow the data, and Clark's are there for the asking."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from support import QUICK, example

import bafta_pymc as bp


def test_rare_births_have_their_observed_rate():
    rng = np.random.default_rng(1)
    exposure = rng.uniform(100, 400, 60)
    table = pd.DataFrame({"offspring": rng.poisson(0.002 * exposure), "exposure": exposure})
    fit = bp.vital_rates.fit(table, seed=1)
    assert fit.converged
    assert fit.summary().loc["mean_b", "mean"] == pytest.approx(table["offspring"].sum() / exposure.sum(), rel=0.05)


def test_there_is_room_for_no_spread_at_all():
    fit = bp.vital_rates.fit(pd.DataFrame({"offspring": np.random.default_rng(1).poisson(300, 60)}), seed=1)
    assert fit.converged
    # A Poisson count of 300 has an SD of 17.3.
    assert 17 < float(fit.new_individual()["offspring"].std()) < 21


def test_rare_deaths_have_their_observed_rate():
    deaths = np.random.default_rng(1).binomial(500, 0.003, 40)
    fit = bp.vital_rates.fit(pd.DataFrame({"survived": 500 - deaths, "trials": 500}), seed=1)
    assert fit.converged
    assert 1 - fit.summary().loc["mean_s", "mean"] == pytest.approx(deaths.mean() / 500, rel=0.05)


def test_clarks_priors_and_a_users_own_stay_on_the_shapes():
    def free(priors):
        return {rv.name for rv in bp.vital_rates.build_model(example("vital_rates"), priors=priors).free_RVs}

    assert free(None) == {"mean_b", "spread_b", "mean_s", "spread_s"}
    assert free("clark") == {"alpha_b", "beta_b", "alpha_s", "beta_s"}
    assert free({"alpha_b": pm.Exponential.dist(0.1)}) == {"alpha_b", "beta_b", "mean_s", "spread_s"}
    assert "Gamma(0.1" in bp.vital_rates.fit(example("vital_rates"), priors="clark", **QUICK).priors["beta_b"]
    with pytest.raises(bp.DataError, match="clark"):
        free("clarke")


@pytest.mark.parametrize("survived", [[5] * 30, [5] * 29 + [4], [0] * 30])
def test_it_converges_when_all_or_none_survive(survived):
    fit = bp.vital_rates.fit(pd.DataFrame({"survived": survived, "trials": 5}), seed=1)
    assert fit.converged
    assert fit.summary().loc["mean_s", "mean"] == pytest.approx(np.mean(survived) / 5, abs=0.01)
