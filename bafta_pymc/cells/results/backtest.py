"""Refit without the last periods, and see how well they are forecast."""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd

from bafta_pymc.blocks.numeric import Arrays
from bafta_pymc.cells.observed import Observed
from bafta_pymc.cells.results.analysis import CellAnalysis
from bafta_pymc.cells.results.estimates import with_intervals
from bafta_pymc.comparison.folds import column_of, last_of, time_of
from bafta_pymc.errors import DataError, warn
from bafta_pymc.sampling.records import CHECKS, flat


@dataclasses.dataclass(frozen=True)
class Backtest:
    """How well held-out figures were forecast.

    Attributes:
        coverage: For each source, the share of them inside the 50% and 95% intervals, and how many there are.
        forecasts: Each figure, with its forecast.
        converged: Whether the refit did.
        scores: The model beside carrying each row's last value forward, on the rows that have one: the coverage,
            the median's mean absolute `error`, and `score95`, the mean interval score. That is the 95% interval's
            width, plus 40 times any distance by which it misses, so lower is better.
    """

    coverage: pd.DataFrame
    forecasts: pd.DataFrame
    converged: bool
    scores: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)

    def __repr__(self) -> str:
        shown = self.scores if len(self.scores) else self.coverage
        return shown.to_string(float_format="{:.4g}".format) + (
            "" if self.converged else "\nThe refit did NOT converge."
        )


def backtest(analysis: CellAnalysis, last: int) -> Backtest:
    data, time = analysis.data, analysis.data.spec.time
    every = np.arange(len(analysis.terms("row").labels))
    fold = last_of(column_of([analysis], time_of(analysis, None), [every]), last)
    held = analysis.by_source(fold)
    kept = [name for name, rows in held.items() if not rows.all()]
    analysis.check_before_refits()
    draws = analysis.refit(fold, analysis.settings).draws
    for problem in draws.problems:
        warn(f"In the backtest: {problem}")
    tables = []
    scores = {}
    rng = analysis.settings.rng(CHECKS)
    for source, outcome in zip(data.sources, analysis.outcomes(), strict=True):
        if source.has_noise and source.name not in kept:
            warn(f"All of {source.name} lies in the held-out periods, so its bias is unknown and it was not forecast.")
        elif held[source.name].any():
            rows = np.flatnonzero(held[source.name])
            values = outcome.replicate(flat(draws.posterior), rows, rng)
            labels = source.rows.iloc[rows][source.spec["dims"]].assign(source=source.name, observed=source.value[rows])
            tables.append(with_intervals(labels, values))
            has_last, carried = _carried_forward(source, rows, str(time), flat(draws.posterior), rng)
            if has_last.any():
                scores[source.name, "model"] = _scores(tables[-1][has_last])
                scores[source.name, "last value"] = _scores(with_intervals(labels[has_last], carried))
    if not tables:
        raise DataError(f"No held-out source can be forecast with last={last}. Hold out fewer periods.")
    forecasts = pd.concat(tables, ignore_index=True)
    coverage = pd.DataFrame({name: _scores(rows) for name, rows in forecasts.groupby("source", sort=False)}).T
    coverage = coverage[["coverage50", "coverage95", "rows"]].astype({"rows": int}).rename_axis("source")
    beside = (
        pd.DataFrame(scores).T.astype({"rows": int}).rename_axis(["source", "forecast"]) if scores else pd.DataFrame()
    )
    return Backtest(coverage, forecasts, not draws.problems, beside)


def _carried_forward(
    source: Observed, rows: np.ndarray, time: str, draws: Arrays, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Which of the held-out `rows` have an earlier figure, and forecasts (draw, row) that nothing has changed since.

    They have the sampling error of both figures.
    """
    table = pd.DataFrame(source.codes).sort_values(time)
    place = pd.Series(table.index, table.index).where(~table.index.isin(rows))
    series = [table[dim] for dim in table if dim != time] or [0 * table[time]]
    last = place.groupby(series).ffill().loc[rows].dropna()
    new = last.index.to_numpy()
    old = last.to_numpy(int)
    ones = np.ones((len(next(iter(draws.values()))), 1))
    noise = draws[f"{source.name}_noise_sd"][:, None] if f"{source.name}_noise_sd" in draws else 0.0
    again = source.draw(ones * source.clipped_direct()[old], source.size[old], source.unit[old], 0.0, noise, rng)
    return np.isin(rows, new), source.draw(
        again / source.divisor[old], source.size[new], source.unit[new], 0.0, noise, rng
    )


def _scores(forecasts: pd.DataFrame) -> dict[str, float]:
    observed, lower, upper = (forecasts[name] for name in ("observed", "lower95", "upper95"))
    return {
        "coverage50": observed.between(forecasts["lower50"], forecasts["upper50"]).mean(),
        "coverage95": observed.between(lower, upper).mean(),
        "score95": (upper - lower + 40 * (observed - observed.clip(lower, upper)).abs()).mean(),
        "error": (observed - forecasts["median"]).abs().mean(),
        "rows": len(forecasts),
    }
