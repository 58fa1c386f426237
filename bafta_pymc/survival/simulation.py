"""`bp.survival.simulate`."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bafta_pymc.blocks.numeric import over_draws
from bafta_pymc.errors import DataError, true_values, whole_number
from bafta_pymc.survival.catalogue import find_law
from bafta_pymc.survival.closed_forms import HazardDesign, cumulative_hazard
from bafta_pymc.survival.law import Law
from bafta_pymc.tables import limits

# Of an animal that lives for up to about twenty years.
_TYPICAL = {"span": 20.0, "middle": 8.0, "rate": 0.12}
_AGES = np.append(0, np.geomspace(1e-9, 1e9, 40_000))


def simulate(
    *,
    law: str | Law = "Gompertz",
    parameters: Mapping[str, float] | None = None,
    individuals: int = 500,
    latest_entry: float = 0.0,
    follow_up: float = np.inf,
    precision: float = 0.0,
    seed: int | None = None,
) -> pd.DataFrame:
    """A table of Entry, Age and Died that `fit` takes. Its `attrs["parameters"]` holds the true values.

    Args:
        law: As for `fit`.
        parameters: True values by name. Any left out are typical of an animal that lives up to twenty years.
        individuals: How many lives.
        latest_entry: Each comes under observation at an age drawn evenly from 0 to this, given that it is then alive.
        follow_up: How long each is watched at most.
        precision: Ages are rounded down to a multiple of this; 0 leaves them exact.
        seed: The same seed gives the same table.

    Returns:
        A DataFrame with the standard column titles.

    Example:
        >>> "parameters" in bp.survival.simulate(seed=1).attrs
        True
    """
    law = find_law(law)
    rng = np.random.default_rng(seed)
    count = whole_number("individuals", individuals, 1)
    limits.check("The simulation", "rows", count, limits.ROWS, "Take fewer individuals.")
    if not (0 <= latest_entry < np.inf and 0 <= precision < follow_up):
        raise DataError(
            "latest_entry and precision must be 0 or more, and follow_up more than precision. Correct them."
        )
    medians = law.medians(_TYPICAL)
    typical = {name: medians[name] for name in law.names}
    truth = true_values(typical, parameters, [name for name, each in law.parameters.items() if each.lower == 0])
    draw = {name: np.array([value], float) for name, value in truth.items()}
    cumulative = np.nan_to_num(
        over_draws(cumulative_hazard, draw, (HazardDesign(None, None), _AGES), law)[0], nan=1e300
    )

    def rounded(ages: np.ndarray) -> np.ndarray:
        return precision * np.floor(ages / precision) if precision else ages

    entry = rounded(rng.uniform(0, latest_entry, count))
    death = np.interp(np.interp(entry, _AGES, cumulative) + rng.standard_exponential(count), cumulative, _AGES)
    limit = rounded(entry + follow_up)
    if immortal := int(((death == _AGES[-1]) & (death < limit)).sum()):
        raise DataError(
            f"With these parameters, {immortal:,} of the {count:,} individuals never die. "
            "Give follow_up=, after which they are censored."
        )
    table = pd.DataFrame(
        {"Entry": entry, "Age": np.minimum(rounded(death), limit).clip(entry), "Died": 1 * (death < limit)}
    )
    table = table.assign(ageWidth=precision) if precision not in (0, 1) else table
    table.attrs["parameters"] = truth
    return table
