"""Dated lives, and the tables that are made of them."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import FIELD, QUICK, SHARED, assert_recovers, needs_shared, python

import bafta_pymc as bp


def lives(count, seed, whole=False):
    """Females, and their births at the rate 0.6 exp(-0.02 (age - 8)^2)."""
    rng, rounded = np.random.default_rng(seed), np.round if whole else np.asarray
    birth = rounded(rng.uniform(0, 40, count))
    people = pd.DataFrame(
        {"ID": np.arange(count) + 1, "Birth": birth, "Death": birth + 1 + rounded(rng.exponential(12, count))}
    )
    people = people.assign(
        Entry=np.where(rng.random(count) < 0.3, birth + 1, np.nan), site=rng.choice(["a", "b"], count)
    )
    mother = np.repeat(np.arange(count), rng.poisson(0.6 * 25, count))
    age = rounded(rng.uniform(0, 25, len(mother)))
    kept = (
        (rng.random(len(age)) < np.exp(-0.02 * (age - 8) ** 2))
        & (age > 0)
        & (birth[mother] + age <= people["Death"].to_numpy()[mother])
    )
    return people, pd.DataFrame({"Mother": mother + 1, "Birth": birth[mother] + age})[kept]


def studbook(**changes):
    rows = {"ID": ["a", "b", "c", "d"], "Birth": [1990, 1991, 1995, 1998], "Death": [1998, None, None, 1998]}
    return pd.DataFrame(rows | {"Mother": [None, None, "a", "a"], "Sex": ["F", "M", "F", "U"]} | changes)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.integers(0, 99), st.booleans(), st.sampled_from([0.1, 1 / 3, 1, 2.5, 5]), st.integers(0, 20), st.integers(5, 60)
)
def test_tabulating_conserves_births_and_time(seed, whole, width, start, length):
    (people, births), end = lives(60, seed, whole), start + length
    entry, leaving = people[["Birth", "Entry"]].max(axis=1).clip(lower=start), people["Death"].clip(upper=end)
    time, of = (leaving - entry).clip(lower=0), births["Mother"] - 1
    born, first, last = births["Birth"].to_numpy(), entry[of].to_numpy(), leaving[of].to_numpy()
    counted = ((born >= first) & (born <= last) & (born < end) & (last > first)).sum()
    records = bp.read_records(people, births, start=start, end=end)
    for table in (records.aggregated(width), records.aggregated(width, ["period", "cohort", "site"], period_width=3)):
        assert (table["nParents"].sum(), table["nOffspring"].sum()) == (pytest.approx(time.sum()), counted)
    rows = records.individual(width)
    assert (width * rows["obsProp"].sum(), rows["nOffspring"].sum()) == (pytest.approx(time.sum()), counted)
    np.testing.assert_array_equal(rows.groupby("Age")["nOffspring"].sum(), records.aggregated(width)["nOffspring"])
    assert (records.lifespans()["Age"] - records.lifespans()["Entry"]).sum() == pytest.approx(time.sum())
    assert not counted or records.births()["nOffspring"].sum() == counted


def test_simulated_lives_give_back_their_curve():
    fit = bp.fertility.fit(
        bp.read_records(*lives(1500, 1), start=10, end=50), curve="quadratic", likelihood="poisson", seed=1
    )
    assert_recovers(fit, {"b0": 0.6, "b1": 0.02, "b2": 8.0})
    assert any("was tabulated in intervals of age 1 wide" in note for note in fit.notes)


def test_a_birth_at_the_mothers_death_counts_in_her_last_interval():
    records = bp.read_records(studbook(), end=2000)
    assert records.aggregated().set_index("Age")["nOffspring"].loc[lambda n: n > 0].to_dict() == {5: 1, 7: 1}
    assert records.aggregated()["nParents"].sum() == 8 + 5
    assert records.lifespans()[["Age", "Died"]].to_numpy().tolist() == [[8, 1], [9, 0], [5, 0], [0, 1]]


def test_birth_histories_merge_litters_and_know_first_births():
    people = pd.DataFrame({"ID": ["a", "b"], "Birth": ["1990-03-01"] * 2, "Entry": [None, "1999-01-01"]})
    days = ["1995-03-01", "1995-03-02", "1997-03-01", "2000-03-01"]
    table = bp.read_records(people, pd.DataFrame({"Mother": [*"aaab"], "Birth": days}), end="2004-03-01").births()
    expected = [[5, 2, 0, 1, 14], [7, 1, 2, 0, 14], [10, 1, np.nan, 0, 14]]
    np.testing.assert_array_equal(table[["Age", "nOffspring", "IBI", "First", "LastAge"]], expected)


def test_weights_move_the_rate_but_add_no_certainty():
    people = pd.DataFrame({"ID": [*"abcd"], "Birth": 0, "Exit": 2, "Weight": [9000, 1000, 1000, 1000]})
    table = bp.read_records(people, pd.DataFrame({"Mother": ["a"], "Birth": [1.5]})).aggregated().set_index("Age")
    assert table.loc[1, "nOffspring"] / table.loc[1, "nParents"] == pytest.approx(0.75)
    assert table.loc[1, "nParents"] == pytest.approx(12**2 / 84)


def test_a_range_of_birth_dates_becomes_a_range_of_ages():
    rows = bp.read_records(
        studbook(MinBirth=[1988, None, None, None], MaxBirth=[1991, None, None, None]), end=2000
    ).individual()
    assert rows.query("indID == 'a' and Age == 5")[["MinAge", "MaxAge"]].to_numpy().tolist() == [[4, 7]]


WAYS = [
    "%Y-%m-%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%y",
    "%d-%b-%y",
    "%B %d, %Y",
    "%d %B %Y",
    "%Y%m%d",
    "%Y-%m-%d 08:30:00",
    "excel",
    "object",
]


@pytest.mark.parametrize("way", WAYS)
def test_dates_as_people_write_them(way):
    def written(*days):
        days = [datetime.date.fromisoformat(day) for day in days]
        if way == "excel":
            return [(day - datetime.date(1899, 12, 30)).days for day in days]
        return days if way == "object" else [day.strftime(way) for day in days]

    people = pd.DataFrame(
        {"ID": [1, 2], "Birth": written("1996-03-25", "1999-02-01"), "Death": written("2003-03-25", "2010-02-01")}
    )
    assert bp.read_records(people).lifespans()["Age"].tolist() == [7, 11]
    assert bp.read_records(people, unit="days").lifespans()["Age"].tolist() == [2556, 4018]


def test_an_order_that_no_date_shows_is_refused_until_it_is_named():
    people = pd.DataFrame({"ID": [1, 2], "Birth": ["01/07/1990", "02/02/1991"], "Death": ["1995-07-01", "1992"]})
    with pytest.raises(bp.DataError, match=r'row 0: Birth is "01/07/1990".*dates="day first"'):
        bp.read_records(people)
    records = bp.read_records(people, dates="day first")
    np.testing.assert_allclose(records.lifespans()["Age"], [5, 1.41], atol=0.01)
    assert any("lack a day" in note for note in records.notes)


def test_impossible_records_are_reported_together():
    people = studbook(ID=[*"abcc"], Death=[1997, 1980, None, None], Mother=[None, "nobody", "b", "a"])
    with pytest.raises(bp.DataError) as error:
        bp.read_records(people, end=2000)
    for fault in (
        "row 1: Death is 1980, which is before",
        "rows 2, 3: ID",
        "row 2: .*male",
        "3: .*had died",
    ):
        error.match(fault)


def test_a_long_file_is_read_as_a_short_one_is(tmp_path):
    people, _ = lives(25_000, 2)
    people.assign(ID=people["ID"].map("{:07}".format)).to_csv(tmp_path / "plain.csv", index=False)
    (tmp_path / "titled.csv").write_text("A title\n" + (tmp_path / "plain.csv").read_text())
    quick, careful = (bp.read_table(tmp_path / f"{name}.csv") for name in ("plain", "titled"))
    pd.testing.assert_frame_equal(quick, careful.set_axis(careful.index - 1))
    assert quick["ID"].iloc[0] == "0000001"


def test_the_command_tabulates_and_checks_a_studbook(tmp_path):
    file, out, picture = bp.datasets.example_path("studbook"), tmp_path / "table.csv", tmp_path / "lexis.png"
    run = python(
        "-m",
        "bafta_pymc",
        "tabulate",
        file,
        "--start",
        1980,
        "--by",
        "period",
        "--width",
        5,
        "--out",
        out,
        "--plot",
        picture,
    )
    assert run.returncode == 0 and picture.exists(), run.stderr
    assert pd.read_csv(out)["nOffspring"].sum() == bp.datasets.example("studbook")["Mother"].notna().sum()
    said = " ".join(python("-m", "bafta_pymc", "check", file).stdout.split())
    assert "was tabulated" in said and "give start=" in said


def test_options_for_individuals_choose_the_individual_table():
    people, births = lives(60, 3)
    fit = bp.fertility.fit(
        bp.read_records(people.assign(Alive="?", Age=3), births, end=45),
        selective="last_age",
        covariates=["site"],
        **QUICK,
    )
    assert fit.settings["spec"]["data_type"] == "indivSimple" and not any("outlived" in note for note in fit.notes)


@needs_shared
def test_the_orcas():
    records = bp.read_records(FIELD / "orca_studbook.csv", start=1976, end=2025)
    assert records.aggregated()[["nParents", "nOffspring"]].sum().tolist() == [2432, 150]
    assert any("K036, who is recorded as male" in note for note in records.notes)


@needs_shared
def test_the_cases_of_rates_and_of_a_wide_sheet():
    rates = bp.fertility.fit(SHARED / "cases" / "rates_only.csv", seed=1)
    assert rates.converged and rates.schedule()["mean"].sum() == pytest.approx(2.26, abs=0.03)
    eggs, sheet = (
        bp.fertility.fit(SHARED / "cases" / "eggs_wide.csv", **QUICK),
        pd.read_csv(SHARED / "cases" / "eggs_wide.csv"),
    )
    assert eggs.table.groupby("Age")["nOffspring"].mean().tolist() == sheet.iloc[:, 1:].mean().tolist()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"Death": [1998, "unknown", None, 1998]}, 'row 1: Death is "unknown", which would count as alive'),
        ({"Death": ["1998-12-01", "9999-12-31", None, "1998-12-01"]}, "row 1: .*far in the future"),
        ({"Death": ["1998-12-01", ">2005-01-01", "2001/02", "9999"]}, "rows 1, 2, 3: .*no date"),
        ({"DepartType": ["D", "Killed", "", "D"]}, "row 1: .*no time is given"),
        ({"Mother": [None, None, "c", "a"]}, "row 2: .*itself"),
    ],
)
def test_a_doubtful_death_is_never_taken_for_a_life(changes, words):
    with pytest.raises(bp.DataError, match=words):
        bp.read_records(studbook(**changes))


def test_a_fate_makes_an_exit_a_death_and_each_sex_has_one_name():
    people = pd.DataFrame(
        {"ID": [*"abc"], "Birth": 0.5, "Last seen": 4, "Dead": ["yes", "no", "yes"], "Sex": ["F", "female", None]}
    )
    assert bp.read_records(people).lifespans()[["Died", "Sex"]].to_numpy().tolist() == [[1, "F"], [0, "F"], [1, "U"]]


def test_whole_years_put_the_peak_where_dates_do():
    people, births = lives(3000, 4)
    with pytest.warns(bp.BaftaWarning, match="half a unit of age too late"):
        bp.fertility.build_model(bp.read_records(np.floor(people[["ID", "Birth", "Death"]]), np.floor(births)))
    births = births[births["Birth"] - births["Mother"].map(people.set_index("ID")["Birth"]) >= 1]
    whole = bp.read_records(
        np.floor(people[["ID", "Birth", "Death"]]).assign(Age=1, Alive=0), np.floor(births).query("Birth >= 0")
    )
    table = bp.fertility.fit(whole, curve="quadratic", **QUICK).table
    exact = bp.fertility.fit(
        bp.read_records(people[["ID", "Birth", "Death"]], births), curve="quadratic", **QUICK
    ).table
    means = [np.average(each["Age"] + 0.5, weights=each["nOffspring"]) for each in (table, exact)]
    assert means[0] == pytest.approx(means[1], abs=0.1)


def test_one_wrong_date_cannot_make_millions_of_rows():
    table = pd.DataFrame({"ID": range(2000), "Sex": "F", "Birth": -5000.0, "Death": np.nan, "Mother": np.nan})
    table.loc[0, "Death"] = 2003.0
    with pytest.raises(bp.DataError, match=r"above the limit of 2,000,000. Check the dates: \d+ was watched for 7,003"):
        bp.read_records(table).individual()
    with pytest.raises(bp.DataError, match=r"above the limit of 2,000,000. Check the dates"):
        bp.read_records(table).aggregated(width=0.002)
