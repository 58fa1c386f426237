"""The likelihoods, each written once: the factories sample them, and a `Fit` evaluates them.

Every formula takes one draw `theta`, the arrays `d` of design.py, and a `Form`.
"""

from __future__ import annotations

from dataclasses import dataclass

import pytensor.tensor as pt

from bafta_pymc.blocks import counts
from bafta_pymc.blocks.hierarchy import integrate_effect, poisson_lognormal_kernel
from bafta_pymc.blocks.logspace import log1p_exp, log_sum, sum_by
from bafta_pymc.blocks.numeric import Tensor, Tensors
from bafta_pymc.fertility.aggregated import WEIGHTS
from bafta_pymc.fertility.curve import Curve
from bafta_pymc.fertility.data import AGGREGATED, Spec

# A probability is g / (1 + g^k)^(1/k): within 1% of the curve up to 0.9, and never above 1.
CAP_SHARPNESS = 20.0
GRID_POINTS = 400


@dataclass(frozen=True)
class Form:
    """What decides the shape of the graph. `curve` is None when only its saved grid is known."""

    curve: Curve | None
    data_type: str
    likelihood: str
    frailty: bool
    factors: tuple[str, ...]

    @classmethod
    def of(cls, curve: Curve | None, spec: Spec) -> Form:
        return cls(curve, spec.data_type, spec.likelihood, spec.frailty, tuple(spec.random_effects))


def log_rate(theta: Tensors, d: Tensors, form: Form) -> Tensor:
    """log g for each row, with its group's curve, its covariates and its random effects."""
    x = d["x"]
    if "timing_design" in d:
        x = x * pt.exp(-(d["timing_design"] * theta["timing_effect"]).sum(axis=-1))
    if form.curve is None:
        log_g = _from_grid(theta["log_fertility"], x, d)
    else:
        values = {name: theta[name][d["group"]] if "group" in d else theta[name] for name in form.curve.names}
        log_g = form.curve.log_fertility(x, {**values, "span": d["span"], "first": d["first"]})
    if x.ndim == 2:
        log_g = log_sum(log_g + pt.log(WEIGHTS)[:, None], axis=0)
    if "level_design" in d:
        log_g += (d["level_design"] * theta["level_effect"]).sum(axis=-1)
    for place, name in enumerate(form.factors):
        if f"factor_{place}" in d:
            log_g += theta[f"{name}_effect"][d[f"factor_{place}"]]
    return log_g


def log_expected(log_g: Tensor, form: Form) -> Tensor:
    """The log of the mean count for one parent watched throughout."""
    return -log1p_exp(-CAP_SHARPNESS * log_g) / CAP_SHARPNESS if form.likelihood == "bernoulli" else log_g


def log_size(theta: Tensors, log_mean: Tensor, log_exposure: Tensor, form: Form) -> Tensor:
    if form.likelihood == "constant_dispersion":
        return log_mean - pt.log(theta["dispersion"])
    if form.likelihood != "negative_binomial":
        return pt.as_tensor(counts.LOG_POISSON_SIZE, dtype="float64")
    # Parents add up their sizes; watching one for part of the season leaves its size alone.
    return pt.log(theta["alpha"]) + (log_exposure if form.data_type == AGGREGATED else 0.0)


def count_logp(theta: Tensors, count: Tensor, log_g: Tensor, log_exposure: Tensor, form: Form) -> Tensor:
    log_mean = log_expected(log_g, form) + log_exposure
    if form.likelihood == "poisson":
        return counts.poisson_logp(count, log_mean)
    if form.likelihood == "bernoulli":
        return pt.switch(count > 0, log_mean, pt.log(1e-300 - pt.expm1(pt.switch(count > 0, -1.0, log_mean))))
    return counts.negative_binomial_logp(count, log_mean, log_size(theta, log_mean, log_exposure, form))


def independent_rows(theta: Tensors, d: Tensors, form: Form) -> Tensor:
    return count_logp(theta, d["count"], log_rate(theta, d, form), d["log_exposure"], form)


