"""Simulation-based calibration: do the posteriors cover values drawn from their own prior?"""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from bafta_pymc.batch.grid import fit_many
from bafta_pymc.blocks.numeric import Arrays
from bafta_pymc.errors import DataError, listed, quiet, warn, whole_number
from bafta_pymc.families.entries import package
from bafta_pymc.results.analysis import Analysis
from bafta_pymc.results.fit import analysis_of
from bafta_pymc.results.record import Tables
from bafta_pymc.sampling.diagnostics import Standard, scalars
from bafta_pymc.sampling.records import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The chance that a right model fails, over all its parameters together.
FALSE_ALARM = 0.01
_RANKED_DRAWS = 99
_GRID = np.arange(1, 20) / 20


class _RoughSettings(Settings):
    # A rank among 99 draws needs far less precision than a published interval does.
    standard = Standard(most_rhat=1.05, least_ess=100, most_divergence_rate=0.01)


def calibrate(
    family: Any,
    table: Any,
    *,
    simulations: int = 200,
    fit_with: Mapping[str, Any] | None = None,
    executor: Any = None,
    workers: int | None = None,
    draws: int = 400,
    tune: int = 300,
    chains: int = 2,
    seed: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Calibration:
    """Draw parameters from the prior, simulate a table from each, fit it, and see where the truth ranks.

    Args:
        family: Its name, or its module such as `bp.fertility`.
        table: The design: what the family's `fit` takes. Its ages, sample sizes and covariates
            are kept, and it sets the scale of default priors; its outcomes are simulated afresh.
        simulations: How many tables.
        fit_with: Options that differ when fitting, to see what a wrong model would do.
        executor: As for `bp.fit_many`.
        workers: As for `bp.fit_many`.
        draws: As for `fit`.
        tune: As for `fit`.
        chains: As for `fit`.
        seed: The same seed gives the same result.
        progress: Whether to show a progress bar.
        options: The model's options, as for `fit`.

    Returns:
        The ranks of the true values among the draws, with each parameter's coverage.

    Example:
        >>> plan = bp.fertility.simulate(ages=range(2, 14), parents=30, seed=1)
        >>> result = bp.calibrate("fertility", plan, curve="gamma", simulations=10, workers=1, seed=1, progress=False)
        >>> coverage = result.summary()

    Reference:
        Talts and others (2018), arXiv:1804.06788.
    """
    fit = package(family).fit
    settings = _RoughSettings(draws, tune, chains, 1, seed, False)
    count = whole_number("simulations", simulations, 2)
    whole_number("draws times chains", draws * chains, _RANKED_DRAWS)
    with quiet():
        # Token fits check the options and fix the priors, which must not follow each simulated table.
        token = functools.partial(fit, table, draws=2, tune=1, chains=1, seed=0, progress=False)
        true_model = analysis_of(token(**options))
        fitted_model = analysis_of(token(**{**options, **fit_with})) if fit_with else true_model
    simulated = itertools.islice(true_model.from_prior(settings.rng()), count)
    tasks = {number: (number, *simulation) for number, simulation in enumerate(simulated)}
    model = functools.partial(_rank, fitted_model, settings)
    batch = fit_many(tasks, {"rank": model}, executor=executor, workers=workers, seed=settings.seed, progress=progress)
    if not batch:
        raise DataError(f"Every simulation failed. The first: {next(iter(batch.failures.values()))}")
    results = pd.concat({key[0]: rows for key, rows in batch.items()}, names=["simulation", "parameter"])
    failures = {number: batch.failures[number, "rank"] for number in tasks if (number, "rank") in batch.failures}
    result = Calibration(results, failures)
    if not result.passed:
        warn(repr(result).rpartition("\n")[2])
    return result


def _rank(model: Analysis, settings: Settings, task: tuple[int, Arrays, Tables], seed: int) -> pd.DataFrame:
    number, truth, tables = task
    rng = np.random.default_rng([seed, number])
    draws = model.sample(tables, dataclasses.replace(settings, seed=int(rng.integers(2**31))))
    names = [name for name in model.parameters if name in truth]
    true_values = np.concatenate([truth[name].ravel() for name in names])
    rows = {}
    for (label, chains), true in zip(scalars(draws.posterior, names), true_values, strict=True):
        values = np.nan_to_num(chains.ravel())  # a draw that overflowed still has a rank
        thinned = values[np.linspace(0, len(values) - 1, _RANKED_DRAWS).astype(int)]
        low, lower, median, upper, high = np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95])
        rank = (thinned < true).sum() + rng.integers((thinned == true).sum() + 1)
        rows[label] = true, median, high - low, rank, lower <= true <= upper, low <= true <= high, not draws.problems
    return pd.DataFrame.from_dict(
        rows, orient="index", columns=["truth", "median", "width90", "rank", "in50", "in90", "converged"]
    )


