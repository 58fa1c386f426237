"""Fertility curves over age, from aggregated data, individual data or birth histories."""

from typing import TYPE_CHECKING

from bafta_pymc.utilities.lazy import exports

if TYPE_CHECKING:
    from bafta_pymc.fertility.bounds import age_bounds
    from bafta_pymc.fertility.catalogue.curve import Curve
    from bafta_pymc.fertility.catalogue.curves import curves, register_curve
    from bafta_pymc.fertility.catalogue.likelihood import Likelihood
    from bafta_pymc.fertility.catalogue.likelihoods import likelihoods, register_likelihood
    from bafta_pymc.fertility.core.inputs import Offspring
    from bafta_pymc.fertility.fitting import build_model, fit
    from bafta_pymc.fertility.kinds.histories.model import Histories
    from bafta_pymc.fertility.kinds.seasons.model import Seasons
    from bafta_pymc.fertility.results.result import FertilityFit
    from bafta_pymc.fertility.results.stacking import Average, average
    from bafta_pymc.fertility.simulation import simulate
    from bafta_pymc.modelling.parameter import Parameter

__getattr__, __dir__ = exports(__name__)
__all__ = __dir__()
