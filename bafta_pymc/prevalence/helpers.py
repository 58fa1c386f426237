"""Turn what studies publish into sources and priors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bafta_pymc.cells.declarations import Exchangeable, Trend
from bafta_pymc.cells.system import TREND_SDS
from bafta_pymc.errors import DataError, listed, unknown_name, warn
from bafta_pymc.modelling.covariates import as_list
from bafta_pymc.prevalence.result import PrevalenceFit
from bafta_pymc.results.fit import analysis_of
from bafta_pymc.tables.reading import Source, open_table
from bafta_pymc.tables.table import Table

_MOST_REGRESSORS = 5000


def effective_counts(table: Source, *, outcome: str, weight: str, by: Sequence[str]) -> pd.DataFrame:
    """Successes and trials for each cell of `by`, from a survey's rows of a 0 or 1 `outcome` and a `weight`.

    A cell's design effect is 1 + var(w) / mean(w)^2. Every cell's size is divided by the median
    of these, and multiplied by its weighted prevalence. Both counts are rounded.

    Args:
        table: A file or a DataFrame, with a row for each respondent.
        outcome: The column of 0 and 1.
        weight: The column of survey weights.
        by: The columns that make the cells.

    Returns:
        A row for each cell, with the columns successes and trials.

    Raises:
        DataError: If an outcome or a weight cannot be used.
    """
    checked = open_table(table, [outcome, weight, *as_list(by)])
    outcome, weight = checked.column(outcome), checked.column(weight)
    y, w = checked.numbers(outcome, truth=True), checked.numbers(weight)
    checked.fault((y != 0) & (y != 1) & ~np.isnan(y), outcome, "but it must be 0 or 1. Correct it")
    checked.fault(w <= 0, weight, "but a weight must be positive. Correct it")
    cells = pd.DataFrame({"w": w, "wy": w * y}).groupby(_keys(checked, by))
    effect = 1 + cells["w"].var() / cells["w"].mean() ** 2
    trials = cells.size() / (effect.median() if effect.notna().any() else 1.0)
    return (
        pd.DataFrame({"successes": trials * cells["wy"].sum() / cells["w"].sum(), "trials": trials})
        .round()
        .astype(int)
        .reset_index()
    )


def counts_from_intervals(
    table: Source, *, estimate: str, lower: str, upper: str, by: Sequence[str] = ()
) -> pd.DataFrame:
    """A copy of `table` with the successes and trials that its prevalences and their 95% intervals imply.

    The size is 16 p (1 - p) / width^2; with `by`, its median within each such group. Neither count is rounded.

    Args:
        table: A file or a DataFrame.
        estimate: The column of prevalences, from 0 to 1.
        lower: That of the intervals' lower ends.
        upper: That of their upper ends.
        by: Columns whose groups share one size.

    Returns:
        The table, with the columns successes and trials.

    Raises:
        DataError: If a prevalence is outside its interval, or no size follows from it.
    """
    checked = open_table(table, [estimate, lower, upper])
    titles = [checked.column(name) for name in (estimate, lower, upper)]
    p, low, high = map(checked.numbers, titles)
    checked.fault((p < 0) | (p > 1), titles[0], "but a prevalence lies between 0 and 1. Divide percentages by 100")
    checked.fault(
        (low > p) | (p > high) | ((high <= low) & (not by)),
        titles[0],
        "outside its interval, or the interval is empty. Correct it",
    )
    size = pd.Series(16 * p * (1 - p) / np.where(high > low, high - low, np.nan) ** 2)
    size = size.groupby(_keys(checked, by)).transform("median") if by else size
    checked.raise_faults()
    checked.fault(
        ~(size > 0).to_numpy(), titles[0], "from which no size follows. Pool the size over more rows with by="
    )
    return checked.typed_frame().assign(successes=p * size.to_numpy(), trials=size.to_numpy())


def trend_prior(fit: PrevalenceFit, term: str | None = None, *, multiplier: float = 1.0) -> Trend:
    """A `Trend` prior that resembles the posterior of a trend in another fit; by default its main effect of time.

    Each half-normal scale is the root mean square of that SD's draws, times `multiplier`. The
    damping gets the beta distribution with the draws' mean and `multiplier` times their variance.

    Args:
        fit: A fit with a trend, such as that of a similar country.
        term: The term whose trend it is.
        multiplier: Above 1, it makes the prior wider.

    Returns:
        A `Trend`, for `terms=`.
    """
    data, draws = analysis_of(fit).data, analysis_of(fit).flat
    trends = {":".join(t.dims): t for t in data.terms if isinstance(t.prior, Trend)}
    name = term or str(data.spec.time)
    if name not in trends:
        raise unknown_name("trend", name, trends)
    found, k = trends[name], Exchangeable(multiplier).scale
    assert isinstance(found.prior, Trend)
    low, high = found.prior.damping_range
    share = (draws[f"{found.name}_phi"] - low) / (high - low)
    mean = share.mean()
    total = mean * (1 - mean) / (k * share.var()) - 1
    if total <= 0:
        raise DataError(
            f"multiplier is {k:g}, but no beta distribution has so large a variance. "
            f"Keep it below {k * (total + 1):.3g}."
        )
    scales: dict[str, Any] = {sd: k * float(np.sqrt(np.mean(draws[f"{found.name}_{sd}"] ** 2))) for sd in TREND_SDS}
    return Trend(**scales, damping=(float(mean * total), float((1 - mean) * total)), damping_range=(low, high))


def least_squares_noise(table: Source, *, estimate: str, terms: Sequence[str], linear: str | None = None) -> float:
    """The residual variance of the log of `estimate`, regressed on `terms` such as ["age", "age:year"].

    Each level of a term has its own effect, except that the column named by `linear`, such as the year, gets
    straight lines. The result is a guide to `ScaledInvChi2`'s `scale_squared` for a log-normal source.

    Args:
        table: A file or a DataFrame.
        estimate: The column of estimates.
        terms: Columns, and interactions of them.
        linear: A column to take as a number.

    Returns:
        The variance, on the log scale.

    Raises:
        DataError: If an estimate is not positive, or the terms leave no noise.
    """
    checked = open_table(table, [estimate])
    title = checked.column(estimate)
    if (absent := np.isnan(checked.numbers(title, blank=True))).any():
        checked.raise_faults()
        warn(f"{checked.where(absent)}: {title} is missing, so {absent.sum():,} row(s) were left out.")
        checked.frame = checked.frame[~absent]
    values = checked.numbers(title)
    checked.fault(values <= 0, title, "which has no logarithm. Remove the row")
    checked.raise_faults()
    x = _regressors(checked, as_list(terms), linear)
    if x.shape[1] > _MOST_REGRESSORS:
        raise DataError(
            f"The terms have {x.shape[1]:,} effects, above the limit of {_MOST_REGRESSORS:,}. Leave some out."
        )
    effects, _, rank, _ = np.linalg.lstsq((x.T @ x).toarray(), x.T @ np.log(values), rcond=1e-11)
    if rank >= len(values):
        raise DataError(
            f"The terms {listed(terms)} fit {checked.place} exactly, leaving no noise to measure. Leave some out."
        )
    return float(((np.log(values) - x @ effects) ** 2).sum() / (len(values) - rank))


def _regressors(table: Table, terms: Sequence[str], linear: str | None) -> Any:
    rows = np.arange(len(table.frame))
    blocks = [(np.ones(len(rows)), 0 * rows)]
    if linear is not None:
        if not any(linear in term.split(":") for term in terms):
            raise DataError(f'linear is "{linear}", which no term has. Add it to the terms, or leave linear out.')
        along = table.numbers(table.column(linear))
        table.raise_faults()
        along = (along - along.mean()) / (along.std() or 1.0)
    for names in (term.split(":") for term in terms):
        keys = _keys(table, [name for name in names if name != linear])
        level = pd.Series(rows).groupby(keys).ngroup().to_numpy() if keys else 0 * rows
        blocks.append((np.ones(len(rows)), level))
        if linear in names:
            blocks.append((along, level))
    return sparse.hstack([sparse.csr_array((values, (rows, level))) for values, level in blocks])


def _keys(table: Table, names: Sequence[str]) -> list[pd.Series]:
    keys = [pd.Series(table.values(table.column(name)), name=name) for name in as_list(names)]
    table.raise_faults()
    return keys
