"""Fit again without some rows, and see how probable they then are."""

from __future__ import annotations

import contextvars
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_expit, logsumexp

from bafta_pymc.blocks.numeric import Arrays
from bafta_pymc.errors import DataError, listed, warn
from bafta_pymc.results.criteria import log_mean_exp
from bafta_pymc.sampling.nuts import one_blas_thread
from bafta_pymc.sampling.progress import progress_bar
from bafta_pymc.sampling.records import Draws, Settings

# An average of likelihoods that rests on fewer effective draws than this is not to be trusted.
_FEWEST_EFFECTIVE = 10
_SECONDS_WORTH_A_NOTICE = 60
ROUGH_REFIT = (
    "the refit did not converge, or few of its draws come near the data, so those terms are rough. Check those rows, "
    "or try a model that allows for them. More draws help only a little."
)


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

    def of_wholes(self, whole_of_row: np.ndarray) -> Fold | None:
        """The same fold with wholes, such as parents, in place of rows. None if it splits any of them."""
        wholes, units = np.unique([whole_of_row[self.rows], self.units], axis=1)
        is_split = len(set(wholes)) < len(wholes) or np.isin(whole_of_row, wholes).sum() > len(self.rows)
        return None if is_split else Fold(wholes, units)

    def mask(self, count: int) -> np.ndarray:
        return np.isin(np.arange(count), self.rows)


class HeldOut(NamedTuple):
    """For each unit of some folds, in the order of the folds."""

    units: np.ndarray
    elpd: np.ndarray
    # Whether the term rests on enough draws, and whether its refit converged.
    is_precise: np.ndarray
    converged: np.ndarray
    # Of a unit of several rows, by the same formula under the whole fit. NaN for the rest.
    lppd: np.ndarray


class Refitted(NamedTuple):
    draws: Draws
    # The log-likelihood of the fold's units, as (draw, unit). NaN for a source whose bias the refit could not learn.
    terms: np.ndarray
    # The very same function of the whole fit's draws. None unless those terms are all that the refit left out.
    seen: Callable[[], np.ndarray] | None

    @classmethod
    def scored(cls, draws: Draws, score: Callable[[Arrays], np.ndarray], own: Arrays, whole: Arrays) -> Refitted:
        return cls(draws, score(own), lambda: score(whole))


def held_out(refit: Callable[[Fold, Settings], Refitted], folds: Sequence[Fold], settings: Settings) -> HeldOut:
    """The refits run side by side, each on one core. Their draws do not depend on that."""
    cores = settings.usable_cores
    workers = 1 if settings.is_plain else min(cores, len(folds))
    each = replace(settings, cores=max(1, cores // workers), progress=False)

    def score(fold: Fold) -> tuple[HeldOut, list[str]]:
        refitted = refit(fold, each)
        return _scored(fold, refitted), refitted.draws.problems

    began = time.perf_counter()
    results = []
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
    parts, problems = zip(*results, strict=True)
    if failed := [each for each in problems if each]:
        warn(f"{len(failed)} of {len(folds)} refit(s) did not converge. {failed[0][0]}")
    return HeldOut(*map(np.concatenate, zip(*parts, strict=True)))


def _scored(fold: Fold, refitted: Refitted) -> HeldOut:
    draws, terms, seen = refitted
    if np.isnan(terms).any():
        raise DataError("A biased source is left out whole, so nothing says what its bias is. Leave out less of it.")
    if (is_impossible := np.isneginf(terms).all(axis=0)).any():
        places = fold.rows[np.isin(fold.units, np.unique(fold.units)[is_impossible])]
        raise DataError(
            f"Fitted without them, the model says that the rows at the places {listed(places)} (from 0) cannot happen, "
            "so they have no score. Use a link or a likelihood that allows them, or leave out fewer rows at a time."
        )
    count = terms.shape[1]
    whole = seen() if seen and (count == 1 or not fold.is_by_row) else None
    elpd, effective = bridged(terms[:, 0], whole[:, 0]) if whole is not None and count == 1 else _averaged(terms)
    return HeldOut(
        np.unique(fold.units),
        np.atleast_1d(elpd),
        np.atleast_1d(effective >= _FEWEST_EFFECTIVE),
        np.full(count, not draws.problems),
        np.full(count, np.nan) if whole is None or fold.is_by_row else log_mean_exp(whole),
    )


def _averaged(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log of each unit's mean likelihood, and the effective draws that it rests on."""
    return log_mean_exp(terms), len(terms) * np.exp(2 * log_mean_exp(terms) - log_mean_exp(2 * terms))


def bridged(unseen: np.ndarray, seen: np.ndarray) -> tuple[float, float]:
    """The same for one unit, by bridge sampling between the fits without it and with it (Meng and Wong 1996).

    A surprising row is likely only in the far tail of the refit, where the other fit has most of its draws.
    """
    shift = np.log(len(seen) / len(unseen))

    def log_overlaps(elpd: float) -> tuple[float, float]:
        return logsumexp(log_expit(unseen - elpd + shift)), logsumexp(log_expit(elpd - seen - shift))

    if not (np.isfinite(seen).all() and np.isfinite(unseen.max())):
        return float(log_mean_exp(unseen)), 0.0
    ends = min(unseen.max(), seen.min()) - 50, max(unseen.max(), seen.max()) + 50
    elpd = brentq(lambda guess: np.subtract(*log_overlaps(guess)), *ends, maxiter=2000)
    return elpd, float(np.exp(log_overlaps(elpd)[0]))
