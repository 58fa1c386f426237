"""Ordinary tables that are easily misread."""

import struct

import numpy as np
import pandas as pd
import pytest

from bafta_pymc.modelling.covariates import levels_of
from bafta_pymc.prevalence.checking import prepare as prevalence
from bafta_pymc.tables.headers import read_header
from bafta_pymc.tables.reading import open_table
from bafta_pymc.tables.values.periods import find_calendar
from bafta_pymc.ticks.data import prepare as ticks
from bafta_pymc.vital_rates.data import prepare as vital_rates


def cells(sizes, years=(2018, 2019, 2020)):
    rng = np.random.default_rng(0)
    table = pd.DataFrame([{"kind": kind, "year": year, "trials": n} for kind, n in sizes.items() for year in years])
    return table.assign(successes=rng.binomial(table["trials"], 0.2))


def summed(table, label):
    return table.groupby("year", as_index=False)[["trials", "successes"]].sum().assign(kind=label)


@pytest.mark.parametrize("years", [[2020], [2019, 2020]])
@pytest.mark.parametrize(
    "sizes",
    [
        {"Partial knee": 700, "Hip": 400, "Total knee replacement": 5000},
        {"No loss": 700, "Partial": 400, "Total": 300},
        {"No loss": 700, "Partial": 400, "Total loss": 3000},
        {"All female": 700, "All male": 400, "Mixed": 300},
        {"Male only": 700, "Female only": 400, "Both sexes": 3000},
    ],
)
def test_categories_named_like_totals_stay(sizes, years, tmp_path):
    cells(sizes, years).to_csv(tmp_path / "cells.csv", index=False)
    assert set(prevalence(tmp_path / "cells.csv").spec.labels["kind"]) == set(sizes)


@pytest.mark.parametrize("label", ["England", "Total England", "Total"])
def test_a_suppressed_cell_hides_no_total(label):
    table = cells({"A": 413, "B": 877, "C": 652, "D": 531})
    for parts in (table.assign(successes=table["successes"].mask(table.index == 1)), table.drop(index=1)):
        assert prevalence(pd.concat([parts, summed(table, label)])).spec.labels["kind"] == list("ABCD")


def test_named_subtotals_go_wherever_they_stand():
    table = cells({"A": 413, "B": 877, "C": 652, "D": 531})
    sums = [summed(table[:6], "North total"), summed(table[6:], "South total"), summed(table, "Total")]
    assert prevalence(pd.concat([table, *sums])).spec.labels["kind"] == list("ABCD")


@pytest.mark.parametrize(
    ("rate", "value", "exposure", "time", "count"),
    [
        ("births per 1000 person-years", 100, "person-months", 12_000, 100),
        ("eggs per 100 days", 20, "exposure (weeks)", 10, 14),
        ("eggs per day", 2, "days", 10, 20),
        ("eggs/day", 2.5, "exposure", 10, 25),
        ("eggs per 14 days", 6, "weeks", 10, 30),
        ("births per 1000 women aged 15-49 years", 50, "women", 2000, 100),
    ],
)
def test_a_rate_keeps_its_unit_of_time(rate, value, exposure, time, count):
    rows = vital_rates({rate: [value] * 2, exposure: [time] * 2}, offspring=rate, exposure=exposure).rows
    assert rows.to_numpy().tolist() == [[count, time]] * 2


@pytest.mark.parametrize("title", ["number of females", "count", "n_females", "No. of females", "nests", "cases"])
def test_tallies_are_read(title):
    assert len(vital_rates({"offspring": range(5), title: [500, 300, 150, 40, 10]}).rows) == 1000


def test_other_tallies_are_read_or_noted():
    assert len(ticks({"count": range(4), "deer": [50, 30, 15, 5]}).rows) == 100
    for data in (ticks({"count": range(3), "x": [9, 5, 2]}), vital_rates({"offspring": range(3), "x": [9, 5, 2]})):
        assert len(data.rows) == 3
        assert '"x" was not used' in " ".join(data.notes)


