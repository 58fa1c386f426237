"""The equivalent that is sampled, with both of each parent's effects integrated out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bafta_pymc.blocks.births import waiting_logp
from bafta_pymc.blocks.counts import log_rising_ratio
from bafta_pymc.blocks.logspace import sum_by
from bafta_pymc.blocks.numeric import Tensor, Tensors, shared
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.fertility.catalogue.likelihoods import NEGATIVE_BINOMIAL, POISSON
from bafta_pymc.fertility.core.data import FertilityData, FertilitySpec
from bafta_pymc.fertility.core.design import Array, OffspringCounts
from bafta_pymc.fertility.core.parameters import curve_and_effects, with_likelihood
from bafta_pymc.fertility.core.rate import RateForm, count_logp
from bafta_pymc.fertility.kinds.histories.model import Intervals, age_shifts
from bafta_pymc.fertility.kinds.parent_terms import shift_of_rows, shifted_log_rate
from bafta_pymc.fertility.kinds.parents import parents_of
from bafta_pymc.sampling.integration import USUAL_NODES, integrate_effect, poisson_lognormal_kernel


def model(data: FertilityData, curve: Curve, priors: Priors) -> pm.Model:
    spec = data.spec
    index = None
    used = {
        "sigma_u": spec.frailty,
        "eta": spec.has_intervals,
        "sigma_v": spec.has_intervals,
        "kappa": spec.has_first_births,
    }
    with pm.Model() as integrated:
        theta = with_likelihood(curve_and_effects(data, curve, priors), data, priors)
        theta |= {name: priors.variable(name) for name in used if used[name]}
        if spec.age_prior_sd is not None:
            theta["age_shift"], index = age_shifts(data, priors)
        pm.Potential(
            "parents", whole_histories(theta, shared(Births.of(data.rows, spec, index)), RateForm.of(curve, data))
        )
    return integrated


@dataclass(frozen=True)
class Births:
    counts: OffspringCounts
    parent: Array
    shift_index: Array
    is_first: Array
    has_interval: Array
    # The time at risk of another birth: the interval beyond gestation, and any open one that follows.
    wait: Array
    # Each parent's offspring, intervals and time at risk.
    parent_count: Array
    parent_intervals: Array
    parent_wait: Array
    # The counts that occur, and which of them each birth has.
    distinct_counts: Array
    count_index: Array

    @classmethod
    def of(cls, rows: pd.DataFrame, spec: FertilitySpec, shift_index: np.ndarray | None = None) -> Births:
        counts = OffspringCounts.of(rows, spec)
        parent = parents_of(rows)[0]
        intervals = Intervals.of(rows, spec)
        has_interval = np.bincount(intervals.row, ~intervals.is_open, len(rows)).astype(float)
        wait = np.bincount(intervals.row, np.maximum(intervals.length - spec.gestation, 0), len(rows)).astype(float)
        totals = np.bincount(parent, counts.count), np.bincount(parent, has_interval), np.bincount(parent, wait)
        of_rows = counts, parent, shift_index, rows["First"].to_numpy(float), has_interval, wait
        return cls(*of_rows, *totals, *np.unique(counts.count, return_inverse=True))

    def total(self, of_rows: Tensor) -> Tensor:
        return sum_by(of_rows, self.parent, self.parent_count.shape[0])


def log_fertility(theta: Tensors, births: Births, form: RateForm) -> Tensor:
    """Without the parent's effect."""
    return shifted_log_rate(theta, (births.counts.design, births.shift_index), form)


def births_given_effects(theta: Tensors, births: Births, form: RateForm) -> Tensor:
    """Each birth's count and waiting time, where `theta` has u and v for each row."""
    quality = theta["u"] if form.frailty else 0.0
    terms = count_logp(theta, births.counts, log_fertility(theta, births, form) + quality, form)
    if "eta" in theta:
        terms += waiting_logp(births.has_interval, births.wait, pt.log(theta["eta"]) + theta["v"])
    return terms + _first_births(theta, births, lambda of_rows: of_rows)


