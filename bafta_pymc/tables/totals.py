"""Rows that add up other rows, and would count everyone twice."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from bafta_pymc.errors import listed
from bafta_pymc.tables import limits
from bafta_pymc.tables.table import Table

_OF_WHAT = (
    r"(?:age|age group|sex|gender|region|area|district|state|province|countr|count|site|year|period|group|race|ethnic"
    r"|person|people|animal|individual|class|categor|women|mother|female|male|men)\w*(?: groups| combined)?"
)
_SURELY = re.compile(
    rf"(?:.+ )?(?:grand |sub ?)?totals?|(?:sub ?)?totals? .+|(?:all|both) {_OF_WHAT}|totaal|totale|(?:ins)?gesamt"
)
# These may also be names, or categories such as "both" infections.
_PERHAPS = re.compile(r"all|both|sum|summe|overall|combined|persons|national|nationwide|whole \w+|ensemble|any")
# Bounds on the chance that a level equals the sum of others by accident.
_CERTAIN, _SUSPECT = 1e-4, 0.03
_ROUNDING = 1e-3
_TIERS = 4


def drop_totals(
    table: Table,
    labels: Sequence[str],
    counts: Sequence[str] = (),
    *,
    ordered: Sequence[str] = (),
    kept: Sequence[str] = (),
    known: Mapping[str, Sequence[str]] | None = None,
    must_add_up: bool = False,
) -> dict[str, list[str]]:
    """Remove totals and subtotals with a note, and give the levels that were removed from each column.

    Args:
        table: The table, which is changed.
        labels: The titles of the columns that tell rows apart.
        counts: The standard names of the columns that add up, with events before what they are out of.
        ordered: Those of `labels`, such as the year, whose totals always have a total's name.
        kept: Those of `labels` whose totals are wanted.
        known: Levels found to be totals in another table.
        must_add_up: Whether a name alone is too little, as where "total" may describe one animal's moult.
    """
    counts = [name for name in counts if name in table and not table.header(name).is_rate]
    searched = [title for title in labels if title not in kept]
    dropped = {title: named for title in searched if (named := _named(table, title, (known or {}).get(title, ())))}
    if must_add_up and dropped and not _add_up(table, dropped, counts):
        dropped = {}
    for title, named in dropped.items():
        _drop(table, title, named, "which names a total")
    for title in searched:
        # A grand total shows itself only once the subtotals have gone, or the other way round.
        for _ in range(_TIERS):
            if not (sums := _summing_levels(table, title, labels, counts, title in ordered)):
                break
            dropped.setdefault(title, []).extend(sums)
            _drop(table, title, sums, "whose counts are the sum of other rows")
    for title in searched:
        _remark_on_possible_totals(table, title)
    return dropped


def drop_totals_of_animals(table: Table, counts: Sequence[str]) -> None:
    """For a table with a row an animal, where a total may be labelled in any column of text."""
    titles = table.frame.columns[~table.frame.columns.duplicated(keep=False)]
    values = [table.found.get(name) for name in counts]
    labels = [title for title in titles if title not in values and not table.is_numeric(title)]
    drop_totals(table, labels, counts, must_add_up=True)


def _named(table: Table, title: str, known: Sequence[str]) -> list[str]:
    """The levels with a total's name, unless the column has no others."""
    levels = pd.unique(table.parsed(title, str)).tolist()
    named = [level for level in levels if _SURELY.fullmatch(_plain(level)) or level in known]
    return named if len(named) < len(levels) else []


def _add_up(table: Table, named: Mapping[str, list[str]], counts: Sequence[str]) -> bool:
    """Whether the named rows hold the other rows' counts once, or once for each tier of subtotals."""
    rows = np.logical_or.reduce([np.isin(table.parsed(title, str), levels) for title, levels in named.items()])
    for values in _values(table, counts).T:
        tiers = values[rows].sum() / (values[~rows].sum() or np.inf)
        if tiers > 0.5 and abs(tiers - round(tiers)) < 0.02 and values[rows].mean() > 1.9 * values[~rows].mean():
            return True
    return False


def _values(table: Table, counts: Sequence[str]) -> np.ndarray:
    scratch = table.copy()  # faults in the counts are for their own check to report
    values = np.array([scratch.numbers(name, blank=True, truth=True) for name in counts]).reshape(-1, len(table))
    return np.asarray(np.clip(np.nan_to_num(values.T), 0, 1e15))


def _plain(label: str) -> str:
    if label.isascii() and label.isalnum():  # as most of a million IDs are
        return label.lower()
    return " ".join(re.sub(r"[\W_]+", " ", unicodedata.normalize("NFKC", label).casefold()).split())


def _may_be_total(label: str) -> bool:
    plain = _plain(label)
    return bool(_PERHAPS.fullmatch(plain) or _SURELY.fullmatch(plain))


