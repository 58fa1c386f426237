"""Rank fits of the same observations."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from bafta_pymc.comparison import folds as folding
from bafta_pymc.comparison.comparable import comparable
from bafta_pymc.comparison.doubts import settled
from bafta_pymc.errors import DataError, choose, listed, quiet, warn
from bafta_pymc.reports.overview import HIGH_PARETO_K
from bafta_pymc.results.analysis import Analysis
from bafta_pymc.results.criteria import log_mean_exp, standard_error, unreliable
from bafta_pymc.results.fit import Fit, analysis_of, scoring_of
from bafta_pymc.results.refits import ROUGH_REFIT, Fold, Refitted, held_out
from bafta_pymc.sampling.records import Settings
from bafta_pymc.utilities.crew import Crew

_LOSSES = ("dic", "dic_half_variance", "predictive_loss")
_BY_REFITS = ("kfold", "future")
Places = Mapping[str, np.ndarray]


def compare(
    fits: Mapping[str, Fit],
    *,
    ic: str = "loo",
    by: str | None = "row",
    refit: bool = False,
    folds: int = 10,
    last: int = 1,
    source: str | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Rank fits by how well they predict what they have not seen, best first.

    Args:
        fits: The fits, by the names to show.
        ic: "loo", "waic", "kfold" or "future"; or "dic", "dic_half_variance" or "predictive_loss".
        by: What is left out: a "row", or a "parent" of individual fertility data. For "kfold", any column, whose
            rows stay in one fold and are predicted together. For "future", the column of time.
        refit: For "loo", refit without each observation whose Pareto k is above 0.7, for its exact term.
        folds: For "kfold", how many. Each takes one refit of each fit.
        last: For "future", how many periods are predicted from the earlier ones.
        source: Of prevalence fits, the one source to score, which they must all have.
        seed: Decides the folds, which are the same for all the fits.

    Returns:
        A row for each fit. The first four criteria come with their standard error (`se`), the loss against the best
        fit (`elpd_diff`), its standard error (`dse`) and stacking weights. `n_high_k` counts unreliable terms.

    Raises:
        DataError: If the fits do not predict the same observations in the same sense.

    Example:
        >>> table = bp.datasets.example("aggregated")
        >>> fits = {name: bp.fertility.fit(table, curve=name, seed=1) for name in ["gamma", "quadratic"]}
        >>> bp.compare(fits, ic="kfold", folds=4).index[0]
        'gamma'

    Reference:
        Vehtari, Gelman and Gabry (2017), Statistics and Computing 27: 1413-1432.
    """
    ic = choose("criterion name", ic, ["loo", "waic", *_BY_REFITS, *_LOSSES])
    by = by or "row"
    places = comparable(fits, source)
    if refit and ic != "loo":
        raise DataError(f'refit=True corrects LOO, but ic is "{ic}". Leave one of them out.')
    if source is not None and ic in _LOSSES:
        raise DataError(f'source= needs a score for each row, which "{ic}" lacks. Use ic="loo".')
    if ic in _LOSSES:
        _warn_of_unreliable({name: fit.pointwise(by=by) for name, fit in fits.items()}, ic, by)
        return _finished(fits, _by_loss(fits, ic, by))
    if ic in _BY_REFITS:
        chosen = _folds(fits, places, ic, by, folds, last, seed)
        terms = {name: _cross_validated(fit, places[name], chosen, ic, by) for name, fit in fits.items()}
    else:
        scored = places if source else dict.fromkeys(fits)
        terms = {name: scoring_of(fit).pointwise(by, refit, scored[name]) for name, fit in fits.items()}
    _warn_of_unreliable(terms, ic, by)
    return _finished(fits, _by_accuracy(terms, ic))


def compare_surely(fits: Mapping[str, Fit], by: str, most_refits: int, crew: Crew) -> pd.DataFrame:
    """By LOO, with refits of those fits whose unreliable terms could change the order, the best first."""
    comparable(fits)
    terms = {name: scoring_of(fit).pointwise(by, False) for name, fit in fits.items()}
    refits = {name: functools.partial(_exact_terms, fit, by) for name, fit in fits.items()}
    terms = settled(terms, refits, most_refits, crew)
    _warn_of_unreliable(terms, "loo", by)
    return _finished(fits, _by_accuracy(terms, "loo"))


def stacking_weights(elpd: np.ndarray) -> np.ndarray:
    """The mixture of models that best predicts the left-out observations; `elpd` is (row, model)."""
    density = np.exp(elpd - elpd.max(axis=1, keepdims=True))
    count, models = density.shape
    # The best mixture gives no row less than 1 / count. Below that the log is continued by a line, which stays finite.
    floor = 0.5 / count

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        """It is convex, and its least value is where the weights add up to 1."""
        mixed = density @ weights
        kept = np.maximum(mixed, floor)
        return weights.sum() - np.mean(np.log(kept) + mixed / kept), 1 - density.T @ (1 / kept) / count

    options = {"ftol": 0, "gtol": 1e-10}
    weights = minimize(loss, np.full(models, 1 / models), jac=True, bounds=[(0, None)] * models, options=options).x
    return np.asarray(weights / weights.sum())


def _exact_terms(fit: Fit, by: str) -> pd.DataFrame:
    with quiet():  # the ranking warns of the rough ones that it uses
        return scoring_of(fit).pointwise(by, True)


