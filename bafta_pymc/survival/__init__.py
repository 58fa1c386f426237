"""Survival by age, from lifespans, dated records, or deaths and exposure."""

from typing import TYPE_CHECKING

from bafta_pymc.lazy import exports

if TYPE_CHECKING:
    from bafta_pymc.declarations.parameter import Parameter
    from bafta_pymc.survival.catalogue import laws, register_law
    from bafta_pymc.survival.fitting import build_model, fit
    from bafta_pymc.survival.law import Law
    from bafta_pymc.survival.result import SurvivalFit
    from bafta_pymc.survival.simulation import simulate

__getattr__, __dir__ = exports(
    __name__,
    {
        "..declarations.parameter": "Parameter",
        ".fitting": "build_model fit",
        ".law": "Law",
        ".catalogue": "laws register_law",
        ".result": "SurvivalFit",
        ".simulation": "simulate",
    },
)
__all__ = __dir__()
