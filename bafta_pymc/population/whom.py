"""Whose fertility and whose survival a growth rate is made of: the females', in one group and one category."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from bafta_pymc.errors import DataError, listed, warn
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.population.survival import Survival
from bafta_pymc.records.sexes import FEMALES_ONLY
from bafta_pymc.results.fit import Fit, analysis_of
from bafta_pymc.survival.result import SurvivalFit
from bafta_pymc.tables.headers import words

# Greatest ages that differ by this factor are taken to be in different units.
_UNITS_APART = 6
_FEMALE = {"f", "female", "females", "w", "woman", "women"}
_MALE = {"m", "male", "males", "man", "men"}
_FIT_THE_FEMALES = "Fit the females: bp.survival.fit(records.females()), or only their rows of a table."


def shared_out(
    spec: Any, survival: Survival, group: Any, survival_group: Any, at: Mapping[str, Any]
) -> list[dict[str, Any]]:
    """The group and the covariate values of the fertility fit, whose `spec` this is, and those of the survival fit."""
    own = [] if spec is None else [*spec.covariates, *spec.timing]
    if not isinstance(survival, SurvivalFit):
        if survival_group is not None:
            raise DataError("survival_group is for a fit made by bp.survival.fit. Leave it out.")
        if isinstance(survival, Fit) and getattr(analysis_of(survival).data.spec, "covariates", None):
            raise DataError("The vital rates have covariates. Fit the females alone, without any.")
        _require_levels(own, at, getattr(spec, "derived", ()))
        return [{"group": group, "at": at}, {"group": None, "at": None}]
    other = analysis_of(survival).spec
    if spec is not None and not 1 / _UNITS_APART < (spec.origin + spec.span) / other.scale["span"] < _UNITS_APART:
        raise DataError(
            f"The fertility data reach age {spec.origin + spec.span:g} and the survival data {other.scale['span']:g}, "
            "so their ages seem to be in different units. Fit both in one unit."
        )
    takes_group = survival_group is None and group in other.groups
    theirs = {name: value for name, value in at.items() if name in cov.columns_of(other.covariates)}
    chosen = {other.group: group if takes_group else survival_group} if other.group else {}
    chosen |= _females(survival, {name: value for name, value in (chosen | theirs).items() if value is not None})
    survival_group = chosen.pop(other.group, None)
    if other.group and survival_group is None:
        raise DataError(f"The survival fit has a law for each {other.group}. Choose one with survival_group=.")
    ours = {name: value for name, value in at.items() if name in cov.columns_of(own) or name not in theirs}
    _require_levels(own, ours, getattr(spec, "derived", ()))
    _require_levels(other.covariates, theirs | chosen, ())
    return [
        {"group": None if takes_group and not getattr(spec, "group", None) else group, "at": ours},
        {"group": survival_group, "at": theirs | chosen},
    ]


def _females(survival: SurvivalFit, chosen: Mapping[str, Any]) -> dict[str, Any]:
    """The females' level of the column of sex, unless one is `chosen`."""
    analysis = analysis_of(survival)
    spec = analysis.spec
    modelled = cov.categories(spec.covariates) | ({spec.group: spec.groups} if spec.group else {})
    modelled |= {name: [] for name in cov.columns_of(spec.covariates) if name not in modelled}
    sexes = [name for name, levels in modelled.items() if _is_sex(name, levels)]
    if not sexes and FEMALES_ONLY not in survival.columns.values():
        rows = analysis.scored_rows()
        titles = [title for title, role in survival.columns.items() if role == "Sex" or _is_sex(title, [])]
        known = [title for title in rows if _is_sex(str(title), rows[title].dropna().unique()[:5].tolist())]
        if any(rows[title].nunique() > 1 for title in known) or (titles and not known):
            warn(f"The survival fit pools the sexes, but growth depends on the females alone. {_FIT_THE_FEMALES}")
    found = {}
    for name in (name for name in sexes if name not in chosen):
        females = [level for level in modelled[name] if str(level).lower() in _FEMALE]
        if len(females) != 1:
            how = "survival_group=" if name == spec.group else f'at={{"{name}": ...}}'
            raise DataError(
                f"Growth depends on the females, but it is not plain which {name} they are. Say with {how}."
            )
        found[name] = females[0]
        warn(f"Survival is that of the females: {name} {females[0]}.")
        if others := [level for level in modelled[name] if str(level).lower() not in _FEMALE | _MALE]:
            warn(f"If {name} {listed(others)} are young that died unsexed, it is too high. {_FIT_THE_FEMALES}")
    return found


def _is_sex(title: str, levels: Sequence[Any]) -> bool:
    texts = {str(level).lower() for level in levels}
    return bool({"sex", "gender", "female", "male"} & set(words(title).split()) or (texts & _FEMALE and texts & _MALE))


def _require_levels(codings: Sequence[cov.Coding], at: Mapping[str, Any], derived: Sequence[str]) -> None:
    for name, levels in cov.categories(codings).items():
        if name not in at and name not in derived:
            raise DataError(
                f'Growth differs by {name} ({listed(levels)}). Choose one with at={{"{name}": {levels[0]!r}}}.'
            )
