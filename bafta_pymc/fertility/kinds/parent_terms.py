"""What the results of the two kinds of individual data share."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr

from bafta_pymc.blocks.numeric import Arrays, Tensor, Tensors
from bafta_pymc.fertility.core import rate
from bafta_pymc.fertility.core.data import FertilityData, exposures, parents_in
from bafta_pymc.fertility.core.design import Design
from bafta_pymc.fertility.core.rate import RateForm
from bafta_pymc.fertility.core.terms import Terms
from bafta_pymc.fertility.kinds.parents import of_unknown_age, parents_of, shift_index
from bafta_pymc.results.pointwise import BLOCK, LogLikelihood
from bafta_pymc.sampling.integration import integrate_sampled_effects


def shift_of_rows(shifts: Tensor, index: Tensor) -> Tensor:
    """Each row's shift of age, given those of the parents of unknown age and a `shift_index`."""
    return pt.concatenate([pt.zeros(1), shifts])[index]


def shifted_log_rate(theta: Tensors, at: tuple[Design, Tensor], form: RateForm) -> Tensor:
    """At the estimated ages. `at` holds the design and its `shift_index`, which is None where all ages are known."""
    design, index = at
    x = design.x if index is None else design.x + shift_of_rows(theta["age_shift"], index)
    return rate.log_rate(theta, replace(design, x=pt.maximum(x, design.first)), form)


