"""Tick burdens recorded in classes."""

from typing import TYPE_CHECKING

from bafta_pymc.lazy import exports

if TYPE_CHECKING:
    from bafta_pymc.ticks.factory import build_model
    from bafta_pymc.ticks.fitting import fit
    from bafta_pymc.ticks.result import TicksFit
    from bafta_pymc.ticks.simulation import simulate

__getattr__, __dir__ = exports(
    __name__, {".factory": "build_model", ".fitting": "fit", ".result": "TicksFit", ".simulation": "simulate"}
)
__all__ = __dir__()
