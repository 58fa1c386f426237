"""Spend a few exact refits where unreliable terms of LOO could change a ranking."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future

import pandas as pd

from bafta_pymc.errors import listed, warn
from bafta_pymc.results.criteria import unreliable
from bafta_pymc.utilities.crew import Crew

Terms = dict[str, pd.DataFrame]
_LEADERS = 3


def settled(terms: Terms, refits: Mapping[str, Callable[[], pd.DataFrame]], most_refits: int, crew: Crew) -> Terms:
    """The fits in doubt get their exact terms from `refits`, the best first, until so many rows have been refitted.

    Whichever fits lead may each have that many of their own, since the first places matter most.
    """
    terms = dict(terms)
    left = most_refits
    begun: dict[str, Future[pd.DataFrame]] = {}
    while doubted := list(_in_doubt(terms, most_refits, left)):
        # Only the first is sure to be needed, since its new place changes the doubts. The crew may begin on the next.
        for name in reversed(doubted[: 1 + 2 * crew.others]):
            if name not in begun:
                begun[name] = crew.start(refits[name])
        best = doubted[0]
        left -= len(unreliable(terms[best]))
        terms[best] = crew.result(begun.pop(best))
    for unneeded in begun.values():
        unneeded.cancel()
    if unsettled := list(_in_doubt(terms, math.inf, math.inf)):
        warn(f"There were too few refits to settle the places of {listed(unsettled)}, which may be too high.")
    return terms


def _in_doubt(terms: Terms, most_for_a_leader: float, left: float) -> Iterator[str]:
    """An unreliable term is too hopeful, by up to about twice what leaving the row out seemed to cost."""
    totals = pd.Series({name: rows["elpd_loo"].sum() for name, rows in terms.items()}).sort_values(ascending=False)
    for name, lead in (-totals.diff().shift(-1)).items():
        shaky = terms[name][~terms[name]["reliable"] & ~terms[name]["refitted"]]
        allowed = most_for_a_leader if name in totals.index[:_LEADERS] else left
        if 0 < len(shaky) <= allowed and lead < 2 * (shaky["lppd"] - shaky["elpd_loo"]).sum():
            left -= len(shaky)
            yield str(name)
