"""The fit of a PyMC model that the user wrote."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bafta_pymc.blocks.numeric import thinned
from bafta_pymc.errors import DataError, listed
from bafta_pymc.results.analysis import Analysis
from bafta_pymc.results.as_fitted import log_densities
from bafta_pymc.results.fit import Fit, Plots
from bafta_pymc.results.graph_refits import places_of, refit_by_graph
from bafta_pymc.results.misfits import Check, Pattern
from bafta_pymc.results.pointwise import LogLikelihood, Outcome, Scored, stored_column
from bafta_pymc.results.reader import Reader
from bafta_pymc.results.record import Record
from bafta_pymc.results.refits import Fold, Refitted
from bafta_pymc.sampling.records import Settings, Variables
from bafta_pymc.utilities.snapshots import snapshot


class ModelAnalysis(Analysis):
    """It reads stored results alone, so that a saved fit has them all without its model."""

    family = "model"

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        self.units = ("row",) if "terms" in record.stored else ()
        self.observed = record.stored.get("observed_data", xr.Dataset())

    def description(self) -> dict[str, str]:
        data = ", ".join(f"{name} ({values.size:,})" for name, values in self.observed.items())
        return {"Model": self.record.options["name"] or "your own", "Observed": data or "nothing"}

    def methods(self) -> str:
        return f"We wrote the model in PyMC, with the parameters {listed(self.parameters, 30)}."

    def new_model(self) -> pm.Model:
        if "model" not in self.record.formulas:
            raise DataError("A file cannot hold a model of your own. Build it again, and use it with this fit's idata.")
        return self.record.formulas["model"]

    @functools.cached_property
    def reader(self) -> Reader:
        return Reader(self.record.formulas.get("model_as_fitted") or self.new_model())

    def remember_model(self) -> None:
        model = self.new_model()
        self.record.formulas["model_as_fitted"] = snapshot(model)
        self.record.options["log_densities"] = log_densities(model, self.draws.posterior)

    def built_in_factory(self) -> Any:
        raise DataError("This model was given as it is, so it has no factory. fit.model is the model itself.")

    def terms(self, by: str) -> LogLikelihood:
        joint = self._joint
        dim, labels = _rows_of(joint.isel(chain=0, draw=0))
        return LogLikelihood(str(joint.name), dim, labels, np.arange(len(labels)), stored_column(" terms"))

    def log_likelihood(self, by: str) -> xr.DataArray:
        self.unit(by)
        return self._joint

    def term_parts(self, joint: xr.DataArray) -> dict[str, xr.DataArray]:
        parts = self.record.stored["terms"]
        return {str(name): part for name, part in parts.items()} if len(parts) > 1 else {}

    def outcomes(self) -> list[Outcome]:
        def outcome(name: str) -> Outcome:
            values = self.observed[name].values.ravel()
            rows = *_rows_of(self.observed[name]), np.arange(values.size)
            return Outcome(name, *rows, values, stored_column(f" {name}"), is_whole=values.dtype.kind in "iu")

        return [outcome(str(name)) for name in self.record.stored.get("posterior_predictive", ())]

    def checks(self) -> list[Check]:
        def check(outcome: Outcome) -> Check:
            other = "Try another distribution for them."
            zeros = other if outcome.is_whole and outcome.observed.min() >= 0 else None
            values = self.observed[outcome.name]
            # Rows that are each one observation, such as capture histories, often come sorted by their values.
            is_by_vector = values.ndim > 1 and len(self.terms("row").labels) == len(values)
            return Check(
                outcome,
                f"values of {outcome.name}",
                "Check the priors, and the mean.",
                "Add effects for what differs among the rows, or try another distribution.",
                other,
                zeros,
                zeros,
                [_pattern_along(values, str(dim)) for dim in values.dims[is_by_vector:]],
            )

        return [check(outcome) for outcome in self.outcomes()]

    def scored_values(self) -> Scored:
        self.unit("row")
        if "scored" in self.record.stored:
            return Scored.of(self.record.stored["scored"])
        return Scored(np.concatenate([values.values.ravel() for values in self.observed.values()]).astype(float))

    def marginal_remark(self) -> str:
        return str(self.record.stored["terms"].attrs.get("remark", "")) if self.units else ""

    def scored_rows(self) -> pd.DataFrame:
        """The terms' dimensions, and the model's `pm.Data` that have a value for each term."""
        terms = self.terms("row")
        grid = self._joint.isel(chain=0, draw=0, drop=True)
        known = {dim: grid[dim] for dim in grid.dims} | dict(self.record.stored.get("constant_data", {}))
        columns = {}
        for name, values in known.items():
            if values.dims and set(values.dims) <= set(grid.dims):
                columns[name] = values.variable.set_dims(dict(grid.sizes)).values.ravel()
            elif values.shape in (grid.shape, terms.labels.shape):
                columns[name] = values.values.ravel()
        return pd.DataFrame({terms.dim: terms.labels} | columns)

    def refit(self, fold: Fold, settings: Settings) -> Refitted:
        sizes = {str(name): values[0, 0].size for name, values in self.record.stored["terms"].items()}
        return refit_by_graph(self, places_of(sizes, len(self.terms("row").labels)), fold, settings)

    def simulated_outcomes(self, count: int) -> Iterator[list[np.ndarray]]:
        return self.outcomes_under_the_prior(count)

    def stored_values(self, at_point: bool) -> Variables:
        """Their names start with a space, which keeps them apart from the model's own."""
        stored = self.record.stored
        if "terms" not in stored:
            return {}
        arrays = {"terms": joint_terms(stored["terms_at_point"]) if at_point else self._joint}
        arrays |= {} if at_point else {str(name): v for name, v in stored.get("posterior_predictive", {}).items()}
        return {f" {name}": v.values.reshape(v.shape[0] * v.shape[1], -1) for name, v in arrays.items()}

    def kept_groups(self) -> dict[str, xr.Dataset]:
        return {name: group for name, group in self.record.stored.items() if name != "log_likelihood"}

    @functools.cached_property
    def _joint(self) -> xr.DataArray:
        return joint_terms(self.record.stored["terms"])


