"""Summaries of draws, and what convergence means."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bafta_pymc.errors import DataError, listed
from bafta_pymc.sampling.mixing import bulk_ess_and_rhat

# So many stay in the processor's cache.
_SCALARS_AT_ONCE = 16


@dataclass(frozen=True)
class Standard:
    """What counts as converged."""

    most_rhat: float = 1.01
    least_ess: int = 400
    most_divergence_rate: float = 0.001


def scalars(posterior: xr.Dataset, names: Iterable[str]) -> Iterator[tuple[str, np.ndarray]]:
    """Each element of each variable as (label, draws by chain), labelled as ArviZ does."""
    for name in names:
        variable = posterior[name]
        values = variable.values
        labels = [variable[dim].values for dim in variable.dims[2:]]
        for index in np.ndindex(values.shape[2:]):
            where = ", ".join(str(label[i]) for label, i in zip(labels, index, strict=True))
            yield (f"{name}[{where}]" if index else name), values[(..., *index)]


def interval(level: float) -> tuple[float, float]:
    """The quantiles that bound a central interval."""
    if not 0 < level < 1:
        raise DataError(f"level is {level!r}, but it must lie between 0 and 1, such as 0.95.")
    return (1 - level) / 2, (1 + level) / 2


@np.errstate(over="ignore", invalid="ignore")  # a height extrapolated far beyond the data has an infinite SD
def summarise(posterior: xr.Dataset, names: Iterable[str], level: float = 0.95) -> pd.DataFrame:
    chosen = dict(scalars(posterior, names))
    each = list(chosen.values())
    rows = [np.zeros((0, 7))]
    for start in range(0, len(each), _SCALARS_AT_ONCE):
        draws = np.array(each[start : start + _SCALARS_AT_ONCE], float)
        pooled = draws.reshape(len(draws), -1)
        moments = pooled.mean(axis=1), pooled.std(axis=1, ddof=1)
        is_fixed = (np.ptp(pooled, axis=1) <= 1e-14 * abs(pooled[:, 0])) & np.isfinite(pooled[:, 0])
        ends = np.quantile(pooled, interval(level), axis=1)
        rows.append(np.column_stack([*moments, *ends, *bulk_ess_and_rhat(draws), is_fixed]))
    table = pd.DataFrame(np.vstack(rows), list(chosen), ["mean", "sd", "lower", "upper", "ess", "rhat", "is_fixed"])
    # An entry such as a correlation matrix's diagonal never varies. If nothing does, the chains are stuck.
    if 0 < (fixed := table.pop("is_fixed") > 0).sum() < len(table):
        table.loc[fixed, ["ess", "rhat"]] = each[0].size, 1.0
    return table


def describe(draws: xr.DataArray | xr.Dataset, *, level: float = 0.95) -> pd.DataFrame:
    """A table of any draws, with a row for each element.

    Args:
        draws: An array or a Dataset with the dimensions chain and draw, such as `fit.predict` gives.
        level: The probability within the central interval.

    Returns:
        The columns mean, sd, lower and upper, after any columns that the predicted rows had.

    Example:
        >>> fit = bp.fertility.fit(bp.datasets.example("aggregated"), seed=1, progress=False)
        >>> list(bp.describe(fit.quantities(), level=0.9))
        ['mean', 'sd', 'lower', 'upper']
    """
    if isinstance(draws, xr.Dataset):
        draws = draws.to_dataarray("quantity").transpose(..., "quantity")
    draws = draws.transpose("chain", "draw", ...)
    values = draws.values.reshape(draws.shape[0] * draws.shape[1], -1)
    lower, upper = np.quantile(values, interval(level), axis=0)
    labels = [pd.Index(draws[dim].values, name=dim) for dim in draws.dims[2:]]
    index = pd.MultiIndex.from_product(labels) if len(labels) > 1 else labels[0] if labels else [draws.name]
    one = draws.isel(chain=0, draw=0)
    own = {str(name): c.broadcast_like(one).values.ravel() for name, c in one.coords.items() if c.dims == ("row",)}
    own.pop("row", None)
    return pd.DataFrame(
        own | {"mean": values.mean(axis=0), "sd": values.std(axis=0, ddof=1), "lower": lower, "upper": upper}, index
    )


@dataclass(frozen=True)
class Diagnosis:
    summary: pd.DataFrame
    divergence_rate: float
    standard: Standard

    @property
    def diverges(self) -> bool:
        return self.divergence_rate > self.standard.most_divergence_rate

    @property
    def unmixed(self) -> pd.Series:
        return self.summary["rhat"][~(self.summary["rhat"] <= self.standard.most_rhat)]

    @property
    def scarce(self) -> pd.Series:
        return self.summary["ess"][~(self.summary["ess"] >= self.standard.least_ess)]

    def problems(self) -> list[str]:
        found = []
        if len(self.unmixed):
            found.append(
                f"The chains disagree about {listed(self.unmixed.index)} (R-hat up to {self.unmixed.max():.3f}, "
                f"above {self.standard.most_rhat}). Look at the traces, then try more draws, tighter priors or "
                "a simpler model."
            )
        if len(self.scarce):
            found.append(
                f"There are too few effective draws of {listed(self.scarce.index)} "
                f"(bulk ESS down to {self.scarce.min():.0f}, below {self.standard.least_ess}). Raise draws."
            )
        if self.diverges:
            found.append(
                f"{self.divergence_rate:.2%} of the iterations were divergent (more than "
                f"{self.standard.most_divergence_rate:.1%}), "
                "so part of the posterior may be missed. Try tighter priors or a simpler model."
            )
        if len(overflowing := self.summary.index[~np.isfinite(self.summary["mean"])]):
            found.append(
                f"Some draws of {listed(overflowing)} are too large to hold as numbers, so predictions and criteria "
                "are undefined. The data fix too little of this model: try a simpler one, or give priors."
            )
        return found
