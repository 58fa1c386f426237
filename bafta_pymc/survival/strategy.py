"""The equivalent that is sampled, in which long sums over lives are shortened, and where its chains start."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bafta_pymc.blocks.lifespans import Hazard, log_of_dying_within
from bafta_pymc.blocks.numeric import Tensor, Tensors, shared
from bafta_pymc.blocks.priors import Priors, reusable
from bafta_pymc.blocks.priors_used import used_by
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.results.factories import Factory
from bafta_pymc.sampling.as_written import sample_as_written
from bafta_pymc.sampling.density import Density
from bafta_pymc.sampling.groups import Grouping
from bafta_pymc.sampling.records import Draws, Settings, Strategy
from bafta_pymc.sampling.run import draw, heaviest_mode, with_fallback
from bafta_pymc.sampling.sums import over_intervals, shortened
from bafta_pymc.sampling.transforms import PartlyCentred, use_transforms
from bafta_pymc.survival import closed_forms
from bafta_pymc.survival.closed_forms import HazardDesign
from bafta_pymc.survival.data import SurvivalData, SurvivalSpec
from bafta_pymc.survival.factory import survival_model
from bafta_pymc.survival.law import Law

_DEATHS_FOR_HALF_CENTRING, _LEAST_SHORTENED = 30.0, 100
# A column that no table can have.
_WEIGHT = " weight"
# Up to so many parameters, the curvature at the mode gives a good whitening.
_MOST_AT_A_MODE = 60


def sample_posterior(
    data: SurvivalData, law: Law, priors: Priors, settings: Settings, factory: Factory | None = None
) -> Draws:
    if factory or data.spec.random_effects:
        hints = Strategy(searches=law.searches, label=law.name)
        return sample_as_written(survival_model(data, law, priors, factory), settings, hints)
    if not law.is_built_in:
        survival_model(data, law, priors)  # it refuses a parameter that has a namesake there
    return with_fallback(functools.partial(_sample, data, law, priors), settings)


def summed_model(data: SurvivalData, law: Law, priors: Priors) -> pm.Model:
    """The likelihood of lifespans is a sum over deaths and a sum over entries and exits, each a function of one age."""
    rows, spec = data.rows, data.spec
    with pm.Model() as model:
        theta = closed_forms.law_and_effects(spec, law, priors)
        if spec.is_aggregated:
            pm.Potential("deaths", closed_forms.death_terms(theta, shared(closed_forms.by_age(rows, spec)), law))
        else:
            _add_lifespans(theta, rows, spec, law)
    used_by(model).check_has(priors.given)
    is_scattered = spec.group and spec.pooling == "partial"
    return use_transforms(
        model, {"z_group": PartlyCentred(priors.number(_centring(data))[:, None])} if is_scattered else {}
    )


def _add_lifespans(theta: Tensors, rows: pd.DataFrame, spec: SurvivalSpec, law: Law) -> None:
    unsure, sure = rows[closed_forms.has_ranges(rows)], rows[~closed_forms.has_ranges(rows)]
    if len(unsure):
        pm.Potential(
            "unsure",
            closed_forms.lifespan_terms(
                theta, shared((HazardDesign.of(unsure, spec), closed_forms.spans_of(unsure))), law
            ),
        )
    keys = cov.as_list([*cov.as_list(spec.group), *cov.columns_of(spec.covariates)])

    def add(name: str, terms: pd.DataFrame, term: Callable[..., Tensor], *columns: str) -> None:
        terms = terms.groupby([*columns, *keys], observed=True, as_index=False)[_WEIGHT].sum()
        if len(terms):
            design, weights, *values = shared(
                (HazardDesign.of(terms, spec), *terms[[_WEIGHT, *columns]].to_numpy(float).T)
            )
            pm.Potential(name, weights * term(closed_forms.hazard_for(theta, design, law), *values))

    sure = sure.assign(**{_WEIGHT: 1.0})
    few, many = _by_number(sure[sure["Age"] > sure["Entry"]], keys)
    # Up to the least age the cumulative hazard serves, because the hazard itself may be infinite at birth.
    least = [min(rows["Age"].min(), rows["Entry"].replace(0, np.inf).min()) for rows in many]
    newborn = [rows[rows["Entry"] == 0].assign(Age=age) for rows, age in zip(many, least, strict=True)]
    lived = [
        _like(r, *over_intervals(r["Entry"].clip(age).to_numpy(), r["Age"].to_numpy()))
        for r, age in zip(many, least, strict=True)
    ]
    add("lived", pd.concat([few, *newborn]), lambda h, entry, age: h.up_to(entry) - h.up_to(age), "Entry", "Age")
    add("lived_on", pd.concat([few[:0], *lived]), lambda h, age: -pt.exp(h.log_at(age)), "Age")
    few, many = _by_number(sure[(sure["Died"] == 1) & (sure["ageWidth"] == 0)], keys)
    died = [_like(rows, *shortened(rows["Age"].to_numpy().clip(1e-30), np.ones(len(rows)))) for rows in many]
    add("died", pd.concat([few, *died]), Hazard.log_at, "Age")
    add("died_within", sure[sure["ageWidth"] > 0], log_of_dying_within, "Age", "ageWidth")


def _by_number(rows: pd.DataFrame, keys: list[str]) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    """The rows that share their `keys` with few others; and each set of many that do."""
    kind = rows.groupby(keys, observed=True).ngroup().to_numpy() if keys else np.zeros(len(rows), int)
    is_many = np.bincount(kind)[kind] >= _LEAST_SHORTENED
    return rows[~is_many], [some for _, some in rows[is_many].groupby(kind[is_many])]


def _like(rows: pd.DataFrame, ages: np.ndarray, weights: np.ndarray) -> pd.DataFrame:
    return rows.iloc[np.zeros(len(ages), int)].assign(Age=ages, **{_WEIGHT: weights})


def _sample(data: SurvivalData, law: Law, priors: Priors, settings: Settings) -> Draws:
    model = survival_model(data, law, priors) if settings.is_plain else summed_model(data, law, reusable(priors))
    strategy = Strategy(
        used_by(model).names, ["z_group", "z_step"], law.searches, users_own=not law.is_built_in, label=law.name
    )
    strategy = replace(strategy, target_accept=0.85 if len(law.names) < 3 else 0.93)
    if data.spec.group and not settings.is_plain:
        is_pooled = data.spec.pooling != "none"
        has_mode = not is_pooled and len(data.spec.groups) * len(law.names) <= _MOST_AT_A_MODE
        # A law of two parameters has one mode, which is found from anywhere.
        start = {} if has_mode and len(law.names) < 3 else _start(model, data, law, priors, settings)
        strategy = replace(strategy, searches=int(has_mode), start=start, low_rank=not has_mode)
        strategy = replace(strategy, effects_are_standardised=is_pooled and not data.spec.covariates)
    return draw(model, settings, strategy)


def _start(model: pm.Model, data: SurvivalData, law: Law, priors: Priors, settings: Settings) -> dict[str, Any]:
    spec = data.spec
    grouping = Grouping(law.names, spec.groups, spec.pooling, priors, not law.is_built_in)
    one = summed_model(replace(data, spec=replace(spec, group=None, groups=[])), law, grouping.priors_of_one)
    mode = heaviest_mode(Density(one, users_own=grouping.users_own), law.searches, settings.rng(), {})
    if spec.pooling == "none":
        return grouping.start_from(one, mode)
    probe = summed_model(replace(data, spec=replace(spec, pooling="partial")), law, grouping.priors_of_one)
    return grouping.standardise(model, probe, grouping.start_from(one, mode), _centring(data))


def _centring(data: SurvivalData) -> np.ndarray:
    deaths = np.bincount(HazardDesign.of(data.rows, data.spec).group, data.deaths, len(data.spec.groups))
    return np.asarray(deaths / (deaths + _DEATHS_FOR_HALF_CENTRING))
