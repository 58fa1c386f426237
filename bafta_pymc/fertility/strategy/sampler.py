"""How a fertility model is sampled: with which transforms, where its chains start, and what is judged."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bafta_pymc.blocks.numeric import Tensor, Tensors, over_draws
from bafta_pymc.blocks.priors import Priors, of_part, reusable, without
from bafta_pymc.blocks.priors_used import used_by
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.fertility.catalogue.scale import Scale
from bafta_pymc.fertility.core.data import FertilityData
from bafta_pymc.fertility.core.parameters import is_pooled
from bafta_pymc.fertility.core.terms import PER_PARENT, fertility_model, terms_of
from bafta_pymc.fertility.strategy.many_effects import standardise_effects, whitening_before_parents
from bafta_pymc.fertility.strategy.walls import wall_transforms
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.results.factories import Factory
from bafta_pymc.sampling.as_written import sample_as_written
from bafta_pymc.sampling.costs import check_memory
from bafta_pymc.sampling.density import Density
from bafta_pymc.sampling.groups import Grouping
from bafta_pymc.sampling.joining import joined
from bafta_pymc.sampling.modes import agree_over_the_posterior
from bafta_pymc.sampling.records import Draws, Settings, Strategy, Variables
from bafta_pymc.sampling.run import draw, heaviest_mode, with_fallback
from bafta_pymc.sampling.transforms import PartlyCentred, use_transforms

# With this many offspring, a group's own data and the other groups weigh about the same.
_OFFSPRING_FOR_HALF_CENTRING = 150.0
# Such a curve has narrow corners, and smaller steps cost it less than a retry would.
_SEARCHES_OF_A_HARD_CURVE = 40
# So many groups fix their own spread, so the sampler can take longer steps.
_GROUPS_WITHOUT_A_FUNNEL = 30
_ROWS_WORTH_FEWER_NODES, _FEWER_NODES = 2000, 3


def sample_posterior(
    data: FertilityData,
    curve: Curve,
    priors: Priors,
    settings: Settings,
    guess: Mapping[str, float],
    factory: Factory | None = None,
) -> Draws:
    if factory:
        model = fertility_model(data, curve, priors, factory=factory)
        relabel = curve.relabel and functools.partial(_in_order, data, curve, model.coords.get("standardised", ()))
        hints = Strategy(
            searches=curve.searches, relabel=relabel if "b0" in model.named_vars else None, label=curve.name
        )
        return sample_as_written(model, settings, hints)
    if not curve.is_built_in:
        fertility_model(data, curve, priors)  # it refuses a parameter that has a namesake there
    return with_fallback(functools.partial(_sample_parts, data, curve, priors, guess), settings)


def _sample_parts(
    data: FertilityData, curve: Curve, priors: Priors, guess: Mapping[str, float], settings: Settings
) -> Draws:
    """Parts that share no parameter are sampled apart, each with its own modes and transforms."""
    parts = data.kind.modelling().parts(data)
    if len(parts) == 1 or settings.is_plain:
        return _sample(data, curve, priors, guess, settings)
    fertility_model(data, curve, priors, marginal=True)  # it names any prior that no part has
    draws = {}
    for (prefix, part), seed in zip(parts.items(), settings.rng().integers(2**31, size=len(parts)), strict=True):
        own = replace(of_part(priors, prefix, parts), prefix="")
        draws[prefix] = _sample(part, curve, own, guess, replace(settings, seed=int(seed)))
    return joined(draws, ("standardised",))


def _sample(data: FertilityData, curve: Curve, priors: Priors, guess: Mapping[str, float], settings: Settings) -> Draws:
    spec = data.spec
    model = fertility_model(data, curve, priors) if settings.is_plain else marginal_model(data, curve, reusable(priors))
    names = [
        "z_group",
        "z_step",
        *(name for name in PER_PARENT if name not in curve.names),
        *(factor.effect for factor in spec.factors),
    ]
    effects = [prefix + name for prefix in data.kind.modelling().parts(data) for name in names]
    is_hard = curve.searches >= _SEARCHES_OF_A_HARD_CURVE
    strategy = Strategy(
        used_by(model).names,
        effects,
        curve.searches,
        guess=guess,
        relabel=curve.relabel and functools.partial(_in_order, data, curve, model.coords.get("standardised", ())),
        target_accept=0.92 if is_hard else 0.85,
        users_own=not (curve.is_built_in and data.likelihood.declared.is_built_in),
        label=curve.name,
        remedies=_remedies(data),
    )
    check_memory(settings, sum(map(len, spec.factors.values())), drawn=_effects_drawn(data))
    if not settings.is_plain and (spec.group or any(rv.name in effects for rv in model.free_RVs)):
        start = _start(model, data, curve, priors, settings, strategy)
        use_transforms(model, wall_transforms(model, data, curve, reusable(priors), start))
        strategy = replace(strategy, searches=0, guess={}, start=start, low_rank=True, target_accept=0.9)
        strategy = replace(strategy, effects_are_standardised=has_only_pooled_groups(data))
        if strategy.effects_are_standardised and len(spec.groups) >= _GROUPS_WITHOUT_A_FUNNEL and not is_hard:
            strategy = replace(strategy, target_accept=0.8, is_round=True)
        if spec.parent_effects:
            start = standardise_effects(model, list(spec.factors), start, strategy.users_own)
            strategy = replace(
                strategy, start=start, low_rank=False, whitening=whitening_before_parents, target_accept=0.8
            )
    elif not settings.is_plain and data.kind.modelling().has_nodes and len(data.rows) >= _ROWS_WORTH_FEWER_NODES:
        # Small effects, and those that many rows fix, leave an integrand that is all but normal.
        rough = marginal_model(replace(data, nodes=_FEWER_NODES), curve, priors)
        one, other = (Density(each, users_own=strategy.users_own) for each in (rough, model))
        model = rough if agree_over_the_posterior(one, other, settings.rng()) else model
    draws = draw(model, settings, strategy)
    draws.posterior.attrs |= {"has_effects": 1} if settings.is_plain else {}
    return draws


def _effects_drawn(data: FertilityData) -> int:
    """Those of birth histories, which are integrated out and then drawn. Too many gamma frailties are never held."""
    return data.rows["indID"].nunique() * (data.spec.frailty + data.spec.has_intervals) if "IBI" in data.rows else 0


def _remedies(data: FertilityData) -> list[str]:
    spec = data.spec
    applies = {
        "leave out frailty and random_slope": spec.frailty or spec.parent_effects,
        "fit fewer groups at a time": spec.group,
        "fit a sample of the parents": "indID" in data.rows,
    }
    return [remedy for remedy, does in applies.items() if does]


def has_only_pooled_groups(data: FertilityData) -> bool:
    """Any other effect is correlated with the groups', which takes a low-rank mass matrix to undo."""
    spec = data.spec
    return is_pooled(spec) and not (spec.covariates or spec.timing or spec.factors)