def whole_histories(theta: Tensors, births: Births, form: RateForm) -> Tensor:
    """Each parent's whole history, with both effects integrated out."""
    counts = counts_of(theta, births, log_fertility(theta, births, form), form)
    terms = _first_births(theta, births, births.total) + births.total(counts.free_of_effect())
    if form.frailty:
        nodes = form.nodes or form.likelihood.nodes
        terms += integrate_effect(counts.given_effect, *counts.as_poisson(), theta["sigma_u"], nodes)
    elif not form.likelihood.nodes:
        terms += births.total(count_logp(theta, births.counts, counts.log_g, form))
    else:
        terms += counts.given_effect(pt.zeros((births.parent_count.shape[0], 1)))[:, 0]
    if "eta" in theta:
        intervals = births.parent_intervals
        at_risk = theta["eta"] * births.parent_wait
        terms += intervals * pt.log(theta["eta"])
        terms += poisson_lognormal_kernel(intervals, at_risk, theta["sigma_v"], form.nodes or USUAL_NODES)
    return terms


def _first_births(theta: Tensors, births: Births, total: Callable[[Tensor], Tensor]) -> Tensor:
    if "kappa" not in theta:
        return 0.0
    x = births.counts.design.x
    x = x if births.shift_index is None else x + shift_of_rows(theta["age_shift"], births.shift_index)
    return waiting_logp(total(births.is_first), total(births.is_first * x), pt.log(theta["kappa"]))


@dataclass(frozen=True)
class CountTerms:
    """The counts' log-likelihood as a function of each parent's effect u, for any likelihood."""

    theta: Tensors
    births: Births
    log_g: Tensor
    form: RateForm

    def free_of_effect(self) -> Tensor:
        """For each row, a part that `given_effect` leaves out."""
        return pt.zeros_like(self.log_g)

    def given_effect(self, u: Tensor) -> Tensor:
        """From (parent, node) to the same."""
        counts = self.births.counts
        by_node = replace(counts, count=counts.count[:, None], log_exposure=counts.log_exposure[:, None])
        return self.births.total(
            count_logp(self.theta, by_node, self.log_g[:, None] + u[self.births.parent], self.form)
        )

    def as_poisson(self) -> tuple[Tensor, Tensor]:
        """The Poisson count and expectation that say about as much of a parent's effect as its rows do."""
        mean = disconnected_grad(self._mean())  # they only place the nodes
        weight = self._weight(mean)
        return self.births.total(weight * self.births.counts.count), self.births.total(weight * mean)

    def _mean(self) -> Tensor:
        return pt.exp(self.form.likelihood.log_expected(self.log_g) + self.births.counts.log_exposure)

    def _weight(self, mean: Tensor) -> Tensor:
        return 1.0


class _PoissonTerms(CountTerms):
    """Arranged so that nothing is computed for each row and node."""

    def free_of_effect(self) -> Tensor:
        counts = self.births.counts
        return self._constants()[self.births.count_index] + counts.count * (self.log_g + counts.log_exposure)

    def given_effect(self, u: Tensor) -> Tensor:
        return self.births.parent_count[:, None] * u - self.births.total(self._mean())[:, None] * pt.exp(u)

    def _constants(self) -> Tensor:
        return -pt.gammaln(self.births.distinct_counts + 1)


class _NegativeBinomialTerms(_PoissonTerms):
    """Arranged so that only one logarithm is."""

    def given_effect(self, u: Tensor) -> Tensor:
        alpha, births = self.theta["alpha"], self.births
        rows = (alpha + births.counts.count)[:, None] * pt.log1p(
            (self._mean() / alpha)[:, None] * pt.exp(u)[births.parent]
        )
        return births.parent_count[:, None] * u - births.total(rows)

    def _constants(self) -> Tensor:
        return super()._constants() + log_rising_ratio(self.births.distinct_counts, pt.log(self.theta["alpha"]))

    def _weight(self, mean: Tensor) -> Tensor:
        twice = 2 * disconnected_grad(self.theta["alpha"])
        return twice / (twice + self.births.counts.count + mean)


_SHORTCUTS = {POISSON: _PoissonTerms, NEGATIVE_BINOMIAL: _NegativeBinomialTerms}


def counts_of(theta: Tensors, births: Births, log_g: Tensor, form: RateForm) -> CountTerms:
    return _SHORTCUTS.get(form.likelihood, CountTerms)(theta, births, log_g, form)
