"""Titles, periods, age labels and odd rates, apart from any family."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bafta_pymc.modelling.covariates import levels_of
from bafta_pymc.tables.headers import read_header
from bafta_pymc.tables.values.outliers import unlike_the_rest
from bafta_pymc.tables.values.periods import find_calendar


@pytest.mark.parametrize(
    ("title", "scale", "is_rate", "time_unit"),
    [
        ("births per 1000 women", 1e3, True, None),
        ("ASFR (\u2030)", 1e3, True, None),
        ("cases per 100,000", 1e5, True, None),
        ("rate_per_100k", 1e5, True, None),
        ("prevalence_pct", 100, True, None),
        ("Women ('000)", 1e3, False, None),
        ("Women (000s)", 1e3, False, None),
        ("pop_thousands", 1e3, False, None),
        ("Population (millions)", 1e6, False, None),
        ("Person-years (x1000)", 1e3, False, "year"),
        ("IBI_days", 1, False, "day"),
        ("Age (months)", 1, False, "month"),
        ("pop2000", 1, False, None),
        ("Women in 2000", 1, False, None),
        ("eggs per day", 1, False, None),
        ("count per 100 cm2", 1, False, None),
        ("bsa (m)", 1, False, None),
    ],
)
def test_a_title_gives_its_unit(title, scale, is_rate, time_unit):
    header = read_header(title)
    assert (header.scale, header.is_rate, header.time_unit) == (scale, is_rate, time_unit)


SPELLINGS = [
    ("Y", lambda p: f"{p.year}/{(p.year + 1) % 100:02}"),
    ("Y", lambda p: f"{p.year}-{(p.year + 1) % 100:02}"),
    ("Y", lambda p: f"{p.year}/{p.year + 1}"),
    ("Y", lambda p: p.end_time.normalize()),
    ("Q", lambda p: p),
    ("Q", lambda p: f"Q{p.quarter} {p.year}"),
    ("Q", lambda p: p.start_time),
    ("M", lambda p: p),
    ("M", lambda p: p.year * 100 + p.month),
    ("M", lambda p: p.strftime("%b %Y")),
    ("M", lambda p: p.end_time.strftime("%d/%m/%Y")),
    ("W", lambda p: p),
    ("W", lambda p: p.start_time.strftime("%G-W%V")),
    ("D", lambda p: p.strftime("%Y-%m-%d")),
]


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.sampled_from(SPELLINGS), st.integers(0, 15_000), st.sets(st.integers(3, 40), max_size=8))
def test_periods_are_counted_in_their_own_steps(spelling, days, later):
    frequency, write = spelling
    first = (pd.Timestamp("1985-01-01") + pd.Timedelta(days=days)).to_period(frequency)
    steps = [*sorted(later, reverse=True), 2, 0, 1]
    calendar = find_calendar([write(first + step) for step in steps])
    assert [calendar.position(write(first + step)) for step in [*steps, 45]] == [*steps, 45]


@pytest.mark.parametrize(
    "labels", [[2011, 2012], [1, 2, 3], [2020.25, 2020.5], [2020.1, 2020.2], ["01/02/2020", "01/03/2020"], ["5-9", "A"]]
)
def test_numbers_and_ambiguous_dates_have_no_calendar(labels):
    assert find_calendar(labels) is None


@pytest.mark.parametrize(
    "labels",
    [
        ["<1", "1-4", "5-9", "10-14", "100+", "unknown"],
        ["6-11 months", "1-4 years", "10-14 years"],
        ["Q4 2019", "Q1 2020", "Q2 2020"],
        ["Nov 2019", "Dec 2019", "Apr 2020"],
        ["site10", "site2", "site3"],
    ],
)
def test_levels_sort_by_age_or_date_and_otherwise_by_alphabet(labels):
    assert levels_of(labels[::-1]) == labels
    assert levels_of(pd.Categorical(labels)) == labels
    assert levels_of(pd.Categorical(labels, labels[::-1], ordered=True)) == labels[::-1]


@pytest.mark.parametrize("size", [0.3, 1, 10])
def test_overdispersed_rates_raise_few_alarms(size):
    rng, alarms = np.random.default_rng(0), []
    for rows in [8, 30, 300] * 30:
        for mean in (0.3, 10, 1000):
            exposure = rng.uniform(0.2, 2, rows)
            alarms.append(
                unlike_the_rest(rng.poisson(mean * exposure * rng.gamma(size, 1 / size, rows)), exposure).any()
            )
    assert np.mean(alarms) < 0.03


@pytest.mark.parametrize("slip", [1e-4, 0.02, 100])
@pytest.mark.parametrize("unit", [1e-5, 1, 1e4])
def test_slipped_exposures_are_found_in_any_unit(slip, unit):
    rng = np.random.default_rng(0)
    counts, exposure = rng.poisson(50 * rng.gamma(20, 1 / 20, 40)), np.full(40, unit, float)
    exposure[[7, 20]] *= slip
    assert np.flatnonzero(unlike_the_rest(counts, exposure)).tolist() == [7, 20]
