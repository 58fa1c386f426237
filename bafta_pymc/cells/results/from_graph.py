"""A fit of cells whose estimates are read off its factory's graph."""

from __future__ import annotations

import functools

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor.random.op import RandomVariable

from bafta_pymc.blocks.numeric import Arrays, Tensor
from bafta_pymc.cells.grid import OBSERVED_CELL
from bafta_pymc.cells.results.analysis import CellAnalysis
from bafta_pymc.errors import DataError
from bafta_pymc.results.from_graph import FromGraph
from bafta_pymc.results.reader import Reader
from bafta_pymc.sampling.records import EFFECTS


class CellsFromGraph(FromGraph, CellAnalysis):
    def value_in(self, reader: Reader, draws: Arrays, rows: pd.DataFrame) -> np.ndarray:
        """(draw, row): the rate or the prevalence in these rows."""
        raise NotImplementedError

    def values_in(self, cells: np.ndarray, asked: pd.DataFrame | None = None) -> np.ndarray:
        """`asked` has a row for each of the cells, whose columns replace the table's."""
        fitted = self._rows_of(cells)
        changes = (
            {} if asked is None else {name: asked[name].to_numpy() for name in asked if name not in self.data.dims}
        )
        rows = fitted.assign(**changes)
        noises = {rv.name: self._noise(rv, cells, fitted, rows) for rv in self._noises}
        values = self.value_in(self._reader_of_cells, self.flat | noises, rows)
        return values.reshape(self.draw_count, -1) * np.ones(len(cells))

    def _rows_of(self, cells: np.ndarray) -> pd.DataFrame:
        rows = self.data.rows_at(cells).assign(people=self.data.population.ravel()[cells])
        # A column that only the factory reads is known in the cells that have a row.
        source = self.data.sources[0]
        place = pd.Index(source.pair_cell).get_indexer(cells)
        for title in source.rows.columns.difference(rows.columns):
            own = source.rows[title].iloc[source.pair_row[place]].reset_index(drop=True)
            has_a_mean = own.dtype.kind in "if" and title not in source.columns
            rows[title] = own.where(place >= 0, source.rows[title].mean() if has_a_mean else None)
        return rows

    def _noise(self, rv: Tensor, cells: np.ndarray, fitted: pd.DataFrame, rows: pd.DataFrame) -> np.ndarray:
        """(draw, cell): an observed cell's own draws of a variable, and new ones for any other cell."""
        op = rv.owner.op
        if not (isinstance(op, RandomVariable) and op.ndim_supp == 0 and rv.ndim == 1):
            raise DataError(f'Estimates need "{rv.name}" to be one independent effect for each cell. Write it so.')
        before = self._parameters(rv, fitted)
        # The noise of a true count is no part of the prevalence, and an endless population has none.
        after = self._parameters(rv, rows.assign(people=np.inf))
        rngs = (self.settings.rng(EFFECTS, int(cell), self._noises.index(rv)) for cell in cells)
        new = np.column_stack([op.rng_fn(rng, *after[..., at], self.draw_count) for at, rng in enumerate(rngs)])
        place = pd.Index(self._cells_along[self._dim_of(rv)]).get_indexer(cells)
        own = self.flat[rv.name][:, place]
        if not isinstance(op, pm.Normal.rv_type):
            return np.where((place >= 0) & np.isclose(before, after).all(axis=(0, 1)), own, new)
        (old_mean, old_sd), (mean, sd) = before, after
        share = np.where(place >= 0, np.fmin((sd / old_sd) ** 2, 1), 0)
        return np.asarray(mean + share * (own - old_mean) + np.sqrt(1 - share) * (new - mean))

    def _parameters(self, rv: Tensor, rows: pd.DataFrame) -> np.ndarray:
        """(parameter, draw, row)"""
        found = self.reader.parameters(rv.name, self.flat, self.reader.encoded(rows))
        return np.array([each.reshape(self.draw_count, -1) * np.ones(len(rows)) for each in found])

    def _dim_of(self, rv: Tensor) -> str:
        return str(self.reader.model.named_vars_to_dims.get(rv.name, [self.row_dim])[0])

    @functools.cached_property
    def _cells_along(self) -> dict[str, np.ndarray]:
        return {self.row_dim: self.data.sources[0].pair_cell, OBSERVED_CELL: self.data.cells}

    @functools.cached_property
    def _noises(self) -> list[Tensor]:
        """The free variables that have an element for each observed cell, whatever their names and priors."""
        return [rv for dim in self._cells_along for rv in self.reader.along(dim)]

    @functools.cached_property
    def _reader_of_cells(self) -> Reader:
        """Its draws of those variables have an element for each row that is asked about."""
        reader = Reader(self.reader.model, self.row_dim, by_row=self._noises)
        if "cell_index" in reader.encoders:
            reader.encoders["cell_index"] = lambda rows: np.arange(len(rows))
        return reader