def _drop(table: Table, title: str, levels: list[str], reason: str) -> None:
    rows = np.isin(table.parsed(title, str), levels)
    if rows.all() or not rows.any():
        return
    shown = listed(f'"{level}"' for level in levels)
    table.note(
        f"{table.where(rows)}: {title} is {shown}, {reason}, so {rows.sum():,} row(s) were left out "
        "and nobody counts twice."
    )
    table.keep(~rows)


def _remark_on_possible_totals(table: Table, title: str) -> None:
    rows = table.parsed(title, _may_be_total)
    if rows.any() and not rows.all():
        table.note(
            f'{table.where(rows)}: {title} is "{table.parsed(title, str)[rows][0]}", but the counts do not show a '
            "total, so it was kept as a level. If it includes other rows, remove it."
        )


def _summing_levels(
    table: Table, title: str, labels: Sequence[str], counts: Sequence[str], named_only: bool
) -> list[str]:
    codes, levels = pd.factorize(table.parsed(title, str))
    if len(levels) < 3 or not counts or (grid := _by_level(table, codes, labels, counts)) is None:
        return []
    running = np.concatenate([np.zeros_like(grid[:1]), grid.cumsum(axis=0)])
    found = []
    for level, first, stop in _candidates(grid, running):
        label, is_grand = str(levels[level]), first <= level < stop
        has_name = _may_be_total(label)
        parts = (running[stop] - running[first] - grid[level] * is_grand) * grid[level].any(axis=1, keepdims=True)
        if (named_only and not has_name) or not np.allclose(parts, grid[level], rtol=0.02 if has_name else _ROUNDING):
            continue
        if np.count_nonzero(grid[first:stop, grid[level].any(axis=1)].any(axis=(1, 2))) - is_grand < 2:
            continue
        chance = _chance(grid[level], parts) * (1 if is_grand else 2 * len(levels))
        if chance < _CERTAIN or (has_name and is_grand):
            found.append(label)
        elif chance < _SUSPECT and is_grand:
            table.note(
                f'{table.where(codes == level)}: the counts of {title} "{label}" equal the sum of the others, perhaps '
                "by chance, so it was kept. If it is their total, remove it."
            )
    return list(dict.fromkeys(found))


def _by_level(table: Table, codes: np.ndarray, labels: Sequence[str], counts: Sequence[str]) -> np.ndarray | None:
    """The counts as (level, combination of the other columns, count), or None if that is too large."""
    others = {title: pd.factorize(table.parsed(title, str))[0] for title in labels}
    # A column that follows from this one, as a region does from its district, splits no level.
    crossed = {title: other for title, other in others.items() if pd.Series(other).groupby(codes).nunique().max() > 1}
    across = pd.DataFrame(crossed).groupby(list(crossed)).ngroup().to_numpy() if crossed else np.zeros(len(codes), int)
    shape = (codes.max() + 1, across.max() + 1, len(counts))
    if np.prod(shape, dtype=float) > limits.ROWS:
        return None
    grid = np.zeros(shape)
    np.add.at(grid, (codes, across), _values(table, counts))
    return grid


def _candidates(grid: np.ndarray, running: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """(level, first, stop) where a level is about as large as all the others, or as a run of its neighbours."""
    sizes, ends, places = grid.sum(axis=1), running.sum(axis=1), np.arange(len(grid))
    # A total may be given for some years only.
    is_half = np.isclose(2 * grid, running[-1], rtol=0.02).all(axis=2) | ~grid.any(axis=2)
    for level in np.flatnonzero(is_half.all(axis=1) & sizes.any(axis=1)):
        yield int(level), 0, len(grid)
    if len(grid) > limits.EFFECTS:
        return
    size, end = sizes.sum(axis=1), ends.sum(axis=1)
    before = np.searchsorted(end, end[:-1] - size * (1 + _ROUNDING))
    after = np.searchsorted(end, end[1:] + size * (1 + _ROUNDING), side="right") - 1
    for first, stop in ((before, places), (places + 1, after)):
        alike = np.isclose(ends[stop] - ends[first], sizes, rtol=_ROUNDING).all(axis=1) & (stop - first > 1)
        yield from ((int(level), int(first[level]), int(stop[level])) for level in np.flatnonzero(alike))


def _chance(total: np.ndarray, parts: np.ndarray) -> float:
    """Roughly how often counts with Poisson noise would come this close."""
    values, first = np.unique(total, return_index=True)
    misses = np.abs(total - parts).ravel()[first]
    # Round sample sizes, such as 100 + 100 = 200, add up by design.
    is_event = (first % total.shape[1] == 0) & (total.shape[1] > 1)
    is_round = (values % 10 == 0) & (values % 10 ** np.floor(np.log10(values + 1) - 2).clip(1) == 0)
    telling = (values > 1) & (is_event | ~is_round)
    return float(np.minimum((2 * misses[telling] + 1) / (2.5 * np.sqrt(values[telling])), 1).prod())
