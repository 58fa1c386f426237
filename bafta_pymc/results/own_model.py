"""`bp.sample` and `bp.fit_model`: any PyMC model, sampled and read as the library's own are."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import xarray as xr
from pymc.model_graph import ModelGraph as Dependencies
from pytensor.graph.traversal import ancestors
from pytensor.tensor.variable import TensorVariable

from bafta_pymc.blocks.numeric import GRAPH_LOCK, INTERPRETED, thinned, uncompiled
from bafta_pymc.blocks.priors import Priors, in_words
from bafta_pymc.errors import DataError, choose, listed, warn, whole_number
from bafta_pymc.results.analysis import Analysis
from bafta_pymc.results.fit import Fit, Plots, announced
from bafta_pymc.results.from_graph import places_of, refit_by_graph
from bafta_pymc.results.graph_effects import terms_of
from bafta_pymc.results.groups import constant_data
from bafta_pymc.results.misfits import Check, Pattern
from bafta_pymc.results.own_effects import REMARK
from bafta_pymc.results.pointwise import LogLikelihood, Outcome, Scored, stored_column
from bafta_pymc.results.reader import Reader
from bafta_pymc.results.record import Record
from bafta_pymc.results.refits import Fold
from bafta_pymc.sampling import stack
from bafta_pymc.sampling.plain import unlogged
from bafta_pymc.sampling.records import PREDICTIVE, Draws, Settings, Strategy, Variables, flat, labelled
from bafta_pymc.sampling.roles import effects_in
from bafta_pymc.sampling.run import draw, with_fallback


def sample(
    model: pm.Model | None = None,
    *,
    draws: int = 1000,
    tune: int = 500,
    chains: int = 4,
    cores: int | None = None,
    seed: int | None = None,
    progress: bool = True,
    searches: int = 0,
    backend: str = "fast",
    target_accept: float | None = None,
    random_seed: Any = None,
    progressbar: bool | None = None,
) -> Any:
    """Sample any continuous PyMC model with nutpie, and return ArviZ's container.

    Compiled code is reused between models that differ only in their `pm.Data`. A run that
    diverges or mixes badly is repeated with safer settings, and what is still wrong is warned
    of. With `searches`, modes are first sought from that many starts, and weighed.
    `bp.fit_model` returns a `Fit` instead.

    Returns:
        The installed ArviZ's container, with the posterior and the pointwise log-likelihood.
    """
    model = _given(model)
    result = _draw(model, Settings.among(locals()), searches)
    for message in [*result.notes, *result.problems]:
        warn(message)
    groups = {"posterior": result.posterior, "sample_stats": result.sample_stats, "log_prior": result.log_prior}
    groups |= {"constant_data": constant_data(model), "observed_data": _observed(model)}
    if (terms := result.log_likelihood) is not None:
        groups["log_likelihood"] = _joint(terms).to_dataset().assign_coords(terms.data_vars if len(terms) > 1 else {})
    return stack.container({name: group for name, group in groups.items() if group})


def fit_model(
    model: pm.Model | None = None,
    *,
    observed: str | Sequence[str] | None = None,
    draws: int = 1000,
    tune: int = 500,
    chains: int = 4,
    cores: int | None = None,
    seed: int | None = None,
    progress: bool = True,
    searches: int = 0,
    backend: str = "fast",
    target_accept: float | None = None,
    random_seed: Any = None,
    progressbar: bool | None = None,
) -> Fit:
    """Fit a PyMC model of your own. `bp.compare` ranks the result beside any fit of the same observations.

    The arguments not listed here are those of `bp.fertility.fit`.

    Args:
        model: By default the one whose `with` block this is called in.
        observed: The observed variables that the criteria and the checks cover. By default all of them.
            Variables with the same dimensions count as one observation in each place.
        searches: How many starts a search for modes takes. Leave it at 0 for a hierarchical model.

    Returns:
        A `Fit`, with the summary, criteria, checks and plots that every fit has.

    Raises:
        DataError: If the model has a discrete free variable, or none at all.

    Example:
        >>> with pm.Model():
        ...     counts = pm.Poisson("counts", pm.Gamma("rate", 2, 1), observed=[1, 0, 3, 2])
        ...     fit = bp.fit_model(seed=1)
        >>> list(fit.summary().index)
        ['rate']
    """
    model, settings = _given(model), Settings.among(locals())
    names = [rv.name for rv in model.observed_RVs]
    if observed is not None:
        names = [choose("observed variable", n, names) for n in ([observed] if isinstance(observed, str) else observed)]
    result = _draw(model, settings, searches, judge_scalars=True)
    # All is computed now, because the model's owner may go on to change it.
    stored = {"constant_data": constant_data(model)}
    if names and result.log_likelihood is not None and result.log_likelihood_at_point is not None:
        stored |= {"terms": result.log_likelihood[names], "terms_at_point": result.log_likelihood_at_point[names]}
        stored |= _read_off(model, names, result, stored)
        stored |= {"observed_data": _observed(model)[names], **_replicates(model, names, result, settings)}
    result.log_likelihood = result.log_likelihood_at_point = None
    if model.potentials:
        terms = listed([term.name for term in model.potentials])
        result.notes.append(
            f"A potential ({terms}) shapes the posterior, but is in neither the criteria nor log_prior."
        )
    priors = Priors()
    priors.words = {rv.name: _in_words(model, rv) for rv in model.free_RVs}
    record = Record.of({}, {"name": model.name}, settings, result, [], priors)
    record.stored, record.formulas = stored, {"model": model}
    return announced(ModelFit(ModelAnalysis(record)))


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
            name = "the order of the rows" if outcome.dim.endswith("_dim_0") else outcome.dim
            along = Pattern(name, outcome.labels, "Add a term for it.", outcome.labels.dtype.kind in "iuf")
            return Check(
                outcome,
                f"values of {outcome.name}",
                "Check the priors, and the mean.",
                other,
                other,
                zeros,
                zeros,
                [along],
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
        """The model's `pm.Data` that have a value for each term."""
        terms, known = self.terms("row"), self.record.stored.get("constant_data", xr.Dataset())
        columns = {name: values.values for name, values in known.items() if values.shape == terms.labels.shape}
        return pd.DataFrame({terms.dim: terms.labels} | columns)

    def refit(self, fold: Fold, settings: Settings) -> tuple[Draws, np.ndarray]:
        if not constant_data(self.new_model()).equals(self.record.stored["constant_data"]):
            raise DataError("The model's data have changed since it was fitted. Set them back, or fit it again.")
        sizes = {str(name): values[0, 0].size for name, values in self.record.stored["terms"].items()}
        return refit_by_graph(self, places_of(sizes, len(self.terms("row").labels)), fold, settings)

    def simulated_outcomes(self, count: int) -> Iterator[list[np.ndarray]]:
        return self.outcomes_under_the_prior(count)

    def stand_ins(self, at_point: bool) -> Variables:
        """Their names start with a space, which keeps them apart from the model's own."""
        stored = self.record.stored
        if "terms" not in stored:
            return {}
        arrays = {"terms": _joint(stored["terms_at_point"]) if at_point else self._joint}
        arrays |= {} if at_point else {str(name): v for name, v in stored.get("posterior_predictive", {}).items()}
        return {f" {name}": v.values.reshape(v.shape[0] * v.shape[1], -1) for name, v in arrays.items()}

    def kept_groups(self) -> dict[str, xr.Dataset]:
        return {name: group for name, group in self.record.stored.items() if name != "log_likelihood"}

    @functools.cached_property
    def _joint(self) -> xr.DataArray:
        return _joint(self.record.stored["terms"])


