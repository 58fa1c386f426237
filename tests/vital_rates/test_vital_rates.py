"""Vital rates, by both samplers, against quadrature."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import QUICK, assert_agrees, example, quick_fit

import bafta_pymc as bp


@pytest.mark.long
@pytest.mark.parametrize("method", ["nuts", "gibbs"])
def test_both_samplers_equal_a_grid(method):
    table = example("vital_rates").head(30)
    fit = bp.vital_rates.fit(table, method=method, priors="clark", seed=1)
    assert fit.converged
    alpha, beta = np.meshgrid(*[np.geomspace(0.02, 150, 140)] * 2)
    a, b = alpha[..., None], beta[..., None]
    log_posteriors = {
        "b": stats.nbinom.logpmf(table["offspring"], a, b / (b + table["exposure"].to_numpy())).sum(axis=-1)
        - alpha
        + stats.gamma.logpdf(beta, 0.1),
        "s": stats.betabinom.logpmf(table["survived"], table["trials"], a, b).sum(axis=-1) - 0.1 * (alpha + beta),
    }
    for rate, log_posterior in log_posteriors.items():
        weights = special.softmax(log_posterior + np.log(alpha * beta))
        for name, values in {
            "alpha": alpha,
            "beta": beta,
            "mean": alpha / (beta if rate == "b" else alpha + beta),
        }.items():
            mean = (weights * values).sum()
            assert_agrees(
                fit.idata.posterior[f"{name}_{rate}"],
                {"mean": mean, "sd": np.sqrt((weights * (values - mean) ** 2).sum())},
                name,
            )
    own = (weights * (alpha + table["survived"][3]) / (alpha + beta + table["trials"][3])).sum()
    assert float(fit.idata.posterior["s"][..., 3].mean()) == pytest.approx(own, abs=0.01)


def test_loo_prefers_variation_where_there_is_some():
    pooled = bp.vital_rates.fit(example("vital_rates"), pooled=True, **QUICK)
    assert bp.compare({"pooled": pooled, "varied": quick_fit("vital_rates")}).index[0] == "varied"


def test_a_new_individual_keeps_uncertainty_apart_from_variability():
    fit = bp.vital_rates.fit(bp.vital_rates.simulate(individuals=400, seed=1), seed=1)
    parts, new = fit.variance_parts(), fit.new_individual()
    draws = {name: fit.idata.posterior[name].values.ravel() for name in fit.summary().index}
    given = {
        "b": stats.gamma(draws["alpha_b"], scale=1 / draws["beta_b"]),
        "s": stats.beta(draws["alpha_s"], draws["beta_s"]),
    }
    for rate, own in given.items():
        assert parts.loc[rate, "total"] == pytest.approx(own.var().mean() + own.mean().var())
        assert stats.kstest(own.cdf(new[rate].values.ravel()), "uniform").pvalue > 1e-4
    assert (parts["uncertainty"] < parts["variability"] / 50).all()


def test_one_trial_each_and_awkward_units_are_noted():
    table = bp.vital_rates.simulate(trials=1, seed=1)
    notes = " ".join(bp.vital_rates.fit(table.assign(exposure=4000), priors="clark", **QUICK).notes)
    assert "cannot identify" in notes
    assert "In these units" in notes


def test_faults_name_their_rows():
    table = pd.DataFrame({"kids": [1, 2], "years": [1, 0], "alive": [3, 1], "n": [2, 2]})
    with pytest.raises(
        bp.DataError, match=r"(?s)row 1: kids is 2, but there is no exposure.*row 0: alive is 3, .*more survivors"
    ):
        bp.vital_rates.fit(table, offspring="kids", exposure="years", survived="alive", trials="n")