class ParentTerms(Terms):
    """Works on blocks of whole parents, so that memory does not grow with the table."""

    def __init__(self, data: FertilityData, form: RateForm) -> None:
        super().__init__(data, form)
        self.parent, self.ids = parents_of(self.rows)
        self.unknown_ids = parents_of(self.rows[of_unknown_age(self.rows)])[1]

    def log_likelihood(self, by: str) -> LogLikelihood:
        if by == "row":
            return super().log_likelihood(by)
        return LogLikelihood("offspring", "parent", self.ids, np.arange(len(self.ids)), self.new_parent_terms)

    def new_parent_terms(self, draws: Arrays, parents: np.ndarray) -> np.ndarray:
        """(draw, parent): all its rows, as predicted for a parent of whom nothing is known."""
        if not (names := self.spec.parent_effects):
            return self._parent_terms(draws, parents)
        spec = replace(self.spec, parents=list(self.ids[parents]))
        these = type(self)(replace(self.data, rows=self.rows_of(parents), spec=spec), self.form)

        def given(places: np.ndarray, effects: np.ndarray) -> np.ndarray:
            theta = {name: values[places] for name, values in draws.items() if name not in names}
            theta |= {name: effects[..., place] for place, name in enumerate(names)}
            return these._parent_terms(theta, np.arange(len(parents)))  # noqa: SLF001

        sds = np.column_stack([draws[f"sigma_{name}"] for name in names])
        return integrate_sampled_effects(given, sds, len(parents))

    def realised(self, draws: Arrays, x: np.ndarray, log_g: np.ndarray) -> np.ndarray:
        variance = draws["sigma_u"][:, None] ** 2 if "sigma_u" in draws else 0.0
        if "slope" in self.spec.parent_effects:
            variance = variance + (draws["sigma_slope"][:, None] * (x - self.spec.mean_x)) ** 2
        nodes, weights = np.polynomial.hermite_e.hermegauss(15 if np.any(variance) else 1)
        each = zip(nodes, weights / weights.sum(), strict=True)
        return np.asarray(sum(w * self.typical(draws, log_g + np.sqrt(variance) * t) for t, w in each))

    def effects(self, draws: Arrays, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        blocks = [self._draw_effects(draws, self.rows_of(parents), rng) for parents in self._blocks() if self.is_tied]
        drawn = {name: np.hstack([block[name] for block in blocks]) for name in (blocks[0] if blocks else ())}
        arrays = {
            name: xr.DataArray(values, {"parent": self.ids}, ["sample", "parent"]) for name, values in drawn.items()
        }
        if "age_shift" in arrays:
            arrays["age_shift"] = arrays["age_shift"].sel(parent=self.unknown_ids).rename(parent="unknown_parent")
        return arrays

    def observations(self) -> np.ndarray:
        columns = self.rows.columns.intersection(["Age", "nOffspring", "IBI", "First", "LastAge"], sort=True)
        return np.column_stack([self.rows[columns].to_numpy(float), self.parent])

    def rows_given(self, truth: dict[str, np.ndarray], rng: np.random.Generator) -> pd.DataFrame:
        """The ages stay as given, and the counts are those of the true ages."""
        rows = self._rows_to_fill(truth, rng)
        ids = pd.Index(self.ids)
        shift = np.append(0, truth.get("age_shift", np.zeros((1, 0)))[0])[shift_index(rows, self.unknown_ids)]
        design = Design.of(rows.assign(Age=rows["Age"] + shift), self.spec)
        log_g = self.evaluate(shifted_log_rate, self.top_level(truth), (design, None))[0]
        if self.form.frailty:
            log_g = log_g + self._on_log_scale(truth["u"][0])[ids.get_indexer(rows["indID"])]
        log_mean = self.form.likelihood.log_expected(log_g) + np.log(exposures(rows))
        theta = {name: values[0] for name, values in truth.items()}
        return rows.assign(nOffspring=self.form.likelihood.draw(rng, log_mean, parents_in(rows), theta))

    def rows_of(self, parents: np.ndarray) -> pd.DataFrame:
        return self.rows.iloc[self._positions(parents)]

    # What each of the two kinds supplies.

    def _parent_terms(self, draws: Arrays, parents: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _tied_terms(self, draws: Arrays, rows: pd.DataFrame) -> np.ndarray:
        """The terms of all the rows of some parents."""
        raise NotImplementedError

    def _draw_effects(self, draws: Arrays, rows: pd.DataFrame, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """(draw, parent), for the parents of `rows`."""
        raise NotImplementedError

    def _on_log_scale(self, u: np.ndarray) -> np.ndarray:
        return u

    def _rows_to_fill(self, truth: Arrays, rng: np.random.Generator) -> pd.DataFrame:
        return self.rows

    # What follows from those.

    @functools.cached_property
    def unit_of_row(self) -> np.ndarray:
        return np.argsort(self._in_parent_order)

    def _row_terms(self, draws: Arrays, units: np.ndarray) -> np.ndarray:
        if not self.is_tied:
            return super()._row_terms(draws, units)
        wanted = self.row_of_unit[units]
        positions = self._positions(np.unique(self.parent[wanted]))
        return self._tied_terms(draws, self.rows.iloc[positions])[:, pd.Index(positions).get_indexer(wanted)]

    def _log_rates(self, draws: Arrays, rows: pd.DataFrame) -> np.ndarray:
        theta, index = self._with_shifts(draws, rows)
        return self.evaluate(shifted_log_rate, theta, (Design.of(rows, self.spec), index))

    def _with_shifts(self, draws: Arrays, rows: pd.DataFrame) -> tuple[dict[str, np.ndarray], np.ndarray | None]:
        """The draws with the age shifts of these rows' parents alone, and the rows' `shift_index` into them."""
        if not (is_unknown := of_unknown_age(rows)).any():
            return self.top_level(draws), None
        unknown = parents_of(rows[is_unknown])[1]
        shifts = draws["age_shift"][:, pd.Index(self.unknown_ids).get_indexer(unknown)]
        return self.top_level(draws) | {"age_shift": shifts}, shift_index(rows, unknown)

    def _effect_of_rows(self, effect: np.ndarray, rows: pd.DataFrame) -> np.ndarray:
        return effect[:, pd.Index(self.ids).get_indexer(rows["indID"])]

    def _blocks(self) -> Iterator[np.ndarray]:
        edges = np.unique(np.searchsorted(self._parent_starts, np.arange(0, len(self.rows), BLOCK), "right") - 1)
        return iter(np.split(np.arange(len(self.ids)), edges[1:]))

    @functools.cached_property
    def _in_parent_order(self) -> np.ndarray:
        return np.argsort(self.parent, kind="stable")

    @functools.cached_property
    def _parent_starts(self) -> np.ndarray:
        return np.append(0, np.cumsum(np.bincount(self.parent)))

    def _positions(self, parents: np.ndarray) -> np.ndarray:
        starts = self._parent_starts
        return np.concatenate([self._in_parent_order[starts[p] : starts[p + 1]] for p in parents])