class Calibration:
    """Made by `bp.calibrate`. Fits that did not converge are counted, and stay in the ranks.

    Attributes:
        results: For each simulation and parameter: the truth, the posterior's median, the width of its
            90% interval, the truth's rank among 99 draws, and whether the intervals cover it.
        failures: Why each simulation that could not be fitted at all failed, by its number.
    """

    def __init__(self, results: pd.DataFrame, failures: Mapping[int, str]) -> None:
        self.results = results
        self.failures = dict(failures)
        self._by_parameter = results.groupby("parameter", sort=False)
        self._count = len(results) // self._by_parameter.ngroups

    @property
    def passed(self) -> bool:
        """Whether no simulation failed and the ranks are uniform, at the 1% level over all parameters."""
        return not self.failures and not len(self._uneven())

    def summary(self) -> pd.DataFrame:
        """A row a parameter: the intervals' coverage, the p-value of uniform ranks, and what the design teaches.

        `width90` is the median width of the 90% interval, `narrowing` that width as a share of the
        prior's, and `error` the median distance of the estimate from the truth.
        """
        groups, rows = self._by_parameter, self.results
        extreme = groups["rank"].apply(lambda ranks: _least_tail(_below(ranks), self._count))
        width = groups["width90"].median()
        return pd.DataFrame(
            {
                "coverage50": groups["in50"].mean(),
                "coverage90": groups["in90"].mean(),
                "p_uniform": (np.searchsorted(self._null, extreme, "right") + 1) / (len(self._null) + 1),
                "width90": width,
                "narrowing": width / (groups["truth"].quantile(0.95) - groups["truth"].quantile(0.05)),
                "error": (rows["median"] - rows["truth"]).abs().groupby("parameter", sort=False).median(),
            }
        )

    def plot(self) -> Figure:
        """Each parameter's rank ECDF less the uniform one. A right model stays inside the band 99 times in 100."""
        from bafta_pymc.reports import plots

        shown = list(self._by_parameter["rank"])[: plots.MOST_PANELS]
        figure, axes = plots.panels(len(shown), size=(2.6, 2.0), sharex=True, sharey=True)
        tail = np.quantile(self._null, FALSE_ALARM)
        x = np.pad(_GRID, 1, constant_values=(0, 1))
        lower, upper = (stats.binom.ppf(q, self._count, x) / self._count - x for q in (tail, 1 - tail))
        for ax, (label, ranks) in zip(axes, shown, strict=True):
            ax.fill_between(x, lower, upper, color="0.88", lw=0)
            ax.plot(x, np.pad(_below(ranks) / self._count - _GRID, 1), color=plots.MODEL, lw=1.3)
            ax.set_title(plots.plain(label), fontsize=10)
        plots.axis_labels(figure, "Fractional rank of the truth", "ECDF less uniform")
        return figure

    def __repr__(self) -> str:
        return f"{self.summary().round(3).to_string()}\n\n{self._verdict()}"

    @functools.cached_property
    def _null(self) -> np.ndarray:
        """The sorted test statistics of uniform ranks, by simulation (after Säilynoja and others 2022)."""
        bins = np.random.default_rng(0).multinomial(self._count, np.diff(_GRID, prepend=0, append=1), 40_000)
        return np.sort(_least_tail(bins.cumsum(axis=1)[:, :-1], self._count))

    def _uneven(self) -> pd.Index:
        p = self.summary()["p_uniform"]
        return p.index[p <= max(FALSE_ALARM / len(p), 1 / len(self._null))]

    def _verdict(self) -> str:
        unconverged = int((~self.results["converged"]).groupby("simulation").any().sum())
        counts = f"{self._count:,} simulations, {unconverged} not converged"
        uneven = self._uneven()
        verdict = (
            f"NOT calibrated: the ranks of {listed(uneven)} are not uniform ({counts})."
            if len(uneven)
            else f"The ranks are uniform ({counts})."
        )
        if self.failures:
            first = self.failures[min(self.failures)]
            verdict += f" Another {len(self.failures):,} could not be fitted, so the check fails. The first: {first}"
        return verdict


def _below(ranks: pd.Series) -> np.ndarray:
    return np.asarray((ranks.to_numpy()[:, None] < np.round(_GRID * (_RANKED_DRAWS + 1))).sum(axis=0))


def _least_tail(below: np.ndarray, count: int) -> Any:
    """The least binomial tail probability along the grid."""
    possible = np.arange(count + 1)[:, None]
    tails = np.minimum(stats.binom.cdf(possible, count, _GRID), stats.binom.sf(possible - 1, count, _GRID))
    return tails[below, np.arange(len(_GRID))].min(axis=-1)
