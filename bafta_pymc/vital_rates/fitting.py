"""`bp.vital_rates.fit` and `bp.vital_rates.build_model`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pymc as pm

from bafta_pymc.blocks.priors import Priors
from bafta_pymc.errors import DataError, choose
from bafta_pymc.modelling.contexts import outside_any_model
from bafta_pymc.results.factories import Factory, edited, with_notes
from bafta_pymc.results.fit import finished, fit_of
from bafta_pymc.results.record import Record
from bafta_pymc.sampling.records import Draws, Settings, taken_by
from bafta_pymc.tables.reading import Source
from bafta_pymc.vital_rates.data import VitalData, prepare
from bafta_pymc.vital_rates.factory import factory_for, vital_rates_model
from bafta_pymc.vital_rates.priors import CLARK, asks_for_clark, priors_of
from bafta_pymc.vital_rates.result import VitalRatesFit
from bafta_pymc.vital_rates.strategy import sample_posterior

_LEAST_COMFORTABLE_RATE = 0.1


@outside_any_model
def fit(
    table: Source,
    *,
    offspring: str | None = None,
    exposure: str | None = None,
    survived: str | None = None,
    trials: str | None = None,
    individual: str | None = None,
    covariates: str | Sequence[str] | None = None,
    random_effects: str | Sequence[str] | None = None,
    pooled: bool = False,
    method: str = "nuts",
    columns: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
    priors: Mapping[str, Any] | str | None = None,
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
) -> VitalRatesFit:
    """Fit gamma-Poisson fecundity, beta-binomial survival, or both.

    Name a count to fit that rate; name neither to fit whichever the table's columns show.
    The arguments not listed here are those of `bp.fertility.fit`.

    Args:
        table: A file or a DataFrame.
        offspring: The column of offspring counts.
        exposure: The column of the time in which they were born.
        survived: The column of seasons survived, or any other successes.
        trials: The column of seasons at risk.
        individual: The column of IDs. Rows that share one are added up.
        covariates: Columns, or a formula, that multiply mean fecundity and the odds of survival.
        random_effects: Columns, such as the site, whose every level does so.
        pooled: Give every individual the same rate: the model to compare with.
        method: "nuts" on the marginal model, or "gibbs" for the sampler of Clark's appendix.
        priors: PyMC distributions by parameter name, or "clark" for gamma priors on the alphas and betas,
            which the Gibbs sampler always has. By default the priors are on each rate's mean and spread.

    Returns:
        A `VitalRatesFit`, which gives each individual's rates. Notes, a failure to converge and misfits are given as
        warnings.

    Raises:
        DataError: If the table or an option cannot be used. The message names the place, the value and a remedy.

    Example:
        >>> table = bp.datasets.example("vital_rates")
        >>> fit = bp.vital_rates.fit(table, seed=1)
        >>> list(fit.summary())
        ['mean', 'sd', 'lower', 'upper', 'ess', 'rhat']

    Reference:
        Clark (2003), Ecology 84: 1370-1381.
    """
    settings = Settings.among(locals())
    method = choose("method", method, ("nuts", "gibbs"))
    if pooled and method == "gibbs":
        raise DataError('method="gibbs" samples individuals\' rates, and a pooled model has none. Use method="nuts".')
    if settings.is_plain and method == "gibbs":
        raise DataError('method="gibbs" is a sampler of its own, so it has no backend. Leave one of them out.')
    data = prepare(table, **taken_by(prepare, locals()))
    clark = asks_for_clark(priors) or method == "gibbs"
    chosen = priors_of(data, priors, bool(pooled), clark)
    factory = edited(factory, factory_for(pooled), data)
    result = sample_posterior(data, bool(pooled), method, chosen, settings, factory)
    data.notes += [] if pooled or factory else _cautions(data, chosen, result)
    record = Record.of_family(data, settings, result, chosen, factory, pooled=bool(pooled), method=method, clark=clark)
    return finished(fit_of(VitalRatesFit, record))


def build_model(
    table: Source,
    *,
    pooled: bool = False,
    priors: Mapping[str, Any] | str | None = None,
    factory: Factory | None = None,
    **options: Any,
) -> pm.Model:
    """An ordinary PyMC model of `table`.

    Args:
        table: As for `fit`.
        pooled: Give all individuals the same rates.
        priors: PyMC distributions by parameter name, as for `fit`.
        factory: A changed copy of the function in `fit.code()`, to build it with.
        **options: The data and model options of `fit`.

    Returns:
        The model, not yet sampled, for `pm.sample` or `bp.fit_model`.

    Raises:
        DataError: If the table or an option cannot be used. The message names the place, the value and a remedy.
    """
    data = prepare(table, **options)
    chosen = priors_of(data, priors, pooled, asks_for_clark(priors))
    model = vital_rates_model(data, pooled, chosen, edited(factory, factory_for(pooled), data))
    return with_notes(model, data.notes)


def _cautions(data: VitalData, priors: Priors, result: Draws) -> list[str]:
    notes = []
    rates = data.rates
    if "s" in rates and data.rows["trials"].max() <= 1:
        notes.append(
            "One trial per individual cannot identify how survival varies among them: only mean_s is learnt, and "
            "the spread comes from the prior. Use pooled=True, or follow individuals through several seasons."
        )
        rates.remove("s")
    if "b" in rates and "beta_b" in priors.defaults and "beta_b" not in priors.given:
        rate = data.rows["offspring"].sum() / data.rows["exposure"].sum()
        if 0 < rate < _LEAST_COMFORTABLE_RATE:
            notes.append(
                f"In these units (about {rate:.2g} offspring per unit of exposure) Clark's prior on beta_b is "
                "informative. Measure exposure in larger units, so that the rate is near 1, or use the default priors."
            )
            rates.remove("b")
    # An exponential tail pulls the mean down by its rate times the variance: here, by more than one SD.
    for name, (_, tail) in CLARK.items():
        if (
            name[-1] in rates
            and name in priors.defaults
            and name not in priors.given
            and tail * float(result.posterior[name].std()) > 1
        ):
            notes.append(
                f"Clark's prior on {name} is informative here: it holds the estimate down. "
                "Give a wider one with priors=."
            )
    return notes
