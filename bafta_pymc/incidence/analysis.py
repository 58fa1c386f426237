"""The working side of a fit of rates."""

from __future__ import annotations

from bafta_pymc.cells.observed import Observed
from bafta_pymc.cells.results.analysis import Advice, CellAnalysis
from bafta_pymc.incidence.data import IncidenceData
from bafta_pymc.incidence.factory import incidence_model


class IncidenceAnalysis(CellAnalysis):
    family = "incidence"
    data_type = IncidenceData
    factory = staticmethod(incidence_model)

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
            pattern='Add "{}" to terms=, or give it a wider prior.',
        )
