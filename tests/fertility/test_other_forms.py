"""Rates without counts, wide sheets, and lists of births without counts."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bafta_pymc as bp
from bafta_pymc.blocks.numeric import elementwise
from bafta_pymc.fertility.catalogue.scatter import SCATTER
from bafta_pymc.fertility.data import prepare


def test_five_year_rates_are_graduated_to_single_years():
    truth, starts = stats.gamma(7, 14, 2), np.arange(15, 55, 5)
    rates = np.round(2.2 * np.diff(truth.cdf([*starts, 55])) / 5 * np.resize([1.02, 0.98], 8), 3)
    table = pd.DataFrame(
        {"Age": [f"{age}-{age + 4}" for age in starts], "ASFR per 1,000": 1000 * rates * (starts < 50)}
    )
    fit = bp.fertility.fit(table, curve="skewNormal", seed=1)
    single = fit.schedule()
    assert fit.converged and any("estimated from their scatter" in note for note in fit.notes)
    np.testing.assert_allclose(single["mean"], 2.2 * np.diff(truth.cdf(np.arange(15, 56))), atol=0.012)
    np.testing.assert_allclose(
        fit.schedule(5)["mean"], single["mean"].to_numpy().reshape(-1, 5).mean(axis=1), rtol=1e-3
    )


def test_the_scatter_likelihood_is_a_distribution_with_a_mass_at_zero():
    def density(rate):
        return np.exp(elementwise(SCATTER.declared.logp, rate, np.log(0.04), 0.15))

    assert density(0.0) == pytest.approx(stats.norm.cdf(-0.2 / 0.15))
    assert density(0.0) + integrate.quad(lambda root: 2 * root * density(root**2), 1e-12, 3)[0] == pytest.approx(1)


def test_a_life_table_gives_its_mx():
    data = prepare(pd.DataFrame({"x": range(6), "lx": [1, 0.6, 0.4, 0.3, 0.1, 0.05], "mx": [0, 1, 2, 2, 1, 0]}))
    assert data.spec.likelihood == "scatter" and data.rows["nOffspring"].tolist() == [1, 2, 2, 1, 0]
    with pytest.raises(bp.DataError, match="add nParents"):
        prepare(pd.DataFrame({"Age": [1, 2, 3], "mx": [0.5, 1, 0.2]}), likelihood="poisson")


def test_a_wide_sheet_keeps_its_gaps_apart_from_its_zeros():
    sheet = pd.DataFrame(
        {"fly": [*"abc"], "diet": [*"xxy"], "d1": [3, 0, 1], "d2": [None, 5, "dead"], "d10": [2, None, None]}
    )
    data = prepare(sheet, covariates=["diet"])
    assert data.rows[["indID", "Age", "nOffspring"]].to_numpy().tolist() == [
        ["a", 1, 3],
        ["a", 10, 2],
        ["b", 1, 0],
        ["b", 2, 5],
        ["c", 1, 1],
    ]
    assert any("row 0: empty cells before the last count" in note for note in data.notes)
    with pytest.raises(bp.DataError, match='row 1: d2 is "five"'):
        prepare(sheet.assign(d2=[1, "five", 1]))


def test_a_list_of_births_has_one_offspring_each():
    births = pd.DataFrame({"indID": [*"aaabb"], "Age": [6.5, 4.0, 6.5, 5.25, 8.0]})
    rows = prepare(births).rows
    np.testing.assert_array_equal(
        rows[["nOffspring", "IBI", "First"]], [[2, 2.5, 0], [1, np.nan, 1], [1, np.nan, 1], [1, 2.75, 0]]
    )
    assert prepare(births.drop(2).assign(IBI=[2.5, 0, 0, 2.75])).rows["nOffspring"].tolist() == [1] * 4
    with pytest.raises(bp.DataError, match="has no column nOffspring"):
        prepare(births.drop(2).assign(cubs=[3, 2, 4, 2]))
