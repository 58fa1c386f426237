"""Rates: the posterior, the estimates and the checks on a table."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import FIELD, QUICK, ROOT, assert_agrees, example, needs_shared, quick_fit

import bafta_pymc as bp
from bafta_pymc import incidence
from bafta_pymc.cli.app import app
from bafta_pymc.incidence.data import prepare
from bafta_pymc.results.fit import tables_of

AGES = ["40-49", "50-59", "60-69", "70-79"]
SMALL = pd.DataFrame({"area": list("abc"), "events": [3, 0, 5], "exposure": [10.0, 4, 20]})


def test_one_rate_has_the_posterior_of_a_grid():
    fit = incidence.fit(SMALL, terms={"intercept": incidence.Fixed(1)}, cell_noise=False, seed=1)
    grid = np.linspace(-5, 2, 2000)
    weights = stats.norm.pdf(grid) * stats.poisson.pmf(8, 34 * np.exp(grid))
    expected = {"mean": np.average(grid, weights=weights), "sd": np.sqrt(np.cov(grid, aweights=weights, ddof=0))}
    assert_agrees(np.log(fit.rates([])), expected)
    terms = stats.poisson.logpmf(SMALL["events"], fit.rates().values * SMALL["exposure"].to_numpy())
    np.testing.assert_allclose(fit.log_likelihood(), terms)
    assert fit.converged
    assert "intercept" in repr(fit)


@needs_shared
def test_scottish_lip_cancer_matches_the_published_figures():
    terms = {"intercept": incidence.Fixed(1), "district": incidence.Spatial(FIELD / "scotland_neighbours.csv")}
    rows = pd.read_csv(FIELD / "scotland_lip_cancer.csv")
    fit = incidence.fit(rows, terms=terms, covariates=["outdoor"], cell_noise=False, seed=1)
    draws = fit.idata.posterior
    assert fit.converged
    for values, mean, sd in [
        (draws["intercept"] - draws["beta_outdoor"] * rows["outdoor"].mean(), -0.217, 0.129),
        (draws["beta_outdoor"], 0.365, 0.134),
        (draws["district_tau"], 0.514, 0.089),
        (draws["district_rho"], 0.878, 0.144),
    ]:
        assert abs(float(values.mean()) - mean) < 0.25 * sd
        assert float(values.std()) == pytest.approx(sd, rel=0.25)


def test_the_defaults_follow_the_units_and_smooth_age():
    rows = example("deaths").query("district < 'D04' and year == 2020")[["district", "age", "deaths", "person_years"]]
    one, other = (prepare(rows.assign(person_years=rows["person_years"] * unit)) for unit in (1, 365))
    assert one.spec.centre - other.spec.centre == pytest.approx(np.log(365))
    assert one.summary()["Terms"] == "district (fixed), age (randomwalk), district:age (randomwalk)"


def test_aggregates_standardised_rates_and_totals_follow_their_formulas():
    fit = quick_fit("incidence")
    people = example("deaths").set_index(["district", "age", "year"])["person_years"].to_xarray()
    cells = fit.rates(where={"year": people["year"].values})
    by_age = cells.weighted(people).mean("district")
    np.testing.assert_allclose(fit.rates("year")[..., :6], cells.weighted(people).mean(["district", "age"]))
    standard = dict(zip(AGES[::-1], [1, 2, 3, 4], strict=True))
    means = by_age.mean(("chain", "draw")).transpose("year", "age").values
    np.testing.assert_allclose(
        fit.age_standardised("year", standard=standard)["mean"][:6], means @ [0.4, 0.3, 0.2, 0.1]
    )
    shares = example("deaths").dropna().groupby("age")["person_years"].sum()
    np.testing.assert_allclose(fit.age_standardised("year")["mean"][:6], means @ (shares / shares.sum()))
    np.testing.assert_allclose(fit.total_over_age("year")["mean"][:6], 10 * means.sum(axis=1))
    np.testing.assert_allclose(
        fit.total_over_age("year", widths=2, where={"age": AGES[:2]})["mean"][:6], 2 * means[:, :2].sum(axis=1)
    )
    with pytest.raises(bp.DataError, match="standard lacks the age groups 50-59, 60-69, 70-79"):
        fit.age_standardised(standard={"40-49": 1})


def test_an_area_without_data_borrows_from_its_neighbours_and_is_marked():
    fit = quick_fit("incidence")
    rows = fit.age_standardised("district", where={"year": 2023}).set_index("district")
    assert rows.index[~rows["has_data"]].tolist() == ["D20"]
    assert ((rows["upper95"] - rows["lower95"]) / rows["median"]).idxmax() == "D20"
    effects = fit.effects("district").mean(("chain", "draw")).to_series()
    assert effects["D20"] > effects.median() + 0.15  # it lies on the simulated hill
    assert fit.estimates("year")["has_data"].tolist() == [True] * 6 + [False]
    assert abs(fit.summary().loc["beta_deprivation", "mean"] - 0.15) < 3 * fit.summary().loc["beta_deprivation", "sd"]


@pytest.mark.parametrize("family", ["incidence", "prevalence"])
def test_an_area_with_nobody_counted_has_the_make_up_of_the_rest(family):
    rows = pd.DataFrame({"area": list("aabbcc"), "sex": list("fm") * 3, "cases": [5, 9, 4, 30, None, None]})
    rows["trials" if family == "prevalence" else "exposure"] = [100, 100, 100, 500, None, None]
    fit = getattr(bp, family).fit(rows, **QUICK)
    areas, cells = fit.estimates("area"), fit.estimates(where={"area": "c"})
    assert areas["has_data"].tolist() == [True, True, False]
    assert areas["mean"][2] == pytest.approx(cells["mean"] @ [0.25, 0.75])


def test_a_backtest_scores_the_model_beside_the_last_value():
    rng, years = np.random.default_rng(1), np.tile(np.arange(2010, 2020), 6)
    rows = pd.DataFrame({"area": np.repeat(list("abcdef"), 10), "year": years, "exposure": 1e4})
    rows["events"] = rng.poisson(1e3 * np.exp(-0.1 * (years - 2010)))
    result = incidence.fit(rows, terms=["year"], **QUICK).backtest(2)
    model, last = (result.scores.loc["events", name] for name in ("model", "last value"))
    held, lower, upper = (result.forecasts[name] for name in ("observed", "lower95", "upper95"))
    misses = np.maximum(lower - held, 0) + np.maximum(held - upper, 0)
    assert model["score95"] == pytest.approx((upper - lower + 2 / 0.05 * misses).mean())
    carried = np.repeat(rows.query("year == 2017")["events"], 2).to_numpy()
    assert last["error"] == pytest.approx(abs(held - carried).mean(), rel=0.1)
    assert model["error"] < last["error"]
    assert model["coverage95"] > 0.8


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"exposure": [10, 4, 0]}, {}, "row 2: events is 5, but exposure is zero or missing"),
        ({"exposure": [None, 4, 2]}, {}, "row 0: events is 3, but exposure is zero or missing"),
        ({"events": [1, -2, 0]}, {}, "row 1: events is -2, but a count cannot be negative"),
        ({"x": [1, None, 2]}, {"covariates": ["x"]}, "row 1: x is missing"),
        (
            {},
            {"terms": {"area": incidence.Spatial({"a": ["a", "b"], "b": ["b", "z"]})}},
            'row 1: b is "z", which is no area',
        ),
        ({}, {"terms": {"area": incidence.Spatial({"a": ["a"], "b": ["a"]})}}, "row 0: .* its own neighbour"),
        ({"sex": "f"}, {"terms": {"area:sex": incidence.AR1()}}, "Name one with along="),
        ({}, {"cell_noise": "no"}, "must be True or False"),
    ],
)
def test_faults_name_their_rows(change, options, message):
    with pytest.raises(bp.DataError, match=message):
        prepare(SMALL.assign(**change), **options)


def test_a_covariate_reaches_cells_without_a_row():
    data = prepare(example("deaths").iloc[1:], covariates=["deprivation"], forecast=[2030])
    expected = example("deaths").groupby("district")["deprivation"].first().to_numpy() - data.spec.covariates[0]["mean"]
    np.testing.assert_allclose(data.design(np.arange(data.population.size)).reshape(30, -1).T, [expected] * 28)


def test_the_map_colours_each_outline_by_its_own_area():
    fit, content = quick_fit("incidence"), json.loads(bp.datasets.example_path("map").read_text())
    content["features"] = content["features"][:0:-1]
    with pytest.warns(bp.BaftaWarning, match="no outline whose district is D01"):
        figure = fit.map(content)
    rows, (estimate, uncertainty) = fit.estimates("district", where={"year": 2023})[1:], figure.axes[:2]
    np.testing.assert_allclose(estimate.collections[0].get_array(), rows["median"])
    np.testing.assert_allclose(
        uncertainty.collections[0].get_array(), (rows["upper95"] - rows["lower95"]) / rows["median"]
    )
    corners = np.array(content["features"][-1]["geometry"]["coordinates"][0])
    np.testing.assert_allclose(estimate.collections[0].get_paths()[0].vertices[:7], corners)
    assert len(estimate.collections[2].get_paths()) == 1  # hatched, for want of data
    for bad, message in [
        (
            {"features": [content["features"][0] | {"properties": {"name": "Fife"}}]},
            r"no property \(name\) holds labels of district",
        ),
        ({"features": [{"id": "D01", "geometry": {"type": "Point", "coordinates": [0, 0]}}]}, "no polygon"),
        ({"type": "Polygon"}, "no FeatureCollection"),
    ]:
        with pytest.raises(bp.DataError, match=message):
            fit.map(bad)


def test_many_areas_are_ranked_and_their_names_stay_text():
    names = [f"${number}^{{$" for number in range(60)]
    figure = incidence.fit(pd.DataFrame({"area": names, "events": range(0, 6000, 100), "exposure": 1e3}), **QUICK).plot(
        "rate"
    )
    shown = [label.get_text().replace("\\$", "$") for ax in figure.axes for label in ax.get_yticklabels()]
    assert shown == names[::-1]
    assert figure._repr_png_()


def test_fit_many_gives_the_draws_of_fit():
    models = {"spatial": {"terms": {"area": incidence.Spatial(pd.DataFrame({"a": ["a"], "b": ["b"]}))}}}
    batch = bp.fit_many(SMALL, models, family="incidence", workers=1, **QUICK)
    pd.testing.assert_frame_equal(
        batch["data", "spatial"].summary(), incidence.fit(SMALL, **models["spatial"], **QUICK).summary()
    )


def test_the_command_checks_fits_and_maps(tmp_path, capsys):
    example("deaths").query("year == 2020").drop(columns="year").to_csv(file := tmp_path / "deaths.csv", index=False)
    flags = ["--covariate=deprivation", "--term=age", "--term=district", "--no-cell-noise", "--draws=20", "--tune=50"]
    app(["check", str(ROOT / "data" / "simulated_incidence.toml")], standalone_mode=False)
    assert "district (spatial)" in capsys.readouterr().out
    paths = [str(file), "--map", str(bp.datasets.example_path("map")), "--out", str(tmp_path)]
    app(["incidence", *paths, *flags], standalone_mode=False)
    assert (tmp_path / "incidence_map.png").read_bytes().startswith(b"\x89PNG")
    assert list(bp.load(tmp_path / "incidence.nc").priors) == ["age_tau", "district_tau", "beta_deprivation"]
    assert (~pd.read_csv(tmp_path / "incidence_estimates.csv")["has_data"]).sum() == 4


def test_a_saved_fit_opens_whole():
    """The fixture must never be written again."""
    folder = ROOT / "tests" / "fixtures" / "format_2"
    fit, expected = bp.load(folder / "incidence.nc"), json.loads((folder / "incidence.json").read_text())
    np.testing.assert_allclose(fit.summary()["mean"], expected["means"])
    np.testing.assert_allclose(fit.age_standardised("year")["mean"], expected["standardised"])
    assert fit.criteria()["elpd_waic"] == pytest.approx(expected["elpd_waic"])
    assert all(len(table) for table in tables_of(fit).values())
    assert {rv.name for rv in fit.model.free_RVs} <= set(fit.idata.posterior.data_vars)


def yearly(rate, seed=0):
    cells = pd.MultiIndex.from_product([range(1, 5), range(1, 5), range(2010, 2020)], names=["age", "area", "year"])
    rows = cells.to_frame(index=False).assign(exposure=500.0)
    return rows.assign(events=np.random.default_rng(seed).poisson(500 * rate(rows["year"])))


@pytest.mark.parametrize(
    ("height", "prior", "misses"), [(5, None, True), (5, incidence.AR1(), False), (1, None, False)]
)
def test_a_trend_that_misses_shared_shocks_says_so(height, prior, misses):
    rows = yearly(lambda year: 0.002 * np.where(year % 3 == 0, height, 1))
    fit = incidence.fit(rows, terms={"age": None, "year": prior}, **QUICK)
    assert any("pattern by year" in sentence for sentence in fit.misfits) == misses


def test_forecasts_do_not_move_an_average_over_time():
    rows = yearly(lambda year: 0.1 * 0.85 ** (year - 2010))
    fit = incidence.fit(rows, terms=["year"], forecast=range(2020, 2030), **QUICK)
    assert float(fit.rates([]).mean()) == pytest.approx(rows["events"].sum() / rows["exposure"].sum(), rel=0.01)
    assert fit.plot("areas", standard=True).axes
    with pytest.raises(bp.DataError, match="and not how many"):
        prepare(rows, forecast=3)
    assert any("averages are of different cells" in note for note in prepare(rows.iloc[:-1]).notes)


def test_neighbours_are_not_misread(tmp_path):
    rows, pairs = yearly(lambda year: 0.01 + 0 * year), [(1, 2), (2, 3), (3, 4)]
    assert prepare(rows, terms={"age:area": incidence.Spatial(pairs)}).terms[1].along == "area"
    with pytest.raises(bp.DataError, match="Say which with along="):
        prepare(rows.rename(columns={"age": "cause"}), terms={"cause:area": incidence.Spatial(pairs)})
    (tmp_path / "pairs.csv").write_text("a,b\nb,c\n")
    with pytest.raises(bp.DataError, match="which are areas"):
        prepare(SMALL, terms={"area": incidence.Spatial(tmp_path / "pairs.csv")})
    assert any("in the order a, b" in note for note in prepare(SMALL, terms={"area": incidence.RandomWalk()}).notes)


def test_a_map_matches_padded_codes_and_crosses_the_date_line():
    def square(code, x):
        ring = [[x, -44], [x + 2, -44], [x + 2, -42], [x, -42]]
        return {"properties": {"code": code}, "geometry": {"type": "Polygon", "coordinates": [ring]}}

    fit = incidence.fit(SMALL.assign(area=[1, 2, 3]), terms=["area"], **QUICK)
    figure = fit.map({"features": [square("01", 170), square("02", 175), square("03", -178)]})
    assert np.ptp(figure.axes[0].get_xlim()) < 20
