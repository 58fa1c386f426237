"""Rates of deaths, births or disease by age, place and time, from events and exposure."""

from typing import TYPE_CHECKING

from bafta_pymc.lazy import exports

if TYPE_CHECKING:
    from bafta_pymc.cells.declarations import AR1, Exchangeable, Fixed, RandomWalk, Spatial, Trend
    from bafta_pymc.incidence.fitting import build_model, fit
    from bafta_pymc.incidence.result import IncidenceFit

__getattr__, __dir__ = exports(
    __name__,
    {
        "bafta_pymc.cells.declarations": "AR1 Exchangeable Fixed RandomWalk Spatial Trend",
        ".fitting": "build_model fit",
        ".result": "IncidenceFit",
    },
)
__all__ = __dir__()
