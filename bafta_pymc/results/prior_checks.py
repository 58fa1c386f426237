"""What the priors imply before the data, and how much they still matter afterwards."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pymc as pm
import pytensor

from bafta_pymc.blocks.numeric import GRAPH_LOCK
from bafta_pymc.errors import whole_number
from bafta_pymc.sampling import stack
from bafta_pymc.sampling.diagnostics import scalars

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bafta_pymc.results.fit import Fit, Tables

# Kallioinen and others' (2024) threshold for power-scaling.
_SENSITIVE = 0.05
_DRAWS_AT_ONCE = 20
_MOST_STEPS = 300


def prior_draws(model: pm.Model, rng: np.random.Generator) -> Iterator[dict[str, np.ndarray]]:
    """Endless draws of the free and deterministic variables, each with a leading axis of length 1."""
    variables = [*model.free_RVs, *model.deterministics]
    while True:
        with GRAPH_LOCK, np.errstate(all="ignore"), pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
            values = pm.draw(variables, _DRAWS_AT_ONCE, int(rng.integers(2**31)), mode="FAST_COMPILE")
        for place in range(_DRAWS_AT_ONCE):
            yield {
                v.name: np.asarray(drawn[place : place + 1], float) for v, drawn in zip(variables, values, strict=True)
            }


def simulated_tables(fit: Fit, count: int) -> Iterator[Tables]:
    return (
        tables for _, tables in itertools.islice(fit._from_prior(fit._settings.rng()), whole_number("count", count, 1))
    )


def plot(fit: Fit, *, count: int = 40) -> Figure:
    """The distribution of each observed variable, in the data and in tables simulated from the prior alone."""
    from bafta_pymc.reports import plots

    outcomes = fit._outcomes()
    figure, axes = plots.panels(len(outcomes), size=(3.8, 3.2), sharey=True)
    shares = np.linspace(0, 1, _MOST_STEPS)
    for tables in simulated_tables(fit, count):
        for ax, outcome in zip(axes, fit._with_tables(tables)._outcomes(), strict=True):
            ax.plot(
                np.quantile(outcome.observed, shares, method="nearest"),
                shares,
                color=plots.MODEL,
                alpha=0.25,
                lw=0.9,
                label="Simulated from the prior",
            )
    for ax, outcome in zip(axes, outcomes, strict=True):
        ax.plot(
            np.quantile(outcome.observed, shares, method="nearest"), shares, color=plots.DATA, lw=1.8, label="Observed"
        )
        least, most = min(outcome.observed.min(), 0), outcome.observed.max()
        right = min(ax.get_xlim()[1], 4 * most or 1)
        ax.set(xlabel=plots.plain(outcome.name.removesuffix("_observed")), xlim=(least - 0.02 * right, right))
    axes[0].set_ylabel("Share of rows at or below")
    plots.legend(figure)
    return figure


def sensitivity(fit: Fit, names: Sequence[str]) -> pd.DataFrame:
    log_prior = fit._draws.sample_stats["log_prior"].values
    log_likelihood = -0.5 * fit._scored(fit._deviance_unit("row")).deviance.reshape(log_prior.shape)
    posterior, table = fit._posterior[list(names)], pd.DataFrame()
    for component, log_density in {"prior": log_prior, "likelihood": log_likelihood}.items():
        found = stack.power_scaling(posterior, log_density).expand_dims(chain=1, draw=1)
        table[component] = pd.Series({label: value.item() for label, value in scalars(found, names)})
    by_prior, by_data = table["prior"] > _SENSITIVE, table["likelihood"] > _SENSITIVE
    verdicts = ["prior and data may conflict", "the prior outweighs the data"]
    return table.assign(diagnosis=np.select([by_prior & by_data, by_prior], verdicts, "fine"))
