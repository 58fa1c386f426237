"""What a fertility fit is checked for, and what to try when it fails."""

from __future__ import annotations

from bafta_pymc.fertility.catalogue.likelihoods import built_in_likelihoods
from bafta_pymc.fertility.core.data import FertilityData
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.results.misfits import Check, Pattern
from bafta_pymc.results.pointwise import Outcome


def offspring_check(data: FertilityData, outcome: Outcome, curve: str) -> Check:
    rows, spec, likelihood = data.rows, data.spec, data.likelihood
    other = "Look for rows that are wrong." if curve == "spline" else 'Try another curve, such as curve="spline".'
    patterns = [Pattern("age", rows["Age"].to_numpy(), other, is_ordered=True)]
    if spec.group:
        unpooled = ', or pooling="none"' * (spec.pooling != "none")
        patterns.append(Pattern(spec.group, rows[spec.group].to_numpy(), f"Try another curve{unpooled}."))
    patterns += [Pattern(name, rows[name].to_numpy(), _apart(data, name)) for name in spec.random_effects]
    for name, coding in cov.columns_of([*spec.covariates, *spec.timing]).items():
        remedy = f'Its effect is not the straight line that the model takes: add a term such as "I({name} ** 2)".'
        if name.lower() != "age" and name != "terminal":
            is_number = "mean" in coding
            patterns.append(
                Pattern(name, rows[name].to_numpy(), remedy if is_number else _apart(data, name), is_number)
            )
    if "indID" in rows and not spec.frailty and "u" not in spec.parent_effects and "indID" not in spec.random_effects:
        patterns.append(Pattern("parent", rows["indID"].to_numpy(), "Parents differ: try frailty=True."))
    if not likelihood.is_of_counts:
        remedy = "Try another curve."
        return Check(outcome, "rates", remedy, remedy, remedy, patterns=patterns)
    if rows["nOffspring"].nunique() == 1:  # a note has said that such counts tell nothing
        return Check(outcome, "offspring", "Try another curve.", "", "", patterns=patterns)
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


def _apart(data: FertilityData, name: str) -> str:
    """A fit has one column of groups at most."""
    return f"Fit each {name} apart." if data.spec.group else f'Try group="{name}".'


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
