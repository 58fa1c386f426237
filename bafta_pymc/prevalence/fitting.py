"""`bp.prevalence.fit` and `bp.prevalence.build_model`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pymc as pm

from bafta_pymc.blocks.priors import given_priors
from bafta_pymc.cells.terms import Terms
from bafta_pymc.modelling.contexts import outside_any_model
from bafta_pymc.prevalence.analysis import PrevalenceAnalysis
from bafta_pymc.prevalence.checking import Declared, prepare
from bafta_pymc.prevalence.result import PrevalenceFit
from bafta_pymc.results.factories import Factory
from bafta_pymc.results.fit import finished, fit_of
from bafta_pymc.sampling.records import Settings, taken_by
from bafta_pymc.tables.reading import Source


@outside_any_model
def fit(
    sources: Declared,
    *,
    population: Source | None = None,
    dimensions: Sequence[str] | None = None,
    time: str | None = None,
    terms: Terms = None,
    covariates: str | Sequence[str] | None = None,
    random_effects: str | Sequence[str] | None = None,
    cell_noise: bool = True,
    sigma_scale: float = 1.0,
    forecast: Sequence[Any] | None = None,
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
) -> PrevalenceFit:
    """Estimate and forecast a prevalence from one or more imperfect sources.

    The arguments not listed here are those of `bp.fertility.fit`.

    Args:
        sources: One table of successes and trials, or `Binomial`, `Normal` and `LogNormal` sources by name.
        population: A tidy table of the people in every cell, in every period to estimate or forecast.
            One binomial table can do without.
        dimensions: The population's columns that make the cells. By default all but the count.
        time: The dimension that trends run along. By default one with a name such as year, or with periods as labels.
        terms: Main effects and interactions, as a list such as ["age", "age:year"] or with a prior
            for each: {"age": Fixed(), "age:year": Trend()}. By default all, up to pairs.
        covariates: The population's columns of numbers or categories, or a formula, that shift the logit.
        random_effects: Columns, such as the region of each area, whose levels have exchangeable effects.
        cell_noise: Whether each cell's logit may depart from the sum of the terms.
        sigma_scale: The half-normal scale of the cell noise's SD.
        forecast: Further periods to add, with the population of the last.
        columns: Column names of the population, or of the one table.
        sheet: The sheet of the population, or of the one table.

    Returns:
        A `PrevalenceFit`, which gives estimates and forecasts for any aggregate of cells. Notes, a failure to converge
        and misfits are given as warnings.

    Raises:
        DataError: If the table or an option cannot be used. The message names the place, the value and a remedy.

    Example:
        >>> table = bp.datasets.example("survey")
        >>> fit = bp.prevalence.fit(table, terms=["age", "region"], seed=1)
        >>> list(fit.summary())
        ['mean', 'sd', 'lower', 'upper', 'ess', 'rhat']

    Reference:
        Bryant and others (2022), PLoS ONE 17: e0262047.
    """
    settings = Settings.among(locals())
    chosen = given_priors(priors)
    data = prepare(sources, **taken_by(prepare, locals()))
    if data.weighting:
        data.notes.append(
            f"There is no population, so aggregates are weighted by {data.weighting}. They describe a population only "
            "if the sample is in proportion to it. For that, give population=: a table of the people in each cell."
        )
    return finished(fit_of(PrevalenceFit, PrevalenceAnalysis.fitted(data, chosen, settings, factory)))


def build_model(
    sources: Declared,
    *,
    priors: Mapping[str, Any] | None = None,
    marginal: bool = False,
    factory: Factory | None = None,
    **options: Any,
) -> pm.Model:
    """An ordinary PyMC model.

    It has every effect, and NUTS is slow on it. With `marginal=True` it is the equivalent that
    `fit` samples, which has potentials in place of observed variables.

    Args:
        sources: As for `fit`.
        priors: PyMC distributions by parameter name, as for `fit`.
        marginal: Give the equivalent model that `fit` samples.
        factory: A changed copy of the function in `fit.code()`, to build it with.
        **options: The data and model options of `fit`.

    Returns:
        The model, not yet sampled, for `pm.sample` or `bp.fit_model`.

    Raises:
        DataError: If the table or an option cannot be used. The message names the place, the value and a remedy.
    """
    return PrevalenceAnalysis.model_of(prepare(sources, **options), given_priors(priors), marginal, factory)
