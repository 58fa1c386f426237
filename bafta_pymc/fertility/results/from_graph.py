"""A fertility fit whose curve is read off its factory's graph, as the mean offspring of one parent."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bafta_pymc.blocks.numeric import Arrays
from bafta_pymc.errors import DataError
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.fertility.catalogue.curves import curves
from bafta_pymc.fertility.kinds.histories.renewal import births_per_time
from bafta_pymc.fertility.results.analysis import FertilityAnalysis
from bafta_pymc.fertility.results.checks import offspring_check
from bafta_pymc.fertility.results.own_formulas import as_fitted
from bafta_pymc.fertility.results.schedules import At
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.modelling.terms import ages_in
from bafta_pymc.results.from_graph import FromGraph
from bafta_pymc.results.misfits import Check
from bafta_pymc.results.prior_checks import prior_draws
from bafta_pymc.results.reader import Reader
from bafta_pymc.results.record import Tables

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


def mean_per_parent(reader: Reader, draws: Arrays, rows: pd.DataFrame) -> np.ndarray:
    """(draw, row): for one parent or one trial, in a whole season."""
    amount = "nParents" if "nParents" in reader.encoders else "nTrials"
    return reader.mean_per(amount, "offspring", draws, rows.assign(obsProp=1.0))


class FertilityFromGraph(FromGraph, FertilityAnalysis):
    def scored_variables(self) -> list[str]:
        return ["offspring", "interval", "first_birth"]

    def rows_of_terms(self, name: str) -> np.ndarray | None:
        return self.places_of_terms().get(name)

    @property
    def parts(self) -> list[str]:
        return [""]

    def rates_of_parts(
        self, realised: bool, ages: np.ndarray, group: Any, at: At, new: bool, draws: Arrays | None = None
    ) -> list[np.ndarray]:
        spec = self.data.spec
        draws = draws or self.flat
        if new:
            raise DataError("With a factory of your own, ask for a new group with fit.predict(rows).")
        values = cov.at_values([*spec.covariates, *spec.timing], at, own=ages_in(spec.covariates))
        values |= {spec.group: group} if spec.group else {}
        values |= {"ageWidth": 0.0} if "ageWidth" in self.data.rows else {}
        ages = np.where(ages < spec.origin, ages, np.maximum(ages, spec.origin + 1e-9 * spec.span))
        starts = ages - values.get("ageWidth", spec.width) / 2
        rows = pd.DataFrame({"Age": starts, "nOffspring": 0.0, **values})
        rates = self._over_parents(draws, rows) if realised else self._mean(draws, rows)
        if realised and "IBI" in self.data.rows:
            rates = rates * self._births_per_time(draws, np.maximum(ages - spec.start, 0))
        return [np.where(ages < spec.start, 0.0, rates)]

    def means(self, draws: Arrays, places: np.ndarray) -> np.ndarray:
        return self.reader.mean("offspring", draws)[:, places]

    def unseen(self, partial: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        raise DataError("Only the built-in model says how the offspring seen and those missed are related.")

    def from_prior(self, rng: np.random.Generator) -> Iterator[tuple[Arrays, Tables]]:
        model = self.new_model()
        for truth in prior_draws(model, rng, [model["offspring"]]):
            yield truth, {"data": self.data.rows.assign(nOffspring=truth.pop("offspring")[0])}

    def checks(self) -> list[Check]:
        return [] if self.is_lost else [offspring_check(self.data, self.outcomes()[0], self.curve_name)]

    def effects(self, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        return {}

    def _mean(self, draws: Arrays, rows: pd.DataFrame) -> np.ndarray:
        return mean_per_parent(self.reader, draws, rows)

    def _over_parents(self, draws: Arrays, rows: pd.DataFrame) -> np.ndarray:
        """Averaged over the normal effects of parents, by giving the first parent each node of a quadrature."""
        names = [name for name in self.model_terms.parent_effects if name in draws and f"sigma_{name}" in draws]
        names = [name for name in names if name != "v"]
        if not names:
            return self._mean(draws, rows)
        rows = rows.assign(indID=self.reader.model.coords["parent"][0])
        nodes = (_NODES, _WEIGHTS / _WEIGHTS.sum())
        total = np.zeros(1)
        for places in map(list, itertools.product(range(len(_NODES)), repeat=len(names))):
            moved = {n: draws[f"sigma_{n}"][:, None] * node for n, node in zip(names, nodes[0][places], strict=True)}
            total = total + nodes[1][places].prod() * self._mean({**draws, **moved}, rows)
        return total

    def _births_per_time(self, draws: Arrays, x: np.ndarray) -> np.ndarray:
        """From the rate of each interval, which must be eta exp(v) as in the built-in model."""
        if self._has_usual_intervals:
            return births_per_time(x, draws.get("kappa"), draws["eta"], draws["sigma_v"], self.data.spec.gestation)
        raise DataError("Fertility per unit time needs the built-in intervals between births. Use fertility().")

    @functools.cached_property
    def _has_usual_intervals(self) -> bool:
        one = {name: values[:1] for name, values in self.flat.items()}
        if not ({"eta", "sigma_v", "v"} <= one.keys() and self.reader.observation("interval")):
            return False
        parents = self.reader.model["wait_parent_index"].get_value()
        return bool(np.allclose(self.reader.parameters("interval", one)[0], one["eta"] * np.exp(one["v"][:, parents])))

    def _find_curve(self) -> Curve | None:
        """A file of this kind holds no values of a user's curve. The factory's check covers a registered one."""
        known = curves().get(self.curve_name)
        return super()._find_curve() or (known and as_fitted(known.frozen(), self.data.spec))
