"""What a factory of prevalence or of rates is given as its data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.cells.data import CellData
from bafta_pymc.cells.grid import OBSERVED_CELL, Term
from bafta_pymc.cells.system import process
from bafta_pymc.modelling.inputs import Inputs, Levels, held, picked
from bafta_pymc.modelling.names import model_name
from bafta_pymc.modelling.predictor import Predictor


@dataclass(frozen=True)
class SystemTerm:
    """One part of the sum, such as "age:year". `effects(priors)` adds it to the model, and gives it for each row."""

    name: str
    effects: Callable[[Priors], Tensor]


class Cells(Inputs):
    """Cells by age, place and time, for a factory.

    Attributes:
        system: The terms and the covariates, for `bp.blocks.sum_of_terms`. Each has a `name`.
        has_cell_noise: Whether each observed cell departs from their sum.
    """

    def __init__(self, data: CellData, rows: pd.DataFrame, dim: str) -> None:
        sources = {f"{source.name}_row": np.arange(len(source.rows)) for source in data.sources}
        super().__init__(rows, dim, {**data.coords, OBSERVED_CELL: data.cells, **sources})
        self._data = data
        self.has_cell_noise = data.has_cell_noise
        self.system = [self._in_rows(term) for term in data.terms]
        if data.spec.covariates:
            predictor = Predictor(rows, dim, data.spec.covariates, data.coefficients)
            self.system.append(SystemTerm("covariates", predictor.effects))

    def index(self, name: str) -> Tensor:
        """Each row's place along a dimension, or among the levels of any other column.

        Args:
            name: The dimension or the column.
        """
        if name not in self._data.dims:
            return super().index(name)
        levels = Levels(name, self._data.spec.labels[name], f"{name} label")
        return held(f"{model_name(name)}_index", levels, self.rows, self.dim)

    def of_cell(self, effects: Tensor) -> Tensor:
        """Each row's own cell's effect; 0 for a cell that has no data.

        Args:
            effects: A tensor with the dimension "observed_cell".
        """
        return picked(
            effects, held("cell_index", Levels(OBSERVED_CELL, self._data.cells.tolist()), self.rows, self.dim)
        )

    def _in_rows(self, term: Term) -> SystemTerm:
        def effects(priors: Priors) -> Tensor:
            values = process(term).effects(priors)
            return values.ravel()[self._flat_index(term.dims)] if term.dims else values

        return SystemTerm(term.title, effects)

    def _flat_index(self, dims: Sequence[str]) -> Tensor:
        index = self.index(dims[0])
        for dim in dims[1:]:
            index = index * self._data.size([dim]) + self.index(dim)
        return index
