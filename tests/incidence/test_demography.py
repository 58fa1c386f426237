"""Causes, cohorts, withheld counts, seasons, standards and life tables."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import QUICK, SHARED, example, interpreted, needs_shared

import bafta_pymc as bp
from bafta_pymc.cells.standards import STANDARDS
from bafta_pymc.cells.system import process as process_of
from bafta_pymc.incidence.data import prepare

fit, SHORT = bp.incidence.fit, {"chains": 2, "draws": 290, "tune": 300, "seed": 1}


def cells(rate, exposure=1e6, seed=0, **levels):
    table = pd.MultiIndex.from_product(list(levels.values()), names=list(levels)).to_frame(index=False)
    table["exposure"] = exposure(table) if callable(exposure) else exposure
    return table.assign(deaths=np.random.default_rng(seed).poisson(table["exposure"] * rate(table)))


def causes():
    return cells(lambda t: 1e-3 * (1 + t.index % 3), lambda t: 1e4 * t["age"], age=[40, 50, 60], cause=list("abc"))


def test_the_rates_of_causes_add_up():
    found = fit(causes(), terms=["cause"], **QUICK)
    assert found.estimates([], per=1000)["mean"].item() == pytest.approx(6, rel=0.05)
    assert found.estimates([], where={"cause": ["a", "c"]})["mean"].item() == pytest.approx(0.004, rel=0.05)
    np.testing.assert_allclose(found.rates("age"), found.rates().sum("cause"))
    assert found.plot("rate", by=[]).axes[0].lines[-1].get_ydata().mean() == pytest.approx(0.006, rel=0.05)


def test_shared_exposure_is_asked_about_and_checked():
    renamed = causes().rename(columns={"cause": "kind"})
    assert 'shared_exposure=["kind"]' in " ".join(prepare(renamed).notes)
    assert prepare(renamed).spec.shared_exposure == prepare(causes(), shared_exposure=[]).spec.shared_exposure == []
    with pytest.raises(bp.DataError, match="exposure differs by age"):
        prepare(causes(), shared_exposure="age")


@pytest.mark.long
def test_a_cohort_ages_in_a_forecast_without_a_column_of_its_own(tmp_path):
    table = cells(lambda t: 1e-3 * (1 + (t["period"] - t["age"] == 1963)), age=range(40, 46), period=range(2000, 2006))
    found = fit(table, terms=["age", "period", "cohort"], forecast=[2006], **SHORT)
    rates = found.estimates(["age"], where={"period": 2006}).set_index("age")["median"]
    assert rates.idxmax() == 43
    assert rates[43] == pytest.approx(0.002, rel=0.15)
    assert len(found.estimates()) == 42
    assert "cannot say how a steady trend" in " ".join(found.notes)
    later = bp.load(found.save(tmp_path / "fit.nc")).predict({"age": [40, 44, 45], "period": [2009, 2007, 2007]})
    np.testing.assert_allclose(later.median(("chain", "draw"))[1:], [0.002, 0.001], rtol=0.2)


def withheld(mark="<10"):
    table = cells(lambda t: 2e-4, lambda t: 1e4 * (1 + t["area"] % 9), area=range(40))
    return table.assign(deaths=table["deaths"].astype(object).mask(table["deaths"] < 10, mark))


@pytest.mark.parametrize(("mark", "given"), [("<10", None), ("0-9", None), ("[c]", (0, 9)), ("", (0, 9))])
def test_a_withheld_count_has_the_chance_of_its_range(mark, given):
    table = withheld(mark)
    found = fit(table, dimensions=["area"], terms=[], cell_noise=False, suppressed=given, **QUICK)
    means = np.exp(found.idata["posterior"]["intercept"].values[..., None]) * table["exposure"].to_numpy()
    counts = pd.to_numeric(table["deaths"], errors="coerce").to_numpy()
    expected = np.where(np.isnan(counts), stats.poisson.logcdf(9, means), stats.poisson.logpmf(counts, means))
    np.testing.assert_allclose(found.log_likelihood(), expected, atol=1e-9)
    with interpreted():
        by_pymc = found.model.compile_logp(found.model.observed_RVs)(
            {found.model.value_vars[0].name: (np.log(means[0, 0, 0] / 1e4) - found.settings["spec"]["centre"]) / 2}
        )
    assert by_pymc == pytest.approx(expected[0, 0].sum())
    assert float(found.rates([]).mean()) == pytest.approx(2e-4, rel=0.12)
    assert not found.misfits


def test_marks_and_blanks_ask_for_the_range():
    with pytest.raises(bp.DataError, match=r"Suppressed.*suppressed=\(0, 9\)"):
        prepare(withheld("Suppressed"), dimensions=["area"])
    assert "the blanks may be withheld" in " ".join(prepare(withheld(":"), dimensions=["area"]).notes)


@pytest.mark.long
def test_seasons_are_a_default_and_carry_on():
    months = pd.period_range("2016-01", periods=48, freq="M").astype(str)
    table = cells(lambda t: 1e-3 * np.exp(0.3 * np.cos(np.pi * t.index / 6)), 5e6, month=months)
    found = fit(table, **SHORT)
    forecast = bp.describe(found.predict({"month": ["2020-01", "2020-07"]}))
    np.testing.assert_allclose(forecast[["lower", "upper"]].T, [1e-3 * np.exp([0.3, -0.3])] * 2, rtol=0.1)
    assert found.effects("season").sizes["month"] == 48
    assert found.plot("effects").axes


def test_a_trends_prior_is_the_same_over_a_year_in_any_step():
    def spread(times):
        data = prepare(cells(lambda t: 1e-3, time=times), terms=["time"])
        term = data.terms[1]
        theta = {
            f"time_{name}": np.array([getattr(term.prior, name)]) for name in ("tau_alpha", "tau_beta", "tau_delta")
        }
        theta["time_phi"] = np.array([term.prior.damping_range[0]])
        process = process_of(term)
        return np.tensordot(process.weights(theta), process.matrices, 1)[0, -1, -1] ** 0.5

    quarters = pd.period_range("2010Q1", "2016Q1", freq="Q").astype(str)
    assert spread(quarters) == pytest.approx(spread(range(2010, 2017)), rel=0.1)


@pytest.mark.long
def test_a_lasting_pattern_in_three_dimensions_is_kept_or_reported():
    levels = {"sex": list("fm"), "town": list("abc"), "job": list("xy"), "year": range(2010, 2018)}
    table = cells(
        lambda t: 1e-2 * np.exp(0.15 * (-1.0) ** (t.index // 8 + t.index // 16)), lambda t: 1e6 + t.index, **levels
    )
    table["deaths"] = (table["deaths"] * np.where(table.index < 8, 1.3, 1)).round()
    found, first = fit(table, forecast=[2018], **SHORT), {"sex": "f", "town": "a", "job": "x"}
    rates = found.estimates("year", where=first)["median"]
    assert rates.iloc[-1] == pytest.approx(rates.iloc[-2], rel=0.02)
    pairs = ["sex:town", "sex:job", "town:job", "year"]
    assert 'Add "sex:town:job"' in " ".join(fit(table, terms=pairs, **SHORT).misfits)


AGES = ["0", "1-4", *(f"{age}-{age + 4}" for age in range(5, 85, 5)), "85+"]
STARTS = np.array([0, 1, *range(5, 90, 5)])
RATES = np.append(0.006, 1e-4 + 3e-5 * np.exp(0.095 * (STARTS[1:] + 2.5)))


@pytest.fixture(scope="module")
def mortality():
    return fit(cells(lambda t: RATES, 1e8, age=AGES), **QUICK)


def test_life_expectancy_against_a_table_made_by_hand(mortality):
    alive, years = 1.0, []
    for rate, width, lived in zip(RATES, np.diff(STARTS), [0.1, 1.5, *[2.5] * 16], strict=False):
        dying = alive * width * rate / (1 + (width - lived) * rate)
        years.append(width * (alive - dying) + lived * dying)
        alive -= dying
    assert mortality.life_expectancy()["mean"].item() == pytest.approx(sum(years) + alive / RATES[-1], abs=0.1)
    table = mortality.life_table().set_index("age")
    assert table.loc["85+", ["lx", "ex"]].tolist() == pytest.approx([alive, 1 / RATES[-1]], rel=0.01)
    assert mortality.life_expectancy(age=65)["mean"].item() == pytest.approx(table.loc["65-69", "ex"])
    assert "implausible" not in " ".join(mortality.notes)
    assert mortality.plot("rate", per=1e5).axes[0].get_yscale() == "log"


def test_published_standards_are_regrouped(mortality):
    assert [sum(people) for _, people in STANDARDS.values()] == [100_035, 100_000, 1_000_000]
    european = STANDARDS["ESP2013"][1]
    expected = RATES @ [*european[:18], sum(european[18:])]
    assert mortality.age_standardised(standard="esp2013", per=1e5)["mean"].item() == pytest.approx(expected, rel=0.005)
    with pytest.warns(UserWarning, match="split evenly"):
        mortality.age_standardised(standard="WHO")


def test_a_list_needs_ages_in_order_and_prevalence_is_standardised_too():
    survey = bp.prevalence.fit(example("survey"), terms=["age", "region"], **QUICK)
    with pytest.raises(bp.DataError, match="order of the ages"):
        survey.age_standardised("region", standard=[3, 2, 1])
    table = survey.age_standardised("region", standard={"young": 1, "middle": 0, "old": 0}, per=100)
    np.testing.assert_allclose(table["mean"], 100 * survey.estimates("region", where={"age": "young"})["mean"])
    chances = survey.exceedance(20, "region", per=100)["p_exceeds"]
    np.testing.assert_allclose(chances, (survey.prevalence("region") > 0.2).mean(("chain", "draw")))


@needs_shared
@pytest.mark.parametrize(
    ("case", "options", "answer", "expected"),
    [
        ("causes", {}, lambda f: f.estimates([], where={"year": 2020}), 0.0088),
        ("birth_orders", {}, lambda f: f.total_over_age([]), 1.77),
        ("suppressed", {}, lambda f: f.estimates([], per=100_000), 16),
        ("seasons", {"forecast": ["2020-01"]}, lambda f: f.estimates(where={"month": "2020-01"}), 0.00098),
        (
            "cohorts",
            {"terms": ["age", "period", "cohort"], "forecast": [2020, 2025]},
            lambda f: f.estimates([], where={"age": 50, "period": 2025}),
            0.0015,
        ),
    ],
)
def test_the_cases(case, options, answer, expected):
    found = fit(SHARED / "cases" / "rates" / f"{case}.csv", **options, **SHORT)
    assert answer(found)["median"].item() == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("label", ["All causes", "Total", "any"])
def test_a_total_of_causes_is_left_out_and_rounded_exposure_is_shared(label):
    total = causes().groupby("age", as_index=False).agg({"exposure": "max", "deaths": "sum"}).assign(cause=label)
    table = pd.concat([causes(), total], ignore_index=True)
    table.loc[3, "exposure"] += 1
    spec = prepare(table).spec
    assert (spec.labels["cause"], spec.shared_exposure) == (list("abc"), ["cause"])


def test_both_lexis_triangles_move_on():
    table = cells(lambda t: 1e-3, age=[40, 45, 50], period=[1990, 1995, 2000], upper=[0, 5])
    table["cohort"] = table["period"] - table["age"] - table.pop("upper")
    rows = prepare(table, terms=["age", "period", "cohort"], forecast=[2010]).tables["population"]
    assert rows.query("period == 2010 and age == 45")["cohort"].tolist() == [1965, 1960]


def test_a_blank_period_is_forecast_and_not_withheld():
    table = pd.concat([withheld("").assign(year=2020), withheld("").assign(year=2021, deaths="")], ignore_index=True)
    assert set(prepare(table, suppressed=np.array([0, 9])).rows["year"]) == {2020}


def test_the_reading_of_a_plain_last_age_is_said():
    found = fit(cells(lambda t: 1e-2, age=[65, 70, 75]), **QUICK)
    with pytest.warns(UserWarning, match="last age was taken as 75 up to 80"):
        found.age_standardised(standard="ESP2013")
