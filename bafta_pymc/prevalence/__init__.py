"""Prevalence, estimated and forecast from several imperfect sources."""

from typing import TYPE_CHECKING

from bafta_pymc.utilities.lazy import exports

if TYPE_CHECKING:
    from bafta_pymc.cells.declarations import AR1, Exchangeable, Fixed, RandomWalk, Seasonal, Spatial, Trend
    from bafta_pymc.cells.results.backtest import Backtest
    from bafta_pymc.prevalence.declarations import Binomial, LogNormal, Normal, ScaledInvChi2
    from bafta_pymc.prevalence.fitting import build_model, fit
    from bafta_pymc.prevalence.helpers import counts_from_intervals, effective_counts, least_squares_noise, trend_prior
    from bafta_pymc.prevalence.inputs import Sources
    from bafta_pymc.prevalence.result import PrevalenceFit
    from bafta_pymc.prevalence.simulation import simulate

__getattr__, __dir__ = exports(__name__)
__all__ = __dir__()
