"""Fertility curves over age, from aggregated data, individual data or birth histories."""

from typing import TYPE_CHECKING

from bafta_pymc.lazy import exports

if TYPE_CHECKING:
    from bafta_pymc.fertility.bounds import age_bounds
    from bafta_pymc.fertility.catalogue import curves, register_curve
    from bafta_pymc.fertility.curve import Curve, Parameter
    from bafta_pymc.fertility.factory import build_model
    from bafta_pymc.fertility.fitting import fit
    from bafta_pymc.fertility.result import FertilityFit
    from bafta_pymc.fertility.simulation import simulate
    from bafta_pymc.fertility.stacking import Average, average

__getattr__, __dir__ = exports(
    __name__,
    {
        ".bounds": "age_bounds",
        ".catalogue": "curves register_curve",
        ".curve": "Curve Parameter",
        ".factory": "build_model",
        ".fitting": "fit",
        ".result": "FertilityFit",
        ".simulation": "simulate",
        ".stacking": "Average average",
    },
)
__all__ = __dir__()
