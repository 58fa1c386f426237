"""What should not change an answer does not: units, the order of rows, the names of levels, or splitting a row."""

import numpy as np
import pandas as pd
import pytest
from support import example

import bafta_pymc as bp
from bafta_pymc.sampling.density import Density

SAMPLING = {"chains": 2, "draws": 290, "tune": 300, "seed": 1}
seeds = pytest.mark.parametrize("seed", range(2))


def assert_same_posterior(first, second):
    """The log densities differ by a constant: that of the data's own factorials."""
    first, second = Density(first), Density(second)
    points = first.initial_point + 0.2 * np.random.default_rng(1).standard_normal((6, first.size))
    difference = first.logp(points) - second.logp(points)
    np.testing.assert_allclose(difference, difference[0], atol=1e-6)


def assert_same_answer(first, second):
    """Rows of draws, from two runs. Sampling error alone parts their means by about 0.1 SD."""
    first, second = (np.asarray(draws).reshape(2 * SAMPLING["draws"], -1) for draws in (first, second))
    spread = np.quantile(first, 0.84, axis=0) - np.median(first, axis=0)
    np.testing.assert_array_less(np.abs(np.median(first, axis=0) - np.median(second, axis=0)), 0.5 * spread)


def shuffled(table, seed):
    return table.sample(frac=1, random_state=seed)


def split(table, count, out_of, seed):
    """Each row as two, whose counts add up to it."""
    rng = np.random.default_rng(seed)
    share = table[out_of] // 2
    taken = rng.hypergeometric(table[count], table[out_of] - table[count], share)
    first = table.assign(**{count: taken, out_of: share})
    both = pd.concat([first, table.assign(**{count: table[count] - taken, out_of: table[out_of] - share})])
    return both[both[out_of] > 0]


@seeds
@pytest.mark.parametrize(
    ("family", "name", "options"),
    [
        (bp.fertility, "aggregated", {}),
        (bp.fertility, "individual", {"frailty": True, "marginal": True}),
        (bp.fertility, "births", {"gestation": 1, "marginal": True}),
        (bp.vital_rates, "vital_rates", {}),
    ],
)
def test_the_order_of_rows_does_not_matter(family, name, options, seed):
    table = example(name)
    assert_same_posterior(*(family.build_model(rows, **options) for rows in (table, shuffled(table, seed))))


@seeds
def test_a_row_may_be_split(seed):
    seasons = bp.fertility.simulate(data_type="indivSimple", parents=20, likelihood="poisson", seed=seed)
    ages = seasons.groupby("Age")["nOffspring"].agg(nParents="size", nOffspring="sum").reset_index()
    assert_same_posterior(*(bp.fertility.build_model(rows, likelihood="poisson") for rows in (ages, seasons)))
    table = example("vital_rates")[["individual", "survived", "trials"]]
    assert_same_posterior(*map(bp.vital_rates.build_model, (table, split(table, "survived", "trials", seed))))


@pytest.mark.parametrize("curve", ["quadratic", "gamma", "Hadwiger", "spline"])
def test_fertility_is_the_same_in_any_unit_of_age(curve):
    table, ages = example("aggregated"), np.array([3.0, 6, 10, 14])
    # A parent is exposed for one interval of age, and fertility is a rate per unit of age.
    months = table.assign(Age=12 * table["Age"])
    in_years, in_months = (bp.fertility.fit(rows, curve=curve, **SAMPLING) for rows in (table, months))
    assert_same_answer(in_years.fertility(ages), in_months.fertility(12 * ages))


@pytest.mark.parametrize("unit", [1e-4, 365])
def test_vital_rates_are_the_same_in_any_unit_of_exposure(unit):
    table = example("vital_rates")[["offspring", "exposure"]]
    first, second = (
        bp.vital_rates.fit(table.assign(exposure=table["exposure"] * each), **SAMPLING).idata.posterior
        for each in (1, unit)
    )
    assert_same_answer(first["mean_b"], second["mean_b"] * unit)
    assert_same_answer(first["spread_b"], second["spread_b"])


