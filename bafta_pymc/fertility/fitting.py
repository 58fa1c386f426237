"""`bp.fertility.fit` and `bp.fertility.build_model`."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import pymc as pm

from bafta_pymc.blocks.priors import Priors
from bafta_pymc.errors import warn
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.fertility.catalogue.curves import find_curve
from bafta_pymc.fertility.catalogue.likelihood import Likelihood
from bafta_pymc.fertility.core.data import FertilityData
from bafta_pymc.fertility.core.terms import fertility_model
from bafta_pymc.fertility.data import prepare
from bafta_pymc.fertility.results.analysis import FertilityAnalysis
from bafta_pymc.fertility.results.result import FertilityFit
from bafta_pymc.fertility.strategy.sampler import marginal_model, sample_posterior
from bafta_pymc.results.fit import announced
from bafta_pymc.results.record import Record
from bafta_pymc.sampling.records import Settings
from bafta_pymc.tables.reading import Source


def fit(
    table: Source,
    *,
    curve: str | Curve | None = None,
    data_type: str | None = None,
    likelihood: str | Likelihood | None = None,
    min_age: float | None = None,
    gestation: float | None = None,
    frailty: bool | None = None,
    age_prior_sd: float | None = None,
    group: str | Sequence[str] | None = None,
    pooling: str = "partial",
    covariates: Sequence[str] | None = None,
    timing: Sequence[str] | None = None,
    random_effects: Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | int | None = None,
    priors: Mapping[str, Any] | None = None,
    draws: int = 1000,
    tune: int = 500,
    chains: int = 4,
    cores: int | None = None,
    seed: int | None = None,
    progress: bool = True,
    backend: str = "fast",
) -> FertilityFit:
    """Fit a fertility curve over age.

    Args:
        table: A file or a DataFrame.
        curve: One of `bp.fertility.curves()`, in any letter case, or a `Curve`. By default
            "PeristeraKostaki", a bell whose sides differ; for birth histories, "quadratic".
        data_type: "aggregated", "indivSimple" or "indivExtended". By default the columns tell.
        likelihood: For aggregated data "negative_binomial", "constant_dispersion" or "poisson",
            by default chosen from the size of the counts. For individual data
            "negative_binomial" (the default), "poisson" or "bernoulli". Or a `Likelihood` of your own.
        min_age: The age at which the curve starts, by default taken from the data.
        gestation: For birth histories, the least possible interval.
        frailty: Whether each parent has a lasting effect on its counts. By default, birth
            histories have one and discrete ages do not.
        age_prior_sd: The SD of the prior around a guessed age.
        group: The column, or columns, whose values each get a curve.
        pooling: Across groups: "partial", "none", or "smooth" for ordered ones such as years.
        covariates: Columns that multiply the curve.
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
    """
    settings = Settings(draws, tune, chains, cores, seed, progress, backend)
    data = prepare(
        table,
        data_type=data_type,
        likelihood=likelihood,
        min_age=min_age,
        gestation=gestation,
        frailty=frailty,
        age_prior_sd=age_prior_sd,
        group=group,
        pooling=pooling,
        covariates=covariates,
        timing=timing,
        random_effects=random_effects,
        columns=columns,
        sheet=sheet,
    )
    record = recorded(data, find_curve(curve or data.kind.default_curve), Priors(priors), settings, {})
    return announced(FertilityFit(FertilityAnalysis(record).with_total_note()))


def build_model(
    table: Source,
    *,
    curve: str | Curve | None = None,
    priors: Mapping[str, Any] | None = None,
    marginal: bool = False,
    **options: Any,
) -> pm.Model:
    """An ordinary PyMC model of `table`. It takes the data and model options of `fit`.

    For individual data it has every row and every parent's effect, as on paper. With
    `marginal=True` it is the equivalent that `fit` samples: identical rows are collapsed and
    the effects integrated out, so it has a potential in place of observed variables.
    """
    data, chosen = prepare(table, **options), Priors(priors)
    model = (marginal_model if marginal else fertility_model)(
        data, find_curve(curve or data.kind.default_curve), chosen
    )
    for note in [*data.notes, *chosen.notes]:
        warn(note)
    return model


def recorded(
    data: FertilityData, curve: Curve, priors: Priors, settings: Settings, guess: Mapping[str, float]
) -> Record:
    draws = sample_posterior(data, curve, priors, settings, guess)
    options = {"curve": curve.name, "spec": dataclasses.asdict(data.spec)}
    record = Record.of({"data": data.rows}, options, settings, draws, data.notes, priors)
    declared: dict[str, Any] = {"curve": curve, "likelihood": data.likelihood.declared}
    record.formulas = {kind: each for kind, each in declared.items() if not each.is_built_in}
    return record
