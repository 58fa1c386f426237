"""Bayesian demographic models on PyMC: fertility, survival, vital rates, tick burdens, prevalence and rates."""

from typing import TYPE_CHECKING

from bafta_pymc.errors import BaftaWarning
from bafta_pymc.lazy import exports
from bafta_pymc.notes import show_tidily as _show_tidily
from bafta_pymc.version import __version__

if TYPE_CHECKING:
    from bafta_pymc import blocks, datasets, fertility, incidence, prevalence, survival, ticks, vital_rates
    from bafta_pymc.batch import Batch, fit_many
    from bafta_pymc.calibration import Calibration, calibrate
    from bafta_pymc.errors import DataError
    from bafta_pymc.fertility.r_compat.interface import CalcMinMaxAge, bafta
    from bafta_pymc.loading import load
    from bafta_pymc.population import Growth, population_growth
    from bafta_pymc.records.records import Records, read_records
    from bafta_pymc.reports.graph import graph
    from bafta_pymc.results.comparison import compare
    from bafta_pymc.results.fit import Fit
    from bafta_pymc.results.own_model import fit_model, sample
    from bafta_pymc.sampling.diagnostics import describe
    from bafta_pymc.tables.databases import read_hfd, read_hmd
    from bafta_pymc.tables.reading import read_table

__getattr__, __dir__ = exports(
    __name__,
    {
        ".": "blocks datasets fertility incidence prevalence survival ticks vital_rates",
        ".batch": "Batch fit_many",
        ".calibration": "Calibration calibrate",
        ".errors": "BaftaWarning DataError",
        ".fertility.r_compat.interface": "CalcMinMaxAge bafta",
        ".results.comparison": "compare",
        ".sampling.diagnostics": "describe",
        ".results.fit": "Fit",
        ".results.own_model": "fit_model sample",
        ".loading": "load",
        ".population": "Growth population_growth",
        ".records.records": "Records read_records",
        ".reports.graph": "graph",
        ".tables.databases": "read_hfd read_hmd",
        ".tables.reading": "read_table",
    },
)
__all__ = __dir__()
_show_tidily(BaftaWarning)
