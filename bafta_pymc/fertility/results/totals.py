"""Notes for a curve whose total cannot be trusted."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from bafta_pymc.blocks.numeric import Arrays
from bafta_pymc.errors import listed
from bafta_pymc.fertility.core.data import FertilitySpec
from bafta_pymc.fertility.core.design import NODES, WEIGHTS
from bafta_pymc.fertility.core.terms import Terms
from bafta_pymc.fertility.results.quantities import quadrature
from bafta_pymc.results.pointwise import BLOCK

_TOLERANCE = 0.05


def missed_total(curve: str, terms: Terms, draws: Arrays) -> Iterator[str]:
    likelihood = terms.data.likelihood
    if terms.is_tied or not likelihood.is_of_counts:
        return
    cells = terms.row_of_unit
    repeats = np.bincount(terms.unit_of_row)
    blocks = (slice(start, start + BLOCK) for start in range(0, len(cells), BLOCK))
    fitted = np.median(sum(terms.means(draws, cells[b]) @ repeats[b] for b in blocks))
    seen = terms.data.rows["nOffspring"].sum()
    instead = likelihood.instead
    if not abs(fitted - seen) <= max(_TOLERANCE * seen, 3 * np.sqrt(seen)):
        yield (
            f"The {curve} curve misses the observed total: it expects {fitted:,.0f} offspring where "
            f"there are {seen:,.0f} ({fitted / seen - 1:+.0%}). Try another curve{instead and f' or {instead}'}."
        )


def groups_with_a_spike(spec: FertilitySpec, rates_at: Callable[[np.ndarray, object], np.ndarray]) -> list[object]:
    """The likelihood sees only a few ages in each interval, so a spike between two of them costs it nothing."""
    if not spec.width:
        return []
    count = round((spec.span - spec.lead) / spec.width)
    (places, shares) = (NODES, WEIGHTS) if spec.averaged else ([0.5], [1])
    nodes, weights = quadrature(0, count * spec.width)
    ages = spec.start + np.append(nodes, spec.width * np.add.outer(np.arange(count), places))

    def hides(group: object) -> bool:
        everywhere, where_seen = np.split(rates_at(ages, group), [len(nodes)], axis=1)
        seen = where_seen @ np.tile(shares, count) * spec.width
        gap = np.sqrt(np.mean((everywhere @ weights - seen) ** 2))
        return bool(gap > max(_TOLERANCE * seen.mean(), seen.std()))

    with np.errstate(all="ignore"):
        return [group for group in (spec.groups if spec.group else [None]) if hides(group)]


def hidden_total(curve: str, groups: list[object]) -> Iterator[str]:
    if groups:
        yield (
            f"The {curve} curve{f' of {listed(groups, 3)}' * (groups != [None])} has a spike or a cliff within an age "
            "interval, where the data cannot see it. Its total and its peak in quantities() are not to be trusted. "
            "Try another curve, or use schedule(), which gives what the data see."
        )
