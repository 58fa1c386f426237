"""From a saved record to a fertility fit."""

from __future__ import annotations

from bafta_pymc.fertility.r_compat.analysis import RAnalysis
from bafta_pymc.fertility.results.analysis import FertilityAnalysis
from bafta_pymc.fertility.results.from_graph import FertilityFromGraph
from bafta_pymc.fertility.results.result import FertilityFit
from bafta_pymc.results.record import Record


def restore(record: Record) -> FertilityFit:
    if "factory" in record.options:
        return FertilityFit(FertilityFromGraph(record))
    return FertilityFit((RAnalysis if RAnalysis.suits(record) else FertilityAnalysis)(record))
