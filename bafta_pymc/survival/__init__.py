"""Survival by age, from lifespans, dated records, or deaths and exposure."""

from typing import TYPE_CHECKING

from bafta_pymc.utilities.lazy import exports

if TYPE_CHECKING:
    from bafta_pymc.modelling.parameter import Parameter
    from bafta_pymc.survival.catalogue import laws, register_law
    from bafta_pymc.survival.fitting import build_model, fit
    from bafta_pymc.survival.inputs import Deaths, Lifespans
    from bafta_pymc.survival.law import Law
    from bafta_pymc.survival.result import SurvivalFit
    from bafta_pymc.survival.simulation import simulate

__getattr__, __dir__ = exports(__name__)
__all__ = __dir__()
