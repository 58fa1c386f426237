"""`bp.incidence.fit` and `bp.incidence.build_model`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pymc as pm

from bafta_pymc.blocks.priors import given_priors
from bafta_pymc.cells.terms import Terms
from bafta_pymc.incidence.analysis import IncidenceAnalysis
from bafta_pymc.incidence.data import prepare
from bafta_pymc.incidence.result import IncidenceFit
from bafta_pymc.modelling.contexts import outside_any_model
from bafta_pymc.results.factories import Factory
from bafta_pymc.results.fit import finished, fit_of
from bafta_pymc.sampling.records import Settings, taken_by
from bafta_pymc.tables.reading import Source


@outside_any_model
def fit(
    table: Source,
    *,
    events: str | None = None,
    exposure: str | None = None,
    dimensions: Sequence[str] | None = None,
    time: str | None = None,
    terms: Terms = None,
    covariates: str | Sequence[str] | None = None,
    random_effects: str | Sequence[str] | None = None,
    cell_noise: bool = True,
    sigma_scale: float = 1.0,
    forecast: Sequence[Any] | None = None,
    shared_exposure: str | Sequence[str] | None = None,
    suppressed: Sequence[int] | None = None,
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
) -> IncidenceFit:
    """Estimate and forecast rates of deaths, births or disease by age, place and time.

    The arguments not listed here are those of `bp.fertility.fit`.

    Args:
        table: A file or a DataFrame, with a row for each cell. A row whose count is blank is estimated too.
        events: Its column of counts, where the usual names do not serve.
        exposure: Its column of person-years at risk, or of expected counts.
        dimensions: The columns that make the cells. By default all the others.
        time: The dimension that trends run along. By default one with a name such as year, or with periods as labels.
        terms: Main effects and interactions, as a list such as ["age", "age:year"] or with a prior, or None for
            the default, for each: {"age": RandomWalk(2), "area": Spatial(pairs), "year": None}. By default all,
            up to pairs.
        covariates: Columns of numbers or categories, or a formula, that shift the log rate.
        random_effects: Columns, such as the region of each area, whose levels have exchangeable effects.
        cell_noise: Whether each cell's log rate may depart from the sum of the terms.
        sigma_scale: The half-normal scale of the cell noise's SD.
        forecast: Further periods to add, with the exposure of the last.
        shared_exposure: Dimensions whose levels count the events of the same people, so that their rates add up. By
            default any with a title such as cause or birth order, if its levels have the same exposure.
        suppressed: The least and the most that a withheld count can be, where its cell says only "*" or the like.

    Returns:
        An `IncidenceFit`, which gives rates, forecasts, maps and life tables. Notes, a failure to converge and misfits
        are given as warnings.

    Raises:
        DataError: If the table or an option cannot be used. The message names the place, the value and a remedy.

    Example:
        >>> table = bp.datasets.example("deaths").query("district < 'D04'")
        >>> fit = bp.incidence.fit(table, terms=["age"], covariates="deprivation", seed=1)
        >>> list(fit.summary())
        ['mean', 'sd', 'lower', 'upper', 'ess', 'rhat']
    """
    settings = Settings.among(locals())
    chosen = given_priors(priors)
    data = prepare(table, **taken_by(prepare, locals()))
    return finished(fit_of(IncidenceFit, IncidenceAnalysis.fitted(data, chosen, settings, factory)))


def build_model(
    table: Source,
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
        table: As for `fit`.
        priors: PyMC distributions by parameter name, as for `fit`.
        marginal: Give the equivalent model that `fit` samples.
        factory: A changed copy of the function in `fit.code()`, to build it with.
        **options: The data and model options of `fit`.

    Returns:
        The model, not yet sampled, for `pm.sample` or `bp.fit_model`.

    Raises:
        DataError: If the table or an option cannot be used. The message names the place, the value and a remedy.
    """
    return IncidenceAnalysis.model_of(prepare(table, **options), given_priors(priors), marginal, factory)
