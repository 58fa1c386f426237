"""The equivalent that is sampled: identical rows collapsed, and frailties and unknown ages integrated out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bafta_pymc.blocks.counts import log_rising_ratio, negative_binomial_logp
from bafta_pymc.blocks.logspace import log_sum, sum_by
from bafta_pymc.blocks.numeric import Tensor, Tensors, shared
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.fertility.core.data import FertilityData, FertilitySpec
from bafta_pymc.fertility.core.design import Array, OffspringCounts, distinct
from bafta_pymc.fertility.core.parameters import curve_and_effects, with_likelihood
from bafta_pymc.fertility.core.rate import RateForm, independent_rows, log_rate
from bafta_pymc.fertility.kinds.parents import of_unknown_age, parents_of
from bafta_pymc.fertility.kinds.seasons.model import possible_shifts


def model(data: FertilityData, curve: Curve, priors: Priors) -> pm.Model:
    with pm.Model() as collapsed:
        add_terms(data, curve, priors)
    return collapsed


def add_terms(data: FertilityData, curve: Curve, priors: Priors) -> None:
    rows = data.rows
    spec = data.spec
    form = RateForm.of(curve, data)
    tied = of_unknown_age(rows) | spec.frailty
    theta = with_likelihood(curve_and_effects(data, curve, priors), data, priors)
    theta |= {"alpha": priors.variable("alpha")} if spec.frailty else {}
    if tied.any():
        lives = shared(ParentSeasons.of(rows[tied], spec, alone=rows[~tied]))
        cells, weight = lives.cells, lives.weight
        pm.Potential("parents", whole_lives(theta, lives, form))
    else:
        kept, cell = distinct(rows, spec)
        cells, weight = shared((OffspringCounts.of(kept, spec), np.bincount(cell).astype(float)))
    if not spec.frailty:
        pm.Potential(f"{priors.prefix}offspring", weight * independent_rows(theta, cells, form))


@dataclass(frozen=True)
class ParentSeasons:
    """Rows that hang together within each parent, in terms of the distinct cells that they could be."""

    cells: OffspringCounts
    # (row, shift): the cell that each row is, if its parent's ages are shifted so.
    cell: Array
    parent: Array
    # (parent, shift)
    log_prior: Array
    parent_count: Array
    # For each cell, how many rows of no such parent it stands for.
    weight: Array

    @classmethod
    def of(cls, rows: pd.DataFrame, spec: FertilitySpec, alone: pd.DataFrame | None = None) -> ParentSeasons:
        (parent, _) = parents_of(rows)
        (shifts, log_prior) = possible_shifts(rows, spec)
        shifted = rows.iloc[np.repeat(np.arange(len(rows)), shifts.shape[1])]
        shifted = shifted.assign(Age=shifted["Age"].to_numpy() + shifts[parent].ravel())
        cells, cell = distinct(shifted if alone is None else pd.concat([shifted, alone]), spec)
        return cls(
            OffspringCounts.of(cells, spec),
            cell[: len(shifted)].reshape(len(rows), -1),
            parent,
            log_prior,
            np.bincount(parent, rows["nOffspring"]).astype(float),
            np.bincount(cell[len(shifted) :], minlength=len(cells)).astype(float),
        )

    def total(self, of_cells: Tensor) -> Tensor:
        """(parent, shift): the sum over each parent's rows."""
        return sum_by(of_cells[self.cell], self.parent, self.log_prior.shape[0])


def by_shift(theta: Tensors, lives: ParentSeasons, form: RateForm) -> Tensor:
    """(parent, shift): the log of the prior of that shift times the likelihood of the parent's rows."""
    if not form.frailty:
        return lives.log_prior + lives.total(independent_rows(theta, lives.cells, form))
    count = lives.cells.count
    total = lives.parent_count[:, None]
    alpha = theta["alpha"]
    own = lives.total(count * _log_means(theta, lives, form) - pt.gammaln(count + 1))
    frailty = log_rising_ratio(total, pt.log(alpha)) - (alpha + total) * pt.log1p(
        expected_total(theta, lives, form) / alpha
    )
    return lives.log_prior + own + frailty


def expected_total(theta: Tensors, lives: ParentSeasons, form: RateForm) -> Tensor:
    """(parent, shift): the offspring that a parent of frailty 1 would be seen with."""
    return lives.total(pt.exp(_log_means(theta, lives, form)))


def whole_lives(theta: Tensors, lives: ParentSeasons, form: RateForm) -> Tensor:
    return log_sum(by_shift(theta, lives, form))


def rows_given_the_rest(theta: Tensors, lives: ParentSeasons, form: RateForm) -> Tensor:
    """Each row given its parent's other rows, which is what leaving one row out must predict."""
    if form.frailty:
        log_mean, count = _log_means(theta, lives, form)[lives.cell], lives.cells.count[lives.cell]
        size = theta["alpha"] + (lives.parent_count[lives.parent][:, None] - count)
        rate = theta["alpha"] + pt.maximum(expected_total(theta, lives, form)[lives.parent] - pt.exp(log_mean), 0)
        own = negative_binomial_logp(count, log_mean + pt.log(size / rate), pt.log(size))
    else:
        own = independent_rows(theta, lives.cells, form)[lives.cell]
    whole = by_shift(theta, lives, form)
    return log_sum(whole)[lives.parent] - log_sum(whole[lives.parent] - own)


def _log_means(theta: Tensors, lives: ParentSeasons, form: RateForm) -> Tensor:
    return log_rate(theta, lives.cells.design, form) + lives.cells.log_exposure
