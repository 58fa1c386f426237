"""What a fit of cells says of any rows: cells of its grid, new levels, and new periods."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.blocks.counts import draw_poisson
from bafta_pymc.blocks.numeric import Arrays
from bafta_pymc.cells import cohorts
from bafta_pymc.cells.declarations import Spatial
from bafta_pymc.cells.grid import Term
from bafta_pymc.cells.results.estimates import Estimates
from bafta_pymc.cells.results.predictive import sigma_in
from bafta_pymc.cells.system import process
from bafta_pymc.errors import DataError, listed, warn
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.results.new_levels import stream, unseen
from bafta_pymc.results.questions import Answers, Questions, Seen
from bafta_pymc.tables.columns.dimensions import new_periods
from bafta_pymc.tables.table import Table, cell_text

_MOST_STEPS_AHEAD = 200


class CellQuestions(Questions):
    amounts = ("exposure", "trials")

    def needed(self, kind: str) -> list[str]:
        return [*self.labels(), *[self._out_of] * (kind != "rate")]

    def labels(self) -> list[str]:
        spec = self.analysis.data.spec
        return [
            dim for dim in spec.labels if not spec.cohort or dim != spec.cohort["name"] or spec.cohort["offset"] is None
        ]

    def random(self) -> list[str]:
        return []

    def own_rows(self) -> pd.DataFrame:
        """The observed cells, with the trials or the exposure of a source that has a row for each."""
        data = self.analysis.data
        whole = [s for s in data.sources if s.is_single.all() and len(s.rows) == len(data.cells)]
        return self._rows_of(whole[0]) if whole else data.rows_at(data.cells)  # type: ignore[no-any-return]

    def read(self, table: Table, name: str) -> dict[str, Any]:
        data = self.analysis.data
        if name not in data.dims:
            return super().read(table, name)
        labels = data.spec.labels[name]
        texts = pd.Series(table.texts(name), dtype=object)
        table.raise_faults()
        known = {cell_text(label): label for label in labels}
        written = texts.unique().tolist()
        if name == data.spec.time:
            every = [*labels, *new_periods(data.calendar, written, labels)]
            meant = data.calendar.matching(written, every) if data.calendar else pd.to_numeric(written).tolist()
        elif isinstance(labels[0], str):
            meant = [known.get(text, text) for text in written]
        else:
            meant = [known.get(text, number) for text, number in zip(written, _numbers(written), strict=True)]
        return {name: texts.map(dict(zip(written, meant, strict=True))).to_numpy(object)}

    def answers(self, rows: pd.DataFrame, kind: str, seed: int) -> Answers:
        data = self.analysis.data
        if (cohort := data.spec.cohort) and cohort["offset"] is not None:
            rows = rows.assign(**{cohort["name"]: cohorts.births(rows, cohort, data.spec.time, data.calendar)})
        codes = {
            dim: pd.Index(data.spec.labels[dim], object).get_indexer(pd.Index(rows[dim], object)) for dim in data.dims
        }
        is_known = np.logical_and.reduce([each >= 0 for each in codes.values()])
        values = np.empty((self.analysis.draw_count, len(rows)))
        if is_known.any():
            values[:, is_known] = self._in_the_grid(
                data.flat_index(codes, data.dims, len(rows))[is_known], rows[is_known]
            )
        if not is_known.all():
            values[:, ~is_known] = self._beyond_the_grid(rows[~is_known], seed)
        if kind != "rate":
            if self._out_of not in rows:
                raise DataError(f'kind="{kind}" needs the column {self._out_of}. Give a table that has it.')
            size = rows[self._out_of].to_numpy(float)
            rng = stream(seed, kind)
            if kind == "mean":
                values *= size
            else:
                is_rate = self._out_of == "exposure"
                values = draw_poisson(rng, values * size) if is_rate else rng.binomial(size.round().astype(int), values)
        return {data.quantity: values}

    def of_both(self, sides: list[dict[str, Any]], kind: str) -> Answers:
        """Where only dimensions are set, the others are averaged over, as in `estimates`."""
        data = self.analysis.data
        if kind != "rate" or not all(set(side) < set(self.labels()) for side in sides):
            return super().of_both(sides, kind)
        rest = [dim for dim in self.labels() if not all(dim in side for side in sides)]
        warn(f"The contrast is over all of {listed(rest)}, each side with its own weights. Set them with at=.")
        return {
            data.quantity: np.column_stack([Estimates(self.analysis).draws([], side).values.ravel() for side in sides])
        }

    def seen(self) -> Seen:
        data = self.analysis.data
        if not (sources := [source for source in data.sources if source.is_single.all()]):
            raise DataError("No source has a row for each cell, so there are no data to draw. Use predict().")
        source = sources[0]
        weights = source.size if self._out_of in source.rows else data.population.ravel()[source.pair_cell]
        return self._rows_of(source), {data.quantity: (source.direct * weights, weights)}

    def rate_label(self, outcome: str) -> str:
        return outcome.capitalize()

    @property
    def _out_of(self) -> str:
        return "exposure" if self.analysis.data.quantity == "rate" else "trials"

    def _rows_of(self, source: Any) -> pd.DataFrame:
        rows = self.analysis.data.rows_at(source.pair_cell).set_axis(source.rows.index)
        return rows.assign(**{title: source.rows[title] for title in source.rows if title not in rows})  # type: ignore[no-any-return]

    def _in_the_grid(self, cells: np.ndarray, rows: pd.DataFrame) -> np.ndarray:
        """As `estimates` has them, but for any covariate that is not as it was."""
        data = self.analysis.data
        if "factory" in self.analysis.record.options:
            return self.analysis.values_in(cells, rows)  # type: ignore[no-any-return]
        values = np.empty((self.analysis.draw_count, len(cells)))
        periods = data.shape[-1]
        for period in np.unique(cells % periods):
            here = cells % periods == period
            in_period = self.analysis.values_in(np.arange(period, data.population.size, periods))
            values[:, here] = in_period[:, cells[here] // periods]
        change = cov.design_matrix(rows, data.spec.covariates) - data.design(cells)
        if np.allclose(change, 0):
            return values
        return np.asarray(data.link.inverse(data.link.of(values) + self._coefficients() @ change.T))

    def _beyond_the_grid(self, rows: pd.DataFrame, seed: int) -> np.ndarray:
        data, draws = self.analysis.data, self.analysis.flat
        if "factory" in self.analysis.record.options:
            raise DataError(
                "With a factory of your own, new levels need rows in the table. Add them with blank counts."
            )
        for dim in data.dims:
            unseen(rows, dim, data.spec.labels[dim])
        total = self._coefficients() @ cov.design_matrix(rows, data.spec.covariates).T
        for term in data.terms:
            total += self._effects(term, rows, draws, seed)
        for cell, places in rows.groupby(data.dims, sort=False).indices.items():
            total[:, places] += sigma_in(draws) * stream(seed, *np.ravel(cell)).standard_normal((len(total), 1))
        return np.asarray(data.link.inverse(total))

    def _effects(self, term: Term, rows: pd.DataFrame, draws: Arrays, seed: int) -> np.ndarray:
        """A new series is drawn from its prior, and any series is then continued to the new levels along it."""
        data = self.analysis.data
        count = self.analysis.draw_count
        across = [d for d in term.dims if d != term.along]
        fitted = draws[term.effect].reshape(count, -1, len(term.steps))
        known = pd.MultiIndex.from_product([data.spec.labels[dim] for dim in across] or [[0]])
        series, names = pd.MultiIndex.from_arrays([rows[dim] for dim in across] or [[0] * len(rows)]).factorize()
        values = np.empty((count, len(names), len(term.steps)))
        for place, (name, at) in enumerate(zip(names, known.get_indexer(names), strict=True)):
            rng = stream(seed, term.name, *name)
            values[:, place] = fitted[:, at] if at >= 0 else process(term).prior_draws(draws, count, 1, rng)[:, 0]
        if not term.along:
            return values[:, series, 0]
        labels = data.spec.labels[term.along]
        new, steps = self._further(term, [label for label in rows[term.along].unique() if label not in labels])
        if new:
            scores = [[stream(seed, term.name, *name, label).standard_normal(count) for name in names] for label in new]
            values = np.concatenate(
                [values, process(term).continued(draws, values, steps, np.array(scores).T)], axis=-1
            )
        return values[:, series, pd.Index([*labels, *new], object).get_indexer(pd.Index(rows[term.along], object))]

    def _further(self, term: Term, wanted: list[Any]) -> tuple[list[Any], list[int]]:
        """The new levels along a term, in order and with any that lead up to them, and their steps."""
        data, last = self.analysis.data, term.steps[-1]
        labels = data.spec.labels[str(term.along)]
        if not wanted or isinstance(term.prior, Spatial):
            return wanted, list(range(last + 1, last + 1 + len(wanted)))
        position = data.calendar.position if term.is_over_time and data.calendar else _position
        width = data.spec.time_step if term.is_over_time else position(labels[-1]) - position(labels[-2])
        steps = np.array([last + (position(label) - position(labels[-1])) / width for label in wanted])
        least = 0 if term.is_over_time else last
        if not (
            is_sound := (abs(steps - steps.round()) < 0.05) & (steps > least) & (steps < last + _MOST_STEPS_AHEAD)
        ).all():
            raise DataError(
                f"{term.along} is {listed(np.array(wanted, object)[~is_sound])}, but the fit runs from {labels[0]} to "
                f"{labels[-1]}, and can only go on by up to {_MOST_STEPS_AHEAD} whole steps. Give one of those."
            )
        by_step = dict(zip(steps.round().astype(int).tolist(), wanted, strict=True))
        every = sorted(by_step) if term.is_over_time else list(range(last + 1, max(by_step) + 1))
        return [
            by_step.get(step, labels[-1] + (step - last) * width if not term.is_over_time else None) for step in every
        ], every

    def _coefficients(self) -> np.ndarray:
        draws = [self.analysis.flat[name] for name in self.analysis.data.coefficients]
        return np.array(draws).reshape(-1, self.analysis.draw_count).T


def _numbers(texts: list[str]) -> list[Any]:
    values = pd.to_numeric(texts, errors="coerce").tolist()
    return [text if np.isnan(value) else value for text, value in zip(texts, values, strict=True)]


def _position(label: Any) -> float:
    return np.nan if isinstance(label, str) else float(label)
