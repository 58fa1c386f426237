"""Tables of fertility and prevalence that are not what they seem, and fits to them."""

import numpy as np
import pandas as pd
import pytest
from support import FIELD, QUICK, needs_shared, python

import bafta_pymc as bp
from bafta_pymc.fertility.data import prepare as fertility
from bafta_pymc.prevalence.checking import prepare as prevalence
from bafta_pymc.ticks.data import prepare as ticks
from bafta_pymc.vital_rates.data import prepare as vital_rates

AGES = [f"{age}-{age + 4}" for age in range(15, 50, 5)]
WOMEN = np.array([61_300, 59_100, 57_700, 55_900, 53_300, 51_100, 48_700])
BIRTHS = np.array([2_011, 6_107, 7_833, 5_419, 2_377, 641, 37])
SCHEDULE = pd.DataFrame({"Age": AGES, "nParents": WOMEN, "nOffspring": BIRTHS})


def said(data):
    return "\n".join(data.notes)


def survey(periods=range(2011, 2017), regions="ABC", time="year", seed=0):
    cells = pd.DataFrame([{"region": region, time: period} for region in regions for period in periods])
    return cells.assign(successes=np.random.default_rng(seed).binomial(500, 0.2, len(cells)), trials=500)


def histories(seed=0):
    intervals = 1 + np.random.default_rng(seed).exponential(1.5, (20, 5))
    ages = (4 + intervals.cumsum(axis=1)).round(2)
    intervals[:, 0] = np.nan
    return pd.DataFrame(
        {"indID": np.repeat(range(20), 5), "Age": ages.ravel(), "nOffspring": 1, "IBI": intervals.ravel()}
    )


def assert_same_cells(data, expected):
    assert data.spec == expected.spec
    np.testing.assert_allclose(data.sources[0].direct, expected.sources[0].direct)
    np.testing.assert_allclose(data.population, expected.population)


@pytest.mark.parametrize(
    "columns",
    [
        {"Births": BIRTHS, "Women ('000)": WOMEN / 1e3},
        {"Births (millions)": BIRTHS / 1e6, "pop_thousands": WOMEN / 1e3},
        {"births per 1000 women": 1e3 * BIRTHS / WOMEN, "Women": WOMEN},
        {"Births (per 100,000)": 1e5 * BIRTHS / WOMEN, "Women": WOMEN},
        {"ASFR (\u2030)": 1e3 * BIRTHS / WOMEN, "Women": WOMEN},
        {
            "Births": BIRTHS,
            "Births (per 1,000)": 1e3 * BIRTHS / WOMEN,
            "ASFR (%)": 100 * BIRTHS / WOMEN,
            "Women": WOMEN,
        },
        {"Births": BIRTHS, "person-months": 12 * WOMEN},
    ],
)
def test_a_schedule_is_the_same_on_any_scale(columns, tmp_path):
    table = pd.DataFrame({"Age": AGES, **columns})
    table.to_csv(tmp_path / "table.csv", index=False)
    for source in (table, tmp_path / "table.csv"):
        data = fertility(source)
        np.testing.assert_allclose(data.rows, fertility(SCHEDULE).rows)
        assert "far from" not in said(data)


def test_a_row_of_units_counts_as_part_of_the_titles(tmp_path):
    (path := tmp_path / "table.csv").write_text("Age,Births,Women\n(years),,(thousands)\n20,50,1.5\n21,60,2\n")
    assert fertility(path).rows["nParents"].tolist() == [1500, 2000]


@pytest.mark.parametrize(
    "ages", [{"Age (months)": [12, 24, 36]}, {"Age": ["12-23 months", "24-35 months", "36-47 months"]}]
)
def test_exposure_follows_the_unit_of_age(ages):
    rows = fertility({**ages, "births": [5, 9, 4], "person-years": [10, 10, 10]}).rows
    assert (rows["nOffspring"] / rows["nParents"] * rows["ageWidth"]).sum() == pytest.approx(1.8)


