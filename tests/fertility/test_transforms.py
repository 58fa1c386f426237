"""Transforms, short trajectories and fewer nodes change how a model is sampled and not its posterior."""

import numpy as np
import pymc as pm
import pytest
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor.random.type import RandomType
from support import QUICK, example

import bafta_pymc as bp
from bafta_pymc.fertility.catalogue.r_conventions import R_CURVES, curve_priors, r_priors
from bafta_pymc.fertility.data import prepare
from bafta_pymc.fertility.strategy import sampler
from bafta_pymc.fertility.strategy.walls import wall_transforms
from bafta_pymc.sampling import run
from bafta_pymc.sampling.density import Density
from bafta_pymc.sampling.records import Settings, Strategy
from bafta_pymc.sampling.transforms import use_transforms


@pytest.mark.parametrize("way", ["unpooled", "pooled", "bafta"])
def test_the_wall_is_a_change_of_variables_with_its_true_jacobian(way):
    curve, priors, table = bp.fertility.curves()["skewSymmetric"], bp.Priors(), example("regions").query("region < 'C'")
    options = {"group": "region", "pooling": "none" if way == "unpooled" else "partial"}
    if way == "bafta":
        curve, priors = R_CURVES[curve.name], r_priors(curve_priors(curve.name, 14) | {"b2": [5, 5, 0, np.inf]})
        table, options = example("aggregated"), {}
    data, name = (
        prepare(table, likelihood="poisson", **options),
        {"unpooled": "z", "pooled": "z_group", "bafta": "b4"}[way],
    )
    walled, plain = (sampler.marginal_model(data, curve, priors) for _ in range(2))
    use_transforms(walled, wall_transforms(walled, data, curve, priors, {"z_group": np.full((2, 5), 0.3)}))
    assert "Wall" in type(walled.rvs_to_transforms[walled[name]]).__name__
    ours = Density(walled)
    assert_is_a_change_of_variables(ours, plain, name)
    # Otherwise a seed would not repeat a fit.
    assert not any(isinstance(leaf.type, RandomType) for leaf in graph_inputs([start_of(walled, name)]))


def start_of(model, name):
    return model.rvs_to_transforms[model[name]].forward(
        model.rvs_to_values[model[name]], *(each.type() for each in model[name].owner.inputs)
    )


def assert_is_a_change_of_variables(ours, plain, name):
    theirs = Density(use_transforms(plain, {name: None}))

    def natural(point):
        moved = point.copy()
        moved[ours.positions()[name]] = ours.variables_at(point)[name]
        return moved

    point = ours.initial_point + 0.2 * np.random.default_rng(1).standard_normal(ours.size)
    point[ours.positions()[name].flat[-1]] -= 1.0
    slopes = [(natural(point + step) - natural(point - step)) / 2e-6 for step in 1e-6 * np.eye(ours.size)]
    expected = theirs.logp(natural(point)[None])[0] + np.linalg.slogdet(slopes)[1]
    assert ours.logp(point[None])[0] == pytest.approx(expected, abs=1e-5)


def test_pooled_groups_follow_the_dispersion_by_a_change_of_variables_that_no_tiny_sd_can_trap():
    curve, priors = bp.fertility.curves()["quadratic"], bp.Priors()
    data = prepare(example("regions").query("region < 'D'"), group="region", likelihood="constant_dispersion")
    model, plain = (sampler.marginal_model(data, curve, priors) for _ in range(2))
    ours = Density(model, sampler._start(model, data, curve, priors, Settings(seed=1), Strategy()))
    assert_is_a_change_of_variables(ours, plain, "z_group")
    for density in (ours, Density(sampler.marginal_model(data, curve, priors))):
        points = np.tile(density.initial_point + 0.1, (2, 1))
        points[:, density.positions()["sigma_group"][0]] = -15, -45
        assert np.isfinite(density.logp(points)).tolist() == [True, False]


def test_short_trajectories_that_fail_give_way_to_the_usual_ones(monkeypatch):
    monkeypatch.setattr(sampler, "_GROUPS_WITHOUT_A_FUNNEL", 0)
    monkeypatch.setattr(run, "_MOST_DOUBT_FOR_SHORT", np.inf)
    monkeypatch.setattr(run, "_SHORT_DOUBLINGS", 1)
    monkeypatch.setattr(run, "MOST_RETRIES", 1)
    plans, run_chains = [], run.run_chains
    monkeypatch.setattr(run, "run_chains", lambda *a, **k: plans.append(a[3]) or run_chains(*a, **k))
    bp.fertility.fit(example("regions"), group="region", draws=200, tune=100, seed=1, progress=False)
    assert [(plan.most_doublings, plan.target_accept, plan.thin) for plan in plans] == [(1, 0.68, 1), (10, 0.8, 1)]


@pytest.mark.parametrize(("spread", "are_enough"), [(0.02, True), (1.5, False)])
def test_fewer_nodes_are_used_only_where_they_give_the_same_density(spread, are_enough, monkeypatch):
    sds, verdicts = ("sigma_u", "sigma_v"), []
    table = bp.fertility.simulate(
        data_type="indivExtended", parents=60, gestation=1, parameters=dict.fromkeys(sds, spread), seed=1
    )
    agree = sampler.agree_over_the_posterior
    monkeypatch.setattr(sampler, "_ROWS_WORTH_FEWER_NODES", 0)
    monkeypatch.setattr(sampler, "agree_over_the_posterior", lambda *a: verdicts.append(agree(*a)) or verdicts[-1])
    bp.fertility.fit(table, gestation=1, priors=dict.fromkeys(sds, pm.HalfNormal.dist(spread)), **QUICK)
    assert verdicts == [are_enough]
