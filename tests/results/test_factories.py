"""Changes to a factory, and the faults that came from stating a model twice."""

import os

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from support import QUICK, assert_recovers, edited, example, interpreted, python

import bafta_pymc as bp
from bafta_pymc import blocks
from bafta_pymc.sampling import stack
from bafta_pymc.survival import Law, Parameter


def exponential_lives(log_rates, seed=0):
    deaths = np.random.default_rng(seed).exponential(np.exp(-log_rates))
    return pd.DataFrame({"Age": deaths.clip(max=8), "Died": 1 * (deaths < 8)})


@pytest.mark.long
def test_a_column_added_by_hand_and_another_likelihood_are_followed():
    table = example("aggregated").assign(rain=lambda t: np.cos(t["Age"]))
    usual = bp.fertility.fit(table, curve="gamma", **QUICK)

    def with_rain(data, curve, priors):
        with pm.Model(coords=data.coords) as model:
            age, parents, offspring, rain = data.columns("Age", "nParents", "nOffspring", "rain")
            log_fertility = data.log_curve(curve, age, priors) + np.log(3) + pm.Normal("wet", 0, 1) * rain
            pm.ZeroInflatedPoisson(
                "offspring", 0.99, parents * pt.exp(log_fertility), observed=offspring, dims=data.dim
            )
        return model

    fit = bp.fertility.fit(table, curve="gamma", factory=with_rain, **QUICK)
    with pytest.warns(bp.BaftaWarning, match="stands at its mean"):
        curve = fit.fertility([5, 9]).mean(("chain", "draw"))
    np.testing.assert_allclose(curve, usual.fertility([5, 9]).mean(("chain", "draw")), rtol=0.1)
    assert "alpha" not in fit.summary().index
    assert fit.summary().loc["b0", "mean"] == pytest.approx(usual.summary().loc["b0", "mean"] / 3, rel=0.1)
    assert fit.criteria()["predictive_loss"] == pytest.approx(usual.criteria()["predictive_loss"], rel=0.4)


def test_a_line_changed_in_the_code_moves_the_hazard():
    lives = exponential_lives(np.full(200, -1.5))
    usual = bp.survival.fit(lives, law="exponential", **QUICK)
    factory = edited(usual, "hazard.times(log_ratio)", "hazard.times(log_ratio + 1.0)")
    fit = bp.survival.fit(lives, law="exponential", factory=factory, **QUICK)
    np.testing.assert_allclose(fit.hazard(2), np.e * fit.idata["posterior"]["b0"])
    assert float(fit.life_expectancy().mean()) == pytest.approx(float(usual.life_expectancy().mean()), rel=0.03)


def test_a_factory_must_keep_the_outcome_and_be_the_one_that_was_saved(tmp_path):
    lives = exponential_lives(np.full(50, -1.5))
    usual = bp.survival.fit(lives, **QUICK)
    with pytest.raises(bp.DataError, match='not "lifespan"'):
        bp.survival.fit(lives, factory=edited(usual, '"lifespan"', '"life"'))
    path = bp.survival.fit(lives, factory=edited(usual, "(log_ratio)", "(1.0)"), **QUICK).save(tmp_path / "fit.nc")
    with pytest.raises(bp.DataError, match="does not give the saved"):
        bp.load(path, factory=usual.factory)
    assert "Coefficients" in repr(bp.load(path))
    assert bp.load(path).report(tmp_path / "report.html").exists()


def test_set_data_takes_covariates_in_the_tables_units():
    mass = np.random.default_rng(1).normal(25, 3, 300)
    fit = bp.survival.fit(
        exponential_lives(-1 + 0.2 * (mass - 25)).assign(mass=mass), law="exponential", covariates="mass", **QUICK
    )
    new = {"covariates": np.full((400, 1), 28.0), "Entry": np.zeros(400), "Age": np.ones(400), "Died": np.ones(400)}
    pm.set_data(new, model=fit.model, coords={"row": range(400)})
    with interpreted():
        few = stack.container({"posterior": stack.group(fit.idata, "posterior").isel(draw=slice(5))})
        drawn = pm.sample_posterior_predictive(few, fit.model, predictions=True, random_seed=1, progressbar=False)
    expected = float(fit.life_expectancy(at={"mass": 28}).isel(draw=slice(5)).mean())
    assert float(drawn["predictions"]["lifespan"].mean()) == pytest.approx(expected, rel=0.06)
    np.testing.assert_array_equal(fit.idata["constant_data"]["lifespan"], fit.table["Died"])


def test_a_category_is_the_same_as_text_or_as_numbers_and_a_tight_default_says_so():
    arm = np.arange(120) % 2
    lives = exponential_lives(-3 + 3.0 * arm)
    fits = [
        bp.survival.fit(lives.assign(arm=each), covariates="arm", **QUICK) for each in (arm, np.array([*"ab"])[arm])
    ]
    np.testing.assert_allclose(fits[0].summary()["mean"], fits[1].summary()["mean"])
    dose = np.linspace(-1.7, 1.7, 40)
    pulled = bp.survival.fit(
        exponential_lives(4 * dose).assign(dose=dose), law="exponential", covariates="dose", seed=1
    )
    assert any("default prior has pulled effect[dose]" in note for note in pulled.notes)


@pytest.mark.long
def test_random_effects_of_survival_are_recovered():
    rng = np.random.default_rng(2)
    mother = np.repeat(np.arange(60), 12)
    lives = exponential_lives(-1.5 + rng.normal(0, 0.6, 60)[mother]).assign(mother=mother)
    fit = bp.survival.fit(lives, law="exponential", random_effects="mother", seed=1)
    assert fit.converged
    assert_recovers(fit, {"b0": np.exp(-1.5), "sigma_mother": 0.6})


