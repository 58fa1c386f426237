"""`bp.survival.fit` and `bp.survival.build_model`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pymc as pm

from bafta_pymc.blocks.priors import given_priors
from bafta_pymc.modelling.contexts import outside_any_model
from bafta_pymc.records.records import Records
from bafta_pymc.results.factories import Factory, edited, with_notes
from bafta_pymc.results.fit import finished, fit_of
from bafta_pymc.results.record import Record
from bafta_pymc.sampling.records import Settings, taken_by
from bafta_pymc.survival.catalogue import find_law
from bafta_pymc.survival.data import prepare
from bafta_pymc.survival.factory import factory_for, survival_model
from bafta_pymc.survival.law import Law
from bafta_pymc.survival.result import SurvivalFit
from bafta_pymc.survival.strategy import sample_posterior
from bafta_pymc.tables.reading import Source


@outside_any_model
def fit(
    table: Source | Records,
    *,
    law: str | Law = "Gompertz",
    group: str | Sequence[str] | None = None,
    pooling: str = "partial",
    covariates: str | Sequence[str] | None = None,
    random_effects: str | Sequence[str] | None = None,
    precision: float | None = None,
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
) -> SurvivalFit:
    """Fit a law of mortality over age. Every death must be known: for sightings, see `blocks.capture_histories`.

    Args:
        table: A file or a DataFrame with Age, Died and perhaps Entry; or with Age, Deaths and Exposure; or with dated
            lives, such as BaSTA's census table. Or records from `bp.read_records`.
        law: "exponential", "Gompertz", "Weibull", "logistic", "Makeham" or "Siler", in any letter case; or a `Law`.
        group: The column, or columns, whose values each get their own parameters.
        pooling: Across groups: "partial", "none", or "smooth" for ordered ones such as cohorts.
        covariates: Columns that multiply the hazard, or a formula such as "mass * sex".
        random_effects: Columns, such as the mother or the cohort, whose every level multiplies the hazard.
        precision: A death came between its Age and so much later. By default 1 if all ages are whole, and else 0.
        columns: The table's names for the standard columns, such as {"Died": "fate"}.
        sheet: The Excel sheet or R data frame.
        priors: PyMC distributions by parameter name, such as {"b1": pm.HalfNormal.dist(0.2)}.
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
        A `SurvivalFit`, which gives the hazard, survivorship and life expectancy. Notes, a failure to converge and
        misfits are given as warnings.

    Raises:
        DataError: If the table or an option cannot be used. The message names the place, the value and a remedy.

    Example:
        >>> table = bp.datasets.example("lifespans")
        >>> fit = bp.survival.fit(table, law="Gompertz", seed=1)
        >>> list(fit.summary())
        ['mean', 'sd', 'lower', 'upper', 'ess', 'rhat']

    Reference:
        Colchero, Jones and Rebke (2012), Methods in Ecology and Evolution 3: 466-470.
    """
    settings = Settings.among(locals())
    law = find_law(law)
    chosen = given_priors(priors)
    data = prepare(table, **taken_by(prepare, locals()))
    factory = edited(factory, factory_for(data), data)
    sampled = sample_posterior(data, law, chosen, settings, factory)
    record = Record.of_family(data, settings, sampled, chosen, factory, law=law.name)
    record.formulas |= {} if law.is_built_in else {"law": law}
    return finished(fit_of(SurvivalFit, record))


def build_model(
    table: Source | Records,
    *,
    law: str | Law = "Gompertz",
    priors: Mapping[str, Any] | None = None,
    factory: Factory | None = None,
    **options: Any,
) -> pm.Model:
    """An ordinary PyMC model of `table`.

    Args:
        table: As for `fit`.
        law: As for `fit`.
        priors: PyMC distributions by parameter name, as for `fit`.
        factory: A changed copy of the function in `fit.code()`, to build it with.
        **options: The data and model options of `fit`.

    Returns:
        The model, not yet sampled, for `pm.sample` or `bp.fit_model`.

    Raises:
        DataError: If the table or an option cannot be used. The message names the place, the value and a remedy.
    """
    data = prepare(table, **options)
    chosen = given_priors(priors)
    model = survival_model(data, find_law(law), chosen, edited(factory, factory_for(data), data))
    return with_notes(model, data.notes)