def marginal_model(data: FertilityData, curve: Curve, priors: Priors) -> pm.Model:
    """The kind's collapsed model, with each level's effect as centred as its number of offspring warrants."""
    spec = data.spec
    model = fertility_model(data, curve, priors, marginal=True)
    centring = {f.effect: priors.number(_centring(data, f.column, levels)) for f, levels in spec.factors.items()}
    if is_pooled(spec) and spec.pooling != "smooth":
        centring["z_group"] = priors.number(_centring(data, spec.group, spec.groups))[:, None]
    use_transforms(model, wall_transforms(model, data, curve, priors))
    return use_transforms(model, {name: PartlyCentred(weights) for name, weights in centring.items()})


def _centring(data: FertilityData, column: str | None, levels: list[Any]) -> np.ndarray:
    offspring = np.bincount(cov.codes(data.rows[column], levels), data.rows["nOffspring"], len(levels))
    return np.asarray(offspring / (offspring + _OFFSPRING_FOR_HALF_CENTRING))


def _start(
    model: pm.Model, data: FertilityData, curve: Curve, priors: Priors, settings: Settings, strategy: Strategy
) -> dict[str, Any]:
    """A hierarchy has no useful mode, so the search is run on the model without it."""
    spec = data.spec
    grouping = Grouping(curve.names, spec.groups, spec.pooling, priors, strategy.users_own)
    plain = without(grouping.priors_of_one, [factor.sd for factor in spec.factors])
    one = marginal_model(terms_of(data, curve).without_hierarchy(), curve, plain)
    mode = heaviest_mode(Density(one, users_own=strategy.users_own), curve.searches, settings.rng(), strategy.guess)
    start = grouping.start_from(one, mode)
    start |= {f.sd: 0.2 * (4 / spec.span if f.is_slope else 1) for f in spec.factors if f.sd not in priors.given}
    if not is_pooled(spec):
        return start
    probe = marginal_model(
        replace(data, spec=replace(spec, pooling="partial")), curve, without(priors, ["sigma_group"])
    )
    return grouping.standardise(model, probe, start, _centring(data, spec.group, spec.groups))


def _in_order(data: FertilityData, curve: Curve, standardised: tuple[str, ...], draws: Variables) -> Variables:
    """A mixture's components in order, with standard scores that still give those parameters."""
    assert curve.relabel is not None
    ordered = curve.relabel(draws)
    if not standardised or is_pooled(data.spec) or all((ordered[n] == draws[n]).all() for n in curve.names):
        return ordered
    scores = over_draws(_scores, {name: ordered[name] for name in curve.names}, data.scale, curve, standardised)
    return ordered | {"z": np.where(np.isfinite(scores), scores, draws["z"])}


def _scores(values: Tensors, scale: Scale, curve: Curve, names: tuple[str, ...]) -> Tensor:
    scores = curve.complete(vars(scale), {}, values)[1]
    return pt.stack([scores[name] for name in names])
