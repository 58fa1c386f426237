"""Notes for a curve whose total cannot be trusted."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from bafta_pymc.blocks.numeric import Arrays
from bafta_pymc.errors import listed
from bafta_pymc.fertility.core.data import Spec
from bafta_pymc.fertility.core.terms import Terms
from bafta_pymc.fertility.results.quantities import quadrature
from bafta_pymc.results.pointwise import BLOCK

_TOLERANCE = 0.05


def missed_total(curve: str, terms: Terms, draws: Arrays) -> Iterator[str]:
    likelihood = terms.data.likelihood
    if terms.is_tied or not likelihood.is_of_counts:
        return
    cells, repeats = terms.row_of_unit, np.bincount(terms.unit_of_row)
    blocks = (slice(start, start + BLOCK) for start in range(0, len(cells), BLOCK))
    fitted = np.median(sum(terms.means(draws, cells[b]) @ repeats[b] for b in blocks))
    seen, instead = terms.data.rows["nOffspring"].sum(), likelihood.instead
    if not abs(fitted - seen) <= max(_TOLERANCE * seen, 3 * np.sqrt(seen)):
        yield (
            f"The {curve} curve misses the observed total: it expects {fitted:,.0f} offspring where "
            f"there are {seen:,.0f} ({fitted / seen - 1:+.0%}). Try another curve{instead and f' or {instead}'}."
        )


def hidden_total(curve: str, spec: Spec, rates_at: Callable[[np.ndarray, object], np.ndarray]) -> Iterator[str]:
    """The likelihood sees only the middle of each interval, so a spike between two of them costs it nothing."""
    if not spec.width or spec.averaged:
        return
    count = round((spec.span - spec.lead) / spec.width)
    nodes, weights = quadrature(0, count * spec.width)
    ages = spec.start + np.append(nodes, spec.width * (np.arange(count) + 0.5))

    def hides(group: object) -> bool:
        everywhere, at_middles = np.split(rates_at(ages, group), [len(nodes)], axis=1)
        seen = at_middles.sum(axis=1) * spec.width
        gap = np.sqrt(np.mean((everywhere @ weights - seen) ** 2))
        return bool(gap > max(_TOLERANCE * seen.mean(), seen.std()))

    with np.errstate(all="ignore"):
        groups = [group for group in (spec.groups if spec.group else [None]) if hides(group)]
    if groups:
        yield (
            f"The {curve} curve{f' of {listed(groups, 3)}' if spec.group else ''} has a spike or a cliff between the "
            "middles of two age intervals, where the data cannot see it. Its total and its peak in quantities() "
            "are not to be trusted. Try another curve, or use schedule(), which keeps to the middles."
        )
