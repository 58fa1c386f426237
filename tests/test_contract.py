"""What holds for every family and every kind of data."""

import ast

import numpy as np
import pymc as pm
import pytest
from cases import CASES, built_in, copied, every_case, run, within_reach
from support import QUICK, assert_agrees, interpreted

import bafta_pymc as bp
from bafta_pymc.results.fit import analysis_of, tables_of
from bafta_pymc.sampling import stack
from bafta_pymc.sampling.density import Density


def densities(model, seed=0):
    """PyMC's own log density and gradient at a point near the start."""
    with interpreted():
        rng = np.random.default_rng(seed)
        point = {name: value + 0.1 * rng.standard_normal(value.shape) for name, value in model.initial_point().items()}
        return point, model.compile_logp()(point)


@every_case
def test_the_code_stands_alone_and_gives_the_built_in_density(case):
    fit = built_in(case)
    tree = ast.parse(fit.code())
    modules = [node.module for node in tree.body if isinstance(node, ast.ImportFrom)]
    assert all(module.count(".") <= 1 and "bafta_pymc" in module for module in modules)
    assert tree.body[-1].end_lineno - tree.body[-1].lineno < 36
    assert densities(run(case, "build_model", factory=copied(fit)))[1] == pytest.approx(densities(fit.model)[1])


@every_case
def test_the_tape_has_pymcs_density_and_its_gradient(case):
    model = run(case, "build_model")
    (point, expected), density = densities(model), Density(model)
    vector = np.concatenate([point[value.name].ravel() for value in model.value_vars])
    logp, gradient = density.logp_and_gradient(vector)
    direction = 1e-6 * np.random.default_rng(1).standard_normal(len(vector))
    assert density.is_taped
    assert logp == pytest.approx(expected)
    assert gradient @ direction == pytest.approx(
        np.diff(density.logp(vector + np.outer([-1, 1], direction)))[0] / 2, rel=1e-3
    )


@every_case
def test_an_edited_factorys_results_are_the_built_in_ones_at_the_same_draws(case):
    """The closed forms and the graph are two statements of one model."""
    fit = built_in(case)
    edited = run(case, factory=copied(fit), **QUICK)
    analysis = analysis_of(edited)
    analysis.draws.posterior = stack.group(fit.idata, "posterior")
    for cached in ("flat", "flat_sampled", "posterior"):
        vars(analysis).pop(cached, None)
    assert list(edited.summary().index[:2]) == list(fit.summary().index[:2])
    if "marginal" not in analysis_of(fit).marginal_remark() or case == "vital_rates":
        np.testing.assert_allclose(edited.log_likelihood(), fit.log_likelihood(), rtol=1e-6, atol=1e-8)
    ours, theirs = tables_of(edited), tables_of(fit)
    for name in {"fertility", "quantities", "life_table", "overall", "expected_ticks", "variance_parts"} & set(theirs):
        column = "ex" if name == "life_table" else "mean"
        np.testing.assert_allclose(ours[name][column], theirs[name][column], rtol=0.02, err_msg=name)


@every_case
@pytest.mark.long
def test_a_changed_factory_is_followed_and_its_file_runs_no_code(case, tmp_path):
    fit = built_in(case)
    usual, centre = copied(fit), 7

    def changed(*arguments):
        with usual(*arguments) as model:
            pm.Normal("extra", centre, 0.1)
        return model

    edited = run(case, factory=changed, **QUICK)
    assert edited.summary().loc["extra", "mean"] == pytest.approx(7, abs=0.05)
    assert edited.factory is changed
    centre = -7  # as the next turn of a loop would
    assert edited.model["extra"].owner.inputs[2].data == 7
    path = edited.save(tmp_path / "fit.nc")
    with pytest.warns(bp.BaftaWarning, match="the distribution of extra has changed"):
        other = bp.load(path, factory=changed)
    with pytest.raises(bp.DataError, match="the distribution of extra has changed"):
        bp.compare({"other": other}, ic="kfold", folds=2)
    centre = 7
    assert len(bp.compare({"edited": edited, "built in": fit})) == 2
    assert all(edited.plot(kind).axes for kind in edited.plots if kind not in ("traces", "density"))
    lost, whole = bp.load(path), bp.load(path, factory=changed)
    assert lost.criteria()["elpd_loo"] == pytest.approx(edited.criteria()["elpd_loo"])
    assert "factory=" in repr(lost)
    assert 'pm.Normal("extra", centre, 0.1)' in lost.code()
    assert repr(whole) == repr(edited)
    with pytest.raises(bp.DataError, match="factory="):
        _ = lost.model
    assert set(lost.idata["posterior"].data_vars) >= {"extra"}
    assert bp.load(lost.save(tmp_path / "again.nc")).misfits == edited.misfits


@every_case
def test_set_data_takes_any_number_of_rows(case):
    fit = built_in(case)
    model, rows = run(case, "build_model"), [2, 0, 1, 2, 2]
    outcome = next(iter(fit.idata["observed_data"].data_vars))
    [dim] = model.named_vars_to_dims[outcome]
    posterior = stack.container({"posterior": stack.group(fit.idata, "posterior").isel(draw=[0, 1])})

    def terms():
        with interpreted():
            return pm.stats.compute_log_likelihood(
                posterior, model=model, var_names=[outcome], extend_inferencedata=False, progressbar=False
            )[outcome].values

    before = terms()
    by_row = [each for each in model.data_vars if model.named_vars_to_dims.get(each.name, [None])[0] == dim]
    pm.set_data({each.name: each.get_value()[rows] for each in by_row}, model=model, coords={dim: range(5)})
    np.testing.assert_allclose(terms(), before[..., rows])


@every_case
def test_the_log_prior_has_every_fixed_prior_and_a_file_keeps_all(case, tmp_path):
    fit = built_in(case)
    loaded, top = bp.load(fit.save(tmp_path / "fit.nc")), set(fit.idata["log_prior"].data_vars)
    assert repr(loaded) == repr(fit)
    assert loaded.code() == fit.code()
    assert top >= {rv.name for rv in fit.model.free_RVs if not rv.ndim}
    with interpreted():
        posterior = stack.container({"posterior": stack.group(fit.idata, "posterior").isel(draw=[0])})
        expected = pm.stats.compute_log_prior(
            posterior, var_names=list(top), model=fit.model, extend_inferencedata=False, progressbar=False
        )
    for name in top:
        np.testing.assert_allclose(loaded.idata["log_prior"][name][:, :1], expected[name], rtol=1e-6, atol=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("case", CASES)
def test_the_fast_path_agrees_with_pymcs_own_sampler(case):
    fast = within_reach(case, seed=1, draws=2000)
    plain = within_reach(case, random_seed=1, backend="pymc", cores=1, chains=2, progressbar=False, target_accept=0.9)
    assert (plain.settings["backend"], plain.settings["target_accept"], plain.seed) == ("pymc", 0.9, 1)
    assert list(plain.summary().index) == list(fast.summary().index)
    for name in fast.settings["parameters"]:
        one, other = (fit.idata["posterior"][name].stack(sample=("chain", "draw")).values for fit in (plain, fast))
        # By ranks, since some of these have tails too long for a mean and an SD.
        for drawn, reference in zip(np.atleast_2d(one), np.atleast_2d(other), strict=True):
            ranks = np.searchsorted(np.sort(reference), drawn) / len(reference)
            assert_agrees(ranks, {"mean": 0.5, "sd": np.sqrt(1 / 12)}, name)
