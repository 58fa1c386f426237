"""The Metropolis-within-Gibbs sampler of Clark's appendix, with every individual's rate in the chain."""

from __future__ import annotations

import functools
import math
import time

import numpy as np
import pymc as pm
from scipy import stats

from bafta_pymc.blocks.numeric import uncompiled
from bafta_pymc.blocks.priors import Priors, in_words
from bafta_pymc.blocks.priors_used import used_by
from bafta_pymc.errors import DataError
from bafta_pymc.sampling.diagnostics import Diagnosis, summarise
from bafta_pymc.sampling.progress import progress_bar
from bafta_pymc.sampling.records import Draws, Settings, labelled, labelled_statistics
from bafta_pymc.utilities.jit import compiled, despite_the_cache
from bafta_pymc.vital_rates.data import VitalData
from bafta_pymc.vital_rates.priors import CLARK
from bafta_pymc.vital_rates.rates import BY_LETTER

_PROPOSAL_SHAPE = 5.0
_PILOT_THINNING = 5
# Thinning aims at this many effective draws for each one kept, within a budget of individuals' updates.
_EFFICIENCY = 0.6
_MOST_UPDATES = 300_000_000
_MOST_THINNING = 400


def sample_by_gibbs(
    data: VitalData, model: pm.Model, priors: Priors, settings: Settings, parameters: list[str]
) -> Draws:
    """Successive sweeps are much alike, so a pilot run decides how many to make for each draw kept."""
    began = time.perf_counter()
    rng = settings.rng()
    hyperpriors = {
        rate: np.array([_shape_and_rate(f"{name}_{rate}", priors) for name in ("alpha", "beta")]) for rate in data.rates
    }
    most = int(np.clip(_MOST_UPDATES // (settings.chains * settings.draws * len(data.rows)), 1, _MOST_THINNING))
    states = {rate: np.exp(rng.normal(0, 0.5, (settings.chains, 2))) for rate in data.rates}
    thin = min(_PILOT_THINNING, most)
    for attempt in range(3):
        variables: dict[str, np.ndarray] = {}
        log_priors: dict[str, np.ndarray] = {}
        with progress_bar("Gibbs", settings.chains * len(data.rates), settings.progress) as show:
            for place, rate in enumerate(data.rates):
                kept = np.empty((settings.chains, settings.tune + settings.draws, 2))
                for chain in range(settings.chains):
                    state = hyperpriors[rate], states[rate][chain], thin, kept[chain], rng
                    run = functools.partial(_run_chain, rate == "b", *data.counts(rate), *state)
                    despite_the_cache(run, _run_chain.stats.cache_path)
                    show(place * settings.chains + chain + 1)
                alpha, beta = pair = kept[:, settings.tune :].reshape(-1, 2).T
                variables |= {
                    f"alpha_{rate}": alpha,
                    f"beta_{rate}": beta,
                    f"mean_{rate}": BY_LETTER[rate].population_mean(alpha, beta),
                }
                for name, values, (shape, inverse_scale) in zip(
                    ("alpha", "beta"), pair, hyperpriors[rate], strict=True
                ):
                    log_priors[f"{name}_{rate}"] = stats.gamma.logpdf(values, shape, scale=1 / inverse_scale)
        posterior = labelled(model, variables, settings.chains)
        diagnosis = Diagnosis(summarise(posterior, parameters), 0.0, settings.standard)
        shortfall = (
            _EFFICIENCY * settings.chains * settings.draws / max(np.nan_to_num(diagnosis.summary["ess"].min()), 1.0)
        )
        if shortfall <= 1 or thin == most or attempt == 2:
            break
        thin = min(most, math.ceil(1.5 * thin * shortfall))
    statistics = labelled_statistics({"diverging": np.zeros((settings.chains, settings.draws), bool)})
    record = {"sampler": "Gibbs", "retries": attempt, "thinning": thin, "seconds": time.perf_counter() - began}
    draws = Draws(posterior, statistics, None, diagnosis.summary, [], diagnosis.problems(), record, parameters)
    draws.priors = used_by(model)
    draws.add_log_prior(labelled(model, log_priors, settings.chains))
    return draws


def _shape_and_rate(name: str, priors: Priors) -> tuple[float, float]:
    if name not in priors.given:
        return CLARK[name]
    node = priors.given[name].owner
    if node.op.name not in ("gamma", "exponential"):
        raise DataError(
            f'method="gibbs" needs a Gamma or Exponential prior, but {name} has {in_words(priors.given[name])}. '
            'Use method="nuts".'
        )
    *shape, scale = map(float, uncompiled([], node.op.dist_params(node))())
    return shape[0] if shape else 1.0, 1 / scale


@compiled
def _log_gamma_draw(shape: float, rng: np.random.Generator) -> float:
    """In logs, because a draw with a small shape underflows."""
    if shape >= 1:
        return math.log(rng.standard_gamma(shape))
    return math.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential() / shape


@compiled
def _log_conditional(
    value: float, other: float, is_fecundity: bool, n: int, log_sum: float, prior: np.ndarray
) -> float:
    """Of one shape parameter, given the other parameter and the sum of the logs of the rates."""
    normaliser = value * math.log(other) if is_fecundity else math.lgamma(value + other)
    return float(
        n * (normaliser - math.lgamma(value)) + value * log_sum + (prior[0] - 1) * math.log(value) - prior[1] * value
    )


@compiled
def _metropolis(
    value: float, other: float, is_fecundity: bool, n: int, log_sum: float, prior: np.ndarray, rng: np.random.Generator
) -> float:
    ratio = rng.standard_gamma(_PROPOSAL_SHAPE) / _PROPOSAL_SHAPE
    # The gamma proposal is not symmetric.
    hastings = (1 - 2 * _PROPOSAL_SHAPE) * math.log(ratio) + _PROPOSAL_SHAPE * (ratio - 1 / ratio)
    gain = _log_conditional(value * ratio, other, is_fecundity, n, log_sum, prior) - _log_conditional(
        value, other, is_fecundity, n, log_sum, prior
    )
    return value * ratio if -rng.standard_exponential() < gain + hastings else value


@compiled
def _run_chain(
    is_fecundity: bool,
    count: np.ndarray,
    out_of: np.ndarray,
    priors: np.ndarray,
    state: np.ndarray,
    thin: int,
    kept: np.ndarray,
    rng: np.random.Generator,
) -> None:
    alpha = state[0]
    beta = state[1]
    n = len(count)
    for sweep in range(thin * len(kept)):
        first = second = 0.0
        for i in range(n):
            log_gain = _log_gamma_draw(alpha + count[i], rng)
            if is_fecundity:  # b_i ~ Gamma(alpha + y_i, beta + n_i)
                log_rate = log_gain - math.log(beta + out_of[i])
                first = first + log_rate
                second = second + math.exp(log_rate)
            else:  # s_i ~ Beta(alpha + y_i, beta + n_i - y_i)
                log_loss = _log_gamma_draw(beta + out_of[i] - count[i], rng)
                log_total = np.logaddexp(log_gain, log_loss)
                first = first + log_gain - log_total
                second = second + log_loss - log_total
        if is_fecundity:
            beta = max(rng.standard_gamma(priors[1, 0] + n * alpha) / (priors[1, 1] + second), 1e-300)
        else:
            beta = _metropolis(beta, alpha, False, n, second, priors[1], rng)
        alpha = _metropolis(alpha, beta, is_fecundity, n, first, priors[0], rng)
        kept[sweep // thin, 0], kept[sweep // thin, 1] = alpha, beta
    state[0], state[1] = alpha, beta