def _folds(fits: Mapping[str, Fit], places: Places, ic: str, by: str, count: int, last: int, seed: int) -> list[Fold]:
    """With each row as its place among those that are scored."""
    analyses = [analysis_of(fit) for fit in fits.values()]
    first = next(iter(places.values()))
    if ic == "kfold":
        units = (
            np.arange(len(first)) if by == "row" else folding.column_of(analyses, by, places.values()).factorize()[0]
        )
        return folding.random_folds(units, count, seed)
    timed = next((each for each in analyses if each.time_column()), analyses[0])
    times = folding.column_of(analyses, folding.time_of(timed, None if by == "row" else by), places.values())
    return [folding.last_of(times, last)]


def _cross_validated(fit: Fit, places: np.ndarray, folds: list[Fold], ic: str, by: str) -> pd.DataFrame:
    analysis = analysis_of(fit)
    analysis.check_before_refits()
    own = [Fold(places[fold.rows], fold.units) for fold in folds]
    refit = analysis.refit
    if ic == "future" and len(places) < len(analysis.scored_rows()):
        refit = functools.partial(_without_later_rows, analysis, folding.time_of(analysis, None if by == "row" else by))
    found = held_out(refit, own, _in_two_chains(analysis.settings) if ic == "kfold" else analysis.settings)
    terms = analysis.log_likelihood("row")
    terms = terms.stack(element=terms.dims[2:], create_index=False) if terms.ndim > 3 else terms
    fitted = [log_mean_exp(fold.summed(terms[..., fold.rows].values.reshape(analysis.draw_count, -1))) for fold in own]
    lppd = np.where(np.isnan(found.lppd), np.concatenate(fitted), found.lppd)
    columns = {"lppd": lppd, f"elpd_{ic}": found.elpd, "reliable": found.is_precise}
    table = pd.DataFrame(columns, found.units).sort_index().assign(refitted=True)
    table.attrs["converged"] = bool(found.converged.all())
    return table


def _in_two_chains(settings: Settings) -> Settings:
    """As many draws for less tuning. The folds, not the chains, keep the cores busy."""
    if settings.chains <= 2 or settings.is_plain:
        return settings
    return replace(settings, chains=2, draws=settings.draws * settings.chains // 2)


def _without_later_rows(analysis: Analysis, time: str, fold: Fold, settings: Settings) -> Refitted:
    """One source is scored, but no source may show the refit those periods or later ones."""
    times = folding.column_of([analysis], time, [np.arange(len(analysis.scored_rows()))])
    later = folding.since(times, fold.rows)
    draws, terms, _ = analysis.refit(later, settings)
    return Refitted(draws, terms[:, np.isin(later.rows, fold.rows)], None)


def _by_loss(fits: Mapping[str, Fit], ic: str, by: str) -> pd.DataFrame:
    criteria = pd.DataFrame({name: fit.criteria(by=by) for name, fit in fits.items()}).T.sort_values(ic)
    table = pd.DataFrame({ic: criteria[ic], "diff": criteria[ic] - criteria[ic].min()})
    return table.assign(n_high_k=criteria["n_high_k"].astype(int), converged=True)


def _by_accuracy(terms: Mapping[str, pd.DataFrame], ic: str) -> pd.DataFrame:
    elpd = np.column_stack([rows[f"elpd_{ic}"] for rows in terms.values()])
    loss = elpd[:, [elpd.sum(axis=0).argmax()]] - elpd
    columns = {
        f"elpd_{ic}": elpd.sum(axis=0),
        "se": [standard_error(column) for column in elpd.T],
        f"p_{ic}": [rows["lppd"].sum() for rows in terms.values()] - elpd.sum(axis=0),
        "elpd_diff": loss.sum(axis=0),
        "dse": [standard_error(column) for column in loss.T],
        "weight": stacking_weights(elpd),
        "n_high_k": [len(unreliable(rows)) for rows in terms.values()],
        "converged": [rows.attrs.get("converged", True) for rows in terms.values()],
    }
    return pd.DataFrame(columns, index=list(terms)).sort_values("elpd_diff")


def _warn_of_unreliable(terms: Mapping[str, pd.DataFrame], ic: str, by: str) -> None:
    def among(refitted: bool) -> str:
        counts = {name: (~rows["reliable"] & (rows["refitted"] == refitted)).sum() for name, rows in terms.items()}
        return listed([f"{name} ({count})" for name, count in counts.items() if count], 12)

    if fits := among(refitted=True):
        warn(f"For some left-out units of {fits}, {ROUGH_REFIT}")
    if fits := among(refitted=False):
        call = "bp.compare(fits, " + f'by="{by}", ' * (by != "row") + "refit=True)"
        warn(
            f"Pareto k is above {HIGH_PARETO_K} for some observations of {fits}, so their {ic.upper()} is too "
            f"hopeful. {call} (--refit) gives LOO with those terms exact."
        )


def _finished(fits: Mapping[str, Fit], table: pd.DataFrame) -> pd.DataFrame:
    table.insert(0, "rank", range(len(table)))
    table["converged"] &= np.array([fits[name].converged for name in table.index])
    if not table["converged"].all():
        warn(
            f"These fits did not converge, so their places are unreliable: {listed(table.index[~table['converged']])}."
        )
    return table
