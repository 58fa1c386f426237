"""What the sampler is told, and what it hands back."""

from __future__ import annotations

import inspect
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bafta_pymc.blocks.numeric import uncompiled
from bafta_pymc.blocks.priors_used import PriorsUsed
from bafta_pymc.errors import DataError, choose, whole_number
from bafta_pymc.sampling.diagnostics import Standard
from bafta_pymc.sampling.whitening import Whitening
from bafta_pymc.utilities.resources import available_cores

Variables = dict[str, np.ndarray]
# Streams of random numbers, for `Settings.rng`.
PREDICTIVE, LOSS, EFFECTS, CHECKS = range(4)


@dataclass(frozen=True)
class Settings:
    """What every `fit` lets the user set."""

    draws: int = 1000
    tune: int = 500
    chains: int = 4
    cores: int | None = None
    seed: int | None = None
    progress: bool = True
    # "fast" for the library's own sampler, or "pymc" for the factory's model under `pm.sample`.
    backend: str = "fast"
    # None leaves it to the family.
    target_accept: float | None = None

    standard: ClassVar[Standard] = Standard()

    def __post_init__(self) -> None:
        if self.seed is None:
            object.__setattr__(self, "seed", secrets.randbelow(2**31))
        for name, least in {"draws": 2, "tune": 1, "chains": 1, "cores": 1, "seed": 0}.items():
            if name != "cores" or self.cores is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        object.__setattr__(self, "backend", choose("backend", self.backend, ("fast", "pymc")))
        if not (self.target_accept is None or (isinstance(self.target_accept, Real) and 0 < self.target_accept < 1)):
            raise DataError(f"target_accept is {self.target_accept!r}, but it must lie between 0 and 1, such as 0.95.")

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Settings:
        """From the arguments of a `fit`, which may spell two of them as PyMC does."""
        given = {each.name: arguments[each.name] for each in fields(cls)}
        if (seed := arguments["random_seed"]) is not None:
            if given["seed"] not in (None, seed):
                raise DataError(
                    f"seed is {given['seed']} and random_seed is {seed}, but they are one option. Give one."
                )
            given["seed"] = int(seed.integers(2**31)) if isinstance(seed, np.random.Generator) else seed
        if arguments["progressbar"] is not None:
            given["progress"] = bool(arguments["progressbar"])
        return cls(**given)

    @property
    def is_plain(self) -> bool:
        return self.backend == "pymc"

    @property
    def usable_cores(self) -> int:
        return self.cores or available_cores()

    def rng(self, *purpose: int) -> np.random.Generator:
        """A stream of its own for each purpose, so that no use disturbs another."""
        return np.random.default_rng([self.seed or 0, len(purpose), *purpose])


@dataclass(frozen=True)
class Strategy:
    """What a family knows about sampling its model."""

    # The variables whose convergence is judged; every free one if empty.
    watch: Sequence[str] = ()
    # The free variables that are a hierarchy's effects. Their density is not counted as the prior.
    effects: Sequence[str] = ()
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
    # Whether standardised effects are all but normal, so that short trajectories may be tried first.
    is_round: bool = False
    # Whether the effects' transforms leave no funnel, so that the mode shows how the variables before them correlate.
    effects_are_standardised: bool = False
    # Makes the chains' whitening, for a model whose modes are not searched for.
    whitening: Callable[[Any], Whitening] | None = None
    # Whether a user wrote any of the model. It is then stabilised, and the fast path checks itself against it.
    users_own: bool = False
    # Whether to compute each observed variable's pointwise log-likelihood.
    pointwise: bool = False
    label: str = "Sampling"
    # The variables whose draws are wanted, where the rest would only fill memory; every one if empty.
    kept: Sequence[str] = ()
    # What would shorten a long fit of this model, each as the end of "To shorten it, ...".
    remedies: Sequence[str] = ("fit a simpler model, or fewer rows",)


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
    # The variables that are summarised and judged.
    parameters: list[str] = field(default_factory=list)
    # Of each free variable that is not an effect.
    log_prior: xr.Dataset | None = None
    # If they were asked for: at every draw, and at the point estimate as one draw.
    log_likelihood: xr.Dataset | None = None
    log_likelihood_at_point: xr.Dataset | None = None
    priors: PriorsUsed = field(default_factory=PriorsUsed)
    # The model's `pm.Data`, where it is the factory's own.
    constant_data: xr.Dataset | None = None

    def add_log_prior(self, terms: xr.Dataset) -> None:
        self.log_prior = terms
        totals = [values.values.reshape(*values.shape[:2], -1).sum(axis=-1) for values in terms.values()]
        self.sample_stats["log_prior"] = ("chain", "draw"), np.sum(totals, axis=0)


def taken_by(function: Callable[..., Any], arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a `fit`'s arguments that are options of `function`."""
    options = inspect.signature(function).parameters.values()
    return {each.name: arguments[each.name] for each in options if each.kind == each.KEYWORD_ONLY}


def labelled(model: pm.Model, variables: Mapping[str, np.ndarray], chains: int) -> xr.Dataset:
    """Flat draws as a Dataset with the model's dimensions."""
    arrays, coords = {}, {}
    draws = len(next(iter(variables.values()))) // chains
    for name, values in variables.items():
        declared = [*model.named_vars_to_dims.get(name, ()), *[None] * values.ndim]
        dims = [declared[axis] or f"{name}_dim_{axis}" for axis in range(values.ndim - 1)]
        for dim in variables.keys() & {"chain", "draw", *dims}:
            raise DataError(f"{dim} names both a variable and a dimension of {name}. Rename that variable.")
        for dim, length in zip(dims, values.shape[1:], strict=True):
            if dim not in coords:
                labels = model.coords.get(dim)
                coords[dim] = np.arange(length) if labels is None else pd.Index(labels).to_numpy()
        arrays[name] = (("chain", "draw", *dims), values.reshape(chains, draws, *values.shape[1:]))
    return xr.Dataset(arrays, {"chain": np.arange(chains), "draw": np.arange(draws), **coords})


def observed_values(model: pm.Model) -> dict[str, np.ndarray]:
    tensors = [getattr(value, "values", value) for value in map(model.rvs_to_values.get, model.observed_RVs)]
    values = uncompiled([], tensors)() if tensors else []
    return {rv.name: np.array(value) for rv, value in zip(model.observed_RVs, values, strict=True)}


def constant_data(model: pm.Model) -> xr.Dataset:
    """The model's `pm.Data`, by which PyMC tells whether they have changed since sampling."""
    values = {variable.name: np.array(variable.get_value())[None] for variable in model.data_vars}
    return labelled(model, values, 1).isel(chain=0, draw=0, drop=True) if values else xr.Dataset()


def labelled_statistics(statistics: Mapping[str, np.ndarray]) -> xr.Dataset:
    chains, draws = statistics["diverging"].shape
    arrays = {name: (("chain", "draw"), values) for name, values in statistics.items()}
    return xr.Dataset(arrays, {"chain": np.arange(chains), "draw": np.arange(draws)})


def flat(posterior: xr.Dataset) -> Variables:
    """Each variable with its chains laid end to end."""
    return {str(name): v.values.reshape(len(v) * v.shape[1], *v.shape[2:]) for name, v in posterior.data_vars.items()}
