"""A fertility model in words."""

from __future__ import annotations

from bafta_pymc.fertility.data import AGGREGATED, DISCRETE, HISTORIES, FertilityData, Spec
from bafta_pymc.tables.covariates import Coding

_LIKELIHOODS = {
    "negative_binomial": "a negative binomial distribution",
    "constant_dispersion": "a negative binomial distribution with a constant ratio of variance to mean",
    "poisson": "a Poisson distribution",
    "bernoulli": "a Bernoulli distribution",
}
_POOLING = {"partial": "partially pooled", "none": "not pooled", "smooth": "changing as a random walk"}


def data_summary(data: FertilityData) -> dict[str, str]:
    rows, spec = data.rows, data.spec
    parents = "" if spec.data_type == AGGREGATED else f", {rows['indID'].nunique():,} parents"
    lines = {
        "Data type": spec.data_type,
        "Data": f"{len(rows):,} rows{parents}, {rows['nOffspring'].sum():,.0f} offspring",
        "Ages": f"{spec.origin:g} to {spec.origin + spec.span:g}; x = age - {spec.origin:g}",
        "Likelihood": spec.likelihood
        + (", given each parent's gamma frailty" if spec.frailty and spec.data_type == DISCRETE else ""),
    }
    if spec.averaged:
        lines["Ages"] += "; the curve is averaged over each interval"
    if spec.data_type == HISTORIES:
        lines["Curve"] = "offspring per birth; realised_fertility() gives offspring per unit time"
        lines["Gestation time"] = f"{spec.gestation:g}"
    extras = {
        "Groups": spec.group and f"{len(spec.groups)} by {spec.group}, {_POOLING[spec.pooling]}",
        "Level covariates": _covariates(spec.covariates),
        "Timing covariates": _covariates(spec.timing),
        "Random effects": ", ".join(spec.random_effects),
    }
    return lines | {title: text for title, text in extras.items() if text}


def description(curve: str, data: FertilityData) -> dict[str, str]:
    return {"Model": curve + (" (as in R BaFTA)" if data.spec.r_compatible else ""), **data_summary(data)}


def methods(curve: str, data: FertilityData) -> str:
    spec = data.spec
    response = {
        AGGREGATED: "the offspring of all parents of each age",
        DISCRETE: "each parent's offspring at each age",
        HISTORIES: "the offspring at each birth",
    }
    return " ".join(
        [
            f"We modelled {response[spec.data_type]} with {_LIKELIHOODS[spec.likelihood]}, whose mean per "
            "parent followed "
            f"the {curve} curve of age minus {spec.origin:g}, after Colchero's BaFTA.",
            *_further_sentences(spec),
        ]
    )


def _further_sentences(spec: Spec) -> list[str]:
    sentences = {
        "Each parent had a lasting gamma-distributed effect.": spec.frailty and spec.data_type == DISCRETE,
        "Each parent had a normal effect on the log of its counts.": spec.frailty and spec.data_type == HISTORIES,
        "The time to the first birth was exponential.": spec.has_first_births,
        (
            f"Intervals beyond a gestation time of {spec.gestation:g} were exponential, with a normal effect for "
            "each parent on the log rate."
        ): spec.has_intervals,
        (
            f"Unknown ages were estimated within their bounds, with a normal prior of SD {spec.age_prior_sd or 0:.3g}."
        ): spec.age_prior_sd,
        f"Each value of {spec.group} had its own curve, {_POOLING[spec.pooling]}.": spec.group,
        f"The curve's log level depended linearly on {_covariates(spec.covariates)}.": spec.covariates,
        f"Its age axis was stretched by {_covariates(spec.timing)}.": spec.timing,
        f"There were normal random effects of {', '.join(spec.random_effects)}.": spec.random_effects,
    }
    return [sentence for sentence, applies in sentences.items() if applies]


def _covariates(codings: list[Coding]) -> str:
    return ", ".join(
        f"{c['name']} (against {c['levels'][0]})" if "levels" in c else f"{c['name']} (centred at {c['mean']:.4g})"
        for c in codings
    )
