"""Likelihood and prior pieces for PyMC models of your own. They know no table and no sampler."""

from typing import TYPE_CHECKING

from bafta_pymc.utilities.lazy import exports

if TYPE_CHECKING:
    from bafta_pymc.blocks.births import first_birth, interbirth_intervals
    from bafta_pymc.blocks.captures import capture_histories
    from bafta_pymc.blocks.classes import ClassedNegativeBinomial
    from bafta_pymc.blocks.counts import (
        LogNegativeBinomial,
        beta_binomial,
        gamma_poisson,
        poisson,
        summed_negative_binomial,
    )
    from bafta_pymc.blocks.effects import damped_trend, gamma_frailty, normal_effects, sum_of_terms
    from bafta_pymc.blocks.exposure import exposure_integral
    from bafta_pymc.blocks.lifespans import Hazard, lifespan
    from bafta_pymc.blocks.smoothing import ar1, bym2, random_walk, seasonal
    from bafta_pymc.blocks.sources import binomial_source, lognormal_source, normal_source

__getattr__, __dir__ = exports(__name__)
__all__ = __dir__()
