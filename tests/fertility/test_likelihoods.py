"""A count likelihood of one's own."""

import pickle

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats
from support import QUICK, assert_recovers, example

import bafta_pymc as bp
from bafta_pymc.fertility import Likelihood, Parameter
from bafta_pymc.utilities import registries


def logp(count, log_mean, empty):
    poisson = pt.log1p(-empty) + pm.logp(pm.Poisson.dist(pt.exp(log_mean) / (1 - empty)), count)
    return pt.switch(count > 0, poisson, pt.log(empty + pt.exp(poisson)))


def draw(rng, log_mean, empty):
    return rng.poisson(np.exp(log_mean) / (1 - empty)) * (rng.random(log_mean.shape) > empty)


EXTRA_ZEROS = Likelihood("extra_zeros", logp, draw, {"empty": Parameter(0.2, lower=0, upper=1)})


@pytest.mark.parametrize("kind", ["aggregated", "indivSimple", "indivExtended"])
@pytest.mark.long
def test_it_is_simulated_fitted_and_scored_in_every_kind_of_data(kind, tmp_path, monkeypatch):
    truth = {"b0": 3.0, "b1": 0.03, "b2": 6.0, "empty": 0.3}
    table = bp.fertility.simulate(data_type=kind, likelihood=EXTRA_ZEROS, parameters=truth, parents=30, seed=1)
    fit = bp.fertility.fit(table, curve="quadratic", likelihood=EXTRA_ZEROS, min_age=2, **QUICK)
    assert_recovers(fit, truth)
    if kind == "indivSimple":
        empty, mean = float(fit.idata.posterior["empty"][0, 0]), fit.fertility(table["Age"] + 0.5).values[0, 0]
        expected = (1 - empty) * stats.poisson.pmf(table["nOffspring"], mean / (1 - empty)) + empty * (
            table["nOffspring"] == 0
        )
        np.testing.assert_allclose(fit.log_likelihood()[0, 0], np.log(expected))
    assert "empty" in fit.model.named_vars
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)

    # A file opens whole without the formula, and gets it back once that is registered.
    lost = bp.load(bp.load(fit.save(tmp_path / "own.nc")).save(tmp_path / "own.nc"))
    for by in ("row", "parent")[: 1 + (kind != "aggregated")]:
        np.testing.assert_allclose(lost.criteria(by=by)[:12], fit.criteria(by=by)[:12])
    assert lost.plot("predictive").axes
    with pytest.raises(bp.DataError, match="Register it"):
        lost.graph()
    monkeypatch.setitem(registries._registered, "likelihood", {})
    bp.fertility.register_likelihood(EXTRA_ZEROS)
    assert "offspring" in bp.load(tmp_path / "own.nc").model.named_vars


def test_it_says_what_data_it_accepts():
    small = Likelihood("small", logp, draw, EXTRA_ZEROS.parameters, data_types=["indivSimple"], accepts=lambda n: n < 3)
    with pytest.raises(bp.DataError, match=r'nOffspring is .*which the likelihood "small" does not allow'):
        bp.fertility.fit(example("individual"), likelihood=small)
    with pytest.raises(bp.DataError, match="is for indivSimple data"):
        bp.fertility.fit(example("aggregated"), likelihood=small)
    with pytest.raises(bp.DataError, match='logp asks for "empty"'):
        Likelihood("faulty", logp, draw)