@pytest.mark.parametrize(
    ("title", "factor"), [("IBI", 365.25), ("IBI_days", 365.25), ("IBI", 52.18), ("IBI (months)", 12), ("IBI", 1)]
)
@pytest.mark.parametrize("digits", [0, 2])
@pytest.mark.parametrize("seed", range(3))
def test_intervals_take_the_unit_of_the_ages(title, factor, digits, seed):
    clean = histories(seed).round({"Age": digits})
    data = fertility(clean.assign(IBI=clean["IBI"] * factor).rename(columns={"IBI": title}))
    np.testing.assert_allclose(data.rows["IBI"], clean["IBI"], rtol=1e-4)
    assert ("converted" in said(data)) == (factor != 1)
    assert "typing error" not in said(data)


def test_intervals_that_disagree_with_the_ages():
    table = histories()
    with pytest.raises(bp.DataError, match="fits no unit of time"):
        fertility(table.assign(IBI=table["IBI"] * 100))
    table.loc[7, "IBI"] *= 10
    assert "row 7: IBI is" in said(fertility(table))


@pytest.mark.parametrize("first", [{}, {"First": [1, 0, 0, 0, 0] * 20}])
@pytest.mark.parametrize("row", [0, 2])
def test_a_missing_age_is_one_fault(first, row):
    table = histories().assign(**first)
    table.loc[row, "Age"] = np.nan
    with pytest.raises(bp.DataError, match=rf"^The table, row {row}: Age is missing[^\n]*$"):
        fertility(table)


@pytest.mark.parametrize("label", ["All ages", "Total", "15-49"])
def test_a_total_is_no_age(label):
    total = pd.DataFrame([{"Age": label, "nParents": WOMEN.sum(), "nOffspring": BIRTHS.sum()}])
    np.testing.assert_allclose(fertility(pd.concat([total, SCHEDULE])).rows, fertility(SCHEDULE).rows)


def test_fertility_groups_may_be_periods_but_not_totals():
    table = pd.concat(SCHEDULE.assign(when=label) for label in ("Q1 2020", "Total", "Q4 2019"))
    table.loc[table["when"] == "Total", ["nParents", "nOffspring"]] *= 2
    assert fertility(table, group="when").spec.groups == ["Q4 2019", "Q1 2020"]
    assert fertility(table, group="when", pooling="smooth").spec.groups == [2019.75, 2020]
    assert "Total" in fertility(table, group="when", pooling="none").spec.groups


def test_odd_rows_are_named():
    slipped = SCHEDULE.assign(nParents=WOMEN * np.where(np.arange(7) == 3, 100, 1))
    assert "row 3: nOffspring / nParents" in said(fertility(slipped))
    births = histories().assign(nOffspring=np.where(np.arange(100) == 12, 110, 1))
    assert "row 12: nOffspring is 110" in said(fertility(births))
    assert "row 12: nOffspring is 110" in said(fertility(births.drop(columns="IBI").round()))
    table = survey()
    table.loc[4, "trials"] = 50_000
    assert "row 4: the prevalence" in said(prevalence(table))


@pytest.mark.parametrize("label", ["Total", "All regions", "All", "Scotland"])
@pytest.mark.parametrize("seed", range(3))
def test_a_total_is_no_region(label, seed):
    table = survey(seed=seed)
    total = table.groupby("year", as_index=False)[["successes", "trials"]].sum().assign(region=label)
    data = prevalence(pd.concat([table, total], ignore_index=True))
    assert_same_cells(data, prevalence(table))
    assert f'region is "{label}"' in said(data)


def test_subtotals_without_a_name_go_too():
    table = survey(regions="ABCD")
    parts = [
        table[table["region"].isin(list(members))]
        .groupby("year", as_index=False)[["successes", "trials"]]
        .sum()
        .assign(region=name)
        for name, members in {
            "Country": "ABCD",
            "North": "AB",
            "A": "A",
            "B": "B",
            "South": "CD",
            "C": "C",
            "D": "D",
        }.items()
    ]
    assert_same_cells(prevalence(pd.concat(parts)), prevalence(table))


