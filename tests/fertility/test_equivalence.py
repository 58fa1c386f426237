"""What is sampled has the posterior of the factory's model."""

import numpy as np
import pymc as pm
import pytest
from scipy import special
from support import assert_agrees, example, interpreted, with_unknown_ages

import bafta_pymc as bp
from bafta_pymc.sampling.density import Density
from bafta_pymc.vital_rates.data import prepare
from bafta_pymc.vital_rates.priors import priors_of
from bafta_pymc.vital_rates.strategy import collapsed_model


def assert_same_density(one, other):
    first, second = Density(one), Density(other)
    points = first.initial_point + 0.3 * np.random.default_rng(1).standard_normal((5, first.size))
    np.testing.assert_allclose(first.logp(points), second.logp(points), rtol=1e-9)


def both(table, **options):
    return [bp.fertility.build_model(table, marginal=marginal, **options) for marginal in (False, True)]


def test_collapsed_rows_have_the_same_density():
    assert_same_density(*both(example("individual")))
    for pooled in (False, True):
        table = example("vital_rates")
        collapsed = collapsed_model(prepare(table), pooled, priors_of(prepare(table), None, pooled, clark=False))
        assert_same_density(bp.vital_rates.build_model(table, pooled=pooled), collapsed)


def test_summed_out_ages_have_the_same_density():
    plain, summed = both(with_unknown_ages(example("individual").query("indID in ('2', '3')")), likelihood="poisson")
    z = np.array([0.1, -0.3, 0.2, 0.4])
    with interpreted():
        logp = plain.compile_logp()
        terms = [
            logp({"z": z, "shift_choice": [choice]})
            for choice in range(plain["shift_choice"].owner.inputs[-1].data.size)
        ]
    assert Density(summed).logp(z[None])[0] == pytest.approx(special.logsumexp(terms))


@pytest.mark.long
@pytest.mark.parametrize(
    ("table", "options", "effects"),
    [
        (example("individual").head(150), {"frailty": True}, ["alpha", "u"]),
        (
            with_unknown_ages(example("births").head(90)),
            {"gestation": 1, "min_age": 2},
            ["u", "v", "age_shift", "eta", "kappa"],
        ),
    ],
    ids=["gamma frailty", "birth histories"],
)
def test_integrated_effects_have_the_same_posterior(table, options, effects):
    priors = {"alpha": pm.LogNormal.dist(1.5, 0.5)}
    fit = bp.fertility.fit(table, curve="quadratic", priors=priors, **options, seed=1)
    plain = bp.sample(fit.model, seed=1).posterior
    for name in ["z", *effects]:
        for one, other in zip(
            *(draws[name].values.reshape(4000, -1).T for draws in (fit.idata.posterior, plain)), strict=True
        ):
            assert_agrees(one, {"mean": other.mean(), "sd": other.std()}, name)
