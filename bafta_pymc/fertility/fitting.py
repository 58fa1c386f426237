"""`bp.fertility.fit` and `bp.fertility.build_model`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pymc as pm

from bafta_pymc.blocks.priors import Priors, given_priors
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.fertility.catalogue.curves import WITH_AN_ORIGIN, find_curve
from bafta_pymc.fertility.catalogue.likelihood import Likelihood
from bafta_pymc.fertility.core.data import FertilityData
from bafta_pymc.fertility.core.terms import fertility_model
from bafta_pymc.fertility.data import prepare
from bafta_pymc.fertility.results import own_formulas
from bafta_pymc.fertility.results.analysis import FertilityAnalysis
from bafta_pymc.fertility.results.result import FertilityFit
from bafta_pymc.fertility.strategy.sampler import marginal_model, sample_posterior
from bafta_pymc.modelling.contexts import outside_any_model
from bafta_pymc.records.records import Records
from bafta_pymc.results.factories import Factory, edited, with_notes
from bafta_pymc.results.fit import finished, fit_of
from bafta_pymc.results.record import Record
from bafta_pymc.sampling.records import Settings, taken_by
from bafta_pymc.tables.reading import Source


@outside_any_model
def fit(
    table: Source | Records,
    *,
    curve: str | Curve | None = None,
    data_type: str | None = None,
    likelihood: str | Likelihood | None = None,
    link: str | None = None,
    trials: str | None = None,
    breaks: float | Sequence[float] | None = None,
    min_age: float | None = None,
    origin: float | str | None = None,
    gestation: float | None = None,
    frailty: bool | str | None = None,
    random_slope: bool = False,
    selective: str | Sequence[str] | None = None,
    terminal: bool = False,
    alive: str | None = None,
    age_prior_sd: float | None = None,
    group: str | Sequence[str] | None = None,
    pooling: str = "partial",
    covariates: str | Sequence[str] | None = None,
    timing: str | Sequence[str] | None = None,
    random_effects: Sequence[str] | None = None,
    columns: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
    priors: Mapping[str, Any] | None = None,
    draws: int = 1000,
    tune: int = 500,
    chains: int = 4,
    cores: int | None = None,
    seed: int | None = None,
    progress: bool = True,
    backend: str = "fast",
    target_accept: float | None = None,
    random_seed: Any = None,
    progressbar: bool | None = None,
    factory: Factory | None = None,
) -> FertilityFit:
    """Fit a fertility curve over age.

    Args:
        table: A file, a DataFrame, or records from `bp.read_records`. A studbook is tabulated, and a note says how.
        curve: One of `bp.fertility.curves()`, in any letter case, or a `Curve`. By default
            "PeristeraKostaki", a bell whose sides differ; for birth histories, "quadratic".
        data_type: "aggregated", "indivSimple" or "indivExtended". By default the columns tell.
        likelihood: For aggregated data "negative_binomial", "constant_dispersion" or "poisson",
            by default chosen from the size of the counts. For individual data
            "negative_binomial" (the default), "poisson", "bernoulli", "conway_maxwell", "zero_inflated"
            or "hurdle". For both, "binomial" or a `Likelihood` of your own.
        link: For "bernoulli" and "binomial", "logit" makes the curve the odds. By default it is the chance.
        trials: For "binomial", the column of trials, such as the eggs laid.
        breaks: For the curves "threshold" and "two_thresholds", the exact ages at which to fix their breaks.
            By default those are estimated.
        min_age: The age at which the curve starts, by default taken from the data.
        origin: The age from which the curve's x is counted, by default the first that is fitted. Unlike `min_age`
            it leaves the rows as they are. "estimated" makes it a parameter, of the curves whose shape depends on it.
        gestation: For birth histories, the least possible interval.
        frailty: Whether each parent has a lasting effect on its counts. By default, birth
            histories have one and discrete ages do not. "normal" is a normal effect on the link scale.
            True is the same, except that Poisson and negative binomial counts at discrete ages get a "gamma" one.
        random_slope: Whether each parent also has its own slope on age.
        selective: "last_age", "first_age" or both: effects of each parent's age at its last record, and at its
            first breeding. They keep differences between parents apart from ageing.
        terminal: Whether a parent's last attempt has an effect of its own.
        alive: The column that is 1 for parents who outlived the study. By default Alive or Died, if there is one.
        age_prior_sd: The SD of the prior around a guessed age.
        group: The column, or columns, whose values each get a curve.
        pooling: Across groups: "partial", "none", or "smooth" for ordered ones such as years.
        covariates: Columns that multiply the curve, or a formula such as "mass * habitat + mass:age".
        timing: Columns that stretch it along the age axis.
        random_effects: Columns, such as the year, whose every level multiplies the curve.
        columns: The table's names for the standard columns, such as {"nOffspring": "cubs"}.
        sheet: The Excel sheet or R data frame.
        priors: PyMC distributions by parameter name, such as {"b0": pm.HalfNormal.dist(2)}.
        draws: Draws kept from each chain.
        tune: Iterations that each chain spends adapting.
        chains: How many chains.
        cores: The most chains to run at once. It does not change the draws.
        seed: The same seed gives the same draws.
        progress: Whether to show a progress bar.
        backend: "fast", or "pymc" to sample the factory's own model with `pm.sample`, which is much slower.
        target_accept: NUTS's acceptance rate to aim for, from 0 to 1. Higher takes smaller steps.
        random_seed: PyMC's spelling of `seed`.
        progressbar: PyMC's spelling of `progress`.
        factory: A changed copy of the function in `fit.code()`, to fit in its place.

    Returns:
        A `FertilityFit`, which gives the curve at any age and its life-history quantities. Notes, a failure to converge
        and misfits are given as warnings.

    Raises:
        DataError: If the table or an option cannot be used. The message names the place, the value and a remedy.

    Example:
        >>> table = bp.datasets.example("aggregated")
        >>> fit = bp.fertility.fit(table, curve="gamma", seed=1)
        >>> list(fit.summary())
        ['mean', 'sd', 'lower', 'upper', 'ess', 'rhat']

    Reference:
        Colchero, the R package BaFTA.
    """
    settings = Settings.among(locals())
    data = _prepared(table, curve, **taken_by(prepare, locals()))
    factory = edited(factory, data.kind.modelling().factory_for(data), data)
    curve = curve_for(data, curve)
    chosen = given_priors(priors)
    record = recorded(data, curve, chosen, settings, {}, factory)
    if factory:
        return finished(fit_of(FertilityFit, record))
    analysis = FertilityAnalysis(record)
    if "ageWidth" in data.rows and not data.spec.averaged and analysis.spiked_groups:
        data.spec.averaged = True
        data.notes.append(
            "Taken at the middle of each age interval, the curve had a spike or a cliff between two of them, which "
            "made its total wrong. It was fitted again, averaged over each interval."
        )
        analysis = FertilityAnalysis(recorded(data, curve, chosen, settings, {}))
    return finished(FertilityFit(analysis.with_total_notes()))


def build_model(
    table: Source | Records,
    *,
    curve: str | Curve | None = None,
    priors: Mapping[str, Any] | None = None,
    marginal: bool = False,
    factory: Factory | None = None,
    **options: Any,
) -> pm.Model:
    """An ordinary PyMC model of `table`.

    For individual data it has every row and every parent's effect, as on paper. With
    `marginal=True` it is the equivalent that `fit` samples: identical rows are collapsed and
    the effects integrated out, so it has a potential in place of observed variables.

    Args:
        table: As for `fit`.
        curve: As for `fit`.
        priors: PyMC distributions by parameter name, as for `fit`.
        marginal: Give the equivalent model that `fit` samples.
        factory: A changed copy of the function in `fit.code()`, to build it with.
        **options: The data and model options of `fit`.

    Returns:
        The model, not yet sampled, for `pm.sample` or `bp.fit_model`.

    Raises:
        DataError: If the table or an option cannot be used. The message names the place, the value and a remedy.
    """
    data = _prepared(table, curve, **options)
    chosen = given_priors(priors)
    factory = edited(factory, data.kind.modelling().factory_for(data), data)
    if marginal and not factory:
        model = marginal_model(data, curve_for(data, curve), chosen)
    else:
        model = fertility_model(data, curve_for(data, curve), chosen, factory=factory)
    return with_notes(model, data.notes)


def _prepared(table: Source | Records, curve: str | Curve | None, origin: Any = None, **options: Any) -> FertilityData:
    if not (isinstance(origin, str) and origin.lower() == "estimated"):
        return prepare(table, origin=origin, **options)
    found = find_curve(curve) if curve else None
    matters = found is not None and (found in WITH_AN_ORIGIN or not found.is_built_in)
    data = prepare(table, origin=0.0 if matters else None, **options)
    data.spec.has_free_origin = data.spec.lead > 0
    return data


def curve_for(data: FertilityData, curve: str | Curve | None) -> Curve:
    return own_formulas.as_fitted(find_curve(curve or data.default_curve), data.spec)


def recorded(
    data: FertilityData,
    curve: Curve,
    priors: Priors,
    settings: Settings,
    guess: Mapping[str, float],
    factory: Factory | None = None,
) -> Record:
    draws = sample_posterior(data, curve, priors, settings, guess, factory)
    record = Record.of_family(data, settings, draws, priors, factory, curve=curve.name)
    declared: dict[str, Any] = {"curve": curve, "likelihood": data.likelihood.declared}
    record.formulas |= {kind: each for kind, each in declared.items() if not each.is_built_in}
    return record
