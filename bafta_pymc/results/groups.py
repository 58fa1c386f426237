"""A fit's results as ArviZ's groups: all of them for `fit.idata`, and those that a file keeps."""

from __future__ import annotations

import contextlib
import functools

import numpy as np
import xarray as xr

from bafta_pymc.errors import DataError
from bafta_pymc.results import pointwise
from bafta_pymc.results.analysis import Analysis
from bafta_pymc.results.pointwise import Outcome
from bafta_pymc.sampling.records import PREDICTIVE, constant_data
from bafta_pymc.storage.netcdf import Saved


def all_groups(analysis: Analysis) -> dict[str, xr.Dataset]:
    draws = analysis.draws
    groups = {"posterior": analysis.whole_posterior, "sample_stats": draws.sample_stats, "log_prior": draws.log_prior}
    groups |= _of_the_observations(analysis) | {"constant_data": _constant_data(analysis)}
    # ArviZ looks for the status of a censored variable under that variable's name.
    for name, status in analysis.statuses().items():
        known = groups["constant_data"] or xr.Dataset()
        groups["constant_data"] = known.assign({name: groups["observed_data"][name].copy(data=status)})  # type: ignore[index]
    if analysis.units:
        terms = groups["log_likelihood"]
        assert terms is not None
        # `az.loo` needs one variable, and `az.loo_pit` one for each outcome, which it also finds among coordinates.
        groups["log_likelihood"] = terms.assign_coords(analysis.term_parts(next(iter(terms.values()))))
    return {name: group for name, group in groups.items() if group}


def saved_form(analysis: Analysis) -> Saved:
    groups = {"posterior": analysis.posterior}
    rows = [len(each.labels) for each in [*map(analysis.terms, analysis.units[:1]), *analysis.outcomes()]]
    if max(rows, default=0) * analysis.draw_count <= pointwise.MOST_VALUES_HELD:
        groups |= _of_the_observations(analysis)
    return analysis.record.to_saved(analysis.family, groups | analysis.kept_groups())


def predictive(analysis: Analysis) -> xr.Dataset:
    if "posterior_predictive" in analysis.record.stored:
        return analysis.record.stored["posterior_predictive"].copy()

    def block(place: int, outcome: Outcome, number: int) -> np.ndarray:
        rng = analysis.settings.rng(PREDICTIVE, place, number)
        return outcome.replicate(analysis.flat, outcome.units_in(number), rng)

    posterior = analysis.draws.posterior
    outcomes = enumerate(analysis.predictive_outcomes())
    return xr.Dataset({o.name: o.array(posterior, functools.partial(block, n, o), o.dtype) for n, o in outcomes})


def _of_the_observations(analysis: Analysis) -> dict[str, xr.Dataset]:
    if not analysis.units:
        return {}
    observed = analysis.record.stored.get("observed_data") or xr.Dataset(
        {o.name: xr.DataArray(o.observed.astype(o.dtype), {o.dim: o.labels}, [o.dim]) for o in analysis.outcomes()}
    )
    groups = {
        "log_likelihood": analysis.log_likelihood("row").to_dataset(),
        "posterior_predictive": predictive(analysis),
    }
    remark = {"remark": analysis.remark()} if analysis.remark() else {}
    return {name: group.assign_attrs(remark) for name, group in groups.items()} | {"observed_data": observed}


def _constant_data(analysis: Analysis) -> xr.Dataset | None:
    if "constant_data" in analysis.record.stored:
        return analysis.record.stored["constant_data"]
    if analysis.draws.constant_data is not None:
        return analysis.draws.constant_data
    # Where a file has lost a formula or a prior, there is no model to take them from.
    with contextlib.suppress(DataError):
        return constant_data(analysis.new_model())
    return None
