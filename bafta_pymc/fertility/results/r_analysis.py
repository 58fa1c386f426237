"""A fit made with the R package's curves, priors and names."""

from __future__ import annotations

from bafta_pymc.blocks.priors import Priors
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.fertility.catalogue.r_conventions import R_CURVES, R_NAMES, r_priors
from bafta_pymc.fertility.results.analysis import FertilityAnalysis
from bafta_pymc.results.record import Record
from bafta_pymc.sampling.records import Variables


class RAnalysis(FertilityAnalysis):
    @classmethod
    def suits(cls, record: Record) -> bool:
        return bool(record.options["spec"]["r_compatible"])

    def description(self) -> dict[str, str]:
        return super().description() | {"Model": f"{self.curve_name} (as in R BaFTA)"}

    def formula(self) -> str:
        return ""

    def priors(self) -> Priors:
        return r_priors(self.record.options["r_priors"])

    def in_our_names(self, draws: Variables) -> Variables:
        ours = {theirs: name for name, theirs in R_NAMES.items()}
        return {ours.get(name, name): values for name, values in draws.items()}

    def _find_curve(self) -> Curve | None:
        return R_CURVES[self.curve_name]
