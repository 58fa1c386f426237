"""What a fertility fit is checked for, and what to try when it fails."""

from __future__ import annotations

from bafta_pymc.fertility.core.data import FertilityData
from bafta_pymc.results.misfits import Check, Pattern
from bafta_pymc.results.pointwise import Outcome


def offspring_check(data: FertilityData, outcome: Outcome) -> Check:
    rows, spec, likelihood = data.rows, data.spec, data.likelihood
    patterns = [Pattern("age", rows["Age"].to_numpy(), 'Try another curve, such as curve="spline".', is_ordered=True)]
    if spec.group:
        patterns.append(Pattern(spec.group, rows[spec.group].to_numpy(), 'Try another curve, or pooling="none".'))
    patterns += [Pattern(name, rows[name].to_numpy(), f'Try group="{name}".') for name in spec.random_effects]
    for coding in {coding["name"]: coding for coding in (*spec.covariates, *spec.timing)}.values():
        remedy = "Its effect is not the straight line that the model takes: transform it, or make it categories."
        name, is_number = coding["name"], "mean" in coding
        patterns.append(
            Pattern(name, rows[name].to_numpy(), remedy if is_number else f'Try group="{name}".', is_number)
        )
    if "indID" in rows and not spec.frailty and "indID" not in spec.random_effects:
        effect = "frailty=True" if likelihood.is_gamma_poisson else 'random_effects=["indID"]'
        patterns.append(Pattern("parent", rows["indID"].to_numpy(), f"Parents differ: try {effect}."))
    wider = (
        "Try another curve, or look for rows that are wrong."
        if likelihood.parameters
        else 'Try likelihood="negative_binomial".'
    )
    too_wide = "Its intervals are then too wide."
    narrower = (
        'Try likelihood="bernoulli".'
        if rows["nOffspring"].max() <= 1
        else f"{too_wide} A Likelihood of your own can be narrower."
    )
    return Check(
        outcome,
        "offspring",
        total=f"Try another curve{likelihood.instead and f' or {likelihood.instead}'}.",
        more_spread=wider,
        less_spread=narrower,
        more_zeros="If some parents do not breed at all, try a Likelihood of your own with extra zeros.",
        fewer_zeros=narrower,
        patterns=patterns,
    )
