"""A fit of cells whose estimates are read off its factory's graph."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bafta_pymc.blocks.numeric import Arrays
from bafta_pymc.cells.results.analysis import CellAnalysis
from bafta_pymc.results.from_graph import FromGraph


class CellsFromGraph(FromGraph, CellAnalysis):
    def value_in(self, draws: Arrays, rows: pd.DataFrame) -> np.ndarray:
        """(draw, row): the rate or the prevalence in these cells, without their noise."""
        raise NotImplementedError

    def predictor_at(self, draws: Arrays, cells: np.ndarray) -> np.ndarray:
        rows = self.data.rows_at(cells)
        # A column that only the factory reads is known in the cells that have a row.
        for source in self.data.sources[:1]:
            place = pd.Index(source.pair_cell).get_indexer(cells)
            for title in source.rows.columns.difference([*rows.columns, *source.columns]):
                own = source.rows[title].iloc[source.pair_row[place]].reset_index(drop=True)
                rows[title] = own.where(place >= 0, source.rows[title].mean() if own.dtype.kind in "if" else None)
        values = self.value_in(draws, rows).reshape(len(next(iter(draws.values()))), -1)
        return self.data.link.of(values) * np.ones(len(cells))
