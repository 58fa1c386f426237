"""Birth histories: a row for each birth, at its exact age."""

from typing import Any

from bafta_pymc.fertility.core.data import FertilitySpec, Kind
from bafta_pymc.fertility.kinds.histories.checks import check


def _modelling() -> Any:
    from bafta_pymc.fertility.core.terms import Modelling
    from bafta_pymc.fertility.kinds.histories import marginal, model, simulation, terms

    return Modelling(
        lambda data: model.birth_history_model,
        marginal.model,
        terms.HistoryTerms,
        simulation.simulate,
        model.default_priors,
        inputs=model.Histories,
        has_nodes=True,
    )


def _sentences(spec: FertilitySpec) -> list[str]:
    sentences = {
        "Each parent had a normal effect on the log of its counts.": spec.frailty,
        "The time to the first birth was exponential.": spec.has_first_births,
        (
            f"Intervals beyond a gestation time of {spec.gestation:g} were exponential, with a normal effect for "
            "each parent on the log rate."
        ): spec.has_intervals,
    }
    return [sentence for sentence, applies in sentences.items() if applies]


KIND = Kind(
    "indivExtended",
    ("min_age", "gestation", "frailty", "age_prior_sd", "random_slope"),
    check,
    _modelling,
    "the offspring at each birth",
    rate_label="Offspring per birth",
    # Offspring per birth vary too little to show that a curve's sides differ.
    default_curve="quadratic",
    columns=("indID", "obsProp", "MinAge", "MaxAge", "IBI", "First", "LastAge"),
    most_ages_plotted=20,
    lines=lambda spec: {
        "Curve": "offspring per birth; realised_fertility() gives offspring per unit time",
        "Gestation time": f"{spec.gestation:g}",
    },
    sentences=_sentences,
)
