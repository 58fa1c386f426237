"""A fertility model in words."""

from __future__ import annotations

from bafta_pymc.fertility.core.data import FertilityData, FertilitySpec
from bafta_pymc.modelling.covariates import in_words
from bafta_pymc.modelling.groups import POOLING

_OF_PARENTS = {"u": "a normal effect", "slope": "a normal slope on age"}
_DERIVED = {
    "last_age": "last_age was each parent's age at its last record.",
    "first_age": "first_age was each parent's age at its first breeding.",
    "terminal": "terminal was 1 for a parent's last attempt.",
}


def data_summary(data: FertilityData) -> dict[str, str]:
    rows, spec = data.rows, data.spec
    parents = f", {rows['indID'].nunique():,} parents" if "parent" in data.kind.units else ""
    offspring = f", {rows['nOffspring'].sum():,.0f} offspring" if data.likelihood.is_of_counts else " of rates alone"
    lines = {
        "Data type": spec.data_type,
        "Data": f"{len(rows):,} rows{parents}{offspring}",
        "Ages": f"{spec.origin:g} to {spec.origin + spec.span:g}; x = age - {spec.origin:g}",
        "Likelihood": spec.likelihood,
        **data.kind.lines(spec),
    }
    if spec.averaged:
        lines["Ages"] += "; the curve is averaged over each interval"
    extras = {
        "Link": spec.link != "log" and f"{spec.link}: the curve gives the odds",
        "Fixed breaks": ", ".join(f"age {age:g}" for age in spec.breaks),
        "Each parent": " and ".join(_OF_PARENTS[name] for name in spec.parent_effects),
        "Groups": spec.group and f"{len(spec.groups)} by {spec.group}, {POOLING[spec.pooling]}",
        "Level covariates": in_words(spec.covariates),
        "Timing covariates": in_words(spec.timing),
        "Random effects": ", ".join(spec.random_effects),
    }
    return lines | {title: text for title, text in extras.items() if text}


def methods(curve: str, data: FertilityData) -> str:
    spec = data.spec
    return " ".join(
        [
            f"We modelled {data.kind.response} with {data.likelihood.words}, whose "
            f"{'odds' if spec.link == 'logit' else 'mean per parent'} followed "
            f"the {curve} curve of age minus {spec.origin:g}, after Colchero's BaFTA.",
            *data.kind.sentences(spec),
            *_further_sentences(spec),
        ]
    )


def _further_sentences(spec: FertilitySpec) -> list[str]:
    sentences = {
        (
            f"Unknown ages were estimated within their bounds, with a normal prior of SD {spec.age_prior_sd or 0:.3g}."
        ): spec.age_prior_sd,
        f"Its breaks were fixed at age {' and '.join(f'{age:g}' for age in spec.breaks)}.": spec.breaks,
        f"Each parent had {' and '.join(_OF_PARENTS[name] for name in spec.parent_effects)}.": spec.parent_effects,
        f"Each value of {spec.group} had its own curve, {POOLING[spec.pooling]}.": spec.group,
        f"The curve's log level depended linearly on {in_words(spec.covariates)}.": spec.covariates,
        f"Its age axis was stretched by {in_words(spec.timing)}.": spec.timing,
        f"There were normal random effects of {', '.join(spec.random_effects)}.": spec.random_effects,
    }
    return [sentence for sentence, applies in sentences.items() if applies] + [_DERIVED[name] for name in spec.derived]
