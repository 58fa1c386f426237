"""Tick burdens recorded in classes."""

from typing import TYPE_CHECKING

from bafta_pymc.lazy import exports

if TYPE_CHECKING:
    from bafta_pymc.ticks.fitting import build_model, fit
    from bafta_pymc.ticks.result import TicksFit
    from bafta_pymc.ticks.simulation import simulate

__getattr__, __dir__ = exports(
    __name__, {".fitting": "build_model fit", ".result": "TicksFit", ".simulation": "simulate"}
)
__all__ = __dir__()
