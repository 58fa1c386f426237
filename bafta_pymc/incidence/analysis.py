"""The working side of a fit of rates."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bafta_pymc.blocks.numeric import Arrays
from bafta_pymc.cells.observed import Observed
from bafta_pymc.cells.results.analysis import Advice, CellAnalysis
from bafta_pymc.cells.results.from_graph import CellsFromGraph
from bafta_pymc.incidence.data import IncidenceData
from bafta_pymc.incidence.factory import incidence_model, inputs_of
from bafta_pymc.results.reader import Reader


class IncidenceAnalysis(CellAnalysis):
    family = "incidence"
    data_type = IncidenceData
    factory = staticmethod(incidence_model)
    inputs = staticmethod(inputs_of)

    @property
    def row_dim(self) -> str:
        return "events_row"

    def methods(self) -> str:
        lines = self.data.summary()
        mean = "normal around" if self.data.spec.cell_noise else "equal to"
        return (
            "We modelled the events in each cell as Poisson, with a mean of the exposure times a rate. The log of the "
            f"rate was {mean} a sum of terms: {lines['Terms']}."
            + (f" The covariates were {lines['Covariates']}." if "Covariates" in lines else "")
        )

    def advice(self, source: Observed) -> Advice:
        return Advice(
            noun="events",
            total="Check the exposure's units, or widen the priors.",
            noisy="Add terms or covariates." if self.data.spec.cell_noise else "Keep the cell noise, or add terms.",
            smooth="The counts may have been smoothed, or be rates and not counts.",
            pattern='In terms=, give "{}" a wider prior.',
        )


class IncidenceFromGraph(CellsFromGraph, IncidenceAnalysis):
    def value_in(self, reader: Reader, draws: Arrays, rows: pd.DataFrame) -> np.ndarray:
        return reader.mean_per("exposure", "events_observed", draws, rows.assign(events=0.0, withheld=0.0))
