"""What a saved fit holds, and the way back from it to a `Fit`."""

from __future__ import annotations

import dataclasses
import functools
from importlib.metadata import version
from typing import TYPE_CHECKING

import xarray as xr

from bafta_pymc import __version__
from bafta_pymc.results.pointwise import MOST_VALUES_HELD
from bafta_pymc.sampling.run import Draws, Settings
from bafta_pymc.storage.netcdf import Saved

if TYPE_CHECKING:
    from bafta_pymc.results.fit import Fit


def contents(fit: Fit) -> Saved:
    groups = {"posterior": fit._posterior, "sample_stats": fit._draws.sample_stats, **fit._extra_groups()}
    if fit._draws.mode is not None:
        groups["mode"] = fit._draws.mode
    rows = max(len(rows.labels) for rows in [fit._terms("row"), *fit._outcomes()])
    if rows * fit._draw_count <= MOST_VALUES_HELD:
        derived = "log_likelihood", "posterior_predictive", "observed_data"
        groups |= {name: xr.Dataset(fit.idata[name].data_vars) for name in derived}
    description = {
        "family": fit.family,
        "options": fit._options,
        "settings": dataclasses.asdict(fit._settings),
        "sampling": fit._draws.record,
        "notes": fit.notes,
        "problems": fit.problems,
        "priors": fit.priors,
        "default_priors": fit._user_priors == {},
        "versions": fit.versions,
        "exact_terms": list(fit._exact_terms.items()),
    }
    return Saved(description, fit._tables, groups)


def restore(kind: type[Fit], saved: Saved) -> Fit:
    about, groups = saved.description, dict(saved.groups)
    draws = Draws(groups.pop("posterior"), groups.pop("sample_stats"), groups.pop("mode", None))
    draws.problems, draws.record = about["problems"], about["sampling"]
    fit = kind(saved.tables, about["options"], Settings(**about["settings"]), draws, about["notes"], about["priors"])
    fit.versions, fit._stored, fit._exact_terms = about["versions"], groups, dict(about["exact_terms"])
    fit._user_priors = {} if about["default_priors"] else None
    return fit


@functools.cache
def versions() -> dict[str, str]:
    return {"bafta-pymc": __version__} | {
        name: version(name) for name in ("pymc", "pytensor", "nutpie", "arviz", "numpy")
    }
