"""Fecundity and survival that vary among individuals."""

from typing import TYPE_CHECKING

from bafta_pymc.utilities.lazy import exports

if TYPE_CHECKING:
    from bafta_pymc.vital_rates.factory import Individuals
    from bafta_pymc.vital_rates.fitting import build_model, fit
    from bafta_pymc.vital_rates.result import VitalRatesFit
    from bafta_pymc.vital_rates.simulation import simulate

__getattr__, __dir__ = exports(__name__)
__all__ = __dir__()
