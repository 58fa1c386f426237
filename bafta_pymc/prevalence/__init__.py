"""Prevalence, estimated and forecast from several imperfect sources."""

from typing import TYPE_CHECKING

from bafta_pymc.lazy import exports

if TYPE_CHECKING:
    from bafta_pymc.prevalence.declarations import (
        Binomial,
        Exchangeable,
        Fixed,
        LogNormal,
        Normal,
        ScaledInvChi2,
        Trend,
    )
    from bafta_pymc.prevalence.factory import build_model
    from bafta_pymc.prevalence.fitting import fit
    from bafta_pymc.prevalence.helpers import counts_from_intervals, effective_counts, least_squares_noise, trend_prior
    from bafta_pymc.prevalence.result import Backtest, PrevalenceFit
    from bafta_pymc.prevalence.simulation import simulate

__getattr__, __dir__ = exports(
    __name__,
    {
        ".declarations": "Binomial Exchangeable Fixed LogNormal Normal ScaledInvChi2 Trend",
        ".factory": "build_model",
        ".fitting": "fit",
        ".helpers": "counts_from_intervals effective_counts least_squares_noise trend_prior",
        ".result": "Backtest PrevalenceFit",
        ".simulation": "simulate",
    },
)
__all__ = __dir__()
