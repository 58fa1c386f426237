"""A fitted model of each parent's offspring at each age, over its draws."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bafta_pymc.blocks.counts import draw_negative_binomial
from bafta_pymc.blocks.numeric import Arrays
from bafta_pymc.errors import DataError
from bafta_pymc.fertility.core.data import FertilityData
from bafta_pymc.fertility.core.design import distinct
from bafta_pymc.fertility.core.rate import RateForm
from bafta_pymc.fertility.kinds.parent_terms import ParentTerms
from bafta_pymc.fertility.kinds.parents import of_unknown_age
from bafta_pymc.fertility.kinds.seasons import marginal
from bafta_pymc.fertility.kinds.seasons.marginal import ParentSeasons
from bafta_pymc.fertility.kinds.seasons.model import possible_shifts
from bafta_pymc.results.pointwise import Outcome, Rows
from bafta_pymc.results.refits import Fold

# Beyond this many draws times parents, frailties are drawn when they are read, and never held.
MOST_EFFECTS_HELD = 40_000_000


class SeasonTerms(ParentTerms):
    def __init__(self, data: FertilityData, form: RateForm) -> None:
        super().__init__(data, form)
        self.is_tied = form.frailty or self.spec.age_prior_sd is not None
        self.parent_effects = (*("u",) * form.frailty, *self.spec.parent_effects)
        if self.is_tied:
            hidden = " and ".join(["frailty"] * form.frailty + ["unknown age"] * (self.spec.age_prior_sd is not None))
            self.remark = f"marginal: each row given its parent's other rows, with the {hidden} integrated out"
            self.remark += "; replicates have new frailties" * form.frailty

    def unseen(self, draws: Arrays, partial: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if not self.form.frailty:
            return super().unseen(draws, partial, rng)
        if "u" not in draws:
            raise DataError("There are too many parents to hold their frailties. Fit again with fewer draws.")
        rows = self.rows[partial]
        missed = np.exp(self.log_means(draws, rows)) * (1 / rows["obsProp"].to_numpy() - 1)
        return np.asarray(rng.poisson(missed * self._effect_of_rows(draws["u"], rows)))

    def checked_outcome(self) -> Outcome:
        outcome = self.outcome()

        def replicate(draws: Arrays, units: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            if "u" not in draws or not self.form.frailty:
                return outcome.replicate(draws, units, rng)
            rows = self.rows.iloc[self.row_of_unit[units]]
            log_mean = self.log_means(draws, rows) + self._on_log_scale(self._effect_of_rows(draws["u"], rows))
            return self.form.likelihood.draw(rng, log_mean, 1.0, {})

        return replace(outcome, replicate=replicate)

    def effects(self, draws: Arrays, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        too_many = self.spec.age_prior_sd is None and len(self.ids) * len(draws["b0"]) > MOST_EFFECTS_HELD
        return {} if too_many else super().effects(draws, rng)

    def derived(self, posterior: xr.Dataset, draws: Arrays, seed: int) -> dict[str, xr.DataArray]:
        if self.spec.age_prior_sd is not None:
            least = possible_shifts(self.rows[of_unknown_age(self.rows)], self.spec)[0][:, 0]
            return {"shift_choice": ((posterior["age_shift"] - least) / self.spec.width).round().astype(np.int64)}
        if not self.form.frailty or "u" in posterior:
            return {}
        parents = Rows("u", "parent", self.ids, np.arange(len(self.ids)))

        def block(number: int) -> np.ndarray:
            rng = np.random.default_rng([seed, number])
            return self._draw_effects(draws, self.rows_of(parents.units_in(number)), rng)["u"]

        return {"u": parents.array(posterior, block)}

    def given_the_rest(self, draws: Arrays, fold: Fold) -> np.ndarray:
        """(draw, unit): each unit of a fold, given those rows of its parents that are not in the fold."""
        pairs = pd.DataFrame({"unit": fold.units, "parent": self.parent[fold.rows], "row": fold.rows})
        pairs["pair"] = pairs.groupby(["unit", "parent"]).ngroup()
        kept = pd.DataFrame({"parent": self.parent, "row": range(len(self.rows))})[~fold.mask(len(self.rows))]
        known = pairs[["pair", "parent"]].drop_duplicates().merge(kept)
        terms = np.zeros((len(draws["b0"]), pairs["pair"].max() + 1))
        # Each pair of a unit and a parent is taken as a life of its own, with the unit's rows and without.
        for sign, lives in ((1, pd.concat([pairs, known])), (-1, known)):
            if len(some := lives.sort_values("pair")):
                rows = self.rows.iloc[some["row"]].assign(indID=some["pair"].to_numpy())
                whole = self.evaluate(marginal.whole_lives, self.top_level(draws), ParentSeasons.of(rows, self.spec))
                terms[:, some["pair"].unique()] += sign * whole
        return Fold(np.arange(terms.shape[1]), pairs.groupby("pair")["unit"].first().to_numpy()).summed(terms)

    def deviance_unit(self, by: str) -> str:
        # Rows given their parent's other rows do not add up to a likelihood.
        return "parent" if self.is_tied else by

    @functools.cached_property
    def unit_of_row(self) -> np.ndarray:
        return np.argsort(self._in_parent_order) if self.is_tied else distinct(self.rows, self.spec)[1]

    def _draw_counts(self, rng: np.random.Generator, log_mean: np.ndarray, parents: Any, draws: Arrays) -> np.ndarray:
        if self.form.frailty:  # a new one for each row
            return draw_negative_binomial(rng, log_mean, np.log(draws["alpha"])[:, None])
        return super()._draw_counts(rng, log_mean, parents, draws)

    def _on_log_scale(self, u: np.ndarray) -> np.ndarray:
        return np.log(u + 1e-300)

    def _parent_terms(self, draws: Arrays, parents: np.ndarray) -> np.ndarray:
        return self.evaluate(
            marginal.whole_lives, self.top_level(draws), ParentSeasons.of(self.rows_of(parents), self.spec)
        )

    def _tied_terms(self, draws: Arrays, rows: pd.DataFrame) -> np.ndarray:
        return self.evaluate(marginal.rows_given_the_rest, self.top_level(draws), ParentSeasons.of(rows, self.spec))

    def _draw_effects(self, draws: Arrays, rows: pd.DataFrame, rng: np.random.Generator) -> dict[str, np.ndarray]:
        lives = ParentSeasons.of(rows, self.spec)
        theta = self.top_level(draws)
        drawn = {}
        choice = np.zeros((len(draws["b0"]), len(lives.log_prior)), int)
        if self.spec.age_prior_sd is not None:
            weights = self.evaluate(marginal.by_shift, theta, lives)
            choice = (weights + rng.gumbel(size=weights.shape)).argmax(axis=-1)
            drawn["age_shift"] = possible_shifts(rows, self.spec)[0][np.arange(choice.shape[1]), choice]
        if self.form.frailty:
            expected = np.take_along_axis(self.evaluate(marginal.expected_total, theta, lives), choice[..., None], -1)
            alpha = draws["alpha"][:, None]
            drawn["u"] = rng.gamma(alpha + lives.parent_count) / (alpha + expected[..., 0])
        return drawn
