"""`bp.fertility.simulate`."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bafta_pymc.errors import DataError, choose
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.fertility.catalogue.curves import find_curve
from bafta_pymc.fertility.catalogue.likelihood import Likelihood
from bafta_pymc.fertility.catalogue.likelihoods import find_likelihood
from bafta_pymc.fertility.core.plan import Plan
from bafta_pymc.fertility.kinds import KINDS


def simulate(
    *,
    curve: str | Curve = "quadratic",
    parameters: Mapping[str, float] | None = None,
    ages: ArrayLike = range(2, 18),
    parents: ArrayLike = 200,
    data_type: str = "aggregated",
    likelihood: str | Likelihood = "negative_binomial",
    frailty: bool | None = None,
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
        frailty: As for `fit`.
        gestation: The least interval between births.
        obs_prop: Shares of the season. Each individual row is watched for one, chosen at random.
        seed: The same seed gives the same table.
    """
    kind = KINDS[choose("data type", data_type, KINDS)]
    declared = find_curve(curve), find_likelihood(likelihood, kind.name)
    ages, numbers = np.asarray(ages, float), np.asarray(parents, float)
    if ages.ndim != 1 or len(ages) < 2 or not (np.diff(ages) > 0).all():
        raise DataError(f"ages is {ages.tolist()}, but it must be two or more rising ages.")
    if numbers.shape not in ((), ages.shape) or not (numbers >= 0).all() or not numbers.any():
        raise DataError(
            f"parents is {numbers.tolist()}, but it must be a positive number, or one for each of the {len(ages)} ages."
        )
    plan = Plan(*declared, parameters or {}, ages, numbers, frailty, gestation, obs_prop)
    return kind.modelling().simulate(plan, np.random.default_rng(seed))
