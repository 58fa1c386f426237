"""Fertility from rows for each parent and age, and from birth histories."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats
from support import QUICK, assert_recovers, example, quick_fit

import bafta_pymc as bp
from bafta_pymc.results import pointwise

TRUTH = {"b0": 2.0, "b1": 0.04, "b2": 6.0}


def simulate(data_type="indivSimple", parameters=None, **options):
    return bp.fertility.simulate(data_type=data_type, parameters=TRUTH | (parameters or {}), **{"seed": 1} | options)


def first_draw(fit):
    return {name: values.values[0, 0] for name, values in fit.idata.posterior.data_vars.items()}


def curve(draw, x):
    return draw["b0"] * np.exp(-draw["b1"] * (np.asarray(x) - draw["b2"]) ** 2)


def test_shuffled_partly_observed_rows_keep_their_own_likelihood_and_an_unbiased_curve():
    table = simulate(parents=400, obs_prop=[0.25, 1]).sample(frac=1, random_state=1)
    fit = bp.fertility.fit(table, curve="quadratic", draws=500, seed=1)
    assert_recovers(fit, table.attrs["parameters"])
    draw = first_draw(fit)
    mean = curve(draw, table["Age"] - 1.5) * table["obsProp"]
    expected = stats.nbinom.logpmf(table["nOffspring"], draw["alpha"], draw["alpha"] / (draw["alpha"] + mean))
    np.testing.assert_allclose(fit.log_likelihood()[0, 0], expected)
    partial = table[table["obsProp"] < 1]
    assert float(fit.unseen().mean()) == pytest.approx(0.75 * curve(TRUTH, partial["Age"] - 1.5).mean(), rel=0.05)


def test_aggregating_gives_the_same_curve():
    table = simulate()
    summed = table.groupby("Age", as_index=False).agg(nParents=("indID", "size"), nOffspring=("nOffspring", "sum"))
    first, second = (
        bp.describe(bp.fertility.fit(rows, curve="quadratic", seed=1).fertility([3, 8, 13])) for rows in (table, summed)
    )
    assert (abs(first["mean"] - second["mean"]) < 0.5 * first["sd"]).all()


def test_frailty_is_recovered_and_equals_quadrature():
    table = simulate(frailty=True, parents=150)
    fit = bp.fertility.fit(table, curve="quadratic", frailty=True, draws=500, seed=1)
    assert_recovers(fit, table.attrs["parameters"])
    draw, rows = first_draw(fit), table[table["indID"] == 1]
    mean, prior = curve(draw, rows["Age"] - 1.5), stats.gamma(draw["alpha"], scale=1 / draw["alpha"])

    def evidence(keep, power=0):
        return integrate.quad(
            lambda u: u**power * stats.poisson.pmf(rows["nOffspring"], u * mean)[keep].prod() * prior.pdf(u),
            0,
            12,
            epsabs=0,
        )[0]

    assert fit.log_likelihood(by="parent")[0, 0, 0] == pytest.approx(np.log(evidence(slice(None))))
    assert fit.log_likelihood()[0, 0, 0] == pytest.approx(np.log(evidence(slice(None)) / evidence(slice(1, None))))
    assert fit.parent_effects()["mean"].iloc[0] == pytest.approx(
        evidence(slice(None), 1) / evidence(slice(None)), rel=0.07
    )


@pytest.mark.long
def test_histories_recover_every_parameter_and_their_rate_of_births():
    table = simulate("indivExtended", {"eta": 0.8, "kappa": 0.9}, parents=300, gestation=1)
    fit = bp.fertility.fit(table, gestation=1, min_age=2, draws=300, tune=300, chains=2, seed=1)
    assert_recovers(fit, table.attrs["parameters"])
    assert float(fit.quantities(ages=(2, 17))["total_fertility"].mean()) == pytest.approx(
        table["nOffspring"].sum() / 300, rel=0.05
    )
    assert "offspring per birth" in repr(fit)


@pytest.mark.long
def test_a_whole_history_equals_quadrature():
    table = example("births").head(80)
    fit = bp.fertility.fit(table, gestation=1, min_age=2, **QUICK)
    draw, rows = first_draw(fit), table[table["indID"] == table["indID"][0]]
    waits, still_open = rows["IBI"][1:] - 1, max(rows["LastAge"].max() - rows["Age"].max() - 1, 0)

    def counts(u):
        return stats.nbinom.pmf(
            rows["nOffspring"],
            draw["alpha"],
            draw["alpha"] / (draw["alpha"] + curve(draw, rows["Age"] - 2) * np.exp(u)),
        ).prod()

    def intervals(v):
        waiting = stats.expon(scale=1 / (draw["eta"] * np.exp(v)))
        return waiting.pdf(waits).prod() * waiting.sf(still_open)

    parts = [
        stats.norm(0, draw[sd]).expect(part, lb=-8, ub=8, epsabs=0)
        for part, sd in ((counts, "sigma_u"), (intervals, "sigma_v"))
    ]
    expected = np.log(parts).sum() + stats.expon.logpdf(rows["Age"].min() - 2, scale=1 / draw["kappa"])
    assert fit.log_likelihood(by="parent")[0, 0, 0] == pytest.approx(expected, abs=1e-4)
    assert "sigma_u" not in bp.fertility.fit(table, frailty=False, **QUICK).summary().index
    assert {"gamma", "eta", "vSd", "kappa"} < set(bp.bafta(table, niter=110, nsim=1, seed=1).summary().index)


@pytest.mark.parametrize("kind", ["indivSimple", "indivExtended"])
@pytest.mark.long
def test_intervals_cover_unknown_ages(kind):
    rng, parents = np.random.default_rng(1), 300
    table = simulate(
        kind,
        {"b0": 4.0},
        parents=parents,
        **({"gestation": 2.0} if kind == "indivExtended" else {"obs_prop": [0.5, 1]}),
    )
    table = table[table["Age"] >= 6].drop(columns="LastAge", errors="ignore")
    errors = stats.truncnorm.rvs(-3, 3, size=parents + 1, random_state=rng) * (np.arange(parents + 1) % 3 == 0)
    given = table["Age"] + (errors.round() if kind == "indivSimple" else errors)[table["indID"]]
    room = 3 * (table["indID"] % 3 == 0)
    guessed = table.assign(Age=given, MinAge=given - room, MaxAge=given + room)
    fit = bp.fertility.fit(
        guessed, curve="quadratic", min_age=2, age_prior_sd=1, frailty=False, draws=250, tune=300, chains=2, seed=1
    )
    ages = fit.estimated_ages()
    true = table.groupby(table["indID"].astype(str))["Age"].min()[ages.index]
    # Whole-numbered bounds can only cover more than they promise.
    assert 0.81 <= true.between(ages["lower"], ages["upper"]).mean() <= (1 if kind == "indivSimple" else 0.98)
    assert ((ages["mean"] - true) ** 2).mean() < ((ages["Age"] - true) ** 2).mean()


def test_an_unknown_age_is_summed_out():
    fit = bp.fertility.fit(quick_fit("individual").table, curve="quadratic", frailty=True, **QUICK)
    draw, rows = first_draw(fit), fit.table.query("indID == '3'")
    shifts, alpha, y = np.arange(3), draw["alpha"], rows["nOffspring"].to_numpy()
    means = curve(draw, rows["Age"].to_numpy() + shifts[:, None] - 1.5) * rows["obsProp"].to_numpy()
    totals = means.sum(axis=1)
    split = stats.poisson.pmf(y, means).prod(axis=1) / stats.poisson.pmf(y.sum(), totals)
    given = stats.nbinom.pmf(y.sum(), alpha, alpha / (alpha + totals)) * split
    prior = special.softmax(-0.5 * (shifts / fit.settings["spec"]["age_prior_sd"]) ** 2)
    assert fit.log_likelihood(by="parent").sel(parent="3")[0, 0] == pytest.approx(np.log(prior @ given))


def test_age_bounds_keep_every_row_inside_the_range():
    table = pd.DataFrame({"indID": ["a", "a", "b"], "Age": [5, 8, 6], "nOffspring": 1})
    bounded = bp.CalcMinMaxAge(table, minAge=2, maxAge=15, unkAgeID=["a"])
    assert bounded[["MinAge", "MaxAge"]].to_numpy().tolist() == [[2, 12], [5, 15], [6, 6]]


def test_counts_of_0_or_1_suggest_bernoulli_which_fits_them_better():
    table = simulate(parameters={"b0": 0.8}, likelihood="bernoulli", parents=60)
    fits = {
        name: bp.fertility.fit(table, curve="quadratic", likelihood=name, **QUICK)
        for name in ("negative_binomial", "poisson", "bernoulli")
    }
    assert any('likelihood="bernoulli"' in note for note in fits["negative_binomial"].notes)
    assert bp.compare(fits, by="parent").index[0] == "bernoulli"
    assert_recovers(fits["bernoulli"], table.attrs["parameters"])


def test_a_large_log_likelihood_is_made_on_demand(monkeypatch):
    table = simulate(parents=30)
    whole = bp.fertility.fit(table, curve="quadratic", **QUICK).idata.log_likelihood["offspring"]
    monkeypatch.setattr(pointwise, "MOST_VALUES_HELD", 1000)
    lazy = bp.fertility.fit(table, curve="quadratic", **QUICK).idata.log_likelihood["offspring"]
    assert not lazy.variable._in_memory
    np.testing.assert_array_equal(lazy[1, 5:9, [3, 400]], whole[1, 5:9, [3, 400]])


HISTORY = {
    "indID": ["a", "a", "b", "b"],
    "Age": [3, 5, 4, 7],
    "nOffspring": 1,
    "IBI": [0, 2, 0, 3],
    "First": [1, 0, 1, 0],
}


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"gestation": 2.5}, "row 1: IBI is 2, shorter than the gestation"),
        ({"First": [1, 1, 1, 0]}, {}, "rows 0, 1: .*more than one first birth"),
        ({}, {"min_age": 3.5}, "row 0: Age is 3, below the minimum"),
        ({"Age": [3, 5, 4, 4]}, {}, "rows 2, 3: .*duplicate"),
        ({"obsProp": [1, 0, 1, 1]}, {}, "row 1: obsProp is 0"),
    ],
)
def test_faults_name_their_rows(change, options, message):
    with pytest.raises(bp.DataError, match=message):
        bp.fertility.fit(pd.DataFrame(HISTORY | change), **options)


def test_first_births_are_inferred_and_the_kind_can_be_overridden():
    table = pd.DataFrame(HISTORY).drop(columns="First")
    assert bp.fertility.fit(table, curve="quadratic", **QUICK).table["First"].tolist() == HISTORY["First"]
    assert "eta" not in bp.fertility.build_model(table, data_type="indivSimple").named_vars
