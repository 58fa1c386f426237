"""Tick burdens recorded in classes."""

from typing import TYPE_CHECKING

from bafta_pymc.utilities.lazy import exports

if TYPE_CHECKING:
    from bafta_pymc.ticks.fitting import build_model, fit
    from bafta_pymc.ticks.inputs import Burdens
    from bafta_pymc.ticks.result import TicksFit
    from bafta_pymc.ticks.simulation import simulate

__getattr__, __dir__ = exports(__name__)
__all__ = __dir__()
