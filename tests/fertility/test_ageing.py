"""Effects of parents and of their lives, thresholds and formulas."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, special, stats
from support import QUICK, assert_recovers, interpreted

import bafta_pymc as bp
from bafta_pymc.fertility.data import prepare
from bafta_pymc.modelling import covariates as cov

AGES, DYING = range(2, 12), np.linspace(60, 6, 10).round()
BRED = {"likelihood": "bernoulli", "link": "logit"}


def simulated(parents=DYING, **options):
    table = bp.fertility.simulate(data_type="indivSimple", ages=AGES, parents=parents, seed=3, **options)
    rng = np.random.default_rng(1)
    return table.assign(mass=rng.normal(20, 3, len(table)), site=np.array(["a", "b", "c"])[table["indID"] % 3])


def test_selective_recovers_a_decline_that_the_plain_curve_hides():
    rng = np.random.default_rng(0)
    last = rng.integers(3, 13, 500)
    parent, step = np.nonzero(np.arange(13) <= last[:, None] - 1)
    age = step + 1
    log_odds = 0.5 - 0.15 * (age + 0.5) + 0.3 * (last[parent] - 7)  # poor breeders die young
    table = pd.DataFrame({"indID": parent, "Age": age, "nOffspring": rng.random(len(age)) < special.expit(log_odds)})

    def slope(**options):
        fit = bp.fertility.fit(table, breaks=6.5, **BRED, **options, **QUICK | {"draws": 300})
        return fit, (special.logit(fit.fertility([2, 12])).diff("age") / 10).values.ravel()

    (_, hidden), (fit, found) = slope(), slope(selective="last_age")
    assert hidden.mean() > -0.03
    assert abs(found.mean() + 0.15) < 3 * found.std() < 0.07
    assert_recovers(fit, {"level_effect[last_age]": 0.3})
    assert any("outlived the study" in note for note in fit.notes)
    assert {"Within individuals", "Population"} <= {line.get_label() for line in fit.plot("ageing").axes[0].lines}


def test_lives_give_their_covariates_before_any_row_is_left_out():
    table = pd.DataFrame(
        [
            ("a", 1, 0, 5, 0),
            ("a", 2, 1, 6, 0),
            ("a", 3, 1, None, 0),
            ("b", 1, 1, 4, 1),
            ("c", 1, 0, 5, 0),
            ("d", 2, 0, 7, 0),
            ("d", 1, 2, 8, 0),
        ],
        columns=["indID", "Age", "nOffspring", "mass", "Alive"],
    )
    data = prepare(table, selective=["last_age", "first_age"], terminal=True, covariates=["mass"])
    # b was alive after age 1. Of the two others who lived through it, one ended at 2 and one at 3.
    assert data.rows["last_age"].tolist() == [3, 3, 2.5, 1, 2, 2]
    assert data.rows["terminal"].tolist() == [0, 0, 0, 1, 1, 0]
    assert data.rows["first_age"].tolist() == [2, 2, 1, 1.5, 1, 1]
    assert not any("outlived" in note for note in data.notes)
    dead = table.assign(Died=1 - table["Alive"]).drop(columns="Alive")
    assert prepare(dead, terminal=True, alive="Died").rows["terminal"].tolist() == [0, 0, 1, 0, 1, 1, 0]


@pytest.mark.parametrize("slope", [False, True])
def test_terms_by_parent_integrate_the_normal_effects(slope):
    table = simulated(DYING / 3, **BRED, frailty="normal", parameters={"sigma_u": 1.2})
    fit = bp.fertility.fit(table, curve="quadratic", **BRED, frailty=True, random_slope=slope, **QUICK)
    draw, rows = fit.idata["posterior"].isel(chain=0, draw=7), fit.table.query("indID == '2'")
    b0, b1, b2, sd = (float(draw[name]) for name in ("b0", "b1", "b2", "sigma_u"))
    x, bred = rows["Age"].to_numpy() - 1.5, rows["nOffspring"].to_numpy()

    def given_slope(s):
        log_odds = np.log(b0) - b1 * (x - b2) ** 2 + s * (x + 1.5 - table["Age"].mean())
        u = np.linspace(-8, 8, 401) * sd
        likelihood = stats.bernoulli.pmf(bred, special.expit(log_odds + u[:, None])).prod(axis=1)
        return np.trapezoid(likelihood * stats.norm.pdf(u, 0, sd), u)

    expected = given_slope(0)
    if slope:
        expected = integrate.quad(lambda t: given_slope(t * float(draw["sigma_slope"])) * stats.norm.pdf(t), -7, 7)[0]
    found = fit.log_likelihood(by="parent").sel(parent="2")[0, 7]
    assert float(found) == pytest.approx(np.log(expected), abs=0.01 if slope else 0.001)
    assert len(fit.parent_effects()) == 20 * (1 + slope)


EVERYTHING = {
    "hurdle": (
        {"likelihood": "hurdle", "frailty": "normal"},
        {"group": "site", "covariates": "mass * age", "breaks": 6.5},
    ),
    "binomial": (
        {"likelihood": "binomial", "link": "logit", "obs_prop": [0.5, 1]},
        {"curve": "two_thresholds", "terminal": True},
    ),
    "conway_maxwell": ({"likelihood": "conway_maxwell"}, {"curve": "gamma", "random_effects": ["site"]}),
    "zero_inflated": (
        {"likelihood": "zero_inflated", "random_slope": True},
        {"curve": "threshold", "selective": "last_age"},
    ),
}


@pytest.mark.parametrize("case", EVERYTHING)
@pytest.mark.long
def test_a_fit_is_its_factorys_model_and_survives_its_file(case, tmp_path):
    shared, own = EVERYTHING[case]
    table = simulated(DYING / 3, **shared)
    fit = bp.fertility.fit(table, **{k: v for k, v in shared.items() if k != "obs_prop"}, **own, **QUICK)
    few = fit.idata.isel(draw=slice(3))
    with interpreted():
        by_pymc = pm.stats.compute_log_likelihood(few, model=fit.model, extend_inferencedata=False, progressbar=False)
    # A parent with one row has her effects integrated out of it.
    shared = fit.table["indID"].duplicated(keep=False).to_numpy()
    np.testing.assert_allclose(by_pymc["offspring"][..., shared], fit.log_likelihood()[:, :3, shared], 1e-6, 1e-6)
    loaded = bp.load(fit.save(tmp_path / "fit.nc"))
    np.testing.assert_allclose(loaded.realised_fertility([3, 9]), fit.realised_fertility([3, 9]))
    assert np.isfinite(loaded.criteria(by="parent")["elpd_loo"])
    assert case in repr(loaded)
    assert np.isfinite(next(loaded._analysis.simulated_tables(1))["data"]["nOffspring"]).all()


def test_a_hurdle_recovers_both_curves():
    truth = {"b0": 5.0, "b1": 0.06, "b2": 3.0, "litter_b0": 2.0, "litter_b1": 0.03, "litter_b2": 7.0}
    table = simulated(200, likelihood="hurdle", parameters=truth)
    fit = bp.fertility.fit(
        table, curve="quadratic", likelihood="hurdle", seed=1, priors={"litter_b0": pm.HalfNormal.dist(5)}
    )
    assert fit.converged
    assert_recovers(fit, truth)
    parts, at_six = fit.parts([6.5]), table.query("Age == 6")["nOffspring"]
    np.testing.assert_allclose(parts["breeding"] * parts["litter"], fit.fertility([6.5]))
    assert float(parts["litter"].mean()) == pytest.approx(at_six[at_six > 0].mean(), rel=0.15)
    assert len(fit.plot("parts").axes) == 2


def test_a_break_is_estimated_as_a_real_age():
    table = simulated(300, curve="threshold", parameters={"b0": 3.0, "b1": 0.3, "b2": -0.25, "b3": 4.0})
    fit = bp.fertility.fit(table, curve="threshold", seed=1)
    ages = fit.breaks()["break"]
    assert fit.converged and abs(ages.mean() - 6) < 3 * ages.std() < 1


@pytest.mark.long
def test_birth_histories_take_trials_and_a_slope():
    options = {"likelihood": "binomial", "link": "logit", "random_slope": True}
    table = bp.fertility.simulate(data_type="indivExtended", parents=15, seed=1, **options)
    fit = bp.fertility.fit(table, **options, **QUICK)
    assert {"sigma_u", "sigma_slope", "sigma_v"} <= set(fit.summary().index)
    assert np.isfinite(fit.criteria(by="parent")["elpd_loo"])
    assert (fit.idata["posterior_predictive"]["offspring"] <= table["nTrials"].to_numpy()).all()


@pytest.mark.parametrize("formula", ["mass * site", "mass:site", "log(mass) + I(mass ** 2):site + C(code)"])
def test_a_formula_spans_what_formulaic_makes_of_it(formula):
    import formulaic

    table = simulated().assign(code=lambda t: t["indID"] % 4)
    data = prepare(table, covariates=formula)
    ours = np.column_stack([np.ones(len(table)), cov.design_matrix(data.rows, data.spec.covariates)])
    # Centring a number changes nothing where the rest of its term is in the formula too.
    centred = formula.replace("mass:", "center(mass):").replace("I(mass ** 2)", "center(mass ** 2)")
    theirs = formulaic.model_matrix(centred, table).to_numpy(float)
    assert ours.shape == theirs.shape
    assert np.linalg.matrix_rank(np.hstack([ours, theirs])) == ours.shape[1]


def test_an_interaction_with_age_tilts_the_curve():
    fit = bp.fertility.fit(simulated(), curve="quadratic", covariates="site * age", **QUICK)
    ratio = np.log(fit.fertility([3, 9], at={"site": "c"}) / fit.fertility([3, 9]))
    tilt = fit.idata["posterior"]["level_effect"].sel(level_covariate="site=c:Age")
    np.testing.assert_allclose(ratio.diff("age")[..., 0], 6 * tilt)


def test_a_column_with_signs_in_its_name_is_no_formula():
    table = simulated().rename(columns={"mass": "mass (kg) + pack"})
    assert cov.labels(prepare(table, covariates="mass (kg) + pack").spec.covariates) == ["mass (kg) + pack"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"link": "logit"}, 'Add likelihood="bernoulli"'),
        ({"likelihood": "poisson", "link": "logit"}, "Leave link out"),
        ({"likelihood": "binomial"}, "Name their column with trials="),
        ({"likelihood": "binomial", "trials": "most"}, r"rows .*nOffspring is .*more than most"),
        ({"trials": "most"}, 'Add likelihood="binomial"'),
        ({"likelihood": "hurdle", "frailty": "gamma"}, 'Use frailty="normal"'),
        ({"frailty": "normal", "random_effects": ["indID"]}, "Leave one of them out"),
        ({"selective": "lifespan"}, "last_age, first_age"),
        ({"alive": "most"}, "Leave it out"),
        ({"breaks": 40}, "rising ages between 2.5 and 11.5"),
        ({"breaks": 6.5, "curve": "gamma"}, 'curve="threshold"'),
        ({"covariates": "mass + (1 | site)"}, "random_effects="),
        ({"covariates": "mass * habitat"}, 'Unknown column "habitat"'),
        ({"covariates": "I(__import__('os').getpid())"}, "more than a formula can hold"),
        ({"covariates": "log(mass - 20)"}, r"row \d+.*is nan"),
        ({"covariates": "mass^2"}, r"Write I\(mass \*\* 2\)"),
        ({"timing": "mass:age"}, "covariates="),
    ],
)
def test_options_that_cannot_go_together_name_the_remedy(options, words):
    with pytest.raises(bp.DataError, match=words):
        bp.fertility.build_model(simulated().assign(most=1), **options)
