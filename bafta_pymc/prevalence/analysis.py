"""The working side of a fit of prevalence."""

from __future__ import annotations

import numpy as np

from bafta_pymc.blocks.numeric import thinned
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.cells.data import CellData
from bafta_pymc.cells.observed import Observed
from bafta_pymc.cells.results.analysis import Advice, CellAnalysis
from bafta_pymc.prevalence.data import PrevalenceData
from bafta_pymc.prevalence.factory import prevalence_model
from bafta_pymc.sampling.records import Draws, Settings, flat

# With fewer cases than this, a true count's binomial noise is not close to normal on the logit scale.
_FEW_CASES = 10


class PrevalenceAnalysis(CellAnalysis):
    family = "prevalence"
    data_type = PrevalenceData
    factory = staticmethod(prevalence_model)

    @classmethod
    def posterior_of(cls, data: CellData, priors: Priors, settings: Settings) -> Draws:
        draws = super().posterior_of(data, priors, settings)
        draws.notes += _few_cases_note(data, draws) if data.has_true_counts else []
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
            pattern='Add "{}" to terms=, or let the source\'s bias differ by it.',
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