class ModelFit(Fit):
    """The fit of a model that the user wrote."""

    family = "model"
    _analyses = (ModelAnalysis,)
    _analysis: ModelAnalysis

    @property
    def table(self) -> pd.DataFrame:
        """The observed values, a column for each variable."""
        return pd.DataFrame({name: pd.Series(v.values.ravel()) for name, v in self._analysis.observed.items()})

    def _plots(self) -> Plots:
        from bafta_pymc.reports import plots

        outcomes = self._analysis.outcomes()
        draws = thinned(self._analysis.flat, 1000)
        given = self._analysis.observed
        rng = self._analysis.settings.rng()

        def predictive() -> Any:
            observed = {o.name: _as_shown(o.observed, given[o.name]) for o in outcomes}
            replicates = [_as_shown(o.replicate(draws, o.unit_of_row, rng), given[o.name]) for o in outcomes]
            has_totals = any(len(observed[o.name]) < len(o.observed) for o in outcomes)
            return plots.against_replicates(observed, replicates, "Total of a column" if has_totals else "Value")

        return {"predictive": predictive} if outcomes else {}


def joint_terms(terms: xr.Dataset) -> xr.DataArray:
    """One variable, as `az.loo` needs: terms on the same dimensions add up, and others line up."""
    arrays = list(terms.values())
    if len(arrays) == 1:
        return arrays[0]
    if all(array.dims == arrays[0].dims for array in arrays):
        return terms.to_dataarray().sum("variable", skipna=False).rename("joint")
    joined = np.concatenate([array.values.reshape(*array.shape[:2], -1) for array in arrays], axis=2)
    return xr.DataArray(joined, {d: terms[d] for d in ("chain", "draw")}, ("chain", "draw", "observation"), "joint")


def _pattern_along(values: xr.DataArray, dim: str) -> Pattern:
    unnamed = {f"{values.name}_dim_0": "the order of the rows", f"{values.name}_dim_1": "the order of the columns"}
    labels = values[dim].broadcast_like(values).transpose(*values.dims).values.ravel()
    return Pattern(unnamed.get(dim, dim), labels, "Add a term for it.", labels.dtype.kind in "iuf")


def _as_shown(values: np.ndarray, observed: xr.DataArray) -> np.ndarray:
    """A matrix of 0 and 1, laid end to end, shows nothing. Its columns' totals do, such as each occasion's catch."""
    is_binary = observed.ndim == 2 and np.isin(observed, (0, 1)).all()
    return values.reshape(*values.shape[:-1], *observed.shape).sum(axis=-2) if is_binary else values


def _rows_of(values: xr.DataArray) -> tuple[str, np.ndarray]:
    """The name and the labels of its elements, laid end to end."""
    return (str(values.dims[0]), values[values.dims[0]].values) if values.ndim == 1 else ("row", np.arange(values.size))
