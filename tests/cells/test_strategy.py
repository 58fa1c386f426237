"""The model that is sampled, and the effects that are drawn afterwards, are the factory's."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from support import assert_agrees, example

import bafta_pymc as bp
from bafta_pymc.blocks.effects import trend_covariance
from bafta_pymc.blocks.numeric import uncompiled
from bafta_pymc.blocks.priors import Priors, stated_variables
from bafta_pymc.blocks.priors_used import used_by
from bafta_pymc.cells.observing import default_priors
from bafta_pymc.cells.strategy import aliasing, bases, strata
from bafta_pymc.cells.strategy.effects import term_effects
from bafta_pymc.cells.strategy.marginal import marginal_model
from bafta_pymc.cells.strategy.pilot import first_pilot, spread
from bafta_pymc.cells.system import process
from bafta_pymc.incidence import AR1, Exchangeable, Fixed, RandomWalk, Spatial, Trend
from bafta_pymc.incidence.analysis import IncidenceAnalysis
from bafta_pymc.incidence.data import prepare
from bafta_pymc.sampling import costs
from bafta_pymc.sampling.density import Density
from bafta_pymc.sampling.graphs.program import programs

TOKEN = {"draws": 2, "tune": 1, "chains": 1, "seed": 1}
PAIRS = pd.DataFrame({"area": list("ab"), "neighbour": list("bc")})
TERMS = {
    "defaults": None,
    "walks and a map": {
        "age": RandomWalk(2),
        "area": Spatial(PAIRS),
        "year": RandomWalk(2),
        "age:area": AR1(),
        "area:year": AR1(),
    },
    "no main effects": {"age:area:year": Trend(), "age:area": Spatial(PAIRS), "year": Fixed(0.3)},
    "long dimensions": {"age": RandomWalk(), "area": Spatial(PAIRS), "age:area": Exchangeable(), "area:year": None},
    "diagonals": {"age": RandomWalk(2), "area": Exchangeable(), "year": Trend()},
    "nested, in long series": {"age": AR1(), "area": Spatial(PAIRS), "year": RandomWalk()},
}
# Tables in which age and year decide the area, and how many changes of the main effects then cancel.
ALIASED = {
    "diagonals": (lambda age, year: np.array(list("abcde"))[year + age], 1),
    "nested, in long series": (lambda age, year: np.array(list("abc"))[age], 2),
}


def table(seed=1):
    """With a gap in time, an island without data, a missing cell and very uneven exposure."""
    rng, cells = np.random.default_rng(seed), {"age": [0, 5, 10], "area": list("abcd"), "year": [2000, 2001, 2004]}
    rows = pd.MultiIndex.from_product(cells.values(), names=cells).to_frame(index=False).iloc[1:]
    exposure = rng.lognormal(3, 1.5, len(rows))
    return rows.assign(exposure=exposure, events=np.where(rows["area"] == "d", np.nan, rng.poisson(0.2 * exposure)))


def linear_map(density, point, places, names):
    """The named variables with the coordinates at `places` all zero, and the change that each of those makes."""
    points = np.tile(point, (len(places) + 1, 1))
    points[:, places] = np.eye(len(places) + 1, len(places), -1)
    return density.variables(points, names)


@pytest.mark.parametrize("name", TERMS)
def test_the_strata_and_the_effects_drawn_from_them_have_the_factorys_prior(name, monkeypatch):
    if "long" in name:
        monkeypatch.setattr(bases, "MOST_LEVELS_ROTATED", 2)
        monkeypatch.setattr(strata, "_MOST_LEVELS_FACTORISED", 2)
    rows = table()
    area_of, alias_count = ALIASED.get(name, (None, 0))
    if area_of:
        rows = rows.query("area == 'b'")
        rows = rows.assign(area=area_of(rows["age"] // 5, rows["year"].factorize()[0]))
    data, priors, rng = (
        prepare(rows, terms=TERMS[name], forecast=None if area_of else [2006]),
        Priors(),
        np.random.default_rng(1),
    )
    layout = strata.Layout(data)
    assert max(map(len, aliasing.aliases(layout).values()), default=0) == alias_count
    ours = Density(marginal_model(data, priors, layout, first_pilot(data, layout)))
    point, names = 1 + rng.standard_normal(ours.size), [stratum.name for stratum in layout.strata]
    theta, raw = (
        ours.variables_at(point, used_by(ours.model).names),
        np.hstack([ours.positions()[f"{n}_raw"].ravel() for n in names]),
    )

    # Given the hyperparameters the coordinates' density is normal, and the sum of the terms is linear in them.
    def density_at(z):
        points = np.tile(point, (len(z), 1))
        points[:, raw] = z
        return ours.variables(points, ["strata_density"])["strata_density"]

    unit = np.eye(len(raw))
    values = density_at(np.vstack([0 * unit[:1], unit, (unit[:, None] + unit).reshape(-1, len(raw))]))
    zero, singles, pairs = values[0], values[1 : len(raw) + 1], values[len(raw) + 1 :].reshape(unit.shape)
    precision = singles[:, None] + singles - pairs - zero
    mean = np.linalg.solve(precision, singles - zero + np.diag(precision) / 2)
    normal = stats.multivariate_normal(mean, np.linalg.inv(precision))
    assert zero - len(raw) / 2 * np.log(2 * np.pi) == pytest.approx(normal.logpdf(0 * mean), abs=1e-6)
    parts = linear_map(ours, point, raw, names)
    sums = sum(spread(parts[s.name], s.dims, data.dims) for s in layout.strata) + np.zeros(layout.shape(data.dims))
    sums = sums.reshape(len(sums), -1)[:, layout.position(data.dims)] + data.spec.centre
    slopes = sums[1:] - sums[0]

    # The factory's effects are linear in standard normal scores.
    model, effects = IncidenceAnalysis.model_for(data, Priors()), [term.effect for term in data.terms]
    start = stated_variables(Priors(defaults=default_priors(data)), theta) | theta
    plain = Density(model, {rv.name: start[rv.name] for rv in model.free_RVs if rv.name in start})
    drawn = linear_map(plain, plain.initial_point, np.hstack([plain.positions()[e].ravel() for e in effects]), effects)
    theirs = data.predictor_at(drawn, data.cells)
    loadings = theirs[1:] - theirs[0]
    np.testing.assert_allclose(sums[0] + mean @ slopes, theirs[0], atol=1e-6)
    np.testing.assert_allclose(slopes.T @ normal.cov @ slopes, loadings.T @ loadings, atol=1e-7)

    # Given the strata, each effect follows the normal's conditional distribution, in forecasts too.
    count, times = 3000, layout.levels["year"]
    cells = np.arange(data.population.size).reshape(data.shape)[..., times].ravel()
    given = {n: np.repeat(value[None], count, 0) for n, value in (theta | ours.variables_at(point, names)).items()}
    found = term_effects(layout, given, rng)
    total = sum(spread(given[s.name][0], s.dims, data.dims) for s in layout.strata) + np.zeros(layout.shape(data.dims))
    np.testing.assert_allclose(data.predictor_at(found, cells) - data.spec.centre - total.ravel(), 0, atol=1e-3)
    everywhere = data.predictor_at(drawn, cells)
    inverse = np.linalg.pinv(everywhere[1:] - everywhere[0], rcond=1e-9)
    free = np.eye(inverse.shape[1]) - (everywhere[1:] - everywhere[0]) @ inverse
    for effect in effects:
        values, changes = (
            found[effect].reshape(count, -1),
            (drawn[effect] - drawn[effect][0])[1:].reshape(len(free), -1),
        )
        sds, means = (
            np.linalg.norm(free @ changes, axis=0),
            drawn[effect][0].ravel() + total.ravel() @ inverse @ changes,
        )
        np.testing.assert_allclose(values.std(axis=0), sds, rtol=0.06, atol=1e-4)
        assert (abs(values.mean(axis=0) - means) < 4.5 * sds / count**0.5 + 1e-4).all()


@pytest.mark.parametrize(("periods", "low"), [(2, 0.8), (20, 0.8), (60, 0.8), (60, 0.001)])
def test_the_series_in_phi_is_the_trends_covariance_to_rounding(periods, low):
    rows = pd.DataFrame({"year": range(periods), "events": 1, "exposure": 1})
    trend = process(prepare(rows, terms={"year": Trend(damping_range=(low, 1))}).terms[1])
    for phi in (low, 0.87, 0.999):
        theta = {"tau_beta": 0.1, "tau_alpha": 0.2, "tau_delta": 0.3, "phi": phi}
        weights = trend.weights({f"year_{name}": np.array(value) for name, value in theta.items()})
        tensors = {name: np.float64(value) for name, value in theta.items()}
        [expected] = uncompiled([], [trend_covariance(np.arange(periods), **tensors, first_drift_sd=1)])()
        np.testing.assert_allclose(np.tensordot(weights, trend.matrices, 1), expected, rtol=1e-8, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("cell_noise", [True, False])
def test_a_fit_with_covariates_agrees_with_the_plain_model(cell_noise):
    rows = table().assign(rain=lambda t: t["area"].map(ord) % 3, shift=lambda t: np.resize(["day", "night"], len(t)))
    options = {"covariates": ["rain", "shift"], "cell_noise": cell_noise, "sigma_scale": 0.3}
    options["terms"] = {"age": RandomWalk(scale=0.3), "area": Spatial(PAIRS, scale=0.3), "year": AR1(scale=0.3)}
    fit = bp.incidence.fit(rows, **options, seed=1)
    plain = bp.sample(bp.incidence.build_model(rows, **options), seed=1).posterior
    assert fit.converged
    assert ("sigma" in fit.priors) == cell_noise
    for name in [*fit.settings["parameters"], "intercept", "age_effect", "area_effect", "year_effect"]:
        ours, theirs = (draws[name].values.reshape(4000, -1).T for draws in (fit.idata.posterior, plain))
        for one, other in zip(ours, theirs, strict=True):
            assert_agrees(one, {"mean": other.mean(), "sd": other.std()}, name)


@pytest.mark.slow
def test_several_sources_with_a_map_and_a_covariate_agree_with_the_plain_model():
    rows, pv = table().dropna(), bp.prevalence
    population = table()[["age", "area", "year"]].assign(count=5000, rain=lambda t: t["area"].map(ord) % 3)
    register = rows.groupby(["age", "year"], as_index=False)["events"].mean().assign(estimate=np.linspace(0.1, 0.2, 9))
    sources = {
        "survey": pv.Binomial(rows.assign(trials=rows["events"] + rows["exposure"]), successes="events"),
        "register": pv.LogNormal(register, bias=["age"], bias_scale=0.3, noise=pv.ScaledInvChi2(10, 0.05)),
    }
    terms = {"age": AR1(scale=0.3), "area": Spatial(PAIRS, scale=0.3), "year": RandomWalk(2, scale=0.1)}
    options = {"population": population, "terms": terms, "covariates": ["rain"], "cell_noise": False}
    fit, plain = pv.fit(sources, **options, seed=1), bp.sample(pv.build_model(sources, **options), seed=1).posterior
    for name in [*fit.settings["parameters"], "intercept", "area_effect", "year_effect", "register_bias"]:
        ours, theirs = (draws[name].values.reshape(4000, -1).T for draws in (fit.idata.posterior, plain))
        for one, other in zip(ours, theirs, strict=True):
            assert_agrees(one, {"mean": other.mean(), "sd": other.std()}, name)


def test_a_table_of_the_same_shape_builds_nothing_again():
    def fit(seed):
        rows = table(seed).assign(rain=lambda t: seed * t["age"] ** seed)
        bp.incidence.fit(rows, terms=["area", "age:year"], covariates=["rain"], **TOKEN)
        return {key: list(program._functions) for key, program in programs.items()}

    assert fit(1) == fit(2)


def test_terms_that_run_along_different_dimensions_are_still_fitted():
    terms = {"age:year": RandomWalk(along="age"), "age:area:year": RandomWalk()}
    fit = bp.incidence.fit(table(), terms=terms, **TOKEN)
    assert any("every effect was sampled on its own" in note for note in fit.notes)
    assert fit.effects("age:year").dims == ("chain", "draw", "year", "age")
    assert len(fit.estimates()) == 36


def test_a_users_prior_may_take_the_damping_out_of_its_range():
    rows = pd.DataFrame({"year": [2000, 2001], "events": [300, 320], "exposure": 1000})
    fit = bp.incidence.fit(rows, priors={"year_phi": pm.Beta.dist(2, 8)}, forecast=[2040], draws=280, chains=2, seed=1)
    effects, draws = fit.effects("year"), fit.idata.posterior
    # The drift soon dies, so the level wanders as a random walk does.
    walk = 39 * (draws["year_tau_alpha"] ** 2 + (draws["year_tau_delta"] / (1 - draws["year_phi"])) ** 2)
    rest_of_first_drift = (effects[..., 1] - effects[..., 0]) * draws["year_phi"] / (1 - draws["year_phi"])
    sd = np.sqrt(walk + 2 * draws["year_tau_beta"] ** 2 + rest_of_first_drift**2)
    assert float(((effects[..., 2] - effects[..., 1]) / sd).std()) == pytest.approx(1, rel=0.2)


def test_a_long_fit_is_announced_before_it_starts(monkeypatch):
    monkeypatch.setattr(costs, "PATIENCE_SECONDS", 0)
    with pytest.warns(bp.BaftaWarning, match=r"will take roughly .* To shorten it, .*leave age:year out of terms="):
        fit = bp.prevalence.fit(example("survey"), terms=["age:year"], **TOKEN)
    assert not any("roughly" in note for note in fit.notes)


def test_the_effects_do_not_depend_on_the_cores(monkeypatch):
    monkeypatch.setattr("bafta_pymc.cells.strategy.effects._VALUES_AT_ONCE", 200)
    table = pd.DataFrame({"year": range(2000, 2006), "events": [31, 28, 35, 40, 38, 44], "exposure": 1000})
    options = {"forecast": [2006], "draws": 50, "tune": 100, "chains": 2, "seed": 1, "progress": False}
    alone, shared = (bp.incidence.fit(table, **options, cores=cores).idata.posterior["year_effect"] for cores in (1, 3))
    np.testing.assert_array_equal(alone, shared)
