"""A row for each parent and age, such as each breeding season of its life."""

from typing import Any

from bafta_pymc.fertility.core.data import Kind
from bafta_pymc.fertility.kinds.seasons.checks import check


def _modelling() -> Any:
    from bafta_pymc.fertility.core.terms import Modelling
    from bafta_pymc.fertility.kinds.seasons import marginal, model, simulation, terms

    return Modelling(
        lambda data: model.seasons_model,
        marginal.model,
        terms.SeasonTerms,
        simulation.simulate,
        model.default_priors,
        inputs=model.Seasons,
    )


KIND = Kind(
    "indivSimple",
    ("min_age", "frailty", "age_prior_sd", "random_slope"),
    check,
    _modelling,
    "each parent's offspring at each age",
    step=lambda spec: spec.width,
    lines=lambda spec: {"Likelihood": f"{spec.likelihood}, given each parent's gamma frailty"} if spec.frailty else {},
    sentences=lambda spec: ["Each parent had a lasting gamma-distributed effect."] * spec.frailty,
)
