"""Growth is the females'."""

import numpy as np
import pandas as pd
import pytest
from cases import built_in, lives
from support import QUICK, SHARED, needs_shared

import bafta_pymc as bp

HOW = {"census": "continuous", "female_share": 0.5}


def rate(*fits, **options):
    return bp.population_growth(*fits, **HOW | options).summary().loc["growth_rate", "mean"]


@pytest.mark.parametrize(("option", "how"), [("covariates", {"at": {"sex": "f"}}), ("group", {"survival_group": "f"})])
def test_the_females_are_taken_from_a_fit_by_sex(option, how):
    survival = bp.survival.fit(lives().replace({"sex": {"female": "f", "male": "M"}}), **{option: "sex"}, **QUICK)
    with pytest.warns(UserWarning, match="that of the females: sex f"):
        assert rate(built_in("aggregated"), survival) == rate(built_in("aggregated"), survival, **how)


def test_pooled_sexes_warn_and_other_categories_must_be_set():
    with pytest.warns(UserWarning, match=r"pools the sexes.*records.females\(\)"):
        rate(built_in("aggregated"), bp.survival.fit(lives(), **QUICK))
    by_site = bp.survival.fit(
        lives().assign(site=lambda t: np.where(t["nest"] < 4, "a", "b")), covariates="site", **QUICK
    )
    with pytest.raises(bp.DataError, match=r'at=\{"site"'):
        rate(built_in("aggregated"), by_site)


@pytest.mark.parametrize("census", ["pre", "post", "continuous"])
def test_a_table_of_lx_and_mx_gives_the_eigenvalue_of_caswells_matrix(census):
    lx, mx = np.array([1, 0.6, 0.45, 0.3, 0.1, 0]), np.array([0, 0.8, 1.9, 2.1, 1.0, 0])
    if census == "pre":
        top, below = lx[1] * mx[1:5], lx[2:5] / lx[1:4]
    elif census == "post":
        top, below = lx[1:] / lx[:-1] * mx[:5], lx[1:5] / lx[:4]
    else:
        middle = np.append(np.sqrt(lx[:4] * lx[1:5]), lx[4] / 2)
        below = middle[1:] / middle[:-1]
        top = middle[0] * (mx[:5] + np.append(below * mx[1:5], 0)) / 2
    matrix = np.diag(below, -1)
    matrix[0] = top
    table = pd.DataFrame({"Age": range(6), "lx": lx, "mx": mx})
    assert rate(table, census=census, female_share=1) == pytest.approx(max(np.linalg.eigvals(matrix).real))


@needs_shared
@pytest.mark.parametrize("case", ["unsexed_young", "short_lived_males"])
def test_the_cases(case):
    [path] = (SHARED / "cases").glob(f"*/{case}.csv")
    records = bp.read_records(path, end=2020)
    fertility = bp.fertility.fit(records, **QUICK)
    assert rate(fertility, bp.survival.fit(records.females(), **QUICK)) == pytest.approx(1.02, abs=0.015)
    by_sex = bp.survival.fit(records, law="Exponential", covariates="sex", **QUICK)
    assert rate(fertility, by_sex) == pytest.approx(1.02, abs=0.03)
    with pytest.warns(UserWarning, match="pools the sexes"):
        rate(fertility, bp.survival.fit(records, **QUICK))