def test_a_fixed_prior_that_halves_an_effect_is_not_called_fine():
    table = {"sex": ["f", "m"], "events": [30, 90], "exposure": 1000}
    terms = {"sex": bp.incidence.Fixed(0.1)}
    fit = bp.incidence.fit(table, terms=terms, sigma_scale=0.01, seed=1)
    assert "fine" not in set(fit.prior_sensitivity().loc[["sex_effect[f]", "sex_effect[m]"], "diagnosis"])


@pytest.mark.parametrize("name", ["z_max", "sigma_b", "u", "age", "row", "lifespan"])
@pytest.mark.long
def test_no_name_has_a_meaning_of_its_own(name, tmp_path):
    formula = eval(f"lambda x, {name}: pt.log({name}) - x / 20")
    declared = "odd", formula, {name: Parameter(0.3, lower=0)}
    fits = {"row": lambda: bp.survival.fit(example("lifespans").head(80), law=Law(*declared), **QUICK)}
    fits["age"] = lambda: bp.fertility.fit(example("aggregated"), curve=bp.fertility.Curve(*declared), **QUICK)
    for dim, fit in fits.items():
        if name == dim or (name, dim) == ("lifespan", "row"):
            with pytest.raises(bp.DataError, match="namesake"):
                fit()
        else:
            assert name in repr(bp.load(fit().save(tmp_path / "fit.nc")))


def test_a_registered_law_is_found_by_name_and_after_loading(tmp_path):
    law = Law("flat", lambda level: pt.log(level), {"level": Parameter(lambda rate: rate, lower=0)})
    path = bp.survival.fit(exponential_lives(np.full(80, -1.0)), law=law, **QUICK).save(tmp_path / "fit.nc")
    with pytest.raises(bp.DataError, match="Register it"):
        _ = bp.load(path).model
    bp.survival.register_law(law)
    assert "level" in bp.load(path).model.named_vars
    assert "level" in bp.survival.fit(example("lifespans").head(50), law="FLAT", **QUICK).summary().index


def test_simulated_rates_are_recovered():
    table = bp.incidence.simulate(terms={"area": bp.incidence.Exchangeable()}, parameters={"sigma": 0.2}, seed=1)
    assert_recovers(bp.incidence.fit(table, terms=["area"], seed=1), {"sigma": 0.2, "area_tau": 0.3})


def test_poisson_is_scipys():
    from scipy import stats

    with pm.Model():
        counts = blocks.poisson("y", np.log(0.3), [10.0, 0.0, 2.5], [4, 0, 1])
    with interpreted():
        np.testing.assert_allclose(
            pm.logp(counts, [4, 0, 1]).eval(), stats.poisson.logpmf([4, 0, 1], [3, 0, 0.75]), atol=1e-12
        )


@pytest.mark.long
def test_importing_and_looking_start_nothing(tmp_path):
    script = "import warnings; usual = warnings.showwarning; import bafta_pymc as bp; bp.fertility.fit"
    script += "; from bafta_pymc.engine import loading; assert not loading._COMPILERS and warnings.showwarning is usual"
    assert python("-c", script, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}).returncode == 0


def test_priors_never_change_and_serve_many_models():
    priors = bp.Priors({"b1": pm.Normal.dist(0.1, 0.01)})
    with pytest.raises(AttributeError):
        priors.given = {}
    with pytest.raises(TypeError):
        priors.given["b0"] = pm.Normal.dist()
    lives = example("lifespans").head(40)
    words = [bp.survival.fit(lives, law=law, priors=priors, **QUICK).priors for law in ("Makeham", "Gompertz")]
    assert [list(each) for each in words] == [["b0", "b1", "c"], ["b0", "b1"]]
    assert words[1]["b1"] == "Normal(0.1, 0.01)"
    with pytest.raises(bp.DataError, match='Unknown parameter "b1"'):
        bp.survival.fit(lives, law="exponential", priors=priors)


def test_a_batch_takes_a_factory_and_pymcs_spellings(tmp_path):
    lives = exponential_lives(np.full(50, -1.5))
    factory = edited(bp.survival.fit(lives, **QUICK), "(log_ratio)", "(1.0)")
    options = {"factory": factory, "random_seed": 3, "progressbar": False, "draws": 20, "tune": 20}
    [fit] = bp.fit_many(lives, ["Gompertz"], family="survival", workers=1, directory=tmp_path, **options).values()
    assert fit.summary().equals(bp.survival.fit(lives, **options).summary())


def test_a_column_that_only_the_factory_reads_stands_at_its_own_mean():
    score = np.random.default_rng(1).normal(60, 10, 200)
    lives = exponential_lives(-0.1 * (score - 60)).assign(score=score)
    usual = bp.survival.fit(lives, law="Exponential", **QUICK)
    effect = "-(data.column('score') - 60) / data.column('score').std()"
    fit = bp.survival.fit(
        lives, law="Exponential", factory=edited(usual, "data.predictor.effects(priors)", effect), **QUICK
    )
    with pytest.warns(bp.BaftaWarning, match="stands at its mean"):
        hazard = fit.hazard([1]).values[..., 0]
    np.testing.assert_allclose(hazard, fit.idata["posterior"]["b0"] * np.exp((60 - score.mean()) / score.std()), 1e-5)
