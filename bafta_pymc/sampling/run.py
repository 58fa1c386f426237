"""From a PyMC model to checked draws: search, sample, diagnose, and retry if need be."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bafta_pymc.blocks.priors_used import used_by
from bafta_pymc.sampling.costs import Pace, check_memory, memory_of, observed_size
from bafta_pymc.sampling.density import Density
from bafta_pymc.sampling.diagnostics import Diagnosis, scalars, summarise
from bafta_pymc.sampling.graphs.program import NeedsPyMC
from bafta_pymc.sampling.jumps import jump_between_modes
from bafta_pymc.sampling.modes import Mode, find_modes, scatter, whitening_above
from bafta_pymc.sampling.nuts import MOST_DOUBLINGS, Chains, Plan, one_blas_thread, run_chains
from bafta_pymc.sampling.plain import draw_with_pymc
from bafta_pymc.sampling.records import (
    Draws,
    Settings,
    Strategy,
    Variables,
    constant_data,
    labelled,
    labelled_statistics,
)
from bafta_pymc.sampling.ridge import along_ridge, better_ridge
from bafta_pymc.sampling.whitening import RidgeWhitening, Whitening

# The retry budget: so many more runs, none more than so many times as long as the first.
MOST_RETRIES = 3
MOST_THINNING = 8
_SAFER_TARGETS = (0.95, 0.99, 0.998)
# A retry leaves at most these shares of the rejections. A smaller change would mostly diverge again.
_LEFT_AFTER_A_FEW, _LEFT_AFTER_MANY = 0.6, 0.15
_MANY_DIVERGENCES = 0.01
# A retry whose trajectories mostly reach NUTS's limit is the last: smaller steps would only be slower.
_MOST_STEPS = 2**MOST_DOUBLINGS - 1
# Seven long steps cross a round posterior of up to this size. NUTS would take fifteen, and come half-way back.
_MOST_SIZE_FOR_SHORT, _SHORT_DOUBLINGS, _SHORT_TARGET = 1200, 3, 0.68
# A log SD that is less sure than this has a long tail.
_MOST_DOUBT_FOR_SHORT = 0.2
_MOST_DENSE_SIZE = 120
_SHARE_WORTH_A_NOTE = 0.02


def draw(model: pm.Model, settings: Settings, strategy: Strategy) -> Draws:
    strategy = replace(strategy, watch=list(strategy.watch) or [rv.name for rv in model.free_RVs])
    strategy = replace(strategy, target_accept=settings.target_accept or strategy.target_accept)
    if settings.is_plain:
        return replace(draw_with_pymc(model, settings, strategy), priors=used_by(model))
    began = time.perf_counter()
    density = Density(model, strategy.start, users_own=strategy.users_own)
    if strategy.users_own:
        density.check_against_model(settings.rng(0, 0, 0, 0))
    result = _draw_fast(density, settings, strategy)
    result.record["seconds"] = time.perf_counter() - began
    return replace(result, priors=used_by(model), constant_data=constant_data(model) if model.observed_RVs else None)


def with_fallback(sample: Callable[[Settings], Draws], settings: Settings) -> Draws:
    """For a model that a user wrote part of, which the fast path may have to decline."""
    try:
        return sample(settings)
    except NeedsPyMC as error:
        reason = str(error)
    result = sample(replace(settings, backend="pymc"))
    result.notes.append(f"{reason}, so PyMC's own compiler and sampler were used, without retries.")
    return result


def _draw_fast(density: Density, settings: Settings, strategy: Strategy) -> Draws:
    model = density.model
    watch = list(strategy.watch)
    guesses = [density.point_at(strategy.guess)] if strategy.guess else []

    def posterior_at(points: np.ndarray, chains: int) -> xr.Dataset:
        variables = density.variables(points.reshape(-1, density.size), strategy.kept)
        return labelled(model, strategy.relabel(variables) if strategy.relabel else variables, chains)

    check_memory(settings, density.size, observed=observed_size(model) if strategy.pointwise else 0)
    pace = Pace(settings, strategy.remedies)
    pace.foresee(density)
    rng = settings.rng()
    with one_blas_thread():
        modes = find_modes(density, strategy.searches, rng, guesses) if strategy.searches else []
        whitening = modes[0].whitening if modes else Whitening(density.initial_point, np.zeros((0, 0)))
        if is_whitened := strategy.effects_are_standardised and density.is_taped:
            whitening = whitening_above(density, strategy.effects)
        if strategy.whitening and density.is_taped:
            whitening = strategy.whitening(density)
    starts = scatter(density, whitening, settings.chains, rng)
    if modes:
        with one_blas_thread(), np.errstate(all="ignore"):
            whitening = along_ridge(density, modes[0])
    plan = Plan(settings.draws, settings.tune, strategy.target_accept, low_rank=strategy.low_rank and not is_whitened)
    usual = plan
    if strategy.is_round and is_whitened and not settings.target_accept:
        plan = _shortened(plan, whitening)
    elsewhere = [cloud for mode in modes[1:] for cloud in _explore(density, mode, rng)]
    retuned = 0
    for attempt in range(MOST_RETRIES + 1):
        label = f"{strategy.label} (retry {attempt})" if attempt else strategy.label
        label = label * settings.progress
        run = run_chains(
            density, whitening, starts, plan, rng, cores=settings.cores, label=label or None, watch=pace.watch
        )
        retuned += run.retuned
        points = run.points.reshape(-1, density.size)
        statistics = dict(run.statistics)
        weighed = True
        if elsewhere:
            with one_blas_thread():
                points, logp, weighed = jump_between_modes(density, points, [points, *elsewhere], rng)
            statistics["lp"] = logp.reshape(settings.chains, -1)
        posterior = posterior_at(points, settings.chains)
        diagnosis = Diagnosis(summarise(posterior, watch), run.divergence_rate, settings.standard)
        safer = _safer(plan, diagnosis, settings)
        hopeless = attempt and np.median(run.statistics["n_steps"]) >= _MOST_STEPS
        if safer is None or hopeless or attempt == MOST_RETRIES:
            break
        needed, spare = memory_of(settings, density.size, thin=safer.thin + 1)
        if needed > spare:
            break
        # Each chain goes on from where it stopped, so chains that disagree cannot be hidden.
        starts = run.points[:, -1]
        if attempt or not isinstance(whitening, RidgeWhitening):
            whitening = _whitening_of(run, whitening)
        elif diagnosis.diverges and (better := _rounder(density, modes[0], whitening, run)):
            whitening = better
            safer = _with_smaller_steps(plan, _LEFT_AFTER_A_FEW)
        following = safer if plan.most_doublings == usual.most_doublings else usual
        pace.foresee_retry(following.iterations / plan.iterations)
        plan = following

    result = Draws(posterior, labelled_statistics(statistics), summary=diagnosis.summary, parameters=watch)
    result.problems = diagnosis.problems()
    result.add_log_prior(labelled(model, density.log_priors(points, strategy.effects), settings.chains))
    if strategy.pointwise and model.observed_RVs:
        point = max(modes, key=lambda mode: mode.logp).whitening.centre if modes else np.median(points, axis=0)
        result.log_likelihood = labelled(model, density.log_likelihoods(points), settings.chains)
        result.log_likelihood_at_point = labelled(model, density.log_likelihoods(point[None]), 1)
    if modes:
        peaks = posterior_at(np.array([mode.whitening.centre for mode in modes]), 1)
        result.mode = peaks.isel(draw=[int(np.argmax([mode.logp for mode in modes]))]).assign_coords(draw=[0])
        result.notes += (
            _second_mode_note(modes, points, posterior, peaks, diagnosis.summary, watch) if elsewhere else []
        )
    if not weighed:
        result.problems.append(
            f"The posterior has {len(modes)} modes, and too few jumps between them were accepted to weigh them. "
            "Try tighter priors or a simpler model."
        )
    result.record = {
        "sampler": "NUTS",
        "retries": attempt,
        "target_accept": plan.target_accept,
        "thinning": plan.thin,
        "tune": plan.tune,
        "retuned_chains": retuned,
        "modes": len(modes),
    }
    return result


def heaviest_mode(density: Density, searches: int, rng: np.random.Generator, guess: Mapping[str, Any]) -> Variables:
    with one_blas_thread():
        modes = find_modes(density, searches, rng, [density.point_at(guess)] if guess else [])
    return density.variables_at(modes[0].whitening.centre)


def _explore(density: Density, mode: Mode, rng: np.random.Generator) -> list[np.ndarray]:
    """A short chain, and draws from the normal fitted at the mode: a chain can slip out of a narrow one."""
    starts = scatter(density, mode.whitening, 1, rng, spread=0.3)
    chain = run_chains(density, mode.whitening, starts, Plan(draws=600, tune=200, target_accept=0.85), rng).points[0]
    return [chain, mode.whitening.to_model(rng.standard_normal(chain.shape))]


def _shortened(plan: Plan, whitening: Whitening) -> Plan:
    sds = np.linalg.norm(whitening.scale, axis=1)
    if len(whitening.centre) > _MOST_SIZE_FOR_SHORT or sds.max() > _MOST_DOUBT_FOR_SHORT:
        return plan
    return replace(plan, target_accept=_SHORT_TARGET, most_doublings=_SHORT_DOUBLINGS)


def _safer(plan: Plan, diagnosis: Diagnosis, settings: Settings) -> Plan | None:
    """The next plan, or None if all is well or nothing in the budget would help."""
    if settings.draws * settings.chains < 1.5 * settings.standard.least_ess:
        return None  # a run this short cannot pass, and was not meant to
    safer = plan
    if diagnosis.diverges:
        are_many = diagnosis.divergence_rate > _MANY_DIVERGENCES
        safer = _with_smaller_steps(safer, _LEFT_AFTER_MANY if are_many else _LEFT_AFTER_A_FEW)
    if len(diagnosis.unmixed) or len(diagnosis.scarce):
        shortfall = 2 * settings.standard.least_ess / max(np.nan_to_num(diagnosis.summary["ess"].min()), 1.0)
        safer = replace(safer, thin=min(MOST_THINNING, plan.thin * int(np.clip(math.ceil(shortfall), 2, 4))))
    return None if safer == plan else replace(safer, tune=2 * settings.tune)


def _with_smaller_steps(plan: Plan, share_left: float) -> Plan:
    most_rejected = share_left * (1 - plan.target_accept)
    enough = (target for target in _SAFER_TARGETS if 1 - target <= most_rejected)
    return replace(plan, target_accept=next(enough, max(plan.target_accept, _SAFER_TARGETS[-1])))


def _rounder(density: Density, mode: Mode, whitening: RidgeWhitening, run: Chains) -> RidgeWhitening | None:
    with one_blas_thread(), np.errstate(all="ignore"):
        return better_ridge(density, mode, whitening, run.points.reshape(-1, density.size))


def _whitening_of(run: Chains, old: Whitening) -> Whitening:
    """It undoes the correlations seen within the chains of a run."""
    size = run.points.shape[-1]
    if size > _MOST_DENSE_SIZE:
        return old
    centred = (run.points - run.points.mean(axis=1, keepdims=True)).reshape(-1, size)
    covariance = centred.T @ centred / len(centred)
    variances = np.diag(covariance)
    if not (variances > 1e-20).all():
        return old
    return Whitening(run.points.mean(axis=(0, 1)), np.linalg.cholesky(covariance + 1e-4 * np.diag(variances)))


def _second_mode_note(
    modes: Sequence[Mode],
    points: np.ndarray,
    posterior: xr.Dataset,
    peaks: xr.Dataset,
    summary: pd.DataFrame,
    watch: Sequence[str],
) -> list[str]:
    nearest = np.argmin([mode.distance(points) for mode in modes], axis=0)
    shares = np.bincount(nearest, minlength=len(modes)) / len(points)
    if np.sort(shares)[-2] < _SHARE_WORTH_A_NOTE:
        return []
    first, second = np.argsort(-shares)[:2]
    places = {label: values[0, [first, second]] for label, values in scalars(peaks, watch)}
    gaps = pd.Series({label: abs(pair[0] - pair[1]) for label, pair in places.items()}) / summary["sd"]
    if not gaps.max() > 1:
        return []  # the same place, once mixture components are put in order
    name = str(gaps.idxmax())
    # A wide mode is also the nearest to the main one's far tail, which is not where the note would put it.
    main, other = places[name]
    values = dict(scalars(posterior, watch))[name].ravel()
    if (share := np.mean((nearest == second) & (abs(values - other) < abs(values - main)))) < _SHARE_WORTH_A_NOTE:
        return []
    return [
        f"The posterior has a second mode, which holds about {share:.0%} of the draws: "
        f"{name} is near {other:.3g} there, and near {main:.3g} at the main mode. "
        'The draws cover both, so read plot("density") beside the means.'
    ]
