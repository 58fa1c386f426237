"""`bp.fertility.simulate`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bafta_pymc.errors import DataError, choose
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.fertility.catalogue.curves import find_curve
from bafta_pymc.fertility.catalogue.likelihood import Likelihood
from bafta_pymc.fertility.catalogue.likelihoods import find_likelihood
from bafta_pymc.fertility.core.plan import SimulationPlan
from bafta_pymc.fertility.kinds import KINDS, kind_of
from bafta_pymc.fertility.kinds.lives import derived_names


def simulate(
    *,
    curve: str | Curve = "quadratic",
    parameters: Mapping[str, float] | None = None,
    ages: ArrayLike = range(2, 18),
    parents: ArrayLike = 200,
    data_type: str = "aggregated",
    likelihood: str | Likelihood = "negative_binomial",
    link: str | None = None,
    trials: ArrayLike | None = None,
    frailty: bool | str | None = None,
    random_slope: bool = False,
    selective: str | Sequence[str] | None = None,
    terminal: bool = False,
    gestation: float = 0.0,
    obs_prop: ArrayLike | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """A table that `fit` takes. Its `attrs["parameters"]` holds the true values.

    Args:
        curve: The curve, whose origin is the first of `ages`.
        parameters: True values by name. Any left out take a typical value for these ages.
        ages: The start of each age interval. Birth histories run from the first to the last.
        parents: How many there are at each age: one number, or for discrete ages one an age.
        data_type: "aggregated", "indivSimple" or "indivExtended".
        likelihood: As for `fit`.
        link: As for `fit`.
        trials: For a binomial, numbers of trials. Each individual row has one, chosen at random.
        frailty: As for `fit`.
        random_slope: As for `fit`.
        selective: "last_age" adds a parameter of that name. Lives end where `parents` falls from one age to the next.
        terminal: Adds a parameter of that name, the effect of each parent's last row.
        gestation: The least interval between births.
        obs_prop: Shares of the season. Each individual row is watched for one, chosen at random.
        seed: The same seed gives the same table.

    Returns:
        A DataFrame with the standard column titles.

    Example:
        >>> "parameters" in bp.fertility.simulate(seed=1).attrs
        True
    """
    data_type = choose("data type", data_type, KINDS)
    derived = derived_names(selective, terminal)
    formulas = find_likelihood(likelihood, data_type).with_link(link)
    if "first_age" in derived:
        raise DataError('The age at first breeding follows from the counts, so it cannot be set. Use "last_age" alone.')
    if trials is not None and not formulas.has_trials:
        raise DataError('Only a binomial has trials. Add likelihood="binomial", or leave trials out.')
    ages, numbers = np.asarray(ages, float), np.asarray(parents, float)
    if ages.ndim != 1 or len(ages) < 2 or not (np.diff(ages) > 0).all():
        raise DataError(f"ages is {ages.tolist()}, but it must be two or more rising ages.")
    if numbers.shape not in ((), ages.shape) or not (numbers >= 0).all() or not numbers.any():
        raise DataError(
            f"parents is {numbers.tolist()}, but it must be a positive number, or one for each of the {len(ages)} ages."
        )
    options = frailty, gestation, obs_prop, trials, random_slope, derived
    plan = SimulationPlan(find_curve(curve), formulas, parameters or {}, ages, numbers, *options)
    return kind_of(data_type, formulas).modelling().simulate(plan, np.random.default_rng(seed))
