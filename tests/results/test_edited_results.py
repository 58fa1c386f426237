"""A family's own results follow an edit that the built-in formulas know nothing of."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats
from support import QUICK, edited, example

import bafta_pymc as bp
from bafta_pymc.blocks.numeric import INTERPRETED

CELLS = pd.MultiIndex.from_product([[*"abcd"], [*"xyz"]], names=["area", "kind"]).to_frame(index=False)
COUNTS = np.array([3, 25, 8, 1, 14, 30, 6, 9, 2, 19, 5, 11])
RATES = CELLS.assign(events=COUNTS, exposure=np.geomspace(20, 900, 12), rain=np.cos(np.arange(12)))
GRID = {"dimensions": ["area", "kind"], "terms": ["kind"]}
NOISE = 'blocks.normal_effects("cell_noise", priors.variable("sigma"), dims="observed_cell")'
TERMS = "blocks.sum_of_terms(data.system, priors)"
EFFECTS = "data.predictor.effects(priors)"


def refitted(family, table, old, new, **options):
    usual = family.fit(table, **options, draws=5, tune=5, chains=1, seed=1)
    return family.fit(table, factory=edited(usual, old, new), **options, **QUICK)


def drawn(fit, name):
    values = fit.idata["posterior"][name].values
    return values.reshape(values.shape[0] * values.shape[1], -1)


def sum_of_terms(fit):
    return drawn(fit, "intercept") + np.tile(drawn(fit, "kind_effect"), 4)


def test_noise_of_any_name_and_form_is_in_the_estimates():
    table = RATES.assign(events=RATES["events"].where(RATES.index < 11))
    new = 'priors.variable("sigma") * pm.StudentT("eps", nu=5, dims="observed_cell")'
    fit = refitted(bp.incidence, table, NOISE, new, **GRID)
    scores = (np.log(fit.predict(CELLS).values.reshape(-1, 12)) - sum_of_terms(fit)) / drawn(fit, "sigma")
    np.testing.assert_allclose(scores[:, :11], drawn(fit, "eps"), atol=1e-8)
    assert stats.kstest(scores[:, 11], stats.t(5).cdf).pvalue > 0.001
    np.testing.assert_allclose(fit.estimates(["area", "kind"])["mean"], fit.predict(CELLS).mean(("chain", "draw")))


def test_centred_noise_moves_with_a_column_that_only_the_factory_reads():
    mean = f'{TERMS} + pm.Normal("wet", 0, 1) * data.column("rain")'
    new = f'pm.Normal("log_rate", {mean}, pm.HalfNormal("spread", 1), dims="events_row")'
    fit = refitted(bp.incidence, RATES, TERMS, new, cell_noise=False, **GRID)
    wetter = fit.predict(RATES.assign(rain=RATES["rain"] + 2)).values.reshape(-1, 12)
    np.testing.assert_allclose(np.log(wetter), drawn(fit, "log_rate") + 2 * drawn(fit, "wet"), atol=1e-8)


AREA, RAIN = np.repeat(np.arange(4), 3), RATES["rain"].to_numpy()
WITHIN = RAIN - RAIN.reshape(4, 3).mean(axis=1)[AREA]
SUMMARIES = {
    "area - area.mean()": AREA - 1.5,
    "area / area.max()": AREA / 3,
    "area * area.size / area.sum()": AREA / 1.5,
    "area / (area.sum() / pm.modelcontext(None).dim_lengths['events_row'])": AREA / 1.5,
    "area - pm.math.ones(area.shape[0]) * area.mean()": AREA - 1.5,
    "pm.math.zeros((area.shape[0], 4))[pm.math.ones(area.shape, int).cumsum() - 1, area].set(1) @ [0, 1, 2, 3]": AREA,
    "pm.math.constant([[0.0, 1, 2, 3]] * 2)[:, area].sum(axis=0)": 2 * AREA,
    "(rain > 0) - (rain > 0).mean()": (RAIN > 0) - (RAIN > 0).mean(),
    "rain - (pm.math.zeros(4)[area].inc(rain) / 3)[area]": WITHIN,
    "rain - (pm.math.zeros(2)[area // 2].inc(rain) / 6)[area // 2]": RAIN - RAIN.reshape(2, 6).mean(axis=1)[AREA // 2],
    "(lambda z: z - z.mean(axis=0))(pm.math.constant([[1, 0]] + [[0, 1]] * 3)[area])[:, 0]": (AREA == 0) - 0.25,
    "rain - (pm.math.eq(area, pm.math.constant([[0], [1], [2], [3]])) @ rain / 3)[area]": WITHIN,
}


def with_a_term(formula):
    term = f'(lambda area, rain: {formula})(data.index("area"), data.column("rain"))'
    return refitted(bp.incidence, RATES, TERMS, f'{TERMS} + pm.Normal("b", 0, 1) * {term}', cell_noise=False, **GRID)


@pytest.mark.parametrize("formula", SUMMARIES)
def test_a_row_alone_gets_the_fitted_tables_summaries(formula):
    fit = with_a_term(formula)
    expected = np.exp(sum_of_terms(fit) + drawn(fit, "b") * SUMMARIES[formula])
    for row in (1, 9):
        np.testing.assert_allclose(fit.predict(RATES.iloc[[row]]).values.ravel(), expected[:, row])


@pytest.mark.parametrize(
    "formula", ["rain.cumsum()", "rain * pm.math.ones(rain.shape).cumsum()", "(rain[:, None] > rain).sum(axis=1) / 9"]
)
def test_a_row_that_is_worked_out_from_other_rows_is_warned_of(formula):
    fit = with_a_term(formula)
    for row in (5, 6):
        with pytest.warns(bp.BaftaWarning, match="works out a row from other rows"):
            fit.predict(RATES.iloc[[row]])


def test_an_effect_for_each_row_needs_no_dims():
    new = f'{TERMS} + 0.5 * pm.Normal("own", 0, 1, shape=12)'
    fit = refitted(bp.incidence, RATES, TERMS, new, cell_noise=False, **GRID)
    expected = np.exp(sum_of_terms(fit) + 0.5 * drawn(fit, "own"))
    np.testing.assert_allclose(fit.estimates(["area", "kind"])["mean"], expected.mean(axis=0))


def test_another_link_is_in_the_estimates():
    fit = refitted(bp.prevalence, CELLS.assign(successes=COUNTS, trials=40), "invlogit", "invprobit", **GRID)
    expected = special.ndtr(sum_of_terms(fit) + drawn(fit, "cell_noise")).mean(axis=0)
    np.testing.assert_allclose(fit.estimates(["area", "kind"])["mean"], expected, rtol=1e-6)


def test_an_exposure_that_is_also_a_covariate_keeps_its_value():
    new = f'{TERMS} + pm.Normal("power", 0, 1) * pm.math.log(exposure)'
    fit = refitted(bp.incidence, RATES, TERMS, new, cell_noise=False, **GRID)
    expected = np.exp(sum_of_terms(fit) + drawn(fit, "power") * np.log(RATES["exposure"].to_numpy()))
    np.testing.assert_allclose(fit.estimates(["area", "kind"])["mean"], expected.mean(axis=0))
    doubled = fit.predict(RATES.assign(exposure=2 * RATES["exposure"])).values.reshape(-1, 12)
    np.testing.assert_allclose(doubled, expected * 2 ** drawn(fit, "power"))


def test_a_curve_that_depends_on_the_parents_says_for_how_many_it_is():
    new = 'pm.Normal("power", 0, 0.3) * pm.math.log(parents)'
    fit = refitted(bp.fertility, example("aggregated"), EFFECTS, new, curve="gamma")
    parents = fit.table["nParents"].to_numpy()
    with warnings.catch_warnings(action="error", category=bp.BaftaWarning):  # every row has its own number
        np.testing.assert_allclose(fit.predict() * parents, fit.predict(kind="mean"))
    usual = np.quantile(parents, 0.5, method="lower")
    with pytest.warns(bp.BaftaWarning, match=f"depends on nParents.* {usual:.4g}"):
        curve = fit.fertility([6.5])
    np.testing.assert_allclose(curve, fit.predict({"Age": [6], "nParents": [usual]}), rtol=0.02)


def test_a_vital_rate_that_depends_on_the_exposure_follows_it():
    table = example("vital_rates")[["offspring", "exposure"]]
    new = 'pm.Normal("power", 0, 1) * pm.math.log(data.column("exposure"))'
    fit = refitted(bp.vital_rates, table, 'data.effects("b", priors)', new)
    rates = fit.predict({"exposure": [2.0, 6.0]}).values.reshape(-1, 2)
    np.testing.assert_allclose(rates[:, 1:] / rates[:, :1], 3 ** drawn(fit, "power"))


LIVES = example("lifespans").head(120).assign(mass=25 + 3 * np.cos(np.arange(120)), nest=np.resize([*"abc"], 120))
MASS = 'data.column("mass")'


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (f"({MASS} - {MASS}.mean()) / {MASS}.std()", lambda mass: (30 - mass.mean()) / mass.std()),
        (f"{MASS} / {MASS}.max()", lambda mass: 30 / mass.max()),
        (f"{MASS} - {MASS}[0]", lambda mass: 30 - mass[0]),
        (f"(lambda x: x - x.mean(axis=0))(pm.math.stack([{MASS}, age], axis=1))[:, 0]", lambda mass: 30 - mass.mean()),
    ],
)
def test_a_summary_of_the_rows_stays_as_it_was_in_the_fitted_table(written, expected):
    fit = refitted(bp.survival, LIVES, EFFECTS, f'pm.Normal("slope", 0, 0.1) * ({written})', law="exponential")
    hazard = drawn(fit, "b0") * np.exp(drawn(fit, "slope") * expected(LIVES["mass"].to_numpy()))
    for masses in ([30], [30, 10, 12]):
        found = fit.predict({"Age": [2] * len(masses), "mass": masses}).values[..., 0]
        np.testing.assert_allclose(found.reshape(-1, 1), hazard, rtol=1e-6)
    one = {"b0": drawn(fit, "b0")[0, 0], "slope": drawn(fit, "slope")[0, 0]}
    for model in (fit.model, bp.survival.build_model(LIVES, law="exponential", factory=fit.factory)):
        lives = {"Entry": [0.0, 0.0], "Age": [2.0, 2.0], "Died": [0.0, 0.0], "mass": [30.0, 10.0]}
        pm.set_data(lives, coords={"row": [0, 1]}, model=model)
        survived = pm.logp(model["lifespan"], [2.0, 2.0]).eval({model[n]: v for n, v in one.items()}, mode=INTERPRETED)
        assert survived[0] == pytest.approx(-2 * hazard[0, 0])


def test_a_total_that_a_factory_only_reports_follows_new_rows():
    total = f'pm.Deterministic("total", {MASS}.sum())'
    new = f'({total}, pm.Normal("slope", 0, 1 / {MASS}.std()) * {MASS} / 99)[1]'
    model = refitted(bp.survival, LIVES, EFFECTS, new, law="exponential").model
    pm.set_data({"mass": [30.0, 10.0]}, coords={"row": [0, 1]}, model=model)
    assert model["total"].eval(mode=INTERPRETED) == 40
    prior = stats.norm.logpdf(0.1, 0, 1 / LIVES["mass"].std(ddof=0))
    assert pm.logp(model["slope"], 0.1).eval(mode=INTERPRETED) == pytest.approx(prior)


def test_a_slope_that_is_scaled_by_a_summary_can_be_set_by_hand():
    new = f'pm.Deterministic("slope", pm.Normal("scaled", 0, 0.01) / {MASS}.std()) * {MASS}'
    model = pm.do(refitted(bp.survival, LIVES, EFFECTS, new, law="exponential").model, {"slope": 0.02, "b0": 0.1})
    log_hazard = np.log(0.1) + 0.02 * LIVES["mass"]
    expected = LIVES["Died"] * log_hazard - np.exp(log_hazard) * (LIVES["Age"] - LIVES["Entry"])
    np.testing.assert_allclose(pm.logp(model["lifespan"], LIVES["Age"]).eval(mode=INTERPRETED), expected, rtol=1e-6)


def test_a_gap_is_not_fitted_as_the_last_level():
    lives = LIVES.assign(nest=LIVES["nest"].mask(LIVES.index < 4))
    with pytest.raises(bp.DataError, match="nest is blank in 4 row"):
        refitted(bp.survival, lives, EFFECTS, 'pm.Normal("u", shape=3)[data.index("nest")]')


def test_effects_with_a_shape_and_no_dimension_have_a_typical_level():
    fit = refitted(bp.survival, LIVES, EFFECTS, 'pm.Normal("u", shape=3)[data.index("nest")]', law="exponential")
    expected = drawn(fit, "b0") * np.exp(drawn(fit, "u").mean(axis=1, keepdims=True))
    with pytest.warns(bp.BaftaWarning, match="nest is unset or new, this is for the mean of its levels"):
        np.testing.assert_allclose(fit.hazard([2]).values.reshape(-1, 1), expected, rtol=1e-6)


def test_without_a_typical_level_the_first_is_taken_and_named():
    new = 'pm.math.concatenate([[0.0], pm.Normal("u", shape=2)])[data.index("nest")]'
    fit = refitted(bp.survival, LIVES, EFFECTS, new, law="exponential")
    with pytest.warns(bp.BaftaWarning, match="no typical nest.* this is for a"):
        np.testing.assert_allclose(fit.hazard([2]).values.reshape(-1, 1), drawn(fit, "b0"), rtol=1e-6)


@pytest.mark.parametrize("heavy", ["effect", "likelihood"])
@pytest.mark.long
def test_loo_and_folds_with_heavy_tails_equal_a_grid(heavy):
    """The model has one parameter above the effects, so a grid gives each left-out row's probability."""
    seen = np.array([-1.9, -0.8, -0.3, 0.1, 0.2, 0.6, 1.1, 1.4, 2.2, 3.6])
    effect, error = (stats.t(3), stats.norm(0, 0.2)) if heavy == "effect" else (stats.norm(), stats.t(3, 0, 0.2))
    with pm.Model():
        centre = pm.Normal("centre", 0, 2)
        if heavy == "effect":
            pm.Normal("y", pm.StudentT("u", nu=3, mu=centre, shape=10), 0.2, observed=seen)
        else:
            pm.StudentT("y", nu=3, mu=pm.Normal("u", centre, shape=10), sigma=0.2, observed=seen)
        fit = bp.fit_model(draws=500, seed=1)
    centres, effects = np.linspace(-3, 4, 141), np.linspace(-15, 15, 3001)
    terms = np.log(effect.pdf(effects - centres[:, None]) @ error.pdf(seen - effects[:, None]) * 0.01)
    whole = stats.norm(0, 2).logpdf(centres) + terms.sum(axis=1)
    exact = special.logsumexp(whole) - special.logsumexp(whole[:, None] - terms, axis=0)
    np.testing.assert_allclose(fit.pointwise()["elpd_loo"], exact, atol=0.1)
    assert bp.compare({"fit": fit}, ic="kfold", folds=10)["elpd_kfold"].item() == pytest.approx(exact.sum(), abs=0.3)
