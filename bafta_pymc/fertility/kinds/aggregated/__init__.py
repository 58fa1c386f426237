"""A row for each age, with its parents and their offspring."""

from typing import Any

from bafta_pymc.fertility.core.data import Kind
from bafta_pymc.fertility.kinds.aggregated.checks import check


def _modelling() -> Any:
    from bafta_pymc.fertility.core.terms import Modelling, Terms
    from bafta_pymc.fertility.kinds.aggregated.model import factory_for, sampled_model
    from bafta_pymc.fertility.kinds.aggregated.simulation import simulate

    return Modelling(factory_for, sampled_model, Terms, simulate)


KIND = Kind(
    "aggregated",
    ("min_age",),
    check,
    _modelling,
    "the offspring of all parents of each age",
    columns=("nParents", "Fertility", "ageWidth"),
    units=("row",),
    is_labelled_by_age=True,
    most_ages_plotted=240,
)
