"""Seasons under a hurdle: whether a parent bred, and how many offspring she had if so. Each has its own curve."""

from dataclasses import replace
from typing import Any

from bafta_pymc.fertility.kinds import seasons
from bafta_pymc.fertility.kinds.hurdle.parts import check, parts_of


def _modelling() -> Any:
    from bafta_pymc.fertility.core.terms import Modelling
    from bafta_pymc.fertility.kinds.hurdle import model, terms

    return Modelling(lambda data: model.hurdle_model, model.marginal, terms.HurdleTerms, terms.simulate, parts=parts_of)


KIND = replace(
    seasons.KIND,
    check=check,
    modelling=_modelling,
    lines=lambda spec: {"Curves": "b0, b1, ... give the odds of breeding; those named litter_ give the litter"},
    sentences=lambda spec: ["The odds of breeding and the litter each had their own parameters and effects."],
)
