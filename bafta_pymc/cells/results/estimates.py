"""The prevalence or the rate in every cell, observed or not, and in any aggregate of cells."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from bafta_pymc.cells.ages import Standard, age_dimension, standard_shares
from bafta_pymc.cells.results.analysis import CellAnalysis
from bafta_pymc.errors import DataError, choose
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.tables import limits

Dims = str | Sequence[str] | None
Where = Mapping[str, Any] | None
_QUANTILES = {"lower95": 0.025, "lower50": 0.25, "median": 0.5, "upper50": 0.75, "upper95": 0.975}


class Estimates:
    def __init__(self, analysis: CellAnalysis, per: float = 1) -> None:
        if not (isinstance(per, int | float | np.number) and 0 < per < math.inf):
            raise DataError(f"per is {per!r}, but it must be a positive number, such as 100_000.")
        self._analysis = analysis
        self.data = analysis.data
        self.per = per

    @property
    def quantity(self) -> str:
        return self.data.quantity.capitalize() + f" per {self.per:,.10g}" * (self.per != 1)

    def sharing(self, dims: Sequence[str], chosen: Mapping[str, np.ndarray]) -> int:
        """How many cells count the same people, in an aggregate that keeps these dimensions."""
        return math.prod(int(chosen[dim].sum()) for dim in self.data.spec.shared_exposure if dim not in dims)

    def draws(self, by: Dims, where: Where) -> xr.DataArray:
        """(chain, draw, *by): weighted means of the cells."""
        data, count = self.data, self._analysis.draw_count
        coords, group = self._groups(by, where)
        size = math.prod(map(len, coords.values()))
        limits.check(
            "The result", "values", size * count, limits.POSTERIOR_VALUES, "Keep fewer dimensions, or use where=."
        )
        weights = self._weights(list(coords), group)
        sums = np.zeros((size, count))
        for cells in np.arange(weights.size).reshape(-1, data.shape[-1]).T:
            if (used := np.flatnonzero(weights[cells])).size:
                groups, rows = np.unique(group[cells[used]], return_inverse=True)
                shares = sparse.csr_array((weights[cells[used]], (rows, used)), (len(groups), len(cells)))
                sums[groups] += shares @ self._analysis.values_in(cells).T
        at_risk = weights
        if shared := [dim for dim in data.spec.shared_exposure if dim not in coords]:
            # A cause that has no row adds no events, but the people are still there.
            most = weights.reshape(data.shape).max(axis=tuple(map(data.dims.index, shared)), keepdims=True)
            at_risk = np.broadcast_to(most, data.shape).ravel() / self.sharing(list(coords), self.chosen(where))
        people = np.bincount(group[group >= 0], at_risk[group >= 0], size) / self.per
        sums /= np.where(people > 0, people, np.nan)[:, None]
        return self._analysis.by_chain(sums.T, coords, data.quantity)

    def has_data(self, by: Dims, where: Where) -> np.ndarray:
        """For each group of `draws`, flat: whether any figure is of its own cells, and not of a wider total."""
        coords, group = self._groups(by, where)
        needed = {*coords, *self.dims(list(where or {}))}
        seen = [group[source.pair_cell] for source in self.data.sources if needed <= set(source.codes)]
        return np.isin(np.arange(math.prod(map(len, coords.values()))), np.concatenate([[-1], *seen]))

    def table(self, draws: xr.DataArray, where: Where) -> pd.DataFrame:
        """Draws as a tidy table, less any structural zeros."""
        dims = [str(dim) for dim in draws.dims[2:]]
        index = pd.MultiIndex.from_product([draws[dim].values for dim in dims], names=dims) if dims else None
        labels = pd.DataFrame(index=[0]) if index is None else index.to_frame(index=False)
        table = with_intervals(labels, draws.values.reshape(self._analysis.draw_count, -1))
        return table.assign(has_data=self.has_data(dims, where)).dropna(ignore_index=True)

    def over_age(self, by: Dims, age: str | None, where: Where) -> tuple[xr.DataArray, str, np.ndarray]:
        """Draws with the ages last, the name of their dimension, and which of its labels `where` keeps."""
        age = age_dimension(self.data, age)
        cohort = (self.data.spec.cohort or {}).get("name")
        dims = [dim for dim in self.data.dims if dim not in (age, cohort)] if by is None else self.dims(by)
        if age in dims:
            raise DataError(f"by has {age}, which is added up over. Leave it out, or use estimates.")
        return self.draws([*dims, age], where), age, self.chosen(where)[age]

    def standardised(self, by: Dims, where: Where, standard: Standard, age: str | None = None) -> xr.DataArray:
        values, age, kept = self.over_age(by, age, where)
        return values.isel({age: 0}, drop=True).copy(
            data=values.values @ standard_shares(self.data, age, kept, standard)
        )

    def shown(self, standard: Standard | bool) -> tuple[Callable[[Dims, Where], xr.DataArray], str]:
        """What gives the draws, with or without a standard, and their name."""
        if standard is False:
            return self.draws, self.quantity
        chosen = None if standard is True else standard
        return functools.partial(self.standardised, standard=chosen), f"Age-standardised {self.quantity.lower()}"

    def dims(self, by: Dims) -> list[str]:
        return self.data.dims if by is None else [choose("dimension", dim, self.data.dims) for dim in cov.as_list(by)]

    def chosen(self, where: Where) -> dict[str, np.ndarray]:
        """For each dimension, whether `where` keeps each of its labels."""
        labels = self.data.spec.labels
        chosen = {dim: np.ones(len(values), bool) for dim, values in labels.items()}
        for name, wanted in (where or {}).items():
            dim = choose("dimension", name, labels)
            meant = self.data.as_labelled(dim, np.array(wanted, object, ndmin=1))
            chosen[dim] = np.isin(np.arange(len(labels[dim])), cov.codes(meant, labels[dim], f"{dim} label"))
        return chosen

    def at_one_time(self, where: Where) -> dict[str, Any]:
        """`where`, with the last observed period unless it names any."""
        data = self.data
        named = {self.dims(dim)[0]: labels for dim, labels in (where or {}).items()}
        if not (time := data.spec.time):
            return named
        return {time: data.spec.labels[time][data.position(data.cells, [time]).max()]} | named

    def _groups(self, by: Dims, where: Where) -> tuple[dict[str, list[Any]], np.ndarray]:
        """The result's labels, and each cell's flat place in it, which is -1 if the cell is left out."""
        data = self.data
        chosen = self.chosen(where)
        coords = {dim: [data.spec.labels[dim][i] for i in np.flatnonzero(chosen[dim])] for dim in self.dims(by)}
        time = data.spec.time
        if time and not data.spec.has_population and time not in (*coords, *self.dims(list(where or {}))):
            # Adding forecasts must not move an average over time.
            seen = data.position(data.cells, [time])
            chosen[time][: seen.min()] = chosen[time][seen.max() + 1 :] = False
        codes = {dim: data.position(np.arange(data.population.size), [dim]) for dim in data.dims}
        group = np.zeros(data.population.size, int)
        for dim, labels in coords.items():
            group = group * len(labels) + (np.cumsum(chosen[dim]) - 1)[codes[dim]]
        return coords, np.where(np.logical_and.reduce([chosen[dim][codes[dim]] for dim in codes]), group, -1)

    def _weights(self, dims: list[str], group: np.ndarray) -> np.ndarray:
        """A group whose people are unknown, as an area's without data may be, has the make-up of the whole table."""
        data = self.data
        weights = data.weights.ravel() * (group >= 0)
        if data.spec.has_population or data.spec.cohort:
            return np.asarray(weights)
        usual = data.weights.sum(axis=(*{*map(data.dims.index, dims), data.weights.ndim - 1},), keepdims=True)
        is_unknown = (np.bincount(group + 1, weights)[group + 1] == 0) & (group >= 0)
        return np.where(is_unknown, np.broadcast_to(usual + 1e-12 * usual.max(), data.shape).ravel(), weights)


def with_intervals(labels: pd.DataFrame, draws: np.ndarray) -> pd.DataFrame:
    quantiles = np.hstack(  # in pieces, because each is copied to be sorted
        [np.quantile(draws[:, at : at + 1000], list(_QUANTILES.values()), axis=0) for at in range(0, len(labels), 1000)]
    )
    return labels.assign(mean=draws.mean(axis=0), **dict(zip(_QUANTILES, quantiles, strict=True)))
