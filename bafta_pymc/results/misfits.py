"""Posterior predictive checks of the total, the spread, the zeros and the patterns, as plain sentences."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bafta_pymc.blocks.numeric import Arrays
from bafta_pymc.reports.text import number
from bafta_pymc.results.pointwise import BLOCK, Outcome

_REPLICATES = 800
# A long table starts with fewer, which settle all but the close cases.
_VALUES_AT_FIRST, _FEWEST_REPLICATES = 200_000, 40
# A longer table is checked on a random sample of its rows.
_MOST_ROWS = 10_000
# A check fails if a smaller share of the replicates is as extreme as the data. A fit has several checks.
_RARE = 0.004
# It must also be out by so much, or a very large table would fail on what nobody cares about.
_LEAST_ERROR, _LEAST_SPREAD_RATIO = 0.03, 1.25
_STRETCHES, _FINE_STRETCHES = 8, 40


@dataclass(frozen=True)
class Pattern:
    """Something that each row has, such as its age or its region, along which the model should follow the data."""

    name: str
    values: np.ndarray
    remedy: str
    # Whether neighbouring values are checked together.
    is_ordered: bool = False
    # What the values stand for, if they are places in a list.
    labels: Sequence[object] | None = None


@dataclass(frozen=True)
class Check:
    """An outcome, what its values are called in the plural, and the remedy for each way of missing them."""

    outcome: Outcome
    noun: str
    total: str
    # Empty where the spread would only repeat a pattern.
    more_spread: str
    less_spread: str
    # None where the values are no counts.
    more_zeros: str | None = None
    fewer_zeros: str | None = None
    patterns: Sequence[Pattern] = ()


def misfits(checks: Sequence[Check], some_draws: Callable[[int], Arrays], rng: np.random.Generator) -> list[str]:
    """`some_draws` gives any number of the posterior's draws."""
    with np.errstate(all="ignore"):
        return [sentence for check in checks for sentence in _settled(check, some_draws, rng)]


class _TooClose(Exception):
    """More replicates could change the verdict."""