def test_levels_that_are_no_totals_stay():
    for seed in range(20):
        table = survey(regions=["HIV", "TB", "Both", "All Saints"], seed=seed)
        assert len(prevalence(table).sources[0].rows) == len(table)
    assert len(prevalence(survey(regions=["Total"])).sources[0].rows) == 6
    assert len(ticks({"count": [3, 30, 12, 7], "moult": ["total", "partial", "none", "total"]}).rows) == 4


def test_a_population_and_its_sources_lose_their_totals_and_scales():
    people = pd.DataFrame({"sex": ["F", "M", "Both sexes"], "pop_thousands": [1.5, 2.5, 4]})
    estimates = pd.DataFrame({"sex": ["F", "M", "Both sexes"], "Prevalence (%)": [0.5, 0.9, 0.75], "se": 0.1})
    data = prevalence(bp.prevalence.Normal(estimates), population=people)
    assert data.population.ravel().tolist() == [1500, 2500]
    np.testing.assert_allclose(data.sources[0].rows[["estimate", "sd"]], [[0.005, 0.001], [0.009, 0.001]])


def test_derived_columns_are_no_dimensions():
    table = survey()
    share = table["successes"] / table["trials"]
    derived = {
        "pct": 100 * share,
        "x": (1000 * share).round(),
        "failures": 500 - table["successes"],
        "se": share**0.5 / 25,
    }
    derived |= {"lower": share - 0.03, "successes (%)": share.map("{:.1%}".format)}
    for name, values in derived.items():
        assert_same_cells(prevalence(table.assign(**{name: values})), prevalence(table))
    assert_same_cells(prevalence(table.assign(**derived)), prevalence(table))
    assert prevalence(table.rename(columns={"year": "age_lower"})).dims == ["region", "age_lower"]


def test_a_column_that_would_empty_the_grid_is_set_aside_or_asked_about():
    table = survey(regions="ABCDEFGH")
    for name, values in {
        "code": table["region"].str.lower(),
        "serial": range(48),
        "remark": ["wet", *[None] * 47],
    }.items():
        data = prevalence(table.assign(**{name: values}))
        assert data.shape == (8, 6)
        assert data.roles[name] in ("unused", "checked against region")
    with pytest.raises(bp.DataError, match=r'observer tells no rows apart.*dimensions=\["region", "year"\]'):
        prevalence(table.assign(observer=np.random.default_rng(0).choice(list("klmn"), 48)))
    assert prevalence(table.assign(zone=np.repeat(list("wxyz"), 12))).shape == (8, 4, 6)
    assert prevalence(table.query("year == 2011")).shape == (8, 1)
    assert prevalence(table.query("region == 'A'")).shape == (1, 6)


def test_age_labels_are_in_order():
    table = survey(regions=["10-14", "15+", "5-9"]).rename(columns={"region": "age"})
    assert prevalence(table).spec.labels["age"] == ["5-9", "10-14", "15+"]


@pytest.mark.parametrize(
    ("time", "periods", "forecast"),
    [
        ("year", ["2011/12", "2012/13", "2014/15"], ["2015/16"]),
        ("period", [202111, 202112, 202202], [202203]),
        ("when", ["Q3 2020", "Q4 2020", "Q2 2021"], "2021Q3"),
        ("date", pd.to_datetime(["2020-11-30", "2020-12-31", "2021-02-28"]), [pd.Timestamp("2021-03-31")]),
        (
            "quarter",
            pd.PeriodIndex(["2020Q3", "2020Q4", "2021Q2"], freq="Q"),
            pd.period_range("2021Q2", "2021Q3", freq="Q"),
        ),
    ],
)
def test_periods_are_time(time, periods, forecast):
    data = prevalence(survey(periods[::-1], time=time), forecast=forecast)
    assert (data.spec.time, data.steps.tolist()) == (time, [0, 1, 3, 4])


@pytest.mark.parametrize("kind", ["category", "period[Y]", "str"])
def test_years_of_any_type_are_time(kind):
    table = survey()
    typed = table.assign(year=table["year"].astype(str).astype(kind))
    assert_same_cells(prevalence(typed, forecast=[pd.Period("2017"), "2018"]), prevalence(table, forecast=[2017, 2018]))


