"""Where a curve's x is counted from."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import FIELD, QUICK, assert_recovers, needs_shared

import bafta_pymc as bp


def table_from(origin):
    ages = np.arange(15, 45)
    rates = 2 * stats.gamma.pdf(ages + 0.5 - origin, 9, scale=2)
    return pd.DataFrame({"Age": ages, "nParents": 1e5, "nOffspring": np.random.default_rng(0).poisson(1e5 * rates)})


def test_an_origin_moves_the_curve_and_leaves_the_rows(tmp_path):
    table = table_from(10)
    fits = {str(o): bp.fertility.fit(table, curve="gamma", origin=o, seed=1, chains=2) for o in (10, 0, "estimated")}
    fits["usual"] = bp.fertility.fit(table, curve="gamma", **QUICK)
    assert all(fit.table.equals(fits["usual"].table) for fit in fits.values())
    assert set(bp.compare(fits).index[:2]) == {"10", "estimated"}
    assert_recovers(fits["estimated"], {"origin": 10})
    for name in ("10", "estimated"):
        fit = bp.load(fits[name].save(tmp_path / "fit.nc"))
        assert float(fit.fertility([25.0]).mean()) == pytest.approx(2 * stats.gamma.pdf(15, 9, scale=2), rel=0.01)


@pytest.mark.parametrize("origin", [20, -np.inf, "guess"])
def test_an_origin_that_cannot_be(origin):
    with pytest.raises(bp.DataError, match="origin"):
        bp.fertility.fit(table_from(10), curve="gamma", origin=origin, **QUICK)


@needs_shared
def test_hadwiger_from_birth_on_sweden():
    fit = bp.fertility.fit(FIELD / "sweden_2010.csv", curve="Hadwiger", origin=0, seed=1)
    assert fit.criteria()["elpd_loo"] == pytest.approx(-290, abs=3)
