"""Refit any model without some of its rows, and score those from its graph."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping

import numpy as np

from bafta_pymc.blocks.numeric import Arrays, in_pieces, thinned
from bafta_pymc.results.analysis import Analysis
from bafta_pymc.results.graph_effects import terms_of
from bafta_pymc.results.pointwise import MOST_VALUES_HELD
from bafta_pymc.results.reader import Reader
from bafta_pymc.results.refits import Fold, Refitted
from bafta_pymc.sampling.as_written import sample_as_written
from bafta_pymc.sampling.changed_models import cloned, leave_out
from bafta_pymc.sampling.records import Settings, Strategy, flat

# Integrating an effect out is slow, and leaves terms that vary little between the draws.
_DRAWS_OF_INTEGRATED_GROUPS = 1000


def places_of(sizes: Mapping[str, int], count: int) -> dict[str, np.ndarray]:
    """The row of each term of some variables, which line up if they then fill `count` rows, and else add up."""
    ends = np.cumsum(list(sizes.values()))
    return {
        name: np.arange(size) + (end - size) * (ends[-1] == count)
        for (name, size), end in zip(sizes.items(), ends, strict=True)
    }


def refit_by_graph(analysis: Analysis, places: Mapping[str, np.ndarray], fold: Fold, settings: Settings) -> Refitted:
    """The same model with the fold's terms left out of its density. Effects that only they had follow their prior."""
    reader, posterior = analysis.reader, analysis.whole_posterior
    model = cloned(reader.model)
    # A draw is a sound place to start, as a vague prior's centre may not be.
    start = {rv.name: posterior[rv.name].values[0, 0] for rv in model.free_RVs if rv.dtype.startswith("float")}
    leave_out(model, {name: np.isin(rows, fold.rows) for name, rows in places.items()})
    draws = sample_as_written(model, settings, Strategy(analysis.parameters, start=start, label="Refit"))
    drawn, whole = flat(draws.posterior), flat(posterior)
    parts = [_part(reader, name, rows, fold, drawn, whole) for name, rows in places.items()]
    if not fold.is_by_row and any(is_integrated for _, is_integrated in parts):
        drawn, whole = (thinned(each, _DRAWS_OF_INTEGRATED_GROUPS) for each in (drawn, whole))

    def score(some: Arrays) -> np.ndarray:
        pieces = in_pieces(some, MOST_VALUES_HELD // max(map(len, places.values())))
        terms = np.concatenate([sum(evaluate(piece) for evaluate, _ in parts) for piece in pieces])
        # A draw may leave a row without a density, as when it takes the root of a negative number.
        return np.where(np.isnan(terms), -np.inf, terms)

    return Refitted.scored(draws, score, drawn, whole)


def _part(
    reader: Reader, name: str, rows: np.ndarray, fold: Fold, drawn: Arrays, whole: Arrays
) -> tuple[Callable[[Arrays], np.ndarray], bool]:
    """What one variable adds to each unit of the fold, and whether an effect of a unit's own is integrated out of that.

    `rows` has the row of each of the variable's terms.
    """
    units = np.unique(fold.units)
    is_held = np.isin(rows, fold.rows)
    unit_of_term = np.full(len(rows), -1)
    unit_of_term[is_held] = np.searchsorted(units, fold.units[np.searchsorted(fold.rows, rows[is_held])])
    present = np.unique(unit_of_term[is_held])
    if not len(present):
        return functools.partial(_zeros, len(units)), False
    evaluate, is_integrated = terms_of(reader, name, drawn, whole, unit_of_term)

    def added(some: Arrays) -> np.ndarray:
        terms = _zeros(len(units), some)
        terms[:, present] = evaluate(some, present)
        return terms

    return added, is_integrated


def _zeros(count: int, draws: Arrays) -> np.ndarray:
    return np.zeros((len(next(iter(draws.values()))), count))
