"""Tick burdens drawn from known parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.blocks.counts import draw_negative_binomial
from bafta_pymc.blocks.cuts import checked_cuts, class_of
from bafta_pymc.blocks.numeric import Arrays, over_draws
from bafta_pymc.errors import DataError, true_values, whole_number
from bafta_pymc.ticks import burden
from bafta_pymc.ticks.burden import Animals, BurdenForm
from bafta_pymc.ticks.data import TicksSpec

_TYPICAL = {
    "intercept": 3.0,
    "phi": 0.8,
    "gammah": 0.02,
    "gammav": -1.5,
    "beta0p": 0.18,
    "beta1p": 0.012,
    "beta2p": -0.0008,
    "sigma_s": 0.02,
    "sigma_u": (0.3, 0.7),
}


def simulate(
    *,
    parameters: Mapping[str, Any] | None = None,
    animals: int = 600,
    years: int = 12,
    cuts: Sequence[int] = (10, 21),
    change_day: float | None = 5,
    exact_share: float = 0.0,
    seed: int | None = None,
) -> pd.DataFrame:
    """A table that `fit` takes, of animals 1 to 8 days old. `attrs["parameters"]` holds the true values.

    Args:
        parameters: True values of intercept, phi, gammah (humidity), gammav, beta0p, beta1p, beta2p,
            sigma_s and sigma_u (one for each period). Any left out take a typical value.
        animals: How many rows.
        years: How many years, which are split evenly among the periods.
        cuts: As for `fit`.
        change_day: As for `fit`.
        exact_share: The share of animals whose ticks are also counted exactly.
        seed: The same seed gives the same table.

    Returns:
        A DataFrame with the standard column titles.

    Example:
        >>> "parameters" in bp.ticks.simulate(seed=1).attrs
        True
    """
    truth = true_values(_TYPICAL, parameters, positive=("phi", "sigma_s", "sigma_u"))
    if not 0 <= exact_share <= 1:
        raise DataError(f"exact_share is {exact_share}, but it must lie between 0 and 1.")
    rng = np.random.default_rng(seed)
    sigma_u = np.atleast_1d(truth["sigma_u"])
    animals, years = whole_number("animals", animals, 1), whole_number("years", years, len(sigma_u))
    year = np.sort(np.arange(animals) % years)
    period_of = np.arange(years) * len(sigma_u) // years
    rows = pd.DataFrame({"year": 2001 + year, "period": period_of[year] + 1, "age": rng.integers(1, 9, animals)})
    rows["humidity"] = rng.normal(75, 8, animals).round(1)
    humidity = {"name": "humidity", "mean": rows["humidity"].mean(), "sd": 1.0}
    spec = TicksSpec(
        list(checked_cuts(cuts)),
        change_day,
        True,
        rows["age"].mean(),
        [*range(2001, 2001 + years)],
        covariates=[humidity],
    )
    truth["delta_u"] = rng.normal(truth["intercept"], sigma_u[period_of]).tolist()
    draw = {name: np.array([value], float) for name, value in truth.items()}
    animals_seen = with_burdens(rows.assign(bsa=1.0), spec, draw, rng)
    rows.insert(3, "bsa", np.maximum(animals_seen["bsa"], 1e-3 * truth["sigma_s"]))
    rows.insert(0, "ticks", animals_seen["ticks"])
    if exact_share:
        rows.insert(1, "count", animals_seen["count"].where(rng.random(animals) < exact_share))
    rows.attrs["parameters"] = truth
    return rows


def with_burdens(rows: pd.DataFrame, spec: TicksSpec, draw: Arrays, rng: np.random.Generator) -> pd.DataFrame:
    """The same animals with new body surfaces, counts and classes, given one draw of the parameters."""
    if spec.has_growth:
        typical = over_draws(burden.typical_surface, draw, Animals.of(rows, spec))[0]
        rows = rows.assign(bsa=rng.normal(typical, draw["sigma_s"][0]))
    log_mean = over_draws(burden.log_mean, draw, Animals.of(rows, spec), BurdenForm.of(spec))[0]
    counts = draw_negative_binomial(rng, log_mean, np.log(draw["phi"][0]))
    return rows.assign(ticks=class_of(counts, spec.cuts), count=counts)
