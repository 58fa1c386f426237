"""From a PyMC model to checked draws: search, sample, diagnose, and retry if need be."""

from __future__ import annotations

import math
import secrets
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bafta_pymc.errors import warn, whole_number
from bafta_pymc.sampling import stack
from bafta_pymc.sampling.density import Density
from bafta_pymc.sampling.diagnostics import Diagnosis, Standard, scalars, summarise
from bafta_pymc.sampling.jumps import jump_between_modes
from bafta_pymc.sampling.modes import Mode, find_modes, scatter
from bafta_pymc.sampling.nuts import Chains, Frame, Plan, one_blas_thread, run_chains
from bafta_pymc.tables import limits

# The retry budget: so many more runs, none more than so many times as long as the first.
MOST_RETRIES = 3
MOST_THINNING = 8
_SAFER_TARGETS = (0.95, 0.99, 0.998)
# A retry whose trajectories mostly reach NUTS's limit is the last: smaller steps would only be slower.
_MOST_STEPS = 1023
_MOST_DENSE_SIZE = 120
_SHARE_WORTH_A_NOTE = 0.02

Variables = dict[str, np.ndarray]


@dataclass(frozen=True)
class Settings:
    """What every `fit` lets the user set."""

    draws: int = 1000
    tune: int = 500
    chains: int = 4
    cores: int | None = None
    seed: int | None = None
    progress: bool = True

    standard: ClassVar[Standard] = Standard()

    def __post_init__(self) -> None:
        if self.seed is None:
            object.__setattr__(self, "seed", secrets.randbelow(2**31))
        for name, least in {"draws": 2, "tune": 1, "chains": 1, "cores": 1, "seed": 0}.items():
            if name != "cores" or self.cores is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name), least))

    def rng(self, *purpose: int) -> np.random.Generator:
        """A stream of its own for each purpose, so that no use disturbs another."""
        return np.random.default_rng([self.seed or 0, len(purpose), *purpose])


@dataclass(frozen=True)
class Strategy:
    """What a family knows about sampling its model."""

    # The variables whose convergence is judged; every free one if empty.
    watch: Sequence[str] = ()
    # Starts for the search for modes. Leave at 0 where a hierarchy makes the mode meaningless.
    searches: int = 0
    # Where to begin, for variables whose prior's centre is a poor guess.
    start: Mapping[str, Any] = field(default_factory=dict)
    # A further guess for the search to try.
    guess: Mapping[str, Any] = field(default_factory=dict)
    # Applied to the draws before they are judged, for example to order mixture components.
    relabel: Callable[[Variables], Variables] | None = None
    target_accept: float = 0.85
    low_rank: bool = False
    # Whether the graph needs PyTensor's rewrites to be numerically stable.
    stabilise: bool = False
    label: str = "Sampling"


@dataclass
class Draws:
    posterior: xr.Dataset
    sample_stats: xr.Dataset
    # One draw: the posterior mode, if it was searched for.
    mode: xr.Dataset | None = None
    summary: pd.DataFrame | None = None
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    record: dict[str, Any] = field(default_factory=dict)
    # The unconstrained vectors behind `posterior`. They are not saved.
    points: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))


def sample(
    model: pm.Model | None = None,
    *,
    draws: int = 1000,
    tune: int = 500,
    chains: int = 4,
    cores: int | None = None,
    seed: int | None = None,
    progress: bool = True,
    searches: int = 0,
) -> Any:
    """Sample any continuous PyMC model with nutpie, and return ArviZ's container.

    Compiled code is reused between models that differ only in their `pm.Data`. A run that
    diverges or mixes badly is repeated with safer settings, and what is still wrong is warned
    of. With `searches`, modes are first sought from that many starts, and weighed.
    """
    model = pm.modelcontext(model)
    strategy = Strategy(searches=whole_number("searches", searches, 0), stabilise=True)
    result = draw(model, Settings(draws, tune, chains, cores, seed, progress), strategy)
    for message in [*result.notes, *result.problems]:
        warn(message)
    groups = {"posterior": result.posterior, "sample_stats": result.sample_stats}
    if model.observed_RVs:
        density = Density(model, stabilise=True)
        observed = {name: values[None] for name, values in density.observed().items()}
        terms = density.log_likelihoods(result.points)
        groups["log_likelihood"] = _joint(labelled(model, terms, chains))
        groups["observed_data"] = labelled(model, observed, 1).isel(chain=0, draw=0, drop=True)
    return stack.container(groups)


