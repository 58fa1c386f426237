"""A fitted model of birth histories, over its draws."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy.special import logsumexp

from bafta_pymc.blocks.numeric import Arrays, Tensor, Tensors
from bafta_pymc.errors import DataError
from bafta_pymc.fertility.core.data import FertilityData
from bafta_pymc.fertility.core.rate import RateForm
from bafta_pymc.fertility.kinds.histories import marginal
from bafta_pymc.fertility.kinds.histories.marginal import Births
from bafta_pymc.fertility.kinds.histories.model import Intervals
from bafta_pymc.fertility.kinds.histories.renewal import births_per_time
from bafta_pymc.fertility.kinds.histories.simulation import births_until
from bafta_pymc.fertility.kinds.parent_terms import ParentTerms
from bafta_pymc.fertility.kinds.parents import of_unknown_age, parents_of, shift_bounds, shift_index
from bafta_pymc.sampling.integration import draw_effects

_SHIFT_NODES = 32


class HistoryTerms(ParentTerms):
    is_tied = True
    remark = "a row's term adds those of the model's offspring, interval and first_birth for that birth"

    def __init__(self, data: FertilityData, form: RateForm) -> None:
        super().__init__(data, form)
        self._integrated = ("u",) * form.frailty + ("v",) * self.spec.has_intervals
        self.parent_effects = (*self.spec.parent_effects, *self._integrated)
        self.has_realised_fertility = self.spec.has_intervals

    def realised(self, draws: Arrays, x: np.ndarray, log_g: np.ndarray) -> np.ndarray:
        if not self.has_realised_fertility:
            raise DataError(
                "These histories have no interval between births, so fertility per unit time is unknown. "
                "Use fertility()."
            )
        births = births_per_time(x, draws.get("kappa"), draws["eta"], draws["sigma_v"], self.spec.gestation)
        return np.asarray(super().realised(draws, x, log_g) * births)

    def scored_values(self) -> np.ndarray:
        first_ages = self.rows["Age"][self.rows["First"] == 1]
        return np.concatenate([super().scored_values(), Intervals.of(self.rows, self.spec).length, first_ages])

    def without_hierarchy(self) -> FertilityData:
        plain = super().without_hierarchy()
        rows = self.rows.drop(columns=["MinAge", "MaxAge"], errors="ignore")
        rows = rows.assign(Age=rows["Age"].clip(lower=self.spec.origin + self.spec.first))
        return replace(plain, rows=rows, spec=replace(plain.spec, age_prior_sd=None))

    def _log_rates(self, draws: Arrays, rows: pd.DataFrame) -> np.ndarray:
        log_g = super()._log_rates(draws, rows)
        return log_g + self._effect_of_rows(draws["u"], rows) if self.form.frailty else log_g

    def _tied_terms(self, draws: Arrays, rows: pd.DataFrame) -> np.ndarray:
        theta, index = self._with_shifts(draws, rows)
        theta |= {name: self._effect_of_rows(draws[name], rows) for name in self._integrated}
        return self.evaluate(marginal.births_given_effects, theta, Births.of(rows, self.spec, index))

    def _parent_terms(self, draws: Arrays, parents: np.ndarray) -> np.ndarray:
        rows = self.rows_of(parents)
        theta = self.top_level(draws)
        terms = self.evaluate(marginal.whole_histories, theta, Births.of(rows, self.spec))
        if (unknown := of_unknown_age(rows)).any():
            terms[:, np.unique(parents_of(rows)[0][unknown])] = self._over_shifts(theta, rows[unknown])
        return terms

    def _over_shifts(self, theta: Arrays, rows: pd.DataFrame) -> np.ndarray:
        """Histories of unknown age, with the shift integrated over its prior by Gauss-Legendre."""
        sd = self.spec.age_prior_sd or 0.0
        count = len(theta["b0"])
        lower, upper = np.clip(shift_bounds(rows, self.spec.origin).to_numpy(float), -6 * sd, 6 * sd).T
        nodes, weights = np.polynomial.legendre.leggauss(_SHIFT_NODES)
        shifts = lower + (upper - lower) * (nodes[:, None] + 1) / 2
        log_prior = np.log(weights)[:, None] - 0.5 * (shifts / sd) ** 2
        log_prior -= logsumexp(log_prior, axis=0)
        births = Births.of(rows, self.spec, parents_of(rows)[0] + 1)
        total = np.array(-np.inf)
        for shift, log_weight in zip(shifts, log_prior, strict=True):
            moved = {**theta, "age_shift": np.tile(shift, (count, 1))}
            total = np.logaddexp(total, log_weight + self.evaluate(marginal.whole_histories, moved, births))
        return total

    def _draw_effects(self, draws: Arrays, rows: pd.DataFrame, rng: np.random.Generator) -> dict[str, np.ndarray]:
        theta, index = self._with_shifts(draws, rows)
        births = Births.of(rows, self.spec, index)
        drawn = {}
        if self.form.frailty:
            given = self.top_level(draws) | {"log_g": self.evaluate(marginal.log_fertility, theta, births)}
            events, expected = self.evaluate(_as_poisson, given, births).transpose(1, 0, 2)

            def counts(u: np.ndarray) -> np.ndarray:
                return self.evaluate(_counts_given_effect, given | {"u": u}, births)

            drawn["u"] = draw_effects(
                counts, events, expected, draws["sigma_u"][:, None], rng, self.form.likelihood.steps
            )
        if self.spec.has_intervals:
            intervals = births.parent_intervals
            at_risk = draws["eta"][:, None] * births.parent_wait
            sd = draws["sigma_v"][:, None]
            drawn["v"] = draw_effects(lambda v: intervals * v - at_risk * np.exp(v), intervals, at_risk, sd, rng, 4)
        return drawn

    def _rows_to_fill(self, truth: Arrays, rng: np.random.Generator) -> pd.DataFrame:
        """New births for the same parents, at their ages as given. A first birth is recorded however late it comes."""
        rows, spec = self.rows, self.spec
        earliest = rows.iloc[pd.Series(rows["Age"].to_numpy()).groupby(self.parent).idxmin()]
        first = earliest["Age"].to_numpy()
        if spec.has_first_births:
            shift = np.append(0, truth.get("age_shift", np.zeros((1, 0)))[0])[shift_index(earliest, self.unknown_ids)]
            drawn = spec.origin + rng.exponential(1 / truth["kappa"][0], len(first)) - shift
            first = np.where(earliest["First"] == 1, drawn, first)
        last = rows.groupby(self.parent)[["Age", *rows.columns.intersection(["LastAge"])]].max().max(axis=1).to_numpy()
        last = np.maximum(last, first) if spec.has_intervals else first
        rates = truth["eta"][0] * np.exp(truth["v"][0]) if spec.has_intervals else np.ones(len(first))
        births = births_until(first, last, rates, spec.gestation, rng)
        parent = births["indID"].to_numpy()
        ages = births["Age"].to_numpy()
        later = births["First"] == 0
        new = earliest.iloc[parent].reset_index(drop=True)
        moved = {bound: new[bound] + (ages - new["Age"]) for bound in ("MinAge", "MaxAge") if bound in new}
        return new.assign(
            Age=ages, IBI=births["IBI"].where(later), First=new["First"] * ~later, LastAge=last[parent], **moved
        )


def _counts_given_effect(theta: Tensors, births: Births, form: RateForm) -> Tensor:
    """For each parent, the log-likelihood of `theta["u"]` up to a constant."""
    return marginal.counts_of(theta, births, theta["log_g"], form).given_effect(theta["u"][:, None])[:, 0]


def _as_poisson(theta: Tensors, births: Births, form: RateForm) -> Tensor:
    return pt.stack(marginal.counts_of(theta, births, theta["log_g"], form).as_poisson())