class ModelFit(Fit):
    """The fit of a model that the user wrote."""

    family = "model"
    _analysis: ModelAnalysis

    @property
    def table(self) -> pd.DataFrame:
        """The observed values, a column for each variable."""
        return pd.DataFrame({name: pd.Series(v.values.ravel()) for name, v in self._analysis.observed.items()})

    def _plots(self) -> Plots:
        from bafta_pymc.reports import plots

        outcomes, draws = self._analysis.outcomes(), thinned(self._analysis.flat, 1000)
        observed, rng = {o.name: o.observed for o in outcomes}, self._analysis.settings.rng()

        def predictive() -> Any:
            return plots.against_replicates(
                observed, [o.replicate(draws, o.unit_of_row, rng) for o in outcomes], "Value"
            )

        return {"predictive": predictive} if outcomes else {}


def restore(record: Record) -> ModelFit:
    return ModelFit(ModelAnalysis(record))


def _given(model: Any) -> pm.Model:
    model = pm.Model.get_context(error_if_none=False) if model is None else model
    if not hasattr(model, "free_RVs"):
        raise DataError(f"model is a {type(model).__name__}. Give a pm.Model, or call this inside its with block.")
    return model


def _draw(model: pm.Model, settings: Settings, searches: int, judge_scalars: bool = False) -> Draws:
    # A deterministic variable that is one number is usually a parameter on its own scale.
    watch = [v.name for v in (*model.free_RVs, *(d for d in model.deterministics if judge_scalars and not d.ndim))]
    effects = effects_in(model)
    strategy = Strategy(watch, effects, searches=whole_number("searches", searches, 0), users_own=True, pointwise=True)
    return with_fallback(lambda chosen: draw(model, chosen, strategy), settings)


