"""`bp.sample` and `bp.fit_model`: any PyMC model, sampled and read as the library's own are."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pymc.model_graph import ModelGraph as Dependencies
from pytensor.graph.traversal import ancestors

from bafta_pymc.blocks.numeric import GRAPH_LOCK, INTERPRETED, in_pieces
from bafta_pymc.blocks.priors import Priors, in_words
from bafta_pymc.blocks.priors_used import PriorsUsed, Use
from bafta_pymc.errors import DataError, choose, listed, warn, whole_number
from bafta_pymc.results.fit import Fit, finished
from bafta_pymc.results.graph_effects import terms_of
from bafta_pymc.results.model_fit import ModelAnalysis, ModelFit, joint_terms
from bafta_pymc.results.own_effects import REMARK
from bafta_pymc.results.pointwise import MOST_VALUES_HELD
from bafta_pymc.results.reader import Reader, is_readable
from bafta_pymc.results.record import Record
from bafta_pymc.results.scored import scored_by
from bafta_pymc.sampling import stack
from bafta_pymc.sampling.changed_models import cloned
from bafta_pymc.sampling.plain import unlogged
from bafta_pymc.sampling.records import (
    PREDICTIVE,
    Draws,
    Settings,
    Strategy,
    constant_data,
    flat,
    labelled,
    observed_values,
)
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

    Compiled code is reused between models that differ only in their `pm.Data`. A run that diverges or mixes badly is
    repeated with safer settings, and what is still wrong is warned of. `bp.fit_model` returns a `Fit` instead.
    The arguments not listed here are those of `bp.fertility.fit`.

    Args:
        model: By default the one whose `with` block this is called in.
        searches: How many starts a search for modes takes. The modes that it finds are weighed.

    Returns:
        The installed ArviZ's container, with the posterior and the pointwise log-likelihood. Unlike in a `Fit`, no
        effect is integrated out of that.

    Example:
        >>> with pm.Model():
        ...     counts = pm.Poisson("counts", pm.Gamma("rate", 1, 1), observed=[2, 5, 4])
        ...     idata = bp.sample(seed=1, progress=False)
        >>> round(float(idata.posterior["rate"].mean()))
        3
    """
    model = _given(model)
    result = _draw(model, Settings.among(locals()), searches)
    for message in [*result.notes, *result.problems]:
        warn(message)
    groups = {"posterior": result.posterior, "sample_stats": result.sample_stats, "log_prior": result.log_prior}
    groups |= {"constant_data": constant_data(model), "observed_data": _observed(model)}
    if (terms := result.log_likelihood) is not None:
        groups["log_likelihood"] = (
            joint_terms(terms).to_dataset().assign_coords(terms.data_vars if len(terms) > 1 else {})
        )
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
    model = _given(model)
    settings = Settings.among(locals())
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
    result.priors = PriorsUsed({rv.name: Use(_in_words(model, rv)) for rv in model.free_RVs})
    record = Record.of({}, {"name": model.name}, settings, result, Priors())
    record.stored = stored
    record.formulas = {"model": model}
    return finished(ModelFit(ModelAnalysis(record)))


def _given(model: Any) -> pm.Model:
    model = pm.Model.get_context(error_if_none=False) if model is None else model
    if not hasattr(model, "free_RVs"):
        raise DataError(f"model is a {type(model).__name__}. Give a pm.Model, or call this inside its with block.")
    return model


def _draw(model: pm.Model, settings: Settings, searches: int, judge_scalars: bool = False) -> Draws:
    if empty := [name for name, values in observed_values(model).items() if not values.size]:
        raise DataError(f"The observed {listed(empty)} has no values. Check its data, or leave it out of the model.")
    # A deterministic variable that is one number is usually a parameter on its own scale.
    watch = [v.name for v in (*model.free_RVs, *(d for d in model.deterministics if judge_scalars and not d.ndim))]
    effects = effects_in(model)
    strategy = Strategy(watch, effects, searches=whole_number("searches", searches, 0), users_own=True, pointwise=True)
    return with_fallback(lambda chosen: draw(model, chosen, strategy), settings)


def _observed(model: pm.Model) -> xr.Dataset:
    arrays = {name: values[None] for name, values in observed_values(model).items()}
    return labelled(model, arrays, 1).isel(chain=0, draw=0, drop=True) if arrays else xr.Dataset()


def _read_off(model: pm.Model, names: list[str], result: Draws, stored: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """What the terms are the probability of; and the terms again, where an observation has an effect to itself."""
    if not is_readable(model):
        return {}
    reader = Reader(model)
    draws = flat(result.posterior)
    point = {name: np.median(values, axis=0, keepdims=True) for name, values in draws.items()}
    found = {group: stored[group].copy() for group in ("terms", "terms_at_point")}
    for name in names:
        evaluate, has_own = terms_of(reader, name, draws)
        for group, some in {"terms": draws, "terms_at_point": point}.items() if has_own else ():
            usual = found[group][name]
            found[group][name] = usual.copy(data=evaluate(some, np.arange(usual[0, 0].size)).reshape(usual.shape))
            found[group].attrs["remark"] = REMARK
    return found | {"scored": scored_by(reader, names, draws).saved()}


def _replicates(model: pm.Model, names: list[str], result: Draws, settings: Settings) -> dict[str, xr.Dataset]:
    trace = stack.container({"posterior": result.posterior, "constant_data": constant_data(model)})
    seen = _observed(model)
    rng = settings.rng(PREDICTIVE)

    def replicated(name: str) -> np.ndarray:
        """Given the other observed variables, as its log-likelihood is."""
        op = model[name].owner.op
        # PyMC would draw these for one posterior draw at a time, which can take a minute.
        if isinstance(op, pm.Categorical.rv_type) or (getattr(op, "observation", None) and is_readable(model)):
            reader = Reader(model)
            pieces = in_pieces(flat(result.posterior), MOST_VALUES_HELD // seen[name].size // 10)
            values = np.concatenate([reader.replicates(name, piece, rng) for piece in pieces])
            return values.astype(model[name].dtype).reshape(settings.chains, -1, *seen[name].shape)
        above = set(ancestors(model[name].owner.inputs)).intersection(model.observed_RVs)
        given = {rv.name: seen[rv.name].values for rv in above}
        return pm.sample_posterior_predictive(  # type: ignore[no-any-return]
            trace,
            model=pm.do(cloned(model), given, make_interventions_shared=False) if given else model,
            var_names=[name],
            random_seed=rng,
            progressbar=False,
            return_inferencedata=False,
            compile_kwargs={"mode": INTERPRETED},
        )[name]

    try:
        with GRAPH_LOCK, unlogged(), pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
            drawn = {name: replicated(name) for name in names}
    except (NotImplementedError, TypeError, ValueError) as error:
        reason = str(error).partition("\n")[0]
        result.notes.append(
            f"PyMC cannot draw from this model's likelihood, so the fit has no predictive checks: {reason}"
        )
        return {}
    arrays = {name: drawn[name].reshape(-1, *drawn[name].shape[2:]) for name in names}
    return {"posterior_predictive": labelled(model, arrays, settings.chains)}


def _in_words(model: pm.Model, rv: Any) -> str:
    """A prior whose parameters are other variables is described by their names."""
    parents = sorted(Dependencies(model).get_parent_names(rv))
    return f"{in_words(rv).split('(')[0]}, given {', '.join(parents)}" if parents else in_words(rv)
