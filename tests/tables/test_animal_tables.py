"""Tables of ticks and of vital rates that are not what they seem."""

import numpy as np
import pandas as pd
import pytest

import bafta_pymc as bp
from bafta_pymc.ticks.data import prepare as ticks
from bafta_pymc.vital_rates.data import prepare as vital_rates


def said(data):
    return "\n".join(data.notes)


@pytest.mark.parametrize("title", ["freq", "Frequency", "number of animals"])
def test_a_frequency_repeats_its_row(title):
    animals = ticks({"count": [0, 1, 2, 30], title: [5, 3, 0, 2]}).rows
    assert animals["count"].tolist() == [0] * 5 + [1] * 3 + [30] * 2
    mothers = vital_rates({"offspring": [0, 1, 2], title: [5, 3, 2]}).rows
    assert (len(mothers), mothers["offspring"].sum(), mothers["exposure"].sum()) == (10, 7, 10)


def test_what_may_be_no_frequency_is_refused_or_noted():
    with pytest.raises(bp.DataError, match="whole number of animals"):
        ticks({"count": [0, 1, 20], "freq": [0.5, 0.3, 0.2]})
    assert len(ticks({"count": [0, 1, 20], "freq": [0.5, 0.3, 0.2]}, covariates=["freq"]).rows) == 3
    assert 'columns={"frequency": "n"}' in said(ticks({"count": [0, 1, 20], "n": [5, 3, 2]}))
    herds = vital_rates({"offspring": [30, 12, 25], "animals": [50, 20, 44]})
    assert len(herds.rows) == 3
    assert '"animals" was not used' in said(herds)


@pytest.mark.parametrize(
    ("labels", "cuts"),
    [
        (["<10", "10-20", ">20"], [10, 21]),
        (["0", "1-9", "10\u201320", "\u226521"], [1, 10, 21]),
        (["none", "1 to 5", "6+"], [1, 6]),
        (["[0,5]", "(5,10]", "(10,Inf]"], [6, 11]),
    ],
)
@pytest.mark.parametrize("title", ["ticks", "count"])
def test_text_classes_give_their_cuts(labels, cuts, title):
    data = ticks({title: labels[::-1]})
    assert data.spec.cuts == cuts
    assert data.rows["ticks"].tolist() == list(range(len(labels), 0, -1))
    assert data.rows["count"].isna().all()


@pytest.mark.parametrize(
    ("labels", "cuts", "message"),
    [
        (["0-10", "10-20"], None, "both hold 10"),
        (["<10", "Oct-20", ">20"], None, 'row 1: ticks is "Oct-20"'),
        (["<10", "10-20", ">20"], (5, 21), "Leave cuts out"),
    ],
)
def test_unclear_classes_are_refused(labels, cuts, message):
    with pytest.raises(bp.DataError, match=message):
        ticks({"ticks": labels}, cuts=cuts)


def test_low_counts_are_spread_over_classes():
    counts = np.random.default_rng(0).poisson(1.5, 200)
    data = ticks({"count": counts})
    assert data.rows["ticks"].nunique() >= 3
    assert data.observed.tolist() == counts.tolist()
    assert ticks({"count": counts}, cuts=(10, 21)).spec.cuts == [10, 21]


def test_tick_ages_are_days():
    rng = np.random.default_rng(0)
    ages = rng.integers(1, 13, 200)
    adults = {"age": ages, "count": rng.poisson(12, 200)}
    assert "may be in years" in said(ticks(adults))
    assert "may be in years" not in said(ticks(adults, exposure="none")) + said(ticks(bp.datasets.example("ticks")))
    assert ticks({"age_weeks": ages, "count": adults["count"]}).rows["age"].tolist() == (7 * ages).tolist()
    with pytest.raises(bp.DataError, match='exposure="none"'):
        ticks({"age": ["adult", "calf"], "count": [3, 20]})


def test_vital_rates_follow_their_titles():
    rows = vital_rates({"births per 1,000": [20, 35], "Person-years ('000)": [1.5, 2]}).rows
    assert rows.to_numpy().tolist() == [[30, 1500], [70, 2000]]
    assert vital_rates({"survived (%)": [50, 75], "trials": [10, 8]}).rows["survived"].tolist() == [5, 6]
    assert "offspring a month" in said(vital_rates({"births": [2, 3], "person-months": [12, 30]}))
    with pytest.raises(bp.DataError, match="Add a column trials"):
        vital_rates({"survived (%)": [50, 75]})


@pytest.mark.parametrize("label", ["Total", "All sites", "All", "Scotland"])
def test_a_total_is_no_individual(label):
    sites = pd.DataFrame({"site": list("abcd"), "offspring": [131, 245, 87, 410], "exposure": [1203, 2511, 777, 3908]})
    total = pd.DataFrame([{"site": label, **sites[["offspring", "exposure"]].sum()}])
    data = vital_rates(pd.concat([total, sites], ignore_index=True))
    assert data.rows["offspring"].tolist() == sites["offspring"].tolist()
    assert f'row 0: site is "{label}"' in said(data)


def test_small_counts_that_happen_to_add_up_are_kept():
    rng = np.random.default_rng(0)
    for size in [3, 4, 10, 100] * 25:
        table = {"id": [f"F{i}" for i in range(size)], "offspring": rng.poisson(3, size)}
        assert len(vital_rates(table | {"exposure": rng.integers(1, 4, size)}).rows) == size


def test_odd_rows_are_named():
    counts = np.random.default_rng(0).poisson(20, 30)
    exposure = np.where(np.arange(30) == 8, 0.001, 10)
    assert "row 8: offspring / exposure" in said(vital_rates({"offspring": counts, "exposure": exposure}))
    assert "row 8: count is 2e+03" in said(ticks({"count": np.where(exposure < 1, 2000, counts)}))