def test_unclear_periods_are_refused_or_noted():
    with pytest.raises(bp.DataError, match="the day or the month"):
        prevalence(survey(["01/02/2020", "01/03/2020"], time="date"))
    with pytest.raises(bp.DataError, match="forecast holds 202213"):
        prevalence(survey([202111, 202112]), forecast=[202213])
    assert "was not taken as time" in said(prevalence(survey(["early", "late"])))


@pytest.mark.long
def test_a_fit_to_periods_is_the_fit_to_their_steps(tmp_path):
    months = ["Oct 2021", "Nov 2021", "Dec 2021", "Jan 2022", "Mar 2022"]
    options = {"terms": {"period": bp.prevalence.Trend(tau_delta=0.05)}, **QUICK}  # one's own trend is for a step
    bp.prevalence.fit(survey(months, "A", "period"), forecast=["Apr 2022"], **options).save(tmp_path / "fit.nc")
    fit = bp.load(tmp_path / "fit.nc")
    plain = bp.prevalence.fit(survey([0, 1, 2, 3, 5], "A", "period"), forecast=[6], **options)
    assert fit.estimates("period")["period"].tolist() == [*months, "Apr 2022"]
    np.testing.assert_allclose(fit.estimates("period")["mean"], plain.estimates("period")["mean"])
    assert fit.estimates("period", where={"period": "2022-04"})["period"].tolist() == ["Apr 2022"]
    assert fit.backtest(2).forecasts["period"].tolist() == months[-2:]
    assert [label.get_text() for label in fit.plot("prevalence").axes[0].get_xticklabels()] == [*months, "Apr 2022"]


@pytest.mark.parametrize("exposure", ["none", "surface"])
def test_ticks_without_an_exposure_time_are_flat_in_age(exposure):
    rng = np.random.default_rng(0)
    table = {"age": rng.integers(0, 13, 200), "bsa": 2.0, "count": rng.poisson(3, 200)}
    fit = bp.ticks.fit(table, exposure=exposure, **QUICK)
    np.testing.assert_allclose(fit.expected_ticks([1, 12]).mean(["chain", "draw"]), table["count"].mean(), rtol=0.05)
    assert (fit.class_shares()["observed"] > 0).sum() == len(fit.classification()) >= 3


def test_the_check_command_tells_all_this_without_pymc(tmp_path):
    table = survey([202111, 202112, 202201], ["A", "B", "Total"], "period")
    table.loc[table["region"] == "Total", ["successes", "trials"]] *= 2
    table.assign(pct=table["successes"] / 5).to_csv(tmp_path / "survey.csv", index=False)
    run = python("-X", "importtime", "-m", "bafta_pymc", "check", tmp_path / "survey.csv")
    assert all(words in run.stdout for words in ('region is "Total"', "pct hold", "2 step(s) of a month"))
    assert not any(line.endswith(" pymc") for line in run.stderr.splitlines())


@needs_shared
def test_real_tables_raise_no_alarm():
    names = ["bighorn", "elephant_seals", "medfly", "soay_ewes", "sweden_2010", "usa_1994", "lion", "baboon"]
    checked = [fertility(FIELD / f"{name}.csv") for name in names]
    checked += [fertility(FIELD / "korea_regions.csv", group=["region", "year"]), ticks(FIELD / "grouse_ticks.csv")]
    checked += [vital_rates(FIELD / f"{name}.csv") for name in ("pumps", "warbler", "rat_tumours")]
    checked += [prevalence(FIELD / f"{name}.csv") for name in ("nz_living_alone", "rat_tumours")]
    assert [note for data in checked for note in data.notes if "implausible" in note or "counts twice" in note] == []


def test_a_total_of_some_years_only_is_found():
    table = survey()
    total = table.query("year > 2012").groupby("year", as_index=False)[["successes", "trials"]].sum()
    assert_same_cells(prevalence(pd.concat([table, total.assign(region="Wales")])), prevalence(table))
