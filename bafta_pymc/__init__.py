"""Bayesian demographic models on PyMC: fertility, survival, vital rates, tick burdens, prevalence and rates."""

from typing import TYPE_CHECKING

from bafta_pymc.utilities.lazy import exports
from bafta_pymc.version import __version__

if TYPE_CHECKING:
    from bafta_pymc import blocks, datasets, fertility, incidence, prevalence, survival, ticks, vital_rates
    from bafta_pymc.batch import Batch, fit_many
    from bafta_pymc.batch.calibration import Calibration, calibrate
    from bafta_pymc.blocks.priors import Priors
    from bafta_pymc.comparison.plots import plot_comparison
    from bafta_pymc.comparison.ranking import compare
    from bafta_pymc.errors import BaftaWarning, DataError
    from bafta_pymc.families.loading import load
    from bafta_pymc.fertility.r_interface import CalcMinMaxAge, bafta
    from bafta_pymc.population import Growth, population_growth
    from bafta_pymc.records.records import Records, read_records
    from bafta_pymc.reports.graph import graph
    from bafta_pymc.results.fit import Fit
    from bafta_pymc.results.own_model import fit_model, sample
    from bafta_pymc.sampling.diagnostics import describe
    from bafta_pymc.tables.databases import read_hfd, read_hmd
    from bafta_pymc.tables.reading import read_table

__getattr__, __dir__ = exports(__name__)
__all__ = __dir__()
