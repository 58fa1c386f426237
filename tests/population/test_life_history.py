"""Growth from a survival fit, its elasticities, and the command that does it all."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize
from support import QUICK, python, quick_fit

import bafta_pymc as bp


def growth_rate(matrix):
    return np.linalg.eigvals(matrix).real.max()


@pytest.mark.parametrize("census", ["pre", "post", "continuous"])
def test_the_stable_population_is_the_leslie_matrixs(census):
    growth = bp.population_growth(
        quick_fit("aggregated"), quick_fit("survival"), census=census, female_share=0.5, survival_group="female"
    )
    matrix, rate = growth.leslie(3), float(growth.draws["growth_rate"][0, 3])
    shares, values = growth.stable_age_distribution().values[0, 3], growth.reproductive_value().values[0, 3]
    np.testing.assert_allclose(matrix @ shares, rate * shares, rtol=1e-8)
    np.testing.assert_allclose(values @ matrix, rate * values, rtol=1e-8)
    assert shares.sum() == pytest.approx(1) and values[0] == pytest.approx(1)

    def nudged(row, column):
        changed = matrix.copy()
        changed[row, column] *= 1 + 1e-6
        return np.log(growth_rate(changed) / growth_rate(matrix)) / 1e-6

    found, classes = growth.elasticities(), range(len(matrix))
    np.testing.assert_allclose(found["fertility"][0, 3], [nudged(0, k) for k in classes], atol=1e-6)
    np.testing.assert_allclose(found["survival"][0, 3, :-1], [nudged(k + 1, k) for k in classes[:-1]], atol=1e-6)
    np.testing.assert_allclose((found["fertility"] + found["survival"]).sum("age"), 1)


def test_it_says_where_its_uncertainty_comes_from():
    fertility, survival, options = (
        quick_fit("aggregated"),
        quick_fit("survival"),
        {"census": "post", "female_share": 0.5},
    )
    both = bp.population_growth(fertility, survival, survival_group="male", **options)
    fixed = bp.population_growth(fertility, survival.life_table(group="male"), **options)
    variances = [float(each.draws["growth_rate"].var()) for each in (fixed, both)]
    assert both.uncertainty["fertility"] == pytest.approx(variances[0] / variances[1], abs=0.1)
    assert "All of the uncertainty comes from fertility" in repr(fixed) and "% from survival" in repr(both)
    with pytest.warns(UserWarning, match="that of the females"):
        bp.population_growth(fertility, survival, **options)


@pytest.mark.long
def test_the_command_goes_from_a_studbook_to_growth(tmp_path):
    choices = "--curve quadratic --curve gamma --law Siler --law Gompertz --start 1980"
    sampling = "--draws 200 --chains 2 --cores 1 --seed 1"
    studbook = bp.datasets.example_path("studbook")
    run = python("-m", "bafta_pymc", "life-history", studbook, "--out", tmp_path, *f"{choices} {sampling}".split())
    assert run.returncode == 0, run.stderr
    assert pd.read_csv(tmp_path / "survival" / "ranking.csv")["law"][0] == "Siler"
    origins = pd.read_csv(tmp_path / "fertility" / "ranking.csv", index_col="curve")["origin"]
    assert "estimated" in origins["gamma"]
    assert "which is within the model" in (tmp_path / "report.html").read_text()


def test_quick_breeders_are_followed_within_the_year():
    ages, parents = np.arange(0.25, 2.5, 0.125), 1e6
    table = pd.DataFrame(
        {
            "Age": ages,
            "nParents": parents,
            "nOffspring": np.round(parents * 4 * np.exp(-3 * (ages + 0.0625 - 0.7) ** 2)),
        }
    )
    fit = bp.fertility.fit(table, curve="quadratic", likelihood="poisson", **QUICK)

    def euler_lotka(r):
        return integrate.quad(lambda x: 4 * np.exp(-3 * (x - 0.7) ** 2 - r * x) * 0.3**x, 0.25, 2.5)[0] - 1

    growth = bp.population_growth(fit, 0.3, census="continuous", female_share=1)
    assert float(growth.draws["intrinsic_rate"].mean()) == pytest.approx(optimize.brentq(euler_lotka, -3, 3), abs=0.01)


@pytest.mark.long
def test_growth_uses_the_fertility_of_those_who_are_left():
    table = bp.datasets.example("ewes")
    fits = [
        bp.fertility.fit(table, curve="spline", likelihood="poisson", selective=each, **QUICK)
        for each in (None, "last_age")
    ]
    plain, selective = (
        bp.population_growth(fit, 0.85, census="post", female_share=0.5).summary()["mean"] for fit in fits
    )
    assert selective["generation_time"] == pytest.approx(plain["generation_time"], rel=0.02)


def test_inputs_that_do_not_belong_together_are_refused():
    lives, options = bp.datasets.example("lifespans"), {"census": "post", "female_share": 0.5}
    in_months = bp.survival.fit(lives.assign(Age=12 * lives["Age"], Entry=12 * lives["Entry"]), **QUICK)
    with pytest.raises(bp.DataError, match="different units"):
        bp.population_growth(quick_fit("aggregated"), in_months, **options)
    shares = bp.fertility.fit(bp.fertility.simulate(likelihood="binomial", seed=1), likelihood="binomial", **QUICK)
    with pytest.raises(bp.DataError, match="per trial"):
        bp.population_growth(shares, 0.8, **options)