def _from_grid(grid: Tensor, x: Tensor, d: Tensors) -> Tensor:
    """Interpolate a curve saved at `grid_x`, for each group."""
    place = pt.clip((x / (2 * d["span"])) ** (1 / 3) * GRID_POINTS - 1, 0, GRID_POINTS - 1 - 1e-9)
    below = pt.floor(place).astype("int64")
    index = below + (GRID_POINTS * d["group"] if "group" in d else 0)
    return grid[index] + (place - below) * (grid[index + 1] - grid[index])


def grid_x(span: float, steps: Tensor) -> Tensor:
    """Closer together near the origin, where curves change fastest, and reaching twice the span."""
    return 2 * span * ((steps + 1) / GRID_POINTS) ** 3


# Discrete ages, where a gamma frailty or an unknown age ties a parent's rows together.


def by_shift(theta: Tensors, d: Tensors, form: Form) -> Tensor:
    """(parent, shift): the log of the prior of that shift times the likelihood of the parent's rows."""
    parents = d["log_prior"].shape[0]
    if not form.frailty:
        return d["log_prior"] + sum_by(independent_rows(theta, d, form)[d["cell"]], d["parent"], parents)
    log_mean = log_rate(theta, d, form) + d["log_exposure"]
    own = sum_by((d["count"] * log_mean - pt.gammaln(d["count"] + 1))[d["cell"]], d["parent"], parents)
    total, alpha = d["parent_count"][:, None], theta["alpha"]
    shared = counts.log_rising_ratio(total, pt.log(alpha)) - (alpha + total) * pt.log1p(
        expected_total(theta, d, form) / alpha
    )
    return d["log_prior"] + own + shared


def expected_total(theta: Tensors, d: Tensors, form: Form) -> Tensor:
    """(parent, shift): the offspring that a parent of frailty 1 would be seen with."""
    return sum_by(pt.exp(log_rate(theta, d, form) + d["log_exposure"])[d["cell"]], d["parent"], d["log_prior"].shape[0])


def discrete_parents(theta: Tensors, d: Tensors, form: Form) -> Tensor:
    return log_sum(by_shift(theta, d, form))


def discrete_rows(theta: Tensors, d: Tensors, form: Form) -> Tensor:
    """Each row given its parent's other rows, which is what leaving one row out must predict."""
    if form.frailty:
        log_mean, count = (log_rate(theta, d, form) + d["log_exposure"])[d["cell"]], d["count"][d["cell"]]
        size = theta["alpha"] + (d["parent_count"][d["parent"]][:, None] - count)
        rate = theta["alpha"] + pt.maximum(expected_total(theta, d, form)[d["parent"]] - pt.exp(log_mean), 0)
        own = counts.negative_binomial_logp(count, log_mean + pt.log(size / rate), pt.log(size))
    else:
        own = independent_rows(theta, d, form)[d["cell"]]
    whole = by_shift(theta, d, form)
    return log_sum(whole)[d["parent"]] - log_sum(whole[d["parent"]] - own)


# Birth histories.


def at_shifted_ages(theta: Tensors, d: Tensors) -> Tensors:
    """`d` with unknown ages moved by `theta["age_shift"]`; `shift_of` is 0 for a known age."""
    x = d["x"]
    if "shift_of" in d:
        x = x + pt.concatenate([pt.zeros(1), theta["age_shift"]])[d["shift_of"]]
    return {**d, "x": pt.maximum(x, d["first"]), "since_origin": x}


def history_log_rate(theta: Tensors, d: Tensors, form: Form) -> Tensor:
    """With the parent's effect, where `theta` has one."""
    log_g = log_rate(theta, at_shifted_ages(theta, d), form)
    return log_g + theta["u"][d["parent"]] if "u" in theta else log_g


def history_rows(theta: Tensors, d: Tensors, form: Form) -> Tensor:
    """Each birth's count and waiting time, given the parent's effects."""
    terms = count_logp(theta, d["count"], history_log_rate(theta, d, form), d["log_exposure"], form)
    if "eta" in theta:
        log_eta = pt.log(theta["eta"]) + theta["v"][d["parent"]]
        terms += d["has_interval"] * log_eta - d["wait"] * pt.exp(log_eta)
    return terms + _first_birth(theta, at_shifted_ages(theta, d))


