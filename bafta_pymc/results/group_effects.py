"""Effects that belong to one left-out group alone, integrated out of its term: those of its rows, then its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bafta_pymc.blocks.numeric import Arrays
from bafta_pymc.results.own_effects import Evaluate, OwnEffect, affordable, integrated
from bafta_pymc.results.refits import Fold


def owned_by_units(elements: np.ndarray, unit_of_term: np.ndarray, are_linked: bool) -> np.ndarray:
    """Each term's element, where no term outside its unit has that; else -1.

    Elements that `are_linked` to their neighbours must be drawn together, so a unit can own only a single one.
    """
    terms = pd.DataFrame({"element": elements, "unit": unit_of_term}).query("element >= 0")
    is_owned = (terms["unit"] >= 0) & (terms.groupby("element")["unit"].transform("nunique") == 1)
    if are_linked:
        is_owned &= terms.groupby("unit")["element"].transform("nunique") == 1
    return np.where(is_owned.reindex(range(len(elements)), fill_value=False), elements, -1)


def joined_by_element(effect: OwnEffect, evaluate: Evaluate) -> tuple[OwnEffect, Evaluate]:
    """The same two, with the terms that share an element added up as one."""
    joined = _joined(effect.element)
    return replace(effect, element=_of_each(joined, effect.element)), _summed(evaluate, joined)


def integrated_in_units(evaluate: Evaluate, effects: Sequence[OwnEffect], unit_of_term: np.ndarray) -> Evaluate:
    """From the terms to the units. The terms are joined into ever larger parts, one effect at a time."""
    part_of_term = np.arange(len(unit_of_term))
    for effect in affordable(sorted(effects, key=lambda each: -len(np.unique(each.element)))):
        elements = _of_each(part_of_term, effect.element)
        if ((effect.element >= 0) & (effect.element != elements[part_of_term])).any():
            continue  # it crosses an earlier effect, so its draws must do
        joined, evaluate = joined_by_element(replace(effect, element=elements), evaluate)
        evaluate = integrated(evaluate, [joined])
        part_of_term = _joined(elements)[part_of_term]
    return _summed(evaluate, _of_each(part_of_term, unit_of_term))


def _joined(elements: np.ndarray) -> np.ndarray:
    """A number for each, in order of appearance, which those with the same element share."""
    return pd.factorize(np.where(elements >= 0, elements, -1 - np.arange(len(elements))))[0]


def _of_each(part_of_term: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The greatest of each part's values, where -1 stands for none."""
    greatest = np.full(part_of_term.max() + 1, -1)
    np.maximum.at(greatest, part_of_term, values)
    return greatest


def _summed(evaluate: Evaluate, whole_of_part: np.ndarray) -> Evaluate:
    def summed(draws: Arrays, wholes: np.ndarray) -> np.ndarray:
        parts = np.flatnonzero(np.isin(whole_of_part, wholes))
        return Fold(parts, whole_of_part[parts]).summed(evaluate(draws, parts))

    return summed