def draw(model: pm.Model, settings: Settings, strategy: Strategy) -> Draws:
    began = time.perf_counter()
    density = Density(model, strategy.start, stabilise=strategy.stabilise)
    guesses = [Density(model, strategy.guess).initial_point] if strategy.guess else []
    watch = list(strategy.watch) or [rv.name for rv in model.free_RVs]

    def posterior_at(points: np.ndarray, chains: int) -> xr.Dataset:
        variables = density.variables(points.reshape(-1, density.size))
        return labelled(model, strategy.relabel(variables) if strategy.relabel else variables, chains)

    size = settings.chains * settings.draws * density.size
    limits.check("The posterior", "values", size, limits.POSTERIOR_VALUES, "Take fewer draws, or a smaller model.")
    rng = settings.rng()
    with one_blas_thread():
        modes = find_modes(density, strategy.searches, rng, guesses) if strategy.searches else []
    frame = modes[0].frame if modes else Frame(density.initial_point, np.zeros((0, 0)))
    starts = scatter(density, frame, settings.chains, rng)
    plan = Plan(settings.draws, settings.tune, strategy.target_accept, low_rank=strategy.low_rank)
    elsewhere = [_explore(density, mode, rng) for mode in modes[1:]]
    for attempt in range(MOST_RETRIES + 1):
        label = f"{strategy.label} (retry {attempt})" if attempt else strategy.label
        run = run_chains(
            density, frame, starts, plan, rng, cores=settings.cores, label=label if settings.progress else None
        )
        points, statistics, weighed = run.points.reshape(-1, density.size), dict(run.statistics), True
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
        # Each chain goes on from where it stopped, so chains that disagree cannot be hidden.
        plan, starts, frame = safer, run.points[:, -1], _frame_of(run, frame)

    log_priors = density.log_priors(points)
    top_level = [values for name, values in log_priors.items() if not is_effect(name)]
    statistics["log_prior"] = np.sum(top_level, axis=0).reshape(settings.chains, -1)
    result = Draws(posterior, labelled_statistics(statistics), summary=diagnosis.summary, problems=diagnosis.problems())
    if modes:
        peaks = posterior_at(np.array([mode.frame.centre for mode in modes]), 1)
        result.mode = peaks.isel(draw=[int(np.argmax([mode.logp for mode in modes]))]).assign_coords(draw=[0])
        result.notes += _second_mode_note(modes, points, peaks, diagnosis.summary, watch)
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
        "modes": len(modes),
        "seconds": time.perf_counter() - began,
    }
    result.points = points
    return result


def is_effect(name: str) -> bool:
    """Whether a free variable is a hierarchy's effect and not a parameter, so that its density is not "the prior"."""
    return name.endswith(("_raw", "_shift"))


def heaviest_mode(model: pm.Model, searches: int, rng: np.random.Generator, guess: Mapping[str, Any]) -> Variables:
    density = Density(model)
    with one_blas_thread():
        modes = find_modes(density, searches, rng, [Density(model, guess).initial_point] if guess else [])
    return {name: values[0] for name, values in density.variables(modes[0].frame.centre[None]).items()}


def labelled(model: pm.Model, variables: Mapping[str, np.ndarray], chains: int) -> xr.Dataset:
    """Flat draws as a Dataset with the model's dimensions."""
    arrays, coords = {}, {}
    for name, values in variables.items():
        declared = [*model.named_vars_to_dims.get(name, ()), *[None] * values.ndim]
        dims = [declared[axis] or f"{name}_dim_{axis}" for axis in range(values.ndim - 1)]
        for dim, length in zip(dims, values.shape[1:], strict=True):
            labels = model.coords.get(dim)
            coords[dim] = np.arange(length) if labels is None else pd.Index(labels).to_numpy()
        arrays[name] = (("chain", "draw", *dims), values.reshape(chains, -1, *values.shape[1:]))
    draws = len(next(iter(variables.values()))) // chains
    return xr.Dataset(arrays, {"chain": np.arange(chains), "draw": np.arange(draws), **coords})


