"""The PyMC model of rates."""

from __future__ import annotations

import pymc as pm

from bafta_pymc import blocks
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.cells.grid import OBSERVED_CELL
from bafta_pymc.cells.inputs import Cells
from bafta_pymc.incidence.data import IncidenceData


def incidence_model(data: Cells, priors: Priors) -> pm.Model:
    """Counts of events in each cell, whose log rate is scattered around the sum of the terms.

    events ~ Poisson(exposure rate)        log rate ~ Normal(intercept + terms + covariates, sigma)
    """
    with pm.Model(coords=data.coords) as model:
        events, exposure = data.columns("events", "exposure")
        log_rate = blocks.sum_of_terms(data.system, priors)
        if data.has_cell_noise:
            noise = blocks.normal_effects("cell_noise", priors.variable("sigma"), dims="observed_cell")
            log_rate += data.of_cell(noise)
        withheld = data.column("withheld") if "withheld" in data.rows else None
        blocks.poisson("events_observed", log_rate, exposure, events, withheld=withheld, dims="events_row")
    return model


def inputs_of(data: IncidenceData) -> Cells:
    [source] = data.sources
    rows = data.rows_at(source.pair_cell).assign(**{OBSERVED_CELL: source.pair_cell})
    own = {title: column.to_numpy() for title, column in source.rows.items() if title not in rows}
    return Cells(data, rows.assign(**own), "events_row")
