"""Sample a model with PyMC's own compiler and sampler: no tape, no search for modes and no retries."""

from __future__ import annotations

import contextlib
import logging
import time
from collections.abc import Iterator
from typing import Any

import pymc as pm
import pytensor
import xarray as xr

from bafta_pymc.blocks.numeric import GRAPH_LOCK
from bafta_pymc.sampling import stack
from bafta_pymc.sampling.costs import check_memory, observed_size
from bafta_pymc.sampling.diagnostics import Diagnosis, summarise
from bafta_pymc.sampling.records import Draws, Settings, Strategy, flat, labelled, labelled_statistics

# The library's names for the sampler's statistics, and those that PyMC may give them.
_STATISTICS = {
    "diverging": ("diverging",),
    "energy": ("energy",),
    "lp": ("lp", "logp"),
    "tree_depth": ("tree_depth", "depth"),
    "n_steps": ("n_steps",),
    "step_size": ("step_size",),
    "acceptance_rate": ("acceptance_rate", "mean_tree_accept"),
}
# With no retry to fall back on, the first run takes small steps.
_TARGET_ACCEPT = 0.95


def draw_with_pymc(model: pm.Model, settings: Settings, strategy: Strategy) -> Draws:
    began = time.perf_counter()
    watch = list(strategy.watch)
    target = settings.target_accept or _TARGET_ACCEPT
    with GRAPH_LOCK, model, unlogged():
        unknowns = sum(value.size for value in _initial_point(model).values())
        check_memory(settings, unknowns, observed=observed_size(model) if strategy.pointwise else 0)
        trace = pm.sample(
            settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=settings.cores,
            random_seed=settings.rng(),
            initvals=dict(strategy.start) or None,
            # PyMC's jitter is up to 1. From there, the effect of a covariate in large units may never come back.
            init="adapt_diag" if strategy.start else "auto",
            target_accept=target,
            progressbar=settings.progress,
            compute_convergence_checks=False,
        )
        names = [variable.name for variable in (*model.free_RVs, *model.deterministics)]
        sampled = stack.group(trace, "posterior")[names]
        statistics = stack.group(trace, "sample_stats")
        variables = flat(sampled)
        posterior = labelled(model, strategy.relabel(variables) if strategy.relabel else variables, settings.chains)
        kept = {ours: statistics[n].values for ours, names in _STATISTICS.items() for n in names if n in statistics}
        diagnosis = Diagnosis(summarise(posterior, watch), float(kept["diverging"].mean()), settings.standard)
        result = Draws(posterior, labelled_statistics(kept), summary=diagnosis.summary, parameters=watch)
        top_level = [rv.name for rv in model.free_RVs if rv.name not in strategy.effects]
        result.add_log_prior(_terms(pm.stats.compute_log_prior, model, sampled, var_names=top_level))
        if strategy.pointwise and model.observed_RVs:
            point = sampled.median(("chain", "draw"), keepdims=True).assign_coords(chain=[0], draw=[0])
            result.log_likelihood = _terms(pm.stats.compute_log_likelihood, model, sampled)
            result.log_likelihood_at_point = _terms(
                pm.stats.compute_log_likelihood, model, point.astype(sampled.dtypes)
            )
    result.problems = diagnosis.problems()
    result.record = {"sampler": "NUTS", "backend": "pymc", "retries": 0, "target_accept": target, "thinning": 1}
    result.record["seconds"] = time.perf_counter() - began
    return result


def _initial_point(model: pm.Model) -> dict[str, Any]:
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        return dict(model.initial_point())


@contextlib.contextmanager
def unlogged() -> Iterator[None]:
    """Without PyMC's running commentary. The library says what matters in a fit's notes and problems."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def _terms(compute: Any, model: pm.Model, posterior: xr.Dataset, **options: Any) -> xr.Dataset:
    terms = compute(stack.container({"posterior": posterior}), extend_inferencedata=False, progressbar=False, **options)
    return labelled(model, flat(terms), posterior.sizes["chain"])