def labelled_statistics(statistics: Mapping[str, np.ndarray]) -> xr.Dataset:
    chains, draws = statistics["diverging"].shape
    arrays = {name: (("chain", "draw"), values) for name, values in statistics.items()}
    return xr.Dataset(arrays, {"chain": np.arange(chains), "draw": np.arange(draws)})


def _joint(terms: xr.Dataset) -> xr.Dataset:
    """One variable, as `az.loo` needs: terms on the same dimensions add up, and others line up."""
    arrays = list(terms.data_vars.values())
    if len(arrays) == 1:
        return terms
    if all(array.dims == arrays[0].dims for array in arrays):
        return xr.Dataset({"joint": terms.to_dataarray().sum("variable", skipna=False)})
    joined = np.concatenate([array.values.reshape(*array.shape[:2], -1) for array in arrays], axis=2)
    return xr.Dataset({"joint": (("chain", "draw", "observation"), joined)}, {d: terms[d] for d in ("chain", "draw")})


def _explore(density: Density, mode: Mode, rng: np.random.Generator) -> np.ndarray:
    starts = scatter(density, mode.frame, 1, rng, spread=0.3)
    return run_chains(density, mode.frame, starts, Plan(draws=600, tune=200, target_accept=0.85), rng).points[0]


def _safer(plan: Plan, diagnosis: Diagnosis, settings: Settings) -> Plan | None:
    """The next plan, or None if all is well or nothing in the budget would help."""
    if settings.draws * settings.chains < 1.5 * settings.standard.least_ess:
        return None  # a run this short cannot pass, and was not meant to
    safer = plan
    if diagnosis.diverges:
        skip = int(diagnosis.divergence_rate > 0.01)  # one small step would not cure so many
        targets = [target for target in _SAFER_TARGETS if target > plan.target_accept] or [plan.target_accept]
        safer = replace(safer, target_accept=targets[min(skip, len(targets) - 1)])
    if len(diagnosis.unmixed) or len(diagnosis.scarce):
        shortfall = 2 * settings.standard.least_ess / max(np.nan_to_num(diagnosis.summary["ess"].min()), 1.0)
        safer = replace(safer, thin=min(MOST_THINNING, plan.thin * int(np.clip(math.ceil(shortfall), 2, 4))))
    return None if safer == plan else replace(safer, tune=2 * settings.tune)


def _frame_of(run: Chains, old: Frame) -> Frame:
    """Coordinates that undo the correlations seen within the chains of a run."""
    size = run.points.shape[-1]
    if size > _MOST_DENSE_SIZE:
        return old
    centred = (run.points - run.points.mean(axis=1, keepdims=True)).reshape(-1, size)
    covariance = centred.T @ centred / len(centred)
    variances = np.diag(covariance)
    if not (variances > 1e-20).all():
        return old
    return Frame(run.points.mean(axis=(0, 1)), np.linalg.cholesky(covariance + 1e-4 * np.diag(variances)))


def _second_mode_note(
    modes: Sequence[Mode], points: np.ndarray, peaks: xr.Dataset, summary: pd.DataFrame, watch: Sequence[str]
) -> list[str]:
    nearest = np.argmin([mode.distance(points) for mode in modes], axis=0)
    shares = np.bincount(nearest, minlength=len(modes)) / len(points)
    if len(modes) < 2 or np.sort(shares)[-2] < _SHARE_WORTH_A_NOTE:
        return []
    first, second = np.argsort(-shares)[:2]
    places = {label: values[0, [first, second]] for label, values in scalars(peaks, watch)}
    gaps = pd.Series({label: abs(pair[0] - pair[1]) for label, pair in places.items()}) / summary["sd"]
    if not gaps.max() > 1:
        return []  # the same place, once mixture components are put in order
    name = str(gaps.idxmax())
    return [
        f"The posterior has a second mode, which holds about {shares[second]:.0%} of the draws: "
        f"{name} is near {places[name][1]:.3g} there, and near {places[name][0]:.3g} at the main mode. "
        'The draws cover both, so read plot("density") beside the means.'
    ]
