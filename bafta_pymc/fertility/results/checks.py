"""What a fertility fit is checked for, and what to try when it fails."""

from __future__ import annotations

from bafta_pymc.fertility.catalogue.likelihoods import built_in_likelihoods
from bafta_pymc.fertility.core.data import FertilityData
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.results.misfits import Check, Pattern
from bafta_pymc.results.pointwise import Outcome


def offspring_check(data: FertilityData, outcome: Outcome) -> Check:
    rows, spec, likelihood = data.rows, data.spec, data.likelihood
    patterns = [Pattern("age", rows["Age"].to_numpy(), 'Try another curve, such as curve="spline".', is_ordered=True)]
    if spec.group:
        patterns.append(Pattern(spec.group, rows[spec.group].to_numpy(), 'Try another curve, or pooling="none".'))
    patterns += [Pattern(name, rows[name].to_numpy(), f'Try group="{name}".') for name in spec.random_effects]
    for name, coding in cov.columns_of([*spec.covariates, *spec.timing]).items():
        remedy = f'Its effect is not the straight line that the model takes: add a term such as "I({name} ** 2)".'
        if name.lower() != "age" and name != "terminal":
            is_number = "mean" in coding
            patterns.append(
                Pattern(name, rows[name].to_numpy(), remedy if is_number else f'Try group="{name}".', is_number)
            )
    if "indID" in rows and not spec.frailty and "u" not in spec.parent_effects and "indID" not in spec.random_effects:
        patterns.append(Pattern("parent", rows["indID"].to_numpy(), "Parents differ: try frailty=True."))
    if not likelihood.is_of_counts:
        remedy = "Try another curve."
        return Check(outcome, "rates", remedy, remedy, remedy, patterns=patterns)
    return Check(
        outcome,
        "offspring",
        total=f"Try another curve{likelihood.instead and f' or {likelihood.instead}'}.",
        more_spread=_wider(data),
        less_spread=_narrower(data),
        more_zeros=_suggestion(data, "zero_inflated", "hurdle") or "Some rows may have had no chance: look for them.",
        fewer_zeros=_narrower(data),
        patterns=patterns,
    )


def _wider(data: FertilityData) -> str:
    if data.likelihood.has_trials:
        return "The trials of a row succeed together: try a random effect of a column that numbers the rows."
    if data.likelihood.parameters:
        return "Try another curve, or look for rows that are wrong."
    return 'Try likelihood="negative_binomial".'


def _narrower(data: FertilityData) -> str:
    better = "bernoulli" if data.rows["nOffspring"].max() <= 1 else "conway_maxwell"
    return (
        f"Its intervals are then too wide. {_suggestion(data, better) or 'A Likelihood of your own can be narrower.'}"
    )


def _suggestion(data: FertilityData, *names: str) -> str:
    """Those of the likelihoods that suit these data and are not in use."""
    known = built_in_likelihoods(data.spec.data_type)
    others = [f'"{name}"' for name in names if name in known and name != data.spec.likelihood]
    return f"Try likelihood={' or '.join(others)}." if others and not data.likelihood.has_trials else ""
