"""Fit again without some rows, and see how probable they then are."""

from __future__ import annotations

import contextvars
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
import pytensor

from bafta_pymc.errors import warn
from bafta_pymc.results.criteria import log_mean_exp
from bafta_pymc.sampling.as_written import sample_as_written
from bafta_pymc.sampling.nuts import available_cores, one_blas_thread
from bafta_pymc.sampling.progress import progress_bar
from bafta_pymc.sampling.records import Draws, Settings, Strategy

# An average of likelihoods that rests on fewer effective draws than this is not to be trusted.
_FEWEST_EFFECTIVE = 10
_SECONDS_WORTH_A_NOTICE = 60


@dataclass(frozen=True)
class Fold:
    """The places of the rows that are left out, in order, and the unit in which each is scored with others."""

    rows: np.ndarray
    units: np.ndarray

    def summed(self, terms: np.ndarray) -> np.ndarray:
        """From (draw, row) to (draw, unit), with the units in order."""
        order = np.argsort(self.units, kind="stable")
        return np.add.reduceat(terms[:, order], np.flatnonzero(np.diff(self.units[order], prepend=-1)), axis=1)

    @property
    def is_by_row(self) -> bool:
        return len(np.unique(self.units)) == len(self.units)

    def mask(self, count: int) -> np.ndarray:
        return np.isin(np.arange(count), self.rows)


@dataclass(frozen=True)
class HeldOut:
    """For each unit of some folds, in the order of the folds."""

    units: np.ndarray
    elpd: np.ndarray
    is_shaky: np.ndarray
    converged: bool


# (a fold, the settings) -> the draws of the fit without it, and the log-likelihood of its units as (draw, unit)
Refit = Callable[[Fold, Settings], tuple[Draws, np.ndarray]]


def held_out(refit: Refit, folds: Sequence[Fold], settings: Settings) -> HeldOut:
    """The refits run side by side, each on one core. Their draws do not depend on that."""
    cores = settings.cores or available_cores()
    workers = 1 if settings.is_plain else min(cores, len(folds))
    each = replace(settings, cores=max(1, cores // workers), progress=False)

    def score(fold: Fold) -> tuple[np.ndarray, np.ndarray, list[str]]:
        draws, terms = refit(fold, each)
        effective = len(terms) * np.exp(2 * log_mean_exp(terms) - log_mean_exp(2 * terms))
        return log_mean_exp(terms), ~(effective >= _FEWEST_EFFECTIVE), draws.problems

    began, results = time.perf_counter(), []
    with progress_bar("Refitting", len(folds), settings.progress) as show, one_blas_thread():
        pool = ThreadPoolExecutor(workers)
        try:
            for future in [pool.submit(contextvars.copy_context().run, score, fold) for fold in folds]:
                results.append(future.result())
                show(len(results))
                left = (time.perf_counter() - began) * (len(folds) / len(results) - 1)
                if len(results) == workers and left > _SECONDS_WORTH_A_NOTICE:
                    warn(f"The {len(folds)} refits will take about {left / 60:.0f} more minute(s).", always=True)
        finally:
            pool.shutdown(cancel_futures=True)
    elpd, shaky, problems = zip(*results, strict=True)
    if failed := [each for each in problems if each]:
        warn(f"{len(failed)} of {len(folds)} refit(s) did not converge. {failed[0][0]}")
    units = np.concatenate([np.unique(fold.units) for fold in folds])
    return HeldOut(units, np.concatenate(elpd), np.concatenate(shaky), not failed)


def sample_without(model: pm.Model, left_out: Mapping[str, np.ndarray], settings: Settings, hints: Strategy) -> Draws:
    """Of `model`, which is changed so that these observed variables lack the terms where their masks are true."""
    with model:
        for name, mask in left_out.items():
            rv = model[name]
            terms = pm.logp(rv, model.rvs_to_values[rv], warn_rvs=False).ravel()
            model.observed_RVs.remove(rv)
            pm.Potential(f"{name}_kept", terms[pytensor.shared(np.flatnonzero(~mask))])
    return sample_as_written(model, settings, hints)
