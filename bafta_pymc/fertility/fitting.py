"""`bp.fertility.fit`."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from bafta_pymc.blocks.priors import Priors
from bafta_pymc.fertility.catalogue import find_curve
from bafta_pymc.fertility.curve import Curve
from bafta_pymc.fertility.data import FertilityData, prepare
from bafta_pymc.fertility.result import FertilityFit
from bafta_pymc.fertility.strategy import sample_posterior
from bafta_pymc.sampling.run import Settings
from bafta_pymc.tables.reading import Source


def fit(
    table: Source,
    *,
    curve: str | Curve | None = None,
    data_type: str | None = None,
    likelihood: str | None = None,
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
) -> FertilityFit:
    """Fit a fertility curve over age.

    Args:
        table: A file or a DataFrame.
        curve: One of `bp.fertility.curves()`, in any letter case, or a `Curve`. By default
            "PeristeraKostaki", a bell whose sides differ; for birth histories, "quadratic".
        data_type: "aggregated", "indivSimple" or "indivExtended". By default the columns tell.
        likelihood: For aggregated data "negative_binomial", "constant_dispersion" or "poisson",
            by default chosen from the size of the counts. For individual data
            "negative_binomial" (the default), "poisson" or "bernoulli".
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
    """
    settings = Settings(draws, tune, chains, cores, seed, progress)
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
    return fit_data(data, find_curve(curve or data.default_curve), Priors(priors), settings)


def fit_data(
    data: FertilityData, curve: Curve, priors: Priors, settings: Settings, guess: Mapping[str, float] | None = None
) -> FertilityFit:
    draws, parameters = sample_posterior(data, curve, priors, settings, guess or {})
    options = {"curve": curve.name, "parameters": parameters, "spec": dataclasses.asdict(data.spec)}
    result = FertilityFit._of({"data": data.rows}, options, settings, draws, data.notes, priors)
    return result._with_curve(curve)._announce()
