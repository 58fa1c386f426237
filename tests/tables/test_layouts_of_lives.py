"""However lives are written down, the reader finds the true ones or asks. It never gives other numbers."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import bafta_pymc as bp
from bafta_pymc.survival.data import prepare

COUNT = 150


def lives(rng):
    death, entry = 2 + rng.gamma(3, 3, 4 * COUNT), rng.uniform(0, 6, 4 * COUNT)
    end = entry + rng.uniform(4, 16, 4 * COUNT)
    table = pd.DataFrame({"Entry": entry, "Age": np.minimum(death, end), "Died": 1 * (death < end)})
    return table[death > entry + 0.01].head(COUNT).round(3).reset_index(drop=True)


def nonsense(rng):
    return "".join(rng.choice(list("bcfgjkqvwz"), 5))


def title(rng, *known):
    return str(rng.choice([*known, nonsense(rng)]))


def fate(rng, died):
    forms = [died, died + 1, np.where(died, "dead", "alive"), np.where(died, "D", "C")]
    return {title(rng, "status", "event", "fate"): forms[rng.integers(len(forms))]}


def date(years):
    return (pd.Timestamp("1980-01-01") + pd.to_timedelta(np.round(years * 365.25), "D")).dt.strftime("%Y-%m-%d")


def by_ages(rng, true):
    entry = title(rng, "Entry", "age_at_capture", "enter", "age when marked")
    return {entry: true["Entry"], "Age": true["Age"], **fate(rng, true["Died"])}, true


def by_follow_up(rng, true):
    true = true.assign(Entry=true["Entry"] + 40, Age=true["Age"] + 40)
    time = title(rng, "time", "futime", "FollowUp", "years")
    return {"age": true["Entry"], time: true["Age"] - true["Entry"], **fate(rng, true["Died"])}, true


def by_days_since_entry(rng, true):
    days = (true["Age"] - true["Entry"]) * 365.25
    return {"Entry": true["Entry"], title(rng, "FollowUp (days)", "futime_days"): days, "Died": true["Died"]}, true


def by_year_of_life(rng, true):
    true = np.floor(true).assign(Entry=0.0)
    true["Age"] += 1 - true["Died"]
    who = np.repeat(np.arange(COUNT), (true["Age"] + true["Died"]).astype(int))
    ages = pd.Series(who).groupby(who).cumcount()
    died = 1 * (ages.to_numpy() == true["Age"].to_numpy()[who])
    return {title(rng, "ID", "animal"): [f"A{each}" for each in who], "Age": ages, **fate(rng, died)}, true


def by_survivors(rng, true):
    true = np.floor(true).assign(Entry=0.0, Died=1)
    ages = np.arange(true["Age"].max() + 1)
    return {
        str(rng.choice(["x", "Age"])): ages,
        title(rng, "nx", "alive"): [(true["Age"] >= x).sum() for x in ages],
    }, true


def by_dates(rng, true):
    birth = pd.Series(rng.uniform(0, 10, COUNT))
    ends, table = date(birth + true["Age"]), {"Birth": date(birth)}
    table[title(rng, "Entry", "arrival_date")] = date(birth + true["Entry"])
    if rng.random() < 0.5:
        return table | {"Exit": ends, **fate(rng, true["Died"])}, true
    leaving = title(rng, "transfer_date", "Exit", "date left")
    return table | {"Death": ends.where(true["Died"] == 1), leaving: ends.where(true["Died"] == 0)}, true


LAYOUTS = [by_ages, by_follow_up, by_days_since_entry, by_year_of_life, by_survivors, by_dates]


def is_true(table, true, columns):
    rows = prepare(table, columns=columns).rows
    return len(rows) == len(true) and all(np.allclose(np.sort(rows[n]), np.sort(true[n]), atol=0.01) for n in true)


def remedies(error):
    return [json.loads(found) for found in re.findall(r"columns=(\{.*?\})", str(error)) if '"..."' not in found]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("seed", range(12))
def test_the_true_lives_or_a_refusal(layout, seed):
    rng = np.random.default_rng(seed)
    columns, true = layout(rng, lives(rng))
    table = pd.DataFrame(columns)
    spare = {"mass": rng.normal(25, 3, len(table)), "sex": rng.choice(["F", "M"], len(table)), "notes": ""}
    table = table.assign(**{name: values for name, values in spare.items() if rng.random() < 0.5 < len(table) / 100})
    table = table[rng.permutation(table.columns)]

    def leads_to_the_truth(said, questions):
        try:
            return is_true(table, true, said)
        except bp.DataError as error:
            if not remedies(error):
                return None
            return questions > 0 and any(
                leads_to_the_truth(each, questions - 1) is not False for each in remedies(error)
            )

    assert leads_to_the_truth(None, 3) is not False, table.head()


@pytest.mark.parametrize("seed", range(10))
def test_ordinary_covariates_are_no_reason_to_stop(seed):
    rng = np.random.default_rng(seed)
    true = lives(rng).assign(Entry=0.0)
    further = {"mass": true["Age"] * rng.uniform(0.1, 1, COUNT), "sex": rng.integers(2, size=COUNT), "site": "A"}
    further |= {nonsense(rng): rng.normal(50, 10, COUNT), "year": rng.integers(1990, 2000, COUNT), "ID": range(COUNT)}
    table = true[["Age", "Died"]].assign(**further)
    assert is_true(table, true, None)
    assert prepare(table, covariates="mass").roles == dict.fromkeys(further, "unused") | {
        "Age": "Age",
        "Died": "Died",
        "mass": "covariate",
    }


def test_a_time_and_a_status_alone():
    rows = prepare({"time": [5.5, 8, 12], "status": [2, 1, 2], "x": ["a", "b", "a"]}).rows
    assert rows[["Entry", "Age", "Died"]].to_numpy().tolist() == [[0, 5.5, 1], [0, 8, 0], [0, 12, 1]]


def test_the_tables_own_age_is_a_covariate():
    table = {"time": [5.5, 8, 12, 3], "Died": 1, "age": [50, 61, 72, 40], "dose": [1, 3, 2, 9]}
    data = prepare(table, columns={"Age": "time"}, covariates="age + dose")
    assert [coding["name"] for coding in data.spec.covariates] == ["age", "dose"]


def test_a_covariate_that_changes_splits_a_life():
    table = {"ID": [1, 1, 1, 2, 2], "Age": [0, 1, 2, 3, 4], "Died": [0, 0, 1, 0, 0], "fed": [*"aabbb"]}
    rows = prepare(table, covariates="fed").rows
    assert rows[["Entry", "Age", "Died"]].to_numpy().tolist() == [[0, 2, 0], [2, 2, 1], [3, 5, 0]]


def test_lenient_reading_lists_what_it_leaves_out():
    table = {"ID": [*"abcd"], "Birth": [1990, 1991, 1992, 1993], "Death": [1999, 1980, 1995, 1997]}
    with pytest.raises(bp.DataError, match="lenient=True"):
        bp.read_records(table)
    records = bp.read_records(table, lenient=True)
    assert records.lifespans()["Age"].tolist() == [9, 3, 4]
    assert any("left out row 1: Death is 1980, which is before its birth" in note for note in records.notes)
    assert any("no listed mother" in note for note in records.notes)


@pytest.mark.parametrize(
    ("table", "options", "age"),
    [
        ({"Birth": [1614], "Death": [1979]}, {"dates": "excel"}, 1),
        ({"Birth": ["15/01/25"], "Entry": ["15/01/1990"], "Death": ["15/01/1995"]}, {}, 70),
        ({"Birth": ["15/01/25"], "Entry": ["15/01/1990"], "Death": ["15/01/1995"]}, {"unit": "month"}, 840),
        ({"Birth": ["01-May-12"], "Death": ["09-May-12"]}, {"dates": "year first"}, 8),
        ({"Birth": ["2001-05-01"], "Death": ["2004-05-01"], "Age": [99]}, {}, 3),
    ],
)
def test_dates(table, options, age):
    assert bp.read_records(table, **options).lifespans()["Age"].item() == pytest.approx(age, rel=0.002)


def test_a_date_needs_a_year():
    with pytest.raises(bp.DataError, match='row 1: Death is "12-May"'):
        bp.read_records({"Birth": ["2001-05-01", "2002-01-01"], "Death": ["2004-05-01", "12-May"]})


def test_adults_with_counts_and_shares_beside_them_are_read():
    rng = np.random.default_rng(0)
    table = {"Age": rng.uniform(60, 95, 90), "Died": rng.integers(2, size=90), "children": rng.integers(9, size=90)}
    assert len(prepare(table | {"crp": rng.exponential(5, 90), "heterozygosity": rng.random(90)}).rows) == 90


@pytest.mark.parametrize("written", [date, lambda years: np.round(9000 + 365 * years)])
def test_an_age_beside_two_dates_is_asked_about(written):
    start = pd.Series(np.arange(30) / 3)
    table = {"age": 40.5 + 9 * np.sin(start), "diag": written(start), "end": written(start + 2 + start % 3), "Died": 1}
    with pytest.raises(bp.DataError, match="when watching began and ended"):
        prepare(table)


def test_the_longest_of_several_times_is_offered_first():
    table = {"age": [50, 61, 72, 45], "rtime": [90, 200, 310, 15], "dtime": [900, 200, 4000, 70], "death": [1, 0, 1, 1]}
    with pytest.raises(bp.DataError) as error:
        prepare(table)
    assert [list(each.values())[1] for each in remedies(error.value)[:2]] == ["dtime", "rtime"]


def test_some_of_the_exits_may_be_deaths():
    table = {"Birth": 1930.5, "Exit": [2001.1, 2003.4, 2009.9, 1999.3], "dodth": [2001.1, None, 2009.9, 1999.3]}
    with pytest.raises(bp.DataError) as error:
        prepare(table)
    assert prepare(table, columns=remedies(error.value)[0]).rows["Died"].tolist() == [1, 0, 1, 1]
