"""Individuals drawn from known distributions of fecundity and survival."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bafta_pymc.errors import DataError, true_values, whole_number

_TYPICAL = {"alpha_b": 3.0, "beta_b": 1.5, "alpha_s": 6.0, "beta_s": 3.0}


def simulate(
    *,
    parameters: Mapping[str, float] | None = None,
    individuals: int = 100,
    exposure: ArrayLike = 4.0,
    trials: ArrayLike = 6,
    seed: int | None = None,
) -> pd.DataFrame:
    """A table that `fit` takes. Its `attrs["parameters"]` holds the true values.

    Args:
        parameters: True values of alpha_b, beta_b, alpha_s and beta_s. Any left out take a typical value.
        individuals: How many rows.
        exposure: Each individual's exposure: one number, or one each.
        trials: Each individual's trials: one number, or one each.
        seed: The same seed gives the same table.

    Returns:
        A DataFrame with the standard column titles.

    Example:
        >>> "parameters" in bp.vital_rates.simulate(seed=1).attrs
        True
    """
    truth = true_values(_TYPICAL, parameters, positive=_TYPICAL)
    count = whole_number("individuals", individuals, 1)
    for name, values in {"exposure": np.asarray(exposure, float), "trials": np.asarray(trials, float)}.items():
        if values.shape not in ((), (count,)) or not (values >= 0).all() or (name == "trials" and (values % 1).any()):
            raise DataError(
                f"{name} is {values.tolist()}, but it must be a count, or one for each of the {count} individuals."
            )
    rng = np.random.default_rng(seed)
    fecundity = rng.gamma(truth["alpha_b"], 1 / truth["beta_b"], count)
    survival = rng.beta(truth["alpha_s"], truth["beta_s"], count)
    table = pd.DataFrame(
        {
            "individual": np.arange(1, count + 1),
            "offspring": 0,
            "exposure": exposure,
            "survived": 0,
            "trials": np.asarray(trials, np.int64)[()],
        }
    )
    table["offspring"] = rng.poisson(fecundity * table["exposure"])
    table["survived"] = rng.binomial(table["trials"], survival)
    table.attrs["parameters"] = truth
    return table
