"""Tables as statistical offices and databases give them out."""

import numpy as np
import pandas as pd
import pytest
from support import ROOT, SHARED, needs_shared

import bafta_pymc as bp
from bafta_pymc.cli import checking, inputs
from bafta_pymc.fertility.data import prepare as fertility
from bafta_pymc.incidence.data import prepare as incidence
from bafta_pymc.survival.data import prepare as survival


@pytest.mark.parametrize(
    "labels",
    [
        ["00 years", "01-04 years", "05-09 years", "10+ years"],
        ["< 1 year", "1 year", "2-9 years", "10 years and over"],
        ["Less than 5 years", "From 5 to 9 years", "From 10 to 14 years", "15 years or over"],
        ["Y_LT5", "Y5-9", "Y10-14", "Y_OPEN"],
    ],
)
def test_age_labels_in_every_family(labels):
    table = pd.DataFrame({"age": [*labels[::-1], "UNK"], "deaths": [40, 30, 20, 10, 3], "population": 1000})
    data = incidence(table)
    assert data.spec.labels["age"] == labels
    assert any("UNK" in note for note in data.notes)
    assert survival(table).rows.sort_values("Age")["Deaths"].tolist() == [10, 20, 30, 40]
    assert fertility(table.rename(columns={"deaths": "births"})).rows["nOffspring"].tolist() == [10, 20, 30, 40]


def test_ages_without_an_order_get_a_note():
    notes = incidence({"age": ["adult", "calf", "old"], "events": [3, 4, 5], "exposure": 90}).notes
    assert any("has no order" in note for note in notes)


def test_an_export_with_remarks_twins_and_totals(tmp_path):
    lines = ['"Notes"\t"Sex"\t"Sex Code"\t"Year"\t"Year Code"\tDeaths\tPopulation\tCrude Rate']
    for sex, deaths in {"Female": 11, "Male": 23}.items():
        lines += [f'\t"{sex}"\t"{sex[0]}"\t"{y}"\t"{y}"\t{deaths}\t5000\tUnreliable' for y in (2010, 2011, 2012)]
        lines += [f'"Total"\t"{sex}"\t"{sex[0]}"\t\t\t{3 * deaths}\t15000\t{deaths * 20.0}']
    (path := tmp_path / "export.txt").write_text("\n".join([*lines, '"---"', '"Dataset: made up"', '"---"']))
    data = incidence(path)
    assert data.spec.labels == {"Sex": ["Female", "Male"], "Year": [2010, 2011, 2012]}
    assert data.tables["events"]["events"].sum() == 102


def hmd_file(path, what, scale, country="Ruritania"):
    rows = [
        f"  {year}  {age:>5}  {scale * 1.5:9.2f}  {'.' if age == '110+' else scale:>9}  9.00"
        for year in (1990, 1991)
        for age in ("0", "1", "110+")
    ]
    heading = f"{country}, {what} (period 1x1), \tLast modified: 01 Jan 2020;  Methods Protocol: v6 (2017)"
    path.write_text("\n".join([heading, "", "  Year   Age   Female   Male   Total", *rows, ""]))
    return path


def test_the_human_mortality_databases_pair(tmp_path):
    deaths, exposures = hmd_file(tmp_path / "d.txt", "Deaths", 2), hmd_file(tmp_path / "e.txt", "Exposure to risk", 100)
    table = bp.read_hmd(deaths, exposures)
    assert list(table) == ["year", "age", "sex", "deaths", "exposure"]
    assert table.iloc[0].tolist() == [1990, 0, "female", 3, 150]
    assert table[table["deaths"].isna()][["age", "sex"]].to_numpy().tolist() == [[110, "male"]] * 2
    assert incidence(table).shape == (3, 2, 2)
    with pytest.raises(bp.DataError, match="deaths first"):
        bp.read_hmd(exposures, deaths)
    with pytest.raises(bp.DataError, match="one country"):
        bp.read_hmd(deaths, hmd_file(tmp_path / "o.txt", "Exposure to risk", 100, "Erewhon"))


def test_intervals_until_the_next_birth():
    ages = np.cumsum(np.random.default_rng(0).uniform(1.2, 4, (20, 4)), axis=1) + 3
    days = np.diff(ages, append=np.nan).ravel() * 365.25
    data = fertility({"indID": np.repeat(range(20), 4), "Age": ages.ravel(), "nOffspring": 1, "IBI": days})
    np.testing.assert_allclose(data.rows["IBI"], np.diff(ages, prepend=np.nan).ravel())


@pytest.mark.parametrize(
    ("name", "said"),
    {
        "aggregated": ": fertility",
        "deaths": ": incidence",
        "lifespans": ": survival",
        "studbook": ": fertility",
        "survey": ": prevalence",
        "ticks": "unused: humidity",
        "vital_rates": ": vital rates",
        "regions": "--group region",
        "life_table": "population_growth",
        "population": ".toml",
    }.items(),
)
def test_check_understands_the_examples(name, said):
    given = inputs.Input(ROOT / "data" / f"simulated_{name}.csv")
    try:
        account = checking.account(given, None, None)
    except bp.DataError as error:
        account = str(error)
    assert said in account


@needs_shared
@pytest.mark.parametrize(
    ("name", "columns", "lives", "deaths", "b1"),
    [
        ("follow_up", {"Entry": "age", "FollowUp": "time"}, None, None, 0.047),
        ("row_per_year", None, 300, 300, None),
        ("age_at_capture", None, 400, 400, 0.213),
        ("transfers", None, 400, 272, 0.191),
        ("fate_as_0_or_1", None, 400, 272, None),
        ("survivors_by_age", None, 500, 500, None),
        ("colony", None, 300, 154, None),
    ],
)
@pytest.mark.long
def test_the_cases_of_lives(name, columns, lives, deaths, b1):
    fit = bp.survival.fit(SHARED / "cases" / "lives" / f"{name}.csv", columns=columns, seed=1)
    assert lives is None or (len(fit.table), fit.table["Died"].sum()) == (lives, deaths)
    assert b1 is None or fit.summary().loc["b1", "mean"] == pytest.approx(b1, abs=0.002)
