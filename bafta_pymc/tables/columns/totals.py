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

_DIMENSION = (
    r"(?:age|age group|sex|gender|region|area|district|state|province|countr|count|site|year|period|group|race|ethnic"
    r"|class|categor|cause|cancer|disease|diagnos|order)\w*(?: groups| combined)?"
)
_SUBTOTAL = re.compile(r"(?:.+ )?sub ?totals?(?: .+)?")
_GRAND = re.compile(rf"(?:grand )?totals?|(?:all|both) {_DIMENSION}|totaal|totale|(?:ins)?gesamt")
# These are often categories, such as "Total knee replacement" and "All female".
_QUALIFIED = re.compile(
    r".+ totals?|totals? .+|(?:all|both) (?:person|people|animal|individual|women|mother|female|male|men)\w*"
    r"(?: combined)?"
)
# These may also be names, or categories such as "both" infections.
_PERHAPS = re.compile(r"all|both|sum|summe|overall|combined|persons|national|nationwide|whole \w+|ensemble|any")
# Bounds on the chance that a level equals the sum of others by accident.
_CERTAIN, _SUSPECT = 1e-4, 0.03
_ROUNDING = 1e-3
_TIERS = 4
# A total may be rounded, or hold some whose level is unknown. Two sexes leave few of those.
_LEAST_SHARE, _MOST_OF_BOTH = 0.9, 1.25


