"""The working side of a fit whose results are read off its factory's graph, and from no closed form."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bafta_pymc.blocks.numeric import Arrays, in_pieces
from bafta_pymc.errors import DataError, warn
from bafta_pymc.results import groups
from bafta_pymc.results.analysis import Analysis
from bafta_pymc.results.as_fitted import log_densities
from bafta_pymc.results.graph_effects import terms_of
from bafta_pymc.results.graph_refits import places_of, refit_by_graph
from bafta_pymc.results.misfits import Check
from bafta_pymc.results.own_effects import REMARK, Evaluate, OwnEffect
from bafta_pymc.results.pointwise import MOST_VALUES_HELD, LogLikelihood, Outcome, Scored, stored_column
from bafta_pymc.results.reader import Reader
from bafta_pymc.results.record import Record, Tables
from bafta_pymc.results.refits import Fold, Refitted
from bafta_pymc.results.scored import scored_by
from bafta_pymc.sampling.records import Settings, Variables, constant_data, flat
from bafta_pymc.utilities.snapshots import snapshot


class FromGraph(Analysis):
    """It goes before a family's own analysis, from which it takes the names and the labels of the outcomes."""

    @classmethod
    def suits(cls, record: Record) -> bool:
        return "factory" in record.options or cls.lacks_closed_forms(record.options.get("spec", {}))

    @staticmethod
    def lacks_closed_forms(spec: Mapping[str, Any]) -> bool:
        """Whether the built-in model with these options is read off its graph too."""
        return False

    @functools.cached_property
    def reader(self) -> Reader:
        return Reader(super().new_model(), self.row_dim)

    def new_model(self) -> pm.Model:
        return snapshot(self.reader.model) if self.own_factory else super().new_model()

    def remember_model(self) -> None:
        if self.own_factory:
            self.record.options["log_densities"] = log_densities(self.reader.model, self.draws.posterior)
            for name in self._scored:  # the reader keeps each graph that it has made
                self.reader.log_likelihood(name, self._first_draw())

    def scored_variables(self) -> list[str]:
        """The observed variables whose terms are added up in each row, or else lined up."""
        return [outcome.name for outcome in super().outcomes()]

    def rows_of_terms(self, name: str) -> np.ndarray | None:
        """The row that each of a variable's terms belongs to, if they are not in the rows' own order."""
        return None

    def terms(self, by: str) -> LogLikelihood:
        usual = super().terms(by)
        if by != "row":
            raise DataError(f'by="{by}" needs the built-in model. Use bp.compare(fits, ic="kfold", by="{by}").')
        count = len(usual.labels)
        terms = stored_column(" terms") if self.is_lost else _by_units(self._row_terms, count)
        return LogLikelihood(usual.name, usual.dim, usual.labels, np.arange(count), terms)

    def own_effects(self) -> list[OwnEffect]:
        return []

    def scored_values(self) -> Scored:
        if self.is_lost:
            return Scored.of(self.record.stored["scored"])
        return scored_by(self.reader, self._scored, self.flat)

    def refit(self, fold: Fold, settings: Settings) -> Refitted:
        return refit_by_graph(self, self._places, fold, settings)

    def outcomes(self) -> list[Outcome]:
        def outcome(usual: Outcome) -> Outcome:
            def replicate(draws: Arrays, units: np.ndarray, rng: np.random.Generator) -> np.ndarray:
                pieces = in_pieces(draws, MOST_VALUES_HELD // len(usual.labels))
                return np.concatenate([self.reader.replicates(usual.name, part, rng)[:, units] for part in pieces])

            drawn = stored_column(f" {usual.name}") if self.is_lost else replicate
            rows = usual.name, usual.dim, usual.labels, np.arange(len(usual.labels))
            return Outcome(*rows, usual.observed, drawn, usual.is_whole and self._has_whole_draws(usual.name))

        return list(map(outcome, super().outcomes()))

    def checks(self) -> list[Check]:
        return [] if self.is_lost else super().checks()

    def from_prior(self, rng: np.random.Generator) -> Iterator[tuple[Arrays, Tables]]:
        raise DataError("Calibration needs the built-in model. Use pm.sample_prior_predictive on fit.model.")

    def simulated_outcomes(self, count: int) -> Iterator[list[np.ndarray]]:
        return self.outcomes_under_the_prior(count)

    def methods(self) -> str:
        if not (edited := self.record.options.get("factory")):
            return super().methods()
        return f"We wrote the model in PyMC as the function {edited['name']}, with {', '.join(self.parameters)}."

    def formula(self) -> str:
        return "" if "factory" in self.record.options else super().formula()

    def marginal_remark(self) -> str:
        if self.is_lost:
            return str(self.record.options["factory"]["remark"])
        return REMARK * any(has_own for _, has_own in self._variables.values())

    def deviance_unit(self, by: str) -> str:
        return by

    def hidden_misfits(self) -> list[str]:
        """Without the factory there are no checks, but the file kept what they found."""
        return list(self.record.options["factory"]["misfits"]) if self.is_lost else []

    def derived(self) -> dict[str, xr.DataArray]:
        return {}

    def stored_values(self, at_point: bool) -> Variables:
        if not self.is_lost:
            return {}
        kept = flat(self.record.stored["terms_at_point" if at_point else "terms"])
        kept |= {} if at_point else flat(self.record.stored["posterior_predictive"])
        return {f" {name}": values for name, values in kept.items()}

    def kept_groups(self) -> dict[str, xr.Dataset]:
        if self.is_lost:
            return {
                name: self.record.stored[name] for name in ("terms", "terms_at_point", "posterior_predictive", "scored")
            }
        if "factory" not in self.record.options:
            return {}
        self.record.options["factory"] |= {"misfits": self.misfits, "remark": self.marginal_remark()}
        terms = self.terms("row")
        at_point = terms.evaluate(self.point(), terms.unit_of_row)[None]
        return {
            "terms": xr.Dataset({"terms": self.log_likelihood("row")}),
            "terms_at_point": xr.Dataset({"terms": (("chain", "draw", terms.dim), at_point)}),
            "posterior_predictive": groups.predictive(self),
            "scored": self.scored_values().saved(),
            "constant_data": constant_data(self.reader.model),
        }

    def check_factory(self) -> None:
        """After loading: that it is the one that was fitted."""
        terms = self.terms("row")
        first = self._first_draw()
        saved = self.record.stored["terms"]["terms"][0, :1]
        has_draws = all(rv.name in first for rv in self.reader.model.free_RVs)
        if not (has_draws and np.allclose(terms.evaluate(first, terms.unit_of_row), saved)):
            raise DataError("This factory does not give the saved log-likelihood. Give the one in fit.code().")
        if changed := self.model_changes():
            warn(changed)

    def _first_draw(self) -> Arrays:
        return flat(self.draws.posterior.isel(chain=[0], draw=[0]))

    def _row_terms(self, draws: Arrays) -> np.ndarray:
        parts = {
            name: evaluate(draws, np.arange(len(self._places[name]))) for name, (evaluate, _) in self._variables.items()
        }
        return _in_rows(parts, self._places)

    @functools.cached_property
    def _variables(self) -> dict[str, tuple[Evaluate, bool]]:
        return {name: terms_of(self.reader, name, self.flat) for name in self._scored}

    @functools.cached_property
    def _places(self) -> dict[str, np.ndarray]:
        """For each scored variable, the row of each of its terms."""
        sizes = {name: self.reader.observed(name).size for name in self._scored}
        known = {name: rows for name in sizes if (rows := self.rows_of_terms(name)) is not None}
        return places_of(sizes, len(super().terms("row").labels)) | known

    @functools.cached_property
    def _scored(self) -> list[str]:
        return [name for name in self.scored_variables() if name in self.reader.model.named_vars]

    def _has_whole_draws(self, name: str) -> bool:
        if self.is_lost:
            return bool(self.record.stored["posterior_predictive"][name].dtype.kind == "i")
        rv: Any = self.reader.model[name]
        return rv.dtype.startswith("int") or self.reader.observation(name) is not None


def _in_rows(parts: Mapping[str, np.ndarray], places: Mapping[str, np.ndarray]) -> np.ndarray:
    """(draw, row), from each variable's terms."""
    total = np.zeros((1 + max(rows.max(initial=0) for rows in places.values()), len(next(iter(parts.values())))))
    for name, part in parts.items():
        np.add.at(total, places[name], part.reshape(len(part), -1).T)
    return total.T


def _by_units(evaluate: Callable[[Arrays], np.ndarray], count: int) -> Callable[[Arrays, np.ndarray], np.ndarray]:
    """A graph gives all of its rows at once, so a long table takes a few draws at a time."""

    def of_units(draws: Arrays, units: np.ndarray) -> np.ndarray:
        return np.concatenate([evaluate(part)[:, units] for part in in_pieces(draws, MOST_VALUES_HELD // count)])

    return of_units