def history_parents(theta: Tensors, d: Tensors, form: Form) -> Tensor:
    """Each parent's whole history, with both effects integrated out."""
    d = at_shifted_ages(theta, d)
    parents, log_g = d["parent_count"].shape[0], log_rate(theta, d, form)
    own = _first_birth(theta, d) + _count_terms_free_of_u(theta, d, log_g, form)

    def given_u(u: Tensor) -> Tensor:
        return _count_terms_given_u(theta, d, log_g, u, form)

    terms = sum_by(own, d["parent"], parents)
    if form.frailty:
        events, expected = _as_poisson(theta, d, log_g, form)
        terms += integrate_effect(
            given_u, events, expected, theta["sigma_u"], 31 if form.likelihood == "bernoulli" else 9
        )
    else:
        terms += given_u(pt.zeros((parents, 1)))[:, 0]
    if "eta" in theta:
        intervals = d["parent_intervals"]
        terms += intervals * pt.log(theta["eta"]) + poisson_lognormal_kernel(
            intervals, theta["eta"] * d["parent_wait"], theta["sigma_v"]
        )
    return terms


def history_counts_given_u(theta: Tensors, d: Tensors, form: Form) -> Tensor:
    """For each parent, the log-likelihood of `theta["u"]` up to a constant."""
    return _count_terms_given_u(theta, d, theta["log_g"], theta["u"][:, None], form)[:, 0]


def history_as_poisson(theta: Tensors, d: Tensors, form: Form) -> Tensor:
    return pt.stack(_as_poisson(theta, d, theta["log_g"], form))


def _first_birth(theta: Tensors, d: Tensors) -> Tensor:
    return d["is_first"] * (pt.log(theta["kappa"]) - theta["kappa"] * d["since_origin"]) if "kappa" in theta else 0.0


def _count_terms_free_of_u(theta: Tensors, d: Tensors, log_g: Tensor, form: Form) -> Tensor:
    if form.likelihood == "bernoulli":
        return pt.zeros_like(log_g)
    distinct = d["distinct_counts"]
    constant = -pt.gammaln(distinct + 1)
    if form.likelihood == "negative_binomial":
        constant += counts.log_rising_ratio(distinct, pt.log(theta["alpha"]))
    return constant[d["count_index"]] + d["count"] * (log_g + d["log_exposure"])


def _count_terms_given_u(theta: Tensors, d: Tensors, log_g: Tensor, u: Tensor, form: Form) -> Tensor:
    """(parent, node), arranged so that little is computed for each row and node."""
    parent, parents = d["parent"], d["parent_count"].shape[0]
    if form.likelihood == "bernoulli":
        rows = count_logp(theta, d["count"][:, None], log_g[:, None] + u[parent], d["log_exposure"][:, None], form)
        return sum_by(rows, parent, parents)
    mean = pt.exp(log_g + d["log_exposure"])
    if form.likelihood == "poisson":
        return d["parent_count"][:, None] * u - sum_by(mean, parent, parents)[:, None] * pt.exp(u)
    alpha = theta["alpha"]
    rows = (alpha + d["count"])[:, None] * pt.log1p((mean / alpha)[:, None] * pt.exp(u)[parent])
    return d["parent_count"][:, None] * u - sum_by(rows, parent, parents)


def _as_poisson(theta: Tensors, d: Tensors, log_g: Tensor, form: Form) -> list[Tensor]:
    """The Poisson count and expectation that say about as much of a parent's effect as its rows do."""
    mean = pt.exp(log_expected(log_g, form) + d["log_exposure"])
    weight = (
        theta["alpha"] / (theta["alpha"] + (mean + d["count"]) / 2) if form.likelihood == "negative_binomial" else 1.0
    )
    return [sum_by(weight * values, d["parent"], d["parent_count"].shape[0]) for values in (d["count"], mean)]
