"""How a prevalence model is sampled, and completed afterwards."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
from scipy.special import expit

from bafta_pymc.blocks.priors import Priors
from bafta_pymc.cells.basis import ROWS
from bafta_pymc.cells.effects import term_effects
from bafta_pymc.cells.system import TREND_SDS
from bafta_pymc.prevalence.data import PrevalenceData
from bafta_pymc.prevalence.factory import prevalence_model
from bafta_pymc.prevalence.strategy.coordinates import marginal_model
from bafta_pymc.prevalence.strategy.geometry import Reference, reference_fit
from bafta_pymc.sampling.records import EFFECTS, Draws, Settings, Strategy, flat
from bafta_pymc.sampling.run import draw

# With fewer cases than this, a true count's binomial noise is not close to normal on the logit scale.
_FEW_CASES = 10


def sample_posterior(data: PrevalenceData, priors: Priors, settings: Settings) -> Draws:
    """With every term's effects in every period."""
    reference = reference_fit(data)
    if settings.is_plain:
        model = prevalence_model(data, priors)
        effects = [
            rv.name for rv in model.free_RVs if rv.name.endswith(("intercept", "_effect", "_bias", "cell_noise"))
        ]
        draws = draw(model, settings, Strategy(list(priors.used), effects))
    else:
        draws = _sample_and_complete(data, priors, settings, reference)
    draws.notes += _few_cases_note(data, reference)
    return draws


def _sample_and_complete(data: PrevalenceData, priors: Priors, settings: Settings, reference: Reference) -> Draws:
    model, hyper = marginal_model(data, priors, reference), list(priors.used)
    # Their priors are in potentials.
    coordinates = [rv.name for rv in model.free_RVs if isinstance(rv.owner.op, pm.Flat.rv_type)]
    start = _starting_values(data, model, reference, priors)
    draws = draw(model, settings, Strategy(hyper, coordinates, start=start, target_accept=0.9, label="prevalence"))
    posterior = draws.posterior
    rows = flat(posterior[[name for name in ROWS.values() if name in posterior]])
    effects = term_effects(data, flat(posterior[hyper]), rows, settings.rng(EFFECTS))
    biases = [f"{source.name}_bias" for source in data.sources if source.bias_dims is not None]
    posterior = posterior[[*hyper, *biases, "cell_noise"]].rename(cell_noise_dim_0="observed_cell")
    for term in data.terms:
        values = effects[term.effect]
        posterior[term.effect] = ("chain", "draw", *term.dims), values.reshape(settings.chains, -1, *values.shape[1:])
    labels = {dim: np.array(v, object if isinstance(v[0], str) else None) for dim, v in data.spec.labels.items()}
    draws.posterior = posterior.assign_coords(labels | {"observed_cell": data.cells})
    return draws


def _starting_values(data: PrevalenceData, model: pm.Model, reference: Reference, priors: Priors) -> dict[str, Any]:
    noise = np.sqrt(reference.noise)
    start = {"sigma": noise, "noise_log_radius": np.log(1.4 * noise)} | {
        f"{s.name}_noise_sd": noise for s in data.sources
    }
    start |= {f"{t.name}_{sd}_signed": 0.7 for t in data.terms for sd in TREND_SDS}
    start |= {f"{t.name}_tau": min(0.3, getattr(t.prior, "scale", 1.0) / 2) for t in data.terms}
    return {rv.name: start[rv.name] for rv in model.free_RVs if rv.name in start and rv.name not in priors.given}


def _few_cases_note(data: PrevalenceData, reference: Reference) -> list[str]:
    p, people = expit(reference.predictor.ravel()[data.cells]), data.population.ravel()[data.cells]
    few = int((people * np.minimum(p, 1 - p) < _FEW_CASES).sum())
    if not few or not data.has_true_counts:
        return []
    return [
        f"{few:,} observed cell(s) expect fewer than {_FEW_CASES} cases or non-cases. "
        "The noise in a true count is taken as "
        "normal on the logit scale, which is rough there. Merge cells if their estimates matter."
    ]