@pytest.mark.parametrize(
    ("scale", "titles"),
    [
        (100, ["Women (in 100s)", "Exposure (100 person-years)", "exposure (x100)", "exposure (100 days)"]),
        (1e3, ["women_k", "Women, thsd", "exposure (1000 days)", "Women (x10\u00b3)"]),
        (1e4, ["Women (\u00d710\u2074)", "Women (10k)"]),
        (1e5, ["cases per 10\u2075"]),
        (1, ["survived to 1000 days", "survived (1000 days)", "alive at day 1000", "vitamin_k", "x100"]),
        (1, ["cases (m)", "births (10 study years)"]),
    ],
)
def test_scales(scale, titles):
    assert {title: read_header(title).scale for title in titles} == dict.fromkeys(titles, scale)


@pytest.mark.parametrize(
    ("labels", "step", "positions"),
    [
        (["2019-06-14", "2020-09-02", "2021-05-20", "2022-07-11", "2025-08-01"], "year", [0, 1, 2, 3, 6]),
        (["2020-01-05", "2020-02-25", "2020-03-14", "2020-04-20"], "month", [0, 1, 2, 3]),
        (["2019-12-31", "2020-01-01"], "day", [0, 1]),
        (["2001-02", "2003-04", "2005-06", "2007-10"], "year", [0, 2, 4, 6]),
        (["2001-02", "2001-03", "2001-04"], "month", [0, 1, 2]),
        ([202003, 202004, 202101, 202102], "quarter", [0, 1, 2, 3]),
        (["Jan 21", "Feb 21", "Mar 21"], "month", [0, 1, 2]),
    ],
)
def test_steps(labels, step, positions):
    calendar = find_calendar(labels, "period")
    assert (calendar.step, [calendar.position(label) for label in labels]) == (step, positions)


def test_days_without_a_year_are_no_years():
    assert find_calendar(["Mar 01", "Mar 08", "Mar 15", "Mar 22"]) is None
    assert find_calendar(["Dec 18", "Dec 25", "Jan 01"]) is None


@pytest.mark.parametrize(
    "labels", [["Less than 5", "5-9", "10-14", "15 years and over"], ["Y_LT5", "Y5-9", "Y10-14", "Y_GE85"]]
)
def test_open_ages_sort(labels):
    assert levels_of(labels[::-1]) == labels


def ints(*values):
    return struct.pack(f">{len(values)}i", *values)


def strings(*values):
    return ints(16, len(values)) + b"".join(ints(9, len(value)) + value for value in values)


def attributes(pairs):
    return b"".join(ints(1026, 1, 9, len(name)) + name + value for name, value in pairs.items()) + ints(254)


def real(value, pairs):
    return ints(0x30E, 1) + struct.pack(">d", value) + attributes(pairs)


def test_r_encodings_durations_zones_and_repeated_names(tmp_path):
    columns = [
        strings("Sk\u00e5ne".encode("cp1252")),
        strings(b"b"),
        real(2, {b"class": strings(b"difftime"), b"units": strings(b"weeks")}),
        real(1577833200, {b"class": strings(b"POSIXct", b"POSIXt"), b"tzone": strings(b"")}),
    ]
    frame = {b"names": strings(b"n", b"n", b"age", b"t"), b"class": strings(b"data.frame")}
    body = ints(0x313, 4) + b"".join(columns) + attributes(frame | {b"row.names": ints(13, 2, -(2**31), -1)})
    (tmp_path / "a.rds").write_bytes(b"X\n" + ints(3, 0x40100, 0x30500, 6) + b"CP1252" + body)
    table = open_table(tmp_path / "a.rds")
    assert table.frame.columns.tolist() == ["n", "n", "age (weeks)", "t"]
    assert table.frame.iloc[0].tolist() == ["Sk\u00e5ne", "b", 2, pd.Timestamp.fromtimestamp(1577833200)]
    assert "t has no time zone" in " ".join(table.notes)