def drop_totals(
    table: Table,
    labels: Sequence[str],
    counts: Sequence[str] = (),
    *,
    ordered: Sequence[str] = (),
    kept: Sequence[str] = (),
    known: Mapping[str, Sequence[str]] | None = None,
    real: Mapping[str, Sequence[str]] | None = None,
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
        real: Levels that another table shows to be no totals.
        must_add_up: Whether a name alone is too little, as where "total" may describe one animal's moult.
    """
    counts = [name for name in counts if name in table and not table.header(name).is_rate]
    searched = [title for title in labels if title not in kept]
    dropped: dict[str, list[str]] = {}

    def drop(title: str, levels: Sequence[str], reason: str) -> bool:
        levels = [level for level in levels if level not in (real or {}).get(title, ())]
        if is_dropped := _drop(table, title, levels, reason):
            dropped.setdefault(title, []).extend(levels)
        return is_dropped

    named = {title: levels for title in searched if (levels := _named(table, title))}
    if must_add_up and named and _add_up(table, named, counts):
        for title, levels in named.items():
            drop(title, levels, "which names a total")
    for title in searched:
        drop(title, (known or {}).get(title, ()), "which is a total in the population")
    by_name = [] if must_add_up else list(named)
    for title in by_name:
        drop(title, _borne_out(table, title, labels, counts), "which names a total")
    for title in searched:
        # A grand total shows itself only once the subtotals have gone, or the other way round.
        for _ in range(_TIERS):
            sums = _summing_levels(table, title, labels, counts, title in ordered)
            if not drop(title, sums, "whose counts are the sum of other rows"):
                break
            if title in by_name:
                drop(title, _borne_out(table, title, labels, counts), "which names a total")
    for title in searched:
        _remark_on_possible_totals(table, title)
    return dropped


def drop_marked_totals(table: Table) -> None:
    """Remove the rows that a column of remarks calls totals, as in CDC WONDER's exports."""
    for title in table.spare:
        levels = set(table.distinct(title, most=4)[1]) - {""}
        if levels and all(_GRAND.fullmatch(plain) or _SUBTOTAL.fullmatch(plain) for plain in map(_plain, levels)):
            _drop(table, title, sorted(levels), "which marks a total")


def drop_totals_of_animals(table: Table, counts: Sequence[str]) -> None:
    """For a table with a row an animal, where a total may be labelled in any column of text."""
    titles = table.frame.columns[~table.frame.columns.duplicated(keep=False)]
    values = [table.found.get(name) for name in counts]
    labels = [title for title in titles if title not in values and not table.is_numeric(title)]
    drop_totals(table, labels, counts, must_add_up=True)


def _named(table: Table, title: str) -> list[str]:
    """The levels with a total's name, unless the column has no others."""
    levels = pd.unique(table.parsed(title, str)).tolist()
    named = [level for level in levels if _has_total_name(_plain(level))]
    return named if len(named) < len(levels) else []


def _has_total_name(plain: str) -> bool:
    return any(pattern.fullmatch(plain) for pattern in (_GRAND, _SUBTOTAL, _QUALIFIED))


def _borne_out(table: Table, title: str, labels: Sequence[str], counts: Sequence[str]) -> list[str]:
    """The levels with a total's name whose counts agree with it."""
    named = _named(table, title)
    subtotals = [level for level in named if _SUBTOTAL.fullmatch(_plain(level))]
    grand = [level for level in named if _GRAND.fullmatch(_plain(level))]
    codes, levels = pd.factorize(table.parsed(title, str))
    if not named or not counts or (by_level := _by_level(table, codes, labels, counts)) is None:
        return subtotals + grand
    grid, missing, _ = by_level
    is_part = ~np.isin(levels, named)
    parts = grid[is_part].sum(axis=0)
    found = subtotals
    for level in grand:
        own = grid[levels == level][0]
        # The largest count suffers least from rounding.
        count = own.sum(axis=0).argmax()
        total, rest = own[:, count].sum(), parts[own[:, count] > 0, count].sum()
        is_too_large = _plain(level).startswith("both") and 0 < rest < total / _MOST_OF_BOTH and is_part.sum() > 1
        if total >= _LEAST_SHARE * rest and not (is_too_large and not missing.any()):
            found = [*found, level]
    # "North total" and "South total" add up together, wherever they stand.
    qualified = [level for level in named if level not in (*subtotals, *grand)]
    together = grid[np.isin(levels, qualified)].sum(axis=0)
    compared = together.any(axis=1, keepdims=True) & ~missing.any(axis=0)
    if is_part.sum() > 1 and compared.any() and np.allclose(together[compared], parts[compared], rtol=0.02):
        found = [*found, *qualified]
    return found


def _add_up(table: Table, named: Mapping[str, list[str]], counts: Sequence[str]) -> bool:
    """Whether the named rows hold the other rows' counts once, or once for each tier of subtotals."""
    rows = np.logical_or.reduce([np.isin(table.parsed(title, str), levels) for title, levels in named.items()])
    for values in np.nan_to_num(_values(table, counts)).T:
        tiers = values[rows].sum() / (values[~rows].sum() or np.inf)
        if tiers > 0.5 and abs(tiers - round(tiers)) < 0.02 and values[rows].mean() > 1.9 * values[~rows].mean():
            return True
    return False


def _values(table: Table, counts: Sequence[str]) -> np.ndarray:
    scratch = table.copy()  # faults in the counts are for their own check to report
    values = np.array([scratch.numbers(name, blank=True, truth=True) for name in counts]).reshape(-1, len(table))
    return np.asarray(np.clip(values.T, 0, 1e15))


def _plain(label: str) -> str:
    if label.isascii() and label.isalnum():  # as most of a million IDs are
        return label.lower()
    return " ".join(re.sub(r"[\W_]+", " ", unicodedata.normalize("NFKC", label).casefold()).split())


def _may_be_total(label: str) -> bool:
    plain = _plain(label)
    return bool(_PERHAPS.fullmatch(plain) or _has_total_name(plain))


def _drop(table: Table, title: str, levels: list[str], reason: str) -> bool:
    if not levels:
        return False
    rows = np.isin(table.parsed(title, str), levels)
    if rows.all() or not rows.any():
        return False
    shown = listed(f'"{level}"' for level in levels)
    table.note(
        f"{table.where(rows)}: {title} is {shown}, {reason}, so {rows.sum():,} row(s) were left out "
        "and nobody counts twice." + (" If it is a category, rename it." if reason == "which names a total" else "")
    )
    table.keep(~rows)
    return True


def _remark_on_possible_totals(table: Table, title: str) -> None:
    rows = table.parsed(title, _may_be_total)
    if rows.any() and not rows.all():
        shown = listed(f'"{level}"' for level in pd.unique(table.parsed(title, str)[rows]))
        table.note(
            f"{table.where(rows)}: {title} is {shown}, but the counts do not show a "
            "total, so it was kept as a level. If it includes other rows, remove it."
        )


def _summing_levels(
    table: Table, title: str, labels: Sequence[str], counts: Sequence[str], named_only: bool
) -> list[str]:
    codes, levels = pd.factorize(table.parsed(title, str))
    if len(levels) < 3 or not counts or (by_level := _by_level(table, codes, labels, counts)) is None:
        return []
    grid, missing, absent = by_level
    # A sum cannot be checked where one of its parts is suppressed, so those cells are set aside.
    gaps, holes = missing.any(axis=0), (missing | absent).any(axis=0)
    masks = [np.zeros_like(gaps)]
    for mask in (gaps, holes):
        if mask.mean() <= 0.5 and (mask != masks[-1]).any():
            masks.append(np.asarray(mask))
    for mask in masks:
        if found := _sums(table, title, grid, mask, missing | absent, named_only):
            return found
    return []


def _sums(
    table: Table, title: str, whole: np.ndarray, set_aside: np.ndarray, unknown: np.ndarray, named_only: bool
) -> list[str]:
    """The levels that are sums of others, and are at least that large in the cells that are set aside."""
    codes, levels = pd.factorize(table.parsed(title, str))
    grid = whole * ~set_aside
    running = np.concatenate([np.zeros_like(grid[:1]), grid.cumsum(axis=0)])
    found = []
    for level, first, stop in _candidates(grid, running):
        label = str(levels[level])
        is_grand = first <= level < stop
        has_name = _may_be_total(label)
        parts = (running[stop] - running[first] - grid[level] * is_grand) * grid[level].any(axis=1, keepdims=True)
        if (named_only and not has_name) or not np.allclose(parts, grid[level], rtol=0.02 if has_name else _ROUNDING):
            continue
        if np.count_nonzero(grid[first:stop, grid[level].any(axis=1)].any(axis=(1, 2))) - is_grand < 2:
            continue
        known_parts = whole[first:stop].sum(axis=0) - whole[level] * is_grand
        if (set_aside & ~unknown[level] & (whole[level] < 0.98 * known_parts)).any():
            continue
        chance = _chance(grid[level], parts) * (1 if is_grand else 2 * len(levels))
        if chance < _CERTAIN or (has_name and (is_grand or chance < _SUSPECT)):
            found.append(label)
        elif chance < _SUSPECT and is_grand:
            table.note(
                f'{table.where(codes == level)}: the counts of {title} "{label}" equal the sum of the others, perhaps '
                "by chance, so it was kept. If it is their total, remove it."
            )
    return list(dict.fromkeys(found))


def _by_level(
    table: Table, codes: np.ndarray, labels: Sequence[str], counts: Sequence[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The counts as (level, combination of the other columns, count), or None if that is too large.

    With them come the cells that are blank, and those that have no row.
    """
    others = {title: pd.factorize(table.parsed(title, str))[0] for title in labels}
    # A column that follows from this one, as a region does from its district, splits no level.
    crossed = {title: other for title, other in others.items() if pd.Series(other).groupby(codes).nunique().max() > 1}
    across = pd.DataFrame(crossed).groupby(list(crossed)).ngroup().to_numpy() if crossed else np.zeros(len(codes), int)
    shape = (codes.max() + 1, across.max() + 1, len(counts))
    if np.prod(shape, dtype=float) > limits.ROWS:
        return None
    grid = np.zeros(shape)
    absent = np.ones(shape, bool)
    missing = np.zeros(shape, bool)
    values = _values(table, counts)
    np.add.at(grid, (codes, across), np.nan_to_num(values))
    np.logical_or.at(missing, (codes, across), np.isnan(values))
    absent[codes, across] = False
    return grid, missing, absent


def _candidates(grid: np.ndarray, running: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """(level, first, stop) where a level is about as large as all the others, or as a run of its neighbours."""
    sizes = grid.sum(axis=1)
    ends = running.sum(axis=1)
    places = np.arange(len(grid))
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