def _observed(model: pm.Model) -> xr.Dataset:
    if not model.observed_RVs:
        return xr.Dataset()
    values = uncompiled(
        [], [getattr(value, "values", value) for value in map(model.rvs_to_values.get, model.observed_RVs)]
    )()
    arrays = {rv.name: np.array(value)[None] for rv, value in zip(model.observed_RVs, values, strict=True)}
    return labelled(model, arrays, 1).isel(chain=0, draw=0, drop=True)


def _read_off(model: pm.Model, names: list[str], result: Draws, stored: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """What the terms are the probability of; and the terms again, where an observation has an effect to itself."""
    if not all(isinstance(each, TensorVariable) for each in (*model.basic_RVs, *model.data_vars)):
        return {}  # such as the variables of pymc.dims
    reader, draws = Reader(model), flat(result.posterior)
    point = {name: np.median(values, axis=0, keepdims=True) for name, values in draws.items()}
    found = {group: stored[group].copy() for group in ("terms", "terms_at_point")}
    for name in names:
        evaluate, has_own = terms_of(reader, name, draws)
        for group, some in {"terms": draws, "terms_at_point": point}.items() if has_own else ():
            usual = found[group][name]
            found[group][name] = usual.copy(data=evaluate(some, np.arange(usual[0, 0].size)).reshape(usual.shape))
            found[group].attrs["remark"] = REMARK
    return found | {"scored": reader.scored(names, draws).saved()}


def _replicates(model: pm.Model, names: list[str], result: Draws, settings: Settings) -> dict[str, xr.Dataset]:
    trace = stack.container({"posterior": result.posterior, "constant_data": constant_data(model)})
    seen, rng = _observed(model), settings.rng(PREDICTIVE)

    def replicated(name: str) -> np.ndarray:
        """Given the other observed variables, as its log-likelihood is."""
        above = set(ancestors(model[name].owner.inputs)).intersection(model.observed_RVs)
        given = {rv.name: seen[rv.name].values for rv in above}
        return pm.sample_posterior_predictive(  # type: ignore[no-any-return]
            trace,
            model=pm.do(model, given, make_interventions_shared=False) if given else model,
            var_names=[name],
            random_seed=rng,
            progressbar=False,
            return_inferencedata=False,
            compile_kwargs={"mode": INTERPRETED},
        )[name]

    try:
        with GRAPH_LOCK, unlogged(), pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
            drawn = {name: replicated(name) for name in names}
    except NotImplementedError:
        result.notes.append("PyMC cannot draw from this model's likelihood, so the fit has no predictive checks.")
        return {}
    arrays = {name: drawn[name].reshape(-1, *drawn[name].shape[2:]) for name in names}
    return {"posterior_predictive": labelled(model, arrays, settings.chains)}


def _in_words(model: pm.Model, rv: Any) -> str:
    """A prior whose parameters are other variables is described by their names."""
    parents = sorted(Dependencies(model).get_parent_names(rv))
    return f"{in_words(rv).split('(')[0]}, given {', '.join(parents)}" if parents else in_words(rv)


def _joint(terms: xr.Dataset) -> xr.DataArray:
    """One variable, as `az.loo` needs: terms on the same dimensions add up, and others line up."""
    arrays = list(terms.values())
    if len(arrays) == 1:
        return arrays[0]
    if all(array.dims == arrays[0].dims for array in arrays):
        return terms.to_dataarray().sum("variable", skipna=False).rename("joint")
    joined = np.concatenate([array.values.reshape(*array.shape[:2], -1) for array in arrays], axis=2)
    return xr.DataArray(joined, {d: terms[d] for d in ("chain", "draw")}, ("chain", "draw", "observation"), "joint")


def _rows_of(values: xr.DataArray) -> tuple[str, np.ndarray]:
    """The name and the labels of its elements, laid end to end."""
    return (str(values.dims[0]), values[values.dims[0]].values) if values.ndim == 1 else ("row", np.arange(values.size))
