"""The PyMC model of rates."""

from __future__ import annotations

import numpy as np
import pymc as pm

from bafta_pymc import blocks
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.cells.system import sum_of_terms, system_priors
from bafta_pymc.incidence.data import IncidenceData


def incidence_model(data: IncidenceData, priors: Priors) -> pm.Model:
    """Counts of events in each cell, whose log rate is scattered around the sum of the terms.

    events ~ Poisson(exposure rate)        log rate ~ Normal(intercept + terms + covariates, sigma)
    """
    priors.declare(system_priors(data))
    [rows] = data.sources
    coords = {**data.coords, "observed_cell": data.cells, "events_row": np.arange(len(rows.value))}
    with pm.Model(coords=coords) as model:
        log_rate = sum_of_terms(data, priors)
        if data.spec.cell_noise:
            log_rate += blocks.normal_effects("cell_noise", priors.variable("sigma"), dims="observed_cell")
        log_mean = log_rate[data.places(rows)] + np.log(rows.size)
        # Without a size these counts are Poisson. They may be fractional, as national births are.
        blocks.LogNegativeBinomial("events_observed", log_mean, observed=rows.value, dims="events_row")
    priors.check_all_used()
    return model
