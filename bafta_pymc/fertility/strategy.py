"""How a fertility model is sampled: where its chains start, and what is judged."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bafta_pymc.blocks.priors import Priors
from bafta_pymc.fertility.curve import Curve
from bafta_pymc.fertility.data import HISTORIES, FertilityData
from bafta_pymc.fertility.factory import fertility_model
from bafta_pymc.fertility.group_evidence import group_evidence
from bafta_pymc.fertility.parameters import centring
from bafta_pymc.sampling.run import Draws, Settings, Strategy, draw, heaviest_mode, is_effect

# Pooled groups are standardised already. With more scores than this, a low-rank mass matrix is costly and noisy.
_MOST_LOW_RANK_SCORES = 500


def sample_posterior(
    data: FertilityData, curve: Curve, priors: Priors, settings: Settings, guess: Mapping[str, float]
) -> tuple[Draws, list[str]]:
    """The draws, and the names of the parameters."""
    model = fertility_model(data, curve, priors, marginal=True)
    spec, parameters = data.spec, list(priors.words)
    strategy = Strategy(parameters, curve.searches, guess=guess, relabel=curve.relabel, label=curve.name)
    if spec.group or any(is_effect(rv.name) for rv in model.free_RVs):
        start = _start_from_one_curve(data, curve, priors, settings, guess)
        if spec.group and spec.pooling != "none":
            others = {name: prior for name, prior in priors.given.items() if name != "sigma_group"}
            probe = fertility_model(
                FertilityData(data.rows, replace(spec, pooling="partial")), curve, Priors(others), True
            )
            evidence, start = group_evidence(probe, start, centring(data, spec.group, spec.groups))
            if "sigma_group" in priors.given:
                del start["sigma_group"]
            model = fertility_model(replace(data, evidence=evidence), curve, Priors(priors.given), marginal=True)
        low_rank = spec.pooling == "none" or len(spec.groups) * len(curve.names) <= _MOST_LOW_RANK_SCORES
        strategy = replace(strategy, searches=0, guess={}, start=start, low_rank=low_rank, target_accept=0.9)
    return draw(model, settings, strategy), parameters


def _start_from_one_curve(
    data: FertilityData, curve: Curve, priors: Priors, settings: Settings, guess: Mapping[str, float]
) -> dict[str, Any]:
    """A hierarchy has no useful mode, so the search is run on the model without it."""
    spec = data.spec
    plain = replace(spec, group=None, groups=[], random_effects={})
    rows = data.rows
    if spec.data_type == HISTORIES:
        plain, rows = replace(plain, age_prior_sd=None), rows.drop(columns=["MinAge", "MaxAge"], errors="ignore")
        rows = rows.assign(Age=rows["Age"].clip(lower=spec.origin + spec.first))
    scalar = {
        name: prior
        for name, prior in priors.given.items()
        if name not in ("sigma_group", *(f"sigma_{f}" for f in spec.random_effects))
        and (prior.ndim == 0 or name not in curve.names)
    }
    model = fertility_model(FertilityData(rows, plain), curve, Priors(scalar), marginal=True)
    mode = heaviest_mode(model, curve.searches, settings.rng(), guess)
    start: dict[str, Any] = {rv.name: mode[rv.name] for rv in model.free_RVs}
    start |= {f"sigma_{name}": 0.2 for name in spec.random_effects if f"sigma_{name}" not in priors.given}
    if not spec.group:
        return start
    if spec.pooling == "none":
        own = {
            name: np.multiply.outer(start[name], np.ones(len(spec.groups)))
            for name in ("z", *curve.names)
            if name in start
        }
        return {name: value for name, value in (start | own).items() if name != "z" or len(scalar) == len(priors.given)}
    if set(curve.names) & set(start):
        return {f"{name}_typical" if name in curve.names else name: value for name, value in start.items()}
    weights = centring(data, spec.group, spec.groups)
    return start | {"z_raw": np.outer(weights, start["z"])}