@pytest.mark.long
def test_groups_are_the_same_under_any_names_and_order():
    table = example("regions").query("region < 'E'")
    names = dict(zip("ABCD", "zbya", strict=True))
    first, second = (
        bp.fertility.fit(rows, group="region", **SAMPLING).idata.posterior["b0"]
        for rows in (table, shuffled(table.assign(region=table["region"].map(names)), 1))
    )
    assert_same_answer(first.sel(group=list(names)), second.sel(group=list(names.values())))


@pytest.mark.long
def test_ticks_are_the_same_under_any_order_and_unit_of_a_covariate():
    table = example("ticks").iloc[::3]
    first, second = (
        bp.ticks.fit(rows, covariates=["humidity"], **SAMPLING).idata.posterior
        for rows in (table, shuffled(table.assign(humidity=table["humidity"] / 100, year=table["year"] - 2000), 1))
    )
    assert_same_answer(first["gammah"], second["gammah"] / 100)
    assert_same_answer(first["phi"], second["phi"])


@pytest.mark.parametrize(
    ("years_a_unit", "terms"),
    # The default trend is scaled to a year, so only a trend of one's own, which is for a step, ignores the unit.
    [(1, None), (5, {"age": bp.prevalence.Fixed(), "year": bp.prevalence.Trend(tau_delta=0.05, first_drift_sd=0.2)})],
)
@pytest.mark.long
def test_prevalence_is_the_same_under_any_names_order_and_clock(years_a_unit, terms):
    table = example("survey").query("region < 'D'")
    names = {"A": "z", "B": "a", "C": "m"}
    other = shuffled(table.assign(region=table["region"].map(names), year=(table["year"] - 1990) // years_a_unit), 1)
    first, second = (bp.prevalence.fit(rows, terms=terms, **SAMPLING) for rows in (table, other))
    assert_same_answer(first.prevalence("year"), second.prevalence("year"))
    assert_same_answer(first.prevalence("region"), second.prevalence("region").sel(region=["z", "a", "m"]))


@pytest.mark.parametrize("rate", [1e-5, 0.3, 1e4])
def test_a_default_fit_reproduces_the_overall_rate(rate):
    rng, age = np.random.default_rng(1), np.arange(1, 21)
    exposure = max(5, round(500 / rate))
    births = rng.poisson(exposure * rate * 1.6 * np.exp(-(((age - 9) / 8) ** 2)))
    fit = bp.fertility.fit(pd.DataFrame({"Age": age, "nParents": exposure, "nOffspring": births}), **SAMPLING)
    assert float(fit.fertility(age + 0.5).mean()) == pytest.approx(births.mean() / exposure, rel=0.05)

    births = rng.poisson(exposure * rate * rng.gamma(10, 0.1, 60))
    fit = bp.vital_rates.fit(pd.DataFrame({"offspring": births, "exposure": exposure}), **SAMPLING)
    assert fit.summary().loc["mean_b", "mean"] == pytest.approx(births.mean() / exposure, rel=0.03)


@pytest.mark.parametrize("share", [1e-5, 0.3, 1 - 1e-4])
def test_a_default_fit_reproduces_the_overall_share(share):
    rng, rarer = np.random.default_rng(1), min(share, 1 - share)
    table = pd.MultiIndex.from_product([list("ABCDE"), range(2010, 2014)], names=["region", "year"]).to_frame(
        index=False
    )
    table["trials"] = round(300 / rarer)
    table["successes"] = rng.binomial(table["trials"], share)
    seen = table["successes"].sum() / table["trials"].sum()
    assert float(bp.prevalence.fit(table, **SAMPLING).prevalence([]).mean()) == pytest.approx(seen, abs=0.03 * rarer)
    fit = bp.vital_rates.fit(table[["successes", "trials"]], survived="successes", **SAMPLING)
    assert fit.summary().loc["mean_s", "mean"] == pytest.approx(seen, abs=0.03 * rarer)


@pytest.mark.parametrize("mean", [0.02, 3, 1e4])
@pytest.mark.long
def test_a_default_fit_reproduces_the_mean_burden(mean):
    counts = np.random.default_rng(1).negative_binomial(2, 2 / (2 + mean), round(300 / min(mean, 1)))
    fit = bp.ticks.fit(pd.DataFrame({"count": counts}), **SAMPLING)
    assert float(np.exp(fit.idata.posterior["intercept"]).mean()) == pytest.approx(counts.mean(), rel=0.05)
