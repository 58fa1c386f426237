"""`bp.ticks.fit` and `bp.ticks.build_model`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pymc as pm

from bafta_pymc.blocks.priors import given_priors
from bafta_pymc.modelling.contexts import outside_any_model
from bafta_pymc.results.factories import Factory, edited, with_notes
from bafta_pymc.results.fit import finished, fit_of
from bafta_pymc.results.record import Record
from bafta_pymc.sampling.records import Settings, taken_by
from bafta_pymc.tables.reading import Source
from bafta_pymc.ticks.data import prepare
from bafta_pymc.ticks.factory import burden_model, ticks_model
from bafta_pymc.ticks.result import TicksFit
from bafta_pymc.ticks.strategy import sample_posterior


@outside_any_model
def fit(
    table: Source,
    *,
    covariates: str | Sequence[str] | None = None,
    random_effects: Sequence[str] | None = None,
    cuts: Sequence[int] | None = None,
    change_day: float | None = 5,
    exposure: str = "age",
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
) -> TicksFit:
    """Fit tick burdens recorded as classes, as exact counts, or as both.

    The arguments not listed here are those of `bp.fertility.fit`.

    Args:
        table: A file or a DataFrame, with ticks (the class, from 1) or count, and any of age,
            bsa (body surface area), year and period.
        covariates: Columns, or a formula, that act on the log rate of infestation. Numeric ones are centred.
        random_effects: Columns whose every level has a normal effect on it.
        cuts: The least count of each class after the first. By default those that labels such as "10-20"
            give, or else (10, 21).
        change_day: The age after which the rate is multiplied by exp(gammav), or None.
        exposure: "age" if ticks build up on the body from birth, over an age in days. For other animals,
            "surface" makes the burden proportional to bsa alone, and "none" to nothing.

    Returns:
        A `TicksFit`, which gives expected burdens and checks of the classes. Notes, a failure to converge and misfits
        are given as warnings.

    Raises:
        DataError: If the table or an option cannot be used. The message names the place, the value and a remedy.

    Example:
        >>> table = bp.datasets.example("ticks").head(60)
        >>> fit = bp.ticks.fit(table, seed=1)
        >>> list(fit.summary())
        ['mean', 'sd', 'lower', 'upper', 'ess', 'rhat']

    Reference:
        Bariod, Calenge and others, the R package tickTF.
    """
    settings = Settings.among(locals())
    chosen = given_priors(priors)
    data = prepare(table, **taken_by(prepare, locals()))
    factory = edited(factory, burden_model, data)
    result = sample_posterior(data, chosen, settings, factory)
    return finished(fit_of(TicksFit, Record.of_family(data, settings, result, chosen, factory)))


def build_model(
    table: Source, *, priors: Mapping[str, Any] | None = None, factory: Factory | None = None, **options: Any
) -> pm.Model:
    """An ordinary PyMC model of `table`.

    Args:
        table: As for `fit`.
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
    model = ticks_model(data, chosen, edited(factory, burden_model, data))
    return with_notes(model, data.notes)
