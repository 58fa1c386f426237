"""Rates of deaths, births or disease by age, place and time, from events and exposure."""

from typing import TYPE_CHECKING

from bafta_pymc.utilities.lazy import exports

if TYPE_CHECKING:
    from bafta_pymc.cells.declarations import AR1, Exchangeable, Fixed, RandomWalk, Seasonal, Spatial, Trend
    from bafta_pymc.cells.inputs import Cells
    from bafta_pymc.incidence.fitting import build_model, fit
    from bafta_pymc.incidence.result import IncidenceFit
    from bafta_pymc.incidence.simulation import simulate

__getattr__, __dir__ = exports(__name__)
__all__ = __dir__()
