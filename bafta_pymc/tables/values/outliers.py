"""Rows whose rate is wildly unlike the rest, as a slipped decimal point makes it.

Real rates vary a great deal, so being far from the mean is not enough. A row must be cut off from
all the others by a gap that neither chance nor their own spread explains.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from bafta_pymc.errors import listed
from bafta_pymc.tables.table import Table

_LEAST_ROWS = 5
_MOST_FLAGGED = 10
_LEAST_GAP = 5.0
# The chance that a row's true rate lies beyond its limit: small for the suspect, and fair for those it is held against.
_STRICT, _FAIR = 1e-3, 0.25


def remark_on_rates(
    table: Table, counts: np.ndarray, exposure: np.ndarray, what: str, odd: np.ndarray | None = None
) -> None:
    """Note the `odd` rows, which by default are those unlike all the others."""
    odd = unlike_the_rest(counts, exposure) if odd is None else odd
    rest = ~odd & (exposure > 0) & (counts >= 0)
    if odd.any() and rest.any():
        shown = listed((f"{rate:.3g}" for rate in counts[odd] / exposure[odd]), 3)
        table.note(
            f"{table.where(odd)}: {what} is {shown}, against {counts[rest].sum() / exposure[rest].sum():.3g} in the "
            "other rows, which looks implausible. It was used as it is; check for a typing error or a wrong unit."
        )


def unlike_the_rest(counts: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    odd = np.zeros(len(counts), bool)
    usable = np.flatnonzero((exposure > 0) & (counts >= 0))
    if len(usable) < _LEAST_ROWS:
        return odd
    counts, exposure = counts[usable], exposure[usable]
    most = int(np.clip(len(usable) // 10, 1, _MOST_FLAGGED))
    floors = _floor(counts, _FAIR) / exposure
    ceilings = _ceiling(counts, _FAIR) / exposure
    highest, lowest = np.argsort(-floors), np.argsort(ceilings)
    log_rates = np.log((counts + 0.5) / exposure)

    def usual_gap(rest: np.ndarray) -> float:
        """Few rows that differ widely leave wide gaps by chance."""
        return float(max(_LEAST_GAP, np.exp(min(log_rates[rest].std() * (1 + 8 / len(rest)), 50))))

    for size in range(1, most + 1):
        top, rest = highest[:size], highest[size:]
        mean = (counts[rest].sum() + 1) / exposure[rest].sum()
        edge = max(floors[rest[0]], mean)
        if (_floor(counts[top], _STRICT) / exposure[top]).min() > edge * max(usual_gap(rest), 2 * edge / mean):
            odd[usable[top]] = True
        bottom, rest = lowest[:size], lowest[size:]
        if mean := counts[rest].sum() / exposure[rest].sum():
            edge = min(ceilings[rest[0]], mean)
            # Overdispersed rates trail off towards zero, so the gap must be wider on this side.
            gap = max(usual_gap(rest), (mean / edge) ** 2)
            odd[usable[bottom]] |= (_ceiling(counts[bottom], _STRICT) / exposure[bottom]).max() < edge / gap
    return odd


def unlike_their_levels(counts: np.ndarray, exposure: np.ndarray, levels: Sequence[np.ndarray]) -> np.ndarray:
    """As `unlike_the_rest`, after allowing for the usual rate of each row's age, place, year and so on."""
    usable = (exposure > 0) & (counts >= 0)
    left = pd.Series(np.log((counts[usable] + 0.5) / exposure[usable]))
    start = left.copy()
    for labels in [*levels, *levels]:
        groups = left.groupby(labels[usable])
        left = left - groups.transform("median").where(groups.transform("size") >= 3, left.median())
    expected = np.zeros(len(counts))
    expected[usable] = exposure[usable] * np.exp((start - left).to_numpy())
    return unlike_the_rest(counts, expected)


def unlike_their_neighbours(
    counts: np.ndarray, exposure: np.ndarray, ages: np.ndarray, curves: np.ndarray
) -> np.ndarray:
    """Rows far above, or far below, the rates at the ages on both sides. `curves` numbers each row's schedule."""
    odd = np.zeros(len(counts), bool)
    usable = np.flatnonzero((exposure > 0) & (counts >= 0))
    order = usable[np.lexsort((ages[usable], curves[usable]))]
    before, row, after = order[:-2], order[1:-1], order[2:]
    high = np.maximum(*(_ceiling(counts[side], _FAIR) / exposure[side] for side in (before, after)))
    low = np.minimum(*(_floor(counts[side], _FAIR) / exposure[side] for side in (before, after)))
    above = _floor(counts[row], _STRICT) / exposure[row] > _LEAST_GAP * high
    below = _ceiling(counts[row], _STRICT) / exposure[row] < low / _LEAST_GAP
    odd[row] = (above | below) & (curves[before] == curves[after]) & (np.bincount(curves)[curves[row]] > _LEAST_ROWS)
    return odd


def _floor(counts: np.ndarray, chance: float) -> np.ndarray:
    """The least Poisson mean that gives so many with this chance."""
    distinct, places = np.unique(counts, return_inverse=True)
    return np.asarray(np.where(distinct > 0, gammaincinv(np.maximum(distinct, 1e-3), chance), 0.0)[places])


def _ceiling(counts: np.ndarray, chance: float) -> np.ndarray:
    return _floor(counts + 1, 1 - chance)


def codes_for_unknown(values: np.ndarray) -> np.ndarray:
    """Where a number is all nines, such as 9999 or -99, and far beyond all the others."""
    is_nines = np.isin(np.abs(values), 10.0 ** np.arange(2, 10) - 1)
    rest = values[~is_nines & ~np.isnan(values)]
    if len(rest) < _LEAST_ROWS:
        return np.zeros(len(values), bool)
    reach = 2 * max(np.ptp(rest), np.abs(rest).max() / 4)
    return np.asarray(is_nines & ((values > rest.max() + reach) | (values < rest.min() - reach)))
