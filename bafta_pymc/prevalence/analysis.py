"""The working side of a fit of prevalence."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bafta_pymc.blocks.numeric import Arrays, thinned
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.cells.data import CellData
from bafta_pymc.cells.grid import OBSERVED_CELL
from bafta_pymc.cells.observed import Observed
from bafta_pymc.cells.results.analysis import Advice, CellAnalysis
from bafta_pymc.cells.results.from_graph import CellsFromGraph
from bafta_pymc.errors import DataError
from bafta_pymc.modelling.inputs import wiring
from bafta_pymc.prevalence.data import PrevalenceData
from bafta_pymc.prevalence.factory import prevalence_model
from bafta_pymc.prevalence.inputs import Sources
from bafta_pymc.results.factories import Factory
from bafta_pymc.results.reader import Reader
from bafta_pymc.sampling.records import Draws, Settings, flat

# With fewer cases than this, a true count's binomial noise is not close to normal on the logit scale.
_FEW_CASES = 10


class PrevalenceAnalysis(CellAnalysis):
    family = "prevalence"
    data_type = PrevalenceData
    factory = staticmethod(prevalence_model)
    inputs = Sources

    @property
    def row_dim(self) -> str:
        return OBSERVED_CELL

    @classmethod
    def posterior_of(cls, data: CellData, priors: Priors, settings: Settings, factory: Factory | None = None) -> Draws:
        draws = super().posterior_of(data, priors, settings, factory)
        draws.notes += _few_cases_note(data, draws) if data.has_true_counts and not factory else []
        return draws

    def methods(self) -> str:
        lines = self.data.summary()
        sources = "; ".join(f"{name} ({lines[f'Source {name}']})" for name in self.data.spec.sources)
        mean = "normal around" if self.data.spec.cell_noise else "equal to"
        return (
            f"Following Bryant and others (2022), we modelled the logit of prevalence in each cell as {mean} a sum "
            f"of terms: {lines['Terms']}. Trends were damped linear trends. "
            f"Each source had its own data model: {sources}."
            + (f" The covariates were {lines['Covariates']}." if "Covariates" in lines else "")
        )

    def advice(self, source: Observed) -> Advice:
        noun = {"successes": "cases", "estimate": "estimates"}[source.value_column]
        return Advice(
            noun=noun + f" of {source.name}" * (len(self.data.sources) > 1),
            total="If the source is biased, make it LogNormal; or widen the priors.",
            noisy="Use effective counts or larger SDs, or make the source LogNormal.",
            smooth="The source may have been smoothed, or be more precise than its trials or SDs say.",
            pattern='In terms=, give "{}" a wider prior, or let the source\'s bias differ by it.',
        )


def _few_cases_note(data: CellData, draws: Draws) -> list[str]:
    p = data.link.inverse(data.predictor_at(thinned(flat(draws.posterior), 50), data.cells).mean(axis=0))
    if not (few := int((data.population.ravel()[data.cells] * np.minimum(p, 1 - p) < _FEW_CASES).sum())):
        return []
    return [
        f"{few:,} observed cell(s) expect fewer than {_FEW_CASES} cases or non-cases. "
        "The noise in a true count is taken as "
        "normal on the logit scale, which is rough there. Merge cells if their estimates matter."
    ]


class PrevalenceFromGraph(CellsFromGraph, PrevalenceAnalysis):
    def value_in(self, reader: Reader, draws: Arrays, rows: pd.DataFrame) -> np.ndarray:
        if (prevalence := wiring(reader.model).marks.get("prevalence")) is None:
            raise DataError("The factory does not show which tensor is the prevalence. Pass it to source.sees().")
        return reader.values("prevalence", [prevalence], draws, reader.encoded(rows))[0]
