"""Laws of mortality against SciPy, quadrature and closed forms."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import integrate, optimize, stats
from support import FIELD, QUICK, assert_recovers, example, interpreted, needs_shared

import bafta_pymc as bp
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.sampling.density import Density
from bafta_pymc.sampling.sums import over_intervals, shortened
from bafta_pymc.survival import Law, Parameter
from bafta_pymc.survival.data import prepare
from bafta_pymc.survival.strategy import summed_model
from bafta_pymc.survival.watching import kaplan_meier

HAZARDS = {
    "exponential": lambda x, b0: b0 + 0 * x,
    "Gompertz": lambda x, b0, b1: np.exp(b0 + b1 * x),
    "Weibull": lambda x, b0, b1: b0 * b1 * (b1 * x) ** (b0 - 1),
    "logistic": lambda x, b0, b1, b2: np.exp(b0 + b1 * x) / (1 + b2 * np.exp(b0) * np.expm1(b1 * x) / b1),
    "Makeham": lambda x, b0, b1, c: c + np.exp(b0 + b1 * x),
    "Siler": lambda x, a0, a1, b0, b1, c: np.exp(a0 - a1 * x) + c + np.exp(b0 + b1 * x),
}
# Late entry, censoring, a death in the year of birth, a rough one, and two uncertain births.
LIVES = pd.DataFrame(
    [(0, 4.5, 1, 0, 0), (2, 7, 0, 0, 0), (0, 0, 1, 0.5, 0), (1, 6, 1, 1, 0), (3, 9.2, 1, 0, 0.8), (0, 5, 0, 0, 0.5)],
    columns=["Entry", "Age", "Died", "ageWidth", "room"],
).assign(MinAge=lambda t: t["Age"] - t["room"], MaxAge=lambda t: t["Age"] + t["room"] / 2)


def first_draw(fit):
    return {name: float(fit.idata["posterior"][name][0, 0]) for name in fit.summary().index}


@pytest.mark.parametrize("law", HAZARDS)
def test_terms_and_results_match_quadrature(law):
    fit = bp.survival.fit(pd.concat([LIVES] * 5), law=law, draws=20, tune=60, chains=1, seed=1)
    draw = first_draw(fit)

    def hazard(x):
        return HAZARDS[law](x, **draw)

    def alive(x):
        return np.exp(-integrate.quad(hazard, 0, x)[0])

    def chance(life):
        def end(shift):
            x = life.Age + shift
            return alive(x) - alive(x + life.ageWidth) if life.ageWidth else alive(x) * hazard(x) ** life.Died

        if not life.room:
            return end(0) / alive(life.Entry)
        over = -life.room, life.room / 2
        return integrate.quad(end, *over)[0] / integrate.quad(lambda s: alive(life.Entry and life.Entry + s), *over)[0]

    np.testing.assert_allclose(
        fit.log_likelihood()[0, 0, :6], [np.log(chance(life)) for life in LIVES.itertuples()], rtol=1e-6
    )
    assert fit.hazard(3)[0, 0] == pytest.approx(hazard(3))
    assert fit.ageing_rate(3)[0, 0] == pytest.approx(np.log(hazard(3.001) / hazard(2.999)) / 0.002, abs=1e-5)
    # As documented, a falling hazard is held level beyond three times the greatest age.
    far = 3 * LIVES["Age"].max()
    tail = alive(far) / hazard(far) if hazard(far + 1) < hazard(far) else integrate.quad(alive, far, 400)[0]
    remaining = (integrate.quad(alive, 2, far)[0] + tail) / alive(2)
    assert fit.life_expectancy(2)[0, 0] == pytest.approx(remaining, rel=2e-3)
    with interpreted():
        by_pymc = pm.stats.compute_log_likelihood(
            fit.idata, model=fit.model, extend_inferencedata=False, progressbar=False
        )
    np.testing.assert_allclose(by_pymc["lifespan"], fit.log_likelihood(), rtol=1e-8)


@pytest.mark.parametrize(
    "law", [law if law in ("Gompertz", "Siler") else pytest.param(law, marks=pytest.mark.slow) for law in HAZARDS]
)
def test_large_simulations_match_maximum_likelihood(law):
    table = bp.survival.simulate(law=law, individuals=20_000, follow_up=14, seed=2)
    table = pd.concat([table, bp.survival.simulate(law=law, individuals=20_000, latest_entry=6, seed=3)])
    fit, grid = bp.survival.fit(table, law=law, seed=1), table["Age"].max() * np.linspace(0, 1, 20_000) ** 2
    mean, sd = fit.summary()["mean"], fit.summary()["sd"]

    def loss(scores):
        cumulative = integrate.cumulative_trapezoid(
            HAZARDS[law](grid, **(values := mean + sd * scores)), grid, initial=0
        )
        lived = np.interp(table["Age"], grid, cumulative) - np.interp(table["Entry"], grid, cumulative)
        return lived.sum() - np.log(HAZARDS[law](table["Age"][table["Died"] == 1].to_numpy(), **values)).sum()

    assert fit.converged
    assert np.abs(optimize.minimize(loss, np.zeros(len(mean)), method="Powell").x).max() < 0.25
    assert_recovers(fit, table.attrs["parameters"])


def test_a_shortened_sum_is_the_sum():
    rng = np.random.default_rng(0)
    x, weights = rng.exponential(20, 50_000), rng.choice([1.0, 2.0], 50_000)
    nodes, at_nodes = shortened(x, weights)
    assert len(nodes) < 400 and at_nodes.min() > 0 and nodes.max() <= x.max()
    for f in (np.log, lambda x: np.exp(0.04 * x), lambda x: x**0.3 + np.exp(-5 * x)):
        assert at_nodes @ f(nodes) == pytest.approx(weights @ f(x), rel=1e-7)


def test_integrals_over_many_intervals_are_one_short_sum():
    starts, lengths = np.random.default_rng(0).exponential(5, (2, 5000))
    nodes, weights = over_intervals(starts, starts + lengths)
    assert weights @ np.exp(0.1 * nodes) == pytest.approx(
        (np.exp(0.1 * starts) * np.expm1(0.1 * lengths)).sum() / 0.1, rel=1e-8
    )


def test_the_sampled_model_is_the_factorys():
    table = pd.concat([example("lifespans").assign(ageWidth=0.0), LIVES.assign(sex="male")], ignore_index=True)
    options = {"group": "sex", "pooling": "none", "covariates": "site"}
    table["site"] = np.where(np.arange(len(table)) % 7, "near", "far")
    summed = Density(summed_model(prepare(table, **options), bp.survival.laws()["Siler"], Priors()))
    plain = Density(bp.survival.build_model(table, law="Siler", **options))
    points = 0.5 * np.random.default_rng(0).standard_normal((3, plain.size))
    np.testing.assert_allclose(summed.logp(points), plain.logp(points), rtol=1e-8)


def test_whole_years_and_counts_by_age_give_the_same_law():
    truth = {"b0": -2.5, "b1": 0.25}
    exact = bp.survival.simulate(parameters=truth, individuals=20_000, seed=1)
    ages, edges = exact["Age"].to_numpy(), np.array([0, 1, 5, 10, 15, 20])
    lived = (np.minimum(ages[:, None], edges[1:]) - edges[:-1]).clip(0).sum(axis=0)
    counts = pd.DataFrame({"Age": edges[:-1], "Deaths": np.histogram(ages, edges)[0], "Exposure": lived})
    rough = bp.survival.fit(np.floor(exact), **QUICK)
    assert any("between 3 and 4" in note for note in rough.notes)
    for fit in (rough, bp.survival.fit(counts, **QUICK)):
        assert_recovers(fit, truth)
        assert fit.plot("survival").axes and not fit.misfits


def test_records_in_whole_years_count_the_deaths_in_the_year_of_birth():
    rng, truth = np.random.default_rng(1), {"b0": 0.6, "b1": 0.2}
    born = rng.uniform(1950, 2020, 30_000)
    died = born + bp.survival.simulate(law="Weibull", parameters=truth, individuals=len(born), seed=1)["Age"]
    years = pd.DataFrame({"ID": range(len(born)), "Birth": np.floor(born), "Death": np.floor(died).where(died < 2020)})
    fit = bp.survival.fit(bp.read_records(years, start=1990, end=2020), law="Weibull", **QUICK)
    assert fit.survivorship([1, 5]).mean(("chain", "draw")).values == pytest.approx(
        np.exp(-((0.2 * np.array([1, 5])) ** 0.6)), abs=0.02
    )


def test_the_unit_of_age_does_not_matter():
    years = example("lifespans")
    days = years.assign(Age=365 * years["Age"], Entry=365 * years["Entry"])
    one, other = (bp.survival.fit(table, law="Makeham", **QUICK).life_expectancy() for table in (years, days))
    assert float(other.mean() / 365) == pytest.approx(float(one.mean()), abs=0.3 * float(one.std()))


def test_a_wrong_law_is_ranked_last_and_says_so():
    table = bp.survival.simulate(law="Siler", parameters={"a0": -0.5, "a1": 2}, individuals=600, seed=1)
    fits = bp.fit_many(table, ["Gompertz", "Siler"], family="survival", workers=1, **QUICK).fits()
    assert bp.compare(fits).index[0] == "Siler" and not fits["Siler"].misfits
    assert any("pattern by age" in misfit and 'law="Siler"' in misfit for misfit in fits["Gompertz"].misfits)


def test_replicates_follow_the_law_from_the_age_of_entry():
    fit = bp.survival.fit(bp.survival.simulate(law="exponential", latest_entry=5, seed=1), law="exponential", **QUICK)
    rate, entry = float(fit.idata["posterior"]["b0"][0, 0]), fit.table["Entry"].to_numpy()
    with interpreted():
        by_pymc = pm.sample_posterior_predictive(fit.idata.isel(draw=[0]), fit.model, random_seed=1, progressbar=False)
    for idata in (fit.idata, by_pymc):
        assert (
            stats.kstest(rate * (idata["posterior_predictive"]["lifespan"].values[0, 0] - entry), "expon").pvalue
            > 0.001
        )


def test_kaplan_meier_matches_scipy():
    table = bp.survival.simulate(individuals=80, seed=1).assign(Died=lambda t: t.index % 3 > 0)
    ages, left = kaplan_meier(table["Entry"].to_numpy(), table["Age"].to_numpy(), table["Died"].to_numpy())
    np.testing.assert_allclose(
        left, stats.ecdf(stats.CensoredData.right_censored(table["Age"], ~table["Died"])).sf.evaluate(ages)
    )


def test_a_users_law_needs_only_its_hazard_and_outlives_its_formula(tmp_path):
    rising = Law("rising", lambda x, a: pt.log(a * x), {"a": Parameter(lambda rate, middle: rate / middle, lower=0)})
    fit = bp.survival.fit(example("lifespans"), law=rising, group="sex", **QUICK)
    a = fit.idata["posterior"]["a"]
    np.testing.assert_allclose(fit.survivorship(6), np.exp(-a * 18), rtol=1e-9)
    loaded = bp.load(fit.save(tmp_path / "fit.nc"))
    np.testing.assert_allclose(loaded.life_expectancy(), np.sqrt(np.pi / 2 / a), rtol=1e-3)
    assert loaded.criteria()["elpd_loo"] == pytest.approx(fit.criteria()["elpd_loo"], abs=0.01)
    with pytest.raises(bp.DataError, match="Register it"):
        loaded.graph()


def test_pooled_groups_with_a_prior_in_small_units_give_the_same_fit():
    lives = example("lifespans").iloc[::3]

    def slopes(unit):
        scaled = lives.assign(**{name: lives[name] * unit for name in ("Entry", "Age")})
        priors = {"b1": pm.Normal.dist(0.1 / unit, 0.05 / unit)}
        summary = bp.survival.fit(scaled, group="sex", priors=priors, **QUICK | {"draws": 250}).summary()
        return summary.filter(like="b1", axis=0).iloc[0][["mean", "sd"]] * unit

    in_years, in_hours = slopes(1.0), slopes(8766.0)
    assert in_hours["mean"] == pytest.approx(in_years["mean"], abs=in_years["sd"] / 2)


def test_a_law_is_a_block():
    table = example("lifespans")
    with pm.Model() as model:
        male = pm.Normal("male")
        bp.survival.laws()["Gompertz"].observe(
            "age",
            table["Age"],
            table["Died"],
            entry=table["Entry"],
            log_ratio=male * (table["sex"] == "male").to_numpy(),
        )
    own, built_in = bp.fit_model(model, **QUICK), bp.survival.fit(table, covariates="sex", **QUICK)
    assert own.criteria()["elpd_loo"] == pytest.approx(built_in.criteria()["elpd_loo"], abs=1)


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"Entry": [0, 8, 0, 1, 3, 0]}, {}, "row 1: Age is 7, which is before its Entry"),
        ({"Died": 0}, {}, "has no death"),
        ({"Died": 2}, {}, "must be 1 or 0"),
        ({}, {"law": "gompertz-makeham"}, "The laws are: exponential"),
        ({}, {"covariates": "room:age"}, "Use group="),
    ],
)
def test_bad_input_names_the_remedy(changes, options, words):
    with pytest.raises(bp.DataError, match=words):
        bp.survival.fit(LIVES.assign(**changes), **options)


@needs_shared
def test_the_census_matches_basta():
    fit = bp.survival.fit(FIELD / "census_lifespans.csv", group="Sex", pooling="none", draws=4000, seed=1)
    expected = {
        "b0[Female]": (-2.945, 0.141),
        "b1[Female]": (0.141, 0.017),
        "b0[Male]": (-1.956, 0.119),
        "b1[Male]": (0.2, 0.027),
    }
    for name, (mean, sd) in expected.items():
        assert fit.summary().loc[name, "mean"] == pytest.approx(mean, abs=0.25 * sd)
        assert fit.summary().loc[name, "sd"] == pytest.approx(sd, rel=0.1)


def test_an_open_age_group_runs_to_the_end_of_life():
    truth = {"b0": -3.5, "b1": 0.2}
    ages, edges = (
        bp.survival.simulate(parameters=truth, individuals=20_000, seed=1)["Age"].to_numpy(),
        np.append(np.arange(11), 99),
    )
    lived = (np.minimum(ages[:, None], edges[1:]) - edges[:-1]).clip(0).sum(axis=0)
    counts = pd.DataFrame(
        {"Age": [*map(str, range(10)), "10+"], "Deaths": np.histogram(ages, edges)[0], "Exposure": lived}
    )
    assert_recovers(bp.survival.fit(counts, **QUICK), truth)


def test_tables_of_counts_and_words_become_lives():
    cohort = prepare(pd.DataFrame({"Age": [1, 2, 3], "nx": [6, 4, 2], "dx": [2, 1, 1]})).rows
    assert sorted(cohort[["Entry", "Age", "Died"]].to_numpy().tolist()) == [
        [1, 1, 1],
        [1, 1, 1],
        [1, 2, 1],
        [1, 3, 0],
        [1, 3, 1],
        [1, 4, 0],
    ]
    words = prepare(pd.DataFrame({"Exit": [1.5, 2.5], "Fate": ["Dead", "alive"], "Count": [2, 1]})).rows
    assert words["Died"].tolist() == [1, 1, 0]
    for column, remedy in {"lx": "is a life table", "censor": "If 1 means dead"}.items():
        with pytest.raises(bp.DataError, match=remedy):
            prepare(pd.DataFrame({"Age": [0, 1], column: [1, 0]}))


def test_lives_that_never_end_are_simulated_only_as_censored():
    falling = {"parameters": {"b0": -2, "b1": -0.2}, "individuals": 4000, "seed": 1}
    with pytest.raises(bp.DataError, match=r"never die\. Give follow_up="):
        bp.survival.simulate(**falling)
    died = bp.survival.simulate(**falling, follow_up=100)["Died"]
    assert died.mean() == pytest.approx(-np.expm1(-np.exp(-2) / 0.2), abs=0.03)


@pytest.mark.parametrize("shape", [(), (3,), (100,), (20, 10), (900,), (3000,)])
def test_drawn_ages_invert_the_cumulative_hazard_for_any_number_of_lives(shape):
    hazard = bp.blocks.Hazard(lambda x, r: pm.math.log(2 * r * x), lambda x, r: r * x**2, (0.1,))
    with pm.Model():
        lives = bp.blocks.lifespan("lives", hazard, age=np.full(shape, 3.0), died=1, entry=2.0)
    op = lives.owner.op
    *given, _, rate = (np.asarray(each.eval(mode="FAST_COMPILE")).item() for each in op.dist_params(lives.owner))
    waits = np.random.default_rng(1).standard_exponential(shape)
    ages = op.rng_fn(np.random.default_rng(1), *given, 0.0, rate, shape)
    np.testing.assert_allclose(ages, np.sqrt(4 + waits / 0.1), rtol=1e-8)
    assert np.isnan(op.rng_fn(np.random.default_rng(1), *given, np.nan, rate, shape)).all()