def _settled(check: Check, some_draws: Callable[[int], Arrays], rng: np.random.Generator) -> list[str]:
    count = max(_VALUES_AT_FIRST // len(check.outcome.observed), _FEWEST_REPLICATES)
    while 2 * count < _REPLICATES:
        with contextlib.suppress(_TooClose):
            return list(_Comparison(check, some_draws(count), rng).sentences())
        count *= 4
    return list(_Comparison(check, some_draws(_REPLICATES), rng).sentences())


class _Comparison:
    def __init__(self, check: Check, draws: Arrays, rng: np.random.Generator) -> None:
        outcome, self.check = check.outcome, check
        self.rows = np.sort(rng.permutation(len(outcome.observed))[:_MOST_ROWS])
        self.observed = outcome.observed[self.rows].astype(float)
        step = BLOCK * _REPLICATES // len(next(iter(draws.values())))
        blocks = np.split(outcome.unit_of_row[self.rows], range(step, len(self.rows), step))
        # Each gives (replicate, row).
        self._replicates = lambda: np.hstack([outcome.replicate(draws, units, rng) for units in blocks]).astype(float)
        self.replicated = self._replicates()
        # Few replicates lie nearer to their own means than the data can, so their twins then set the scale.
        self.usual = self.replicated if len(self.replicated) == _REPLICATES else self._replicates()
        # A count whose replicates hardly vary would otherwise decide it all.
        self.least_sd = 0.3 if check.more_zeros else 1e-300
        self.among = "" if len(self.rows) == len(outcome.observed) else f"in a sample of {len(self.rows):,} rows "

    def sentences(self) -> Iterator[str]:
        if not (np.isfinite(self.replicated).all() and np.isfinite(self.usual).all()):
            yield f"The model draws {self.check.noun} that are not finite. {self.check.total}"
            return
        if self.usual is not self.replicated and not self.check.more_zeros and not np.ptp(self.usual, axis=0).all():
            raise _TooClose  # a value that is rare, and no count, has no scale among so few
        # A missed mean also shows as spread and zeros, so it comes first.
        yield from self._total()
        for pattern in self.check.patterns:
            yield from self._pattern(pattern)
        yield from [*self._spread(), *self._zeros()] or self._shape()

    def _total(self) -> Iterator[str]:
        seen, totals = self.observed.sum(), self.replicated.sum(axis=1)
        if abs(np.median(totals) - seen) > _LEAST_ERROR * np.abs(self.observed).sum() and _is_outside(seen, totals):
            yield (
                f"The model misses the total: {self.among}the {self.check.noun} add up to {number(seen)}, where it "
                f"expects {_expected(totals)}. {self.check.total}"
            )

    def _spread(self) -> Iterator[str]:
        mean = self.usual.mean(axis=0)
        sd = np.maximum(self.usual.std(axis=0), self.least_sd)
        seen, usual = ((((values - mean) / sd) ** 2).sum(axis=-1) for values in (self.observed, self.replicated))
        noun = self.check.noun
        ratio = seen / usual.mean()
        if self.check.more_spread and ratio > _LEAST_SPREAD_RATIO and _is_greatest(np.append(seen, usual)):
            yield f"The {noun} vary more than the model allows: {ratio:.1f} times in variance. {self.check.more_spread}"
        if not self.check.less_spread or ratio >= 1 / _LEAST_SPREAD_RATIO:
            return
        # The data lie nearer to their own fit than replicates do, so too little spread is judged draw by draw,
        # against twins of the replicates from the same draws.
        twins = self._replicates() if self.usual is self.replicated else self.usual
        near, far = ((np.abs(values - twins) / sd).sum(axis=1) for values in (self.observed, self.replicated))
        if _is_greatest(np.append(0, near - far)):
            yield f"The {noun} vary less than the model allows: {ratio:.2f} times in variance. {self.check.less_spread}"

    def _zeros(self) -> Iterator[str]:
        seen, usual = (self.observed == 0).sum(), (self.replicated == 0).sum(axis=1)
        remedy = self.check.more_zeros if seen > usual.mean() else self.check.fewer_zeros
        if remedy and abs(usual.mean() - seen) > _LEAST_ERROR * seen and _is_outside(seen, usual):
            yield (
                f"The model misses the zeros: {self.among}{seen:,} rows have no {self.check.noun}, where it expects "
                f"{_expected(usual)}. {remedy}"
            )

    def _shape(self) -> Iterator[str]:
        """A flexible spread can match both the variance and the zeros of counts that have two peaks."""
        if not self.check.more_zeros:
            return
        edges = np.unique([1, 2, 3, *np.quantile(self.replicated[:20], np.arange(1, 8) / 8, method="nearest").clip(1)])
        rows, scores = self._scored(
            lambda values: np.diff([(values < edge).sum(axis=-1) for edge in (*edges, np.inf)], axis=0, prepend=0).T
        )
        misplaced = np.abs(rows[0] - rows[1:].mean(axis=0)).sum() / 2
        if misplaced > _LEAST_ERROR * len(self.observed) and _is_greatest((scores**2).sum(axis=1)):
            worst = int(np.argmax(np.abs(scores[0])))
            low, high = np.array([0, *edges, np.inf])[[worst, worst + 1]]
            counts = f"{low:g}" + ("" if high == low + 1 else " or more" if high == np.inf else f" to {high - 1:g}")
            remedy = self.check.more_zeros if scores[0, 0] > 0 else self.check.less_spread
            yield (
                f"The model misses the shape of the counts: {self.among}{rows[0, worst]:,} rows have {counts} "
                f"{self.check.noun}, {_against(rows[0, worst], rows[1:, worst])}. {remedy}"
            )

    def _pattern(self, pattern: Pattern) -> Iterator[str]:
        values = np.asarray(pattern.values)[self.rows]
        part = _stretches(values, _STRETCHES) if pattern.is_ordered else pd.factorize(values)[0]
        totals, scores = self._totals(part)
        seen = totals[0]
        mean = totals[1:].mean(axis=0)
        matters = np.abs(seen - mean) > _LEAST_ERROR * np.abs(mean)
        if len(seen) < 2 or not matters.any():
            return
        is_far = _is_greatest((scores**2).sum(axis=1))
        if is_far or (pattern.is_ordered and self._has_runs(values)):
            how = "" if is_far else " (it is too high, or too low, over long stretches)"
            worst = int(np.argmax(np.abs(scores[0]) * matters))
            there = values[part == np.unique(part)[worst]]
            first, last = (there.min(), there.max()) if pattern.is_ordered else (there[0], there[0])
            if pattern.labels is not None:
                first, last = pattern.labels[first], pattern.labels[last]
            where = _label(first) if first == last else f"{_label(first)} to {_label(last)}"
            there = f"the {self.check.noun} there add up to {number(seen[worst])}"
            yield (
                f"The model misses the pattern by {pattern.name}{how}, most of all at {where}: "
                f"{self.among}{there}, {_against(seen[worst], totals[1:, worst])}. {pattern.remedy}"
            )

    def _has_runs(self, values: np.ndarray) -> bool:
        """A flexible spread can swallow a wrong shape, but then neighbours err on the same side."""
        scores = self._totals(_stretches(values, _FINE_STRETCHES))[1]
        return _is_greatest((scores[:, 1:] * scores[:, :-1]).sum(axis=1) / (scores**2).sum(axis=1).clip(1e-300))

    def _totals(self, part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(part, kind="stable")
        starts = np.flatnonzero(np.diff(part[order], prepend=-2))
        return self._scored(lambda values: np.add.reduceat(values[..., order], starts, axis=-1))

    def _scored(self, sums: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Some sums and their standard scores: the data's in the first row, then the replicates'."""
        totals = np.vstack([sums(self.observed), sums(self.replicated)])
        usual = totals[1:] if self.usual is self.replicated else sums(self.usual)
        return totals, (totals - usual.mean(axis=0)) / np.maximum(usual.std(axis=0), self.least_sd)


def _stretches(values: np.ndarray, most: int) -> np.ndarray:
    """Runs of neighbouring values, with about as many rows in each."""
    distinct, place, sizes = np.unique(values, return_inverse=True, return_counts=True)
    if len(distinct) <= most:
        return place
    return np.asarray(((np.cumsum(sizes) - sizes / 2) * most / len(values)).astype(int)[place])


def _is_greatest(statistics: np.ndarray) -> bool:
    """Whether the first, which is the data's, is beyond nearly all of a full set of replicates."""
    seen, others = statistics[0], statistics[1:]
    if (others >= seen).sum() >= _RARE * _REPLICATES:
        return False
    if len(others) == _REPLICATES or seen - others.max() > 2 * (others.max() - np.median(others)) > 0:
        return True
    raise _TooClose


def _is_outside(seen: float, usual: np.ndarray) -> bool:
    return _is_greatest(np.append(seen, usual) * (1 if seen > np.median(usual) else -1))


def _expected(values: np.ndarray) -> str:
    return " to ".join(number(end) for end in np.quantile(values, [0.025, 0.975], method="nearest"))


def _against(seen: float, usual: np.ndarray) -> str:
    """Many parts can miss together, though each alone is within its interval."""
    lower, upper = np.quantile(usual, [0.025, 0.975], method="nearest")
    if lower <= seen <= upper:
        return f"which is {'high' if seen > usual.mean() else 'low'} but possible; it is the parts together that miss"
    return f"where it expects {_expected(usual)}"


def _label(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
