"""Columns of a table of cells that are no dimensions: figures worked out from the counts, and descriptions."""

from __future__ import annotations

import math
import re
from collections.abc import Container, Sequence

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, listed
from bafta_pymc.tables.headers import read_header, words
from bafta_pymc.tables.table import Table

_STATISTIC = re.compile(
    r"\b(?:perc|prop|proportion|share|fraction|rate|ratio|prevalence|prev|positivity|estimate|p|se|sd|rse|cv|stderr"
    r"|std|error|variance|moe|ci|lci|uci|lcl|ucl|lwr|upr|lower|upper|low|high|lo|hi|failures?|negatives?|non ?cases)\b"
)
_WITHHELD = re.compile(r"unreliable|suppressed|missing|not (?:applicable|available)", re.IGNORECASE)
_SUMMARY = re.compile(r"\b(?:mean|median|modal|mode|average|min|max)\b")
_LABEL = re.compile(r"\b(?:age|cohort|year|period|code|id|no|number|fips|area|district|region|county|site|group)\b")
# A column is refused if it multiplies the cells by this much and adds no row.
_EMPTYING_LEVELS = 4


def without_derived(
    table: Table, titles: Sequence[str], events: str | None = None, out_of: str | None = None
) -> list[str]:
    """`titles`, less the columns that hold percentages, standard errors and the like, with a note."""
    figures = [title for title in titles if _holds_figures(table, title)]
    named = [title for title in figures if read_header(title).is_rate or _STATISTIC.search(words(title))]
    computed = [title for title in figures if events and out_of and _is_computed(table, title, events, out_of)]
    derived = [title for title in titles if title in named or title in computed]
    rest = [title for title in titles if title not in derived]
    if derived and not (rest and _tell_rows_apart(table, rest)):
        # Such as "age_lower", which the rows need.
        derived = computed
    if derived:
        table.note(
            f"{table.place}: the column(s) {listed(derived)} hold figures about each row, and were not taken as "
            "dimensions. To keep one, list it in dimensions=."
        )
    return [title for title in titles if title not in derived]


def without_twins(table: Table, titles: Sequence[str], wanted: Container[str]) -> list[str]:
    """Less the blank columns, and those that say what another says, such as a name and its code."""
    codes = {title: pd.factorize(table.parsed(title, str))[0] for title in titles if table.parsed(title, bool).any()}
    kept: list[str] = []
    for title in sorted(codes, key=lambda each: each not in wanted):
        twin = next(
            (other for other in kept if codes[title].any() and np.array_equal(codes[title], codes[other])), None
        )
        # In a table of one dimension, every column of figures is its twin.
        if twin is None or title in wanted or codes[title].max() + 1 == len(table):
            kept.append(title)
        elif table.is_numeric(twin) and not _is_a_code(table, twin) and not table.is_numeric(title):
            kept[kept.index(twin)] = title
        elif _is_a_code(table, title):
            table.checked[title] = twin
    return [title for title in titles if title in kept]


def without_idle(table: Table, titles: Sequence[str], wanted: Container[str]) -> list[str]:
    """Less the columns that tell no rows apart, and would only spread them over many more cells.

    Figures and remarks are set aside. For a column of labels, nothing says which of them is idle, so it asks.
    """
    sizes = {title: table.frame[title].nunique(dropna=False) for title in titles}
    has_gaps = {title: not table.parsed(title, bool).all() for title in titles}  # as a column of remarks has
    is_plain = {title: has_gaps[title] or not _is_a_code(table, title) for title in titles}
    kept = list(titles)
    # Of two columns that say the same, the later is taken to be the further one.
    for title in sorted(titles, key=lambda each: (not is_plain[each], -sizes[each], -titles.index(each))):
        others = [other for other in kept if other != title]
        is_small = sizes[title] < _EMPTYING_LEVELS and not is_plain[title]
        if title in wanted or is_small or sizes[title] == 1 or not others or not _tell_rows_apart(table, others):
            continue
        # A region groups its areas, and may stay.
        is_grouping = any(
            sizes[title] < 0.75 * sizes[other] and len(table.frame[[title, other]].drop_duplicates()) == sizes[other]
            for other in others
        )
        if has_gaps[title] or not is_grouping or (is_plain[title] and sizes[title] >= _EMPTYING_LEVELS):
            kept = others
    if further := [
        title for title in titles if title not in kept and not is_plain[title] and sizes[title] < len(table)
    ]:
        names = ", ".join(f'"{title}"' for title in kept)
        raise DataError(
            f"{table.place}: {listed(further)} tells no rows apart, but as a dimension it would spread "
            f"{len(table):,} rows over {math.prod(sizes.values()):,} cells. Remove it, or give dimensions=[{names}]."
        )
    return kept


def _is_a_code(table: Table, title: str) -> bool:
    """Whether it holds labels, or numbers that may be labels, and not measurements."""
    if not table.is_numeric(title):
        return True
    is_whole = not (table.copy().numbers(title, blank=True) % 1 > 0).any()
    return bool(_LABEL.search(words(title)) and not _SUMMARY.search(words(title))) or (
        is_whole and table.frame[title].nunique() < _EMPTYING_LEVELS and not _SUMMARY.search(words(title))
    )


def _tell_rows_apart(table: Table, titles: Sequence[str]) -> bool:
    return not table.frame.duplicated(list(titles)).any()


def _holds_figures(table: Table, title: str) -> bool:
    """Numbers, or text such as "8.0%" and "(5.9, 10.6)"."""
    if pd.api.types.is_numeric_dtype(table.frame[title]):
        return True
    return bool(table.parsed(title, lambda text: not re.search(r"[^\W\d]{3}", _WITHHELD.sub("", text))).mean() > 0.8)


def _is_computed(table: Table, title: str, events: str, out_of: str) -> bool:
    """Whether a column is the rest of the trials, or a share of them on any usual scale, to its own rounding."""
    scratch = table.copy()
    scratch.frame = table.frame.assign(**{title: table.parsed(title, lambda text: text.rstrip("% "))})
    values, some, total = (scratch.numbers(name, blank=True) for name in (title, events, out_of))
    known = ~np.isnan(values + some) & (total > 0)
    values = values[known]
    some = some[known]
    total = total[known]
    if len(np.unique(values)) < 3:
        return False
    step = next((10.0**-digits for digits in range(6) if np.allclose(values, values.round(digits), 0, 1e-9)), 1e-6)
    shares = [scale * part / total for scale in (1, 1e2, 1e3, 1e4, 1e5, 1e6) for part in (some, total - some)]
    return any((np.abs(values - guess) <= 0.51 * step).mean() >= 0.9 for guess in (total - some, some, total, *shares))
