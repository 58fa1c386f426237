"""Fertility curves over age, from aggregated data, individual data or birth histories."""

from typing import TYPE_CHECKING

from bafta_pymc.lazy import exports

if TYPE_CHECKING:
    from bafta_pymc.declarations.parameter import Parameter
    from bafta_pymc.fertility.bounds import age_bounds
    from bafta_pymc.fertility.catalogue.curve import Curve
    from bafta_pymc.fertility.catalogue.curves import curves, register_curve
    from bafta_pymc.fertility.catalogue.likelihood import Likelihood
    from bafta_pymc.fertility.catalogue.likelihoods import likelihoods, register_likelihood
    from bafta_pymc.fertility.fitting import build_model, fit
    from bafta_pymc.fertility.results.result import FertilityFit
    from bafta_pymc.fertility.results.stacking import Average, average
    from bafta_pymc.fertility.simulation import simulate

__getattr__, __dir__ = exports(
    __name__,
    {
        ".bounds": "age_bounds",
        ".catalogue.curve": "Curve",
        ".catalogue.curves": "curves register_curve",
        ".catalogue.likelihood": "Likelihood",
        ".catalogue.likelihoods": "likelihoods register_likelihood",
        "..declarations.parameter": "Parameter",
        ".fitting": "build_model fit",
        ".results.result": "FertilityFit",
        ".results.stacking": "Average average",
        ".simulation": "simulate",
    },
)
__all__ = __dir__()
