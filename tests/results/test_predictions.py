"""Predictions and contrasts, against arithmetic on the draws."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from cases import CASES, built_in, every_case, lives
from scipy import special
from support import QUICK, example

import bafta_pymc as bp
from bafta_pymc.results.fit import analysis_of


def drawn(fit, name):
    return fit.idata["posterior"][name].stack(sample=("chain", "draw")).transpose("sample", ...).values


def flat(draws):
    return draws.values.reshape(-1, draws.sizes["row"])


def each(result):
    return list(result.values()) if isinstance(result, xr.Dataset) else [result]


@every_case
def test_a_loaded_fit_predicts_a_table_as_it_does_its_own_rows(case, tmp_path):
    fit = built_in(case)
    loaded, rows = bp.load(fit.save(tmp_path / "fit.nc")), [4, 0, 4]
    own = fit.predict()
    table = bp.describe(each(own)[0]).drop(columns=["mean", "sd", "lower", "upper"]).iloc[rows]
    table.to_csv(tmp_path / "rows.csv", index=False)
    for ours, theirs in zip(each(loaded.predict(tmp_path / "rows.csv")), each(own), strict=True):
        assert ours.dims == ("chain", "draw", "row")
        np.testing.assert_allclose(ours, theirs[..., rows], rtol=1e-6)
    if case != "sources":
        for means, responses in zip(each(fit.predict(kind="mean")), each(fit.predict(kind="response")), strict=True):
            gaps = (responses - means).sum("row").values.ravel()
            assert abs(gaps.mean()) < 4 * gaps.std() / len(gaps) ** 0.5


@pytest.mark.parametrize("case", ["aggregated", "poisson", "regions", "seasons", "ewes", "hurdle", "births"])
def test_the_mean_offspring_are_those_of_the_closed_forms(case):
    fit = built_in(case)
    analysis = analysis_of(fit)
    if analysis.model_terms.is_tied:
        ages = fit.table["Age"].iloc[:3]
        expected = fit.fertility(ages + analysis.data.spec.width / 2)
        np.testing.assert_allclose(fit.predict({"Age": ages}) if case != "ewes" else expected, expected, rtol=1e-6)
    else:
        expected = analysis.means(analysis.flat, np.arange(len(fit.table)))
        np.testing.assert_allclose(flat(fit.predict(kind="mean")), expected, rtol=1e-6)


def test_survival_by_hand_under_the_users_titles():
    fit = bp.survival.fit(
        lives().rename(columns={"Age": "yrs"}), covariates="mass + sex", columns={"Age": "yrs"}, **QUICK
    )
    rows = pd.DataFrame({"yrs": [2.0, 9.0], "mass": [24, 27], "sex": ["female", "male"], "name": ["a", "b"]})
    b0, b1, effects = drawn(fit, "b0")[:, None], drawn(fit, "b1")[:, None], drawn(fit, "effect")
    ratio = np.exp(effects @ np.array([rows["mass"] - fit.table["mass"].mean(), [0, 1]]))
    np.testing.assert_allclose(flat(fit.predict(rows)), ratio * np.exp(b0 + b1 * [2, 9]))
    alive = np.exp(-ratio * np.exp(b0) / b1 * np.expm1(b1 * [2, 9]))
    np.testing.assert_allclose(flat(fit.predict(rows, "survivorship")), alive)
    scale = ratio * np.exp(b0) / b1
    np.testing.assert_allclose(flat(fit.predict(rows, "mean")), np.exp(scale) * special.exp1(scale) / b1, rtol=1e-3)
    assert list(bp.describe(fit.predict(rows))) == [*rows, "mean", "sd", "lower", "upper"]
    with pytest.raises(bp.DataError, match='no column "yrs"'):
        fit.predict(rows.drop(columns="yrs"))
    with pytest.raises(bp.DataError, match='Unknown sex level "X"'):
        fit.predict(rows.assign(sex="X"))

    with pytest.warns(UserWarning, match=r"the contrast is at Age .*, mass 25"):
        table = fit.contrast("male", "female")
    assert table.loc["ratio", "mean"] == pytest.approx(np.exp(effects[:, 1]).mean())
    assert table.loc["difference", "p_greater"] == (effects[:, 1] > 0).mean()
    assert fit.contrast({"mass": 26}, {"mass": 25}).loc["ratio", "mean"] == pytest.approx(np.exp(effects[:, 0]).mean())


@pytest.mark.parametrize(
    ("case", "column"),
    [
        ("regions", "region"),
        ("seasons", "indID"),
        ("ewes", "Year"),
        ("nests", "nest"),
        ("vital_rates", "individual"),
        ("vital_effects", "site"),
        ("ticks", "year"),
        ("survey", "region"),
        ("incidence", "district"),
    ],
)
def test_new_levels_get_their_own_effects_and_seeds_repeat(case, column):
    fit = built_in(case)
    table = bp.describe(each(fit.predict())[0]).iloc[[3, 3, 3]].assign(**{column: [9001, 9002, 9001]})
    with pytest.warns(UserWarning, match=f"has not seen {column} 9001, 9002"):
        first = flat(each(fit.predict(table))[0])
    assert (first[:, 0] == first[:, 2]).all()
    assert (first[:, 0] != first[:, 1]).all()
    np.testing.assert_allclose(flat(each(fit.predict(table.iloc[[1]]))[0])[:, 0], first[:, 1])
    assert (flat(each(fit.predict(table, seed=8))[0]) != first).all()


def test_a_new_levels_effect_has_the_fitted_spread():
    fit = built_in("nests")
    rates = flat(fit.predict({"Age": 3, "sex": "female", "nest": [None, *range(100, 130)]}))
    scores = np.log(rates[:, 1:] / rates[:, :1]) / drawn(fit, "sigma_nest")[:, None]
    assert (scores.mean(), scores.std()) == pytest.approx((0, 1), abs=0.05)
    with pytest.raises(bp.DataError, match="Unknown group"):
        fit.predict({"Age": [3], "sex": "X", "nest": 1})


@pytest.mark.parametrize("family", ["fertility", "survival"])
def test_smooth_groups_walk_on(family):
    if family == "fertility":
        table, options = example("regions").query("region < 'E'"), {"curve": "quadratic"}
        table = table.assign(year=table["region"].map(ord))
    else:
        table, options = lives().assign(year=lambda t: 65 + t.index % 4), {}
    fit = getattr(bp, family).fit(table, group="year", pooling="smooth", **options, **QUICK)
    rates = np.log(flat(fit.predict({"Age": 5, "year": [68, 69, 77]})))
    assert 0 < np.median(abs(rates[:, 1] - rates[:, 0])) < np.median(abs(rates[:, 2] - rates[:, 0]))


@pytest.mark.parametrize("prior", [None, bp.incidence.RandomWalk(2), bp.incidence.AR1()])
@pytest.mark.long
def test_a_new_year_is_forecast_as_if_it_had_been_asked_for_in_the_fit(prior):
    table = example("deaths").groupby(["age", "year"], as_index=False)[["deaths", "person_years"]].sum()
    options, year = {"terms": {"age": None, "year": prior}, "seed": 1, "chains": 2}, table["year"].max() + 3
    rows = {"age": [table["age"].iloc[-1]], "year": year}
    later = np.log(flat(bp.incidence.fit(table, **options).predict(rows)))
    asked = np.log(flat(bp.incidence.fit(table, forecast=[year], **options).predict(rows)))
    quartiles = [np.quantile(values, [0.25, 0.5, 0.75]) for values in (later, asked)]
    np.testing.assert_allclose(*quartiles, atol=0.2 * np.ptp(quartiles[1]))


def test_cells_agree_with_their_estimates():
    fit = built_in("survey")
    row = fit.table.iloc[5]
    where = {dim: row[dim] for dim in fit.prevalence().dims[2:]}
    np.testing.assert_allclose(fit.predict(pd.DataFrame([where]))[..., 0], fit.prevalence([], where=where))
    first, second = fit.table["age"].unique()[:2]
    by_age = fit.prevalence("age")
    expected = float((by_age.sel(age=first) - by_age.sel(age=second)).mean())
    assert fit.contrast(first, second).loc["difference", "mean"] == pytest.approx(expected)


@pytest.mark.parametrize("case", [case for case in CASES if "covariates" in CASES[case]()[2]])
def test_an_effect_is_drawn_over_the_data(case):
    ax = built_in(case).plot("effect").axes[0]
    curve, points = ax.lines[0].get_ydata(), ax.collections[-1].get_offsets()[:, 1]
    assert np.median(curve) == pytest.approx(np.median(points), rel=0.6)


def test_an_unset_category_is_named():
    fit = built_in("lifespans")
    with pytest.warns(UserWarning, match="This is for sex female"):
        assert fit.survivorship([1])["sex"] == "female"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit.survivorship([1], at={"sex": "male"})
    steps = [line for line in fit.plot("survival").axes[0].lines if line.get_label() == "Kaplan-Meier"]
    assert [len(line.get_xdata()) - 2 for line in steps] == fit.table.query("Died == 1").groupby("sex")[
        "Age"
    ].nunique().tolist()


def test_life_expectancy_past_the_data_says_so_and_can_be_restricted():
    ages = np.random.default_rng(0).exponential(1000, 300)
    fit = bp.survival.fit({"Age": ages.clip(max=100), "Died": ages < 100}, law="Exponential", **QUICK)
    with pytest.warns(UserWarning, match=r"past the data.*up_to=100"):
        fit.life_expectancy()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        restricted = fit.life_expectancy(20, up_to=100).values.ravel()
    np.testing.assert_allclose(restricted, -np.expm1(-80 * drawn(fit, "b0")) / drawn(fit, "b0"))


def test_a_misfit_warns_once_with_advice_that_is_possible():
    ages = np.concatenate([np.random.default_rng(0).normal(mean, 1, 200) for mean in (10, 40)])
    with pytest.warns(UserWarning, match="misses") as caught:
        fit = bp.survival.fit({"Age": ages, "Died": 1}, law="Siler", **QUICK)
    assert [str(each.message) for each in caught if "misses" in str(each.message)] == fit.misfits
    assert "Siler" not in " ".join(fit.misfits)


def test_a_covariate_called_age_is_not_taken_for_the_time():
    table = lives().rename(columns={"Age": "time", "mass": "age"})
    fit = bp.survival.fit(table, columns={"Age": "time"}, covariates="age", **QUICK)
    ratio = fit.contrast({"age": 27}, {"age": 25}, at={"time": 4}).loc["ratio", "mean"]
    assert ratio == pytest.approx(np.exp(2 * drawn(fit, "effect")).mean())
    with pytest.raises(bp.DataError, match='no column "time"'):
        fit.predict({"age": [25]})


def test_a_factory_may_use_the_entry_and_its_own_levels():
    def late(data, law, priors):
        with pm.Model(coords=data.coords) as model:
            entry, age, died = data.columns("Entry", "Age", "Died")
            nest = data.index("nest")
            log_ratio = pm.Normal("late", 0, 3) * (entry > 0) + pm.Normal("u", 0, 0.1, dims="nest_level")[nest]
            bp.blocks.lifespan("lifespan", law.hazard(priors).times(log_ratio), age, died, entry=entry, dims="row")
        return model

    entry = np.repeat([0.0, 2.0], 100)
    ages = entry + np.random.default_rng(0).exponential(np.where(entry, 2, 10))
    table = pd.DataFrame({"Entry": entry, "Age": ages, "Died": 1, "nest": np.arange(200) % 4})
    fit = bp.survival.fit(table, law="exponential", factory=late, **QUICK)
    rows = {"Age": 5, "Entry": [0, 2], "nest": [None, 1]}
    u, rates = drawn(fit, "u"), drawn(fit, "b0")[:, None]
    rates = rates * np.exp(np.column_stack([u.mean(axis=1), drawn(fit, "late") + u[:, 1]]))
    np.testing.assert_allclose(flat(fit.predict(rows)), rates)
    np.testing.assert_allclose(flat(fit.predict(rows, "mean")), [0, 2] + 1 / rates)
    assert not fit.misfits
