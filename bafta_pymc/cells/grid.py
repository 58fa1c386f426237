"""A population laid out on one grid, whose last axis is time. Nothing here imports PyMC."""

from __future__ import annotations

import copy
import functools
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bafta_pymc.cells.declarations import SEASON, TERM_PRIORS, Seasonal, TermPrior, Trend
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.modelling.names import model_name
from bafta_pymc.tables.columns.roles import Roles
from bafta_pymc.tables.columns.spare import Others
from bafta_pymc.tables.values.periods import Calendar

POPULATION = "population"
# The dimension of the cell noise, and the column of rows that holds a cell's place in the flat grid.
OBSERVED_CELL = "observed_cell"


@dataclass
class GridSpec:
    """The resolved options, as a saved fit holds them."""

    # Each dimension's labels. Time, if there is one, is last.
    labels: dict[str, list[Any]]
    time: str | None
    # Each: dims, kind, and the fields of its prior.
    terms: list[dict[str, Any]]
    sigma_scale: float = 1.0
    time_step: float = 1.0
    # False where a binomial table's trials stand in, so that an empty cell is unknown and not impossible.
    has_population: bool = True
    # The fields of a `Calendar`, where time is written as periods or dates and not as a plain number.
    calendar: dict[str, str] | None = None
    # By name: kind, dims, scale, and for a log-normal source bias, bias_scale and noise.
    sources: dict[str, dict[str, Any]] = field(default_factory=dict)
    cell_noise: bool = True
    # Each: its coding, and the dims that its value depends on.
    covariates: list[dict[str, Any]] = field(default_factory=list)
    # The prior mean of the intercept.
    centre: float = 0.0
    # The dimensions other than time whose levels have an order, such as age.
    ordered: list[str] = field(default_factory=list)
    # The dimensions, such as cause, whose levels have one population, so that their rates add up.
    shared_exposure: list[str] = field(default_factory=list)
    # Where a dimension is the period less the age: its name, that of the age, and a constant that is added.
    cohort: dict[str, Any] | None = None


@dataclass(frozen=True)
class Term:
    name: str
    dims: tuple[str, ...]  # with `along` last
    prior: TermPrior
    # The dimension along which its effects are correlated, and where that one's levels lie.
    along: str | None = None
    steps: tuple[int, ...] = (0,)
    is_over_time: bool = False
    # What its effects vary around.
    mean: float = 0.0
    # Where a user's prior lets its damping leave the declared range.
    phi_range: tuple[float, float] | None = None

    @property
    def model_dims(self) -> tuple[str, ...]:
        return tuple(map(model_name, self.dims))

    @property
    def title(self) -> str:
        """As in `terms=`."""
        return ":".join([*self.dims[:-1], SEASON] if isinstance(self.prior, Seasonal) else self.dims) or "intercept"

    @property
    def effect(self) -> str:
        return f"{self.name}_effect" if self.dims else "intercept"


@dataclass
class Grid:
    """A family adds its observations in a subclass."""

    tables: dict[str, pd.DataFrame]
    spec: GridSpec
    notes: list[str] = field(default_factory=list)
    roles: Roles = field(default_factory=dict)
    # The columns that have no role, for a factory or a comparison that names one.
    others: Others | None = None

    @property
    def cells(self) -> np.ndarray:
        """The cells that are observed, as positions in the flat grid."""
        raise NotImplementedError

    @property
    def dims(self) -> list[str]:
        return list(self.spec.labels)

    @property
    def coords(self) -> dict[str, Any]:
        """Of a PyMC model."""
        return {model_name(dim): labels for dim, labels in self.spec.labels.items()}

    @property
    def shape(self) -> tuple[int, ...]:
        """With a last axis for time even where there is none."""
        return (*map(len, self.spec.labels.values()), *([] if self.spec.time else [1]))

    @functools.cached_property
    def population(self) -> np.ndarray:
        rows = self.tables[POPULATION]
        grid = np.zeros(self.shape)
        grid.flat[self.flat_index(self.codes_of(rows, self.dims), self.dims, len(rows))] = rows["count"].to_numpy()
        return grid

    @functools.cached_property
    def terms(self) -> list[Term]:
        return [self._term(entry) for entry in self.spec.terms]

    def centre_on(self, mean: float) -> None:
        """Set the prior mean of the intercept."""
        self.spec.centre = mean
        vars(self).pop("terms", None)

    def with_priors_on(self, names: Container[str]) -> Self:
        """The same, where the user has replaced these parameters' priors."""
        twin = copy.copy(self)
        twin.terms = [replace(t, phi_range=(0.0, 1.0)) if f"{t.name}_phi" in names else t for t in self.terms]
        return twin

    @property
    def coefficients(self) -> list[str]:
        return [f"beta_{model_name(label)}" for label in cov.labels(self.spec.covariates)]

    def design(self, cells: np.ndarray) -> np.ndarray:
        """(cell, coefficient): numbers less their mean, and categories against their first level."""
        columns = [values[self.position(cells, dims)] for dims, values in self._covariates]
        return np.hstack([np.zeros((len(cells), 0)), *columns])

    def rows_at(self, cells: np.ndarray) -> pd.DataFrame:
        """Those cells' labels and covariates. A covariate that the table does not give stands at its mean."""
        labels = {dim: pd.Index(each)[self.position(cells, [dim])] for dim, each in self.spec.labels.items()}
        rows = pd.DataFrame(labels)
        known = self.tables[POPULATION]
        for coding in self.spec.covariates:
            dims = coding["dims"]
            place = np.full(self.size(dims), len(known))
            place[self.flat_index(self.codes_of(known, dims), dims, len(known))] = np.arange(len(known))
            for name, usual in cov.at_values([coding], None).items():
                rows[name] = pd.Series([*known[name], usual]).to_numpy()[place[self.position(cells, dims)]]
        return rows

    def predictor_at(self, draws: Mapping[str, np.ndarray], cells: np.ndarray) -> np.ndarray:
        """(draw, cell): the sum of the terms and the covariates."""
        total = np.zeros((len(draws["intercept"]), len(cells)))
        for term in self.terms:
            total += draws[term.effect].reshape(len(total), -1)[:, self.position(cells, term.dims)]
        for name, column in zip(self.coefficients, self.design(cells).T, strict=True):
            total += draws[name][:, None] * column
        return total

    @functools.cached_property
    def steps(self) -> np.ndarray:
        """How many time steps after the first each period lies."""
        labels = self.spec.labels[self.spec.time] if self.spec.time else [0]
        times = np.array([self.calendar.position(label) for label in labels] if self.calendar else labels, float)
        return np.asarray(np.round((times - times[0]) / self.spec.time_step), np.int64)

    @property
    def calendar(self) -> Calendar | None:
        return Calendar(**self.spec.calendar) if self.spec.calendar else None

    def as_labelled(self, dim: str, wanted: Iterable[Any]) -> list[Any]:
        """`wanted`, with each period written as the grid writes it: "2020Q1" for "Q1 2020"."""
        if dim == self.spec.time and self.calendar:
            return self.calendar.matching(wanted, self.spec.labels[dim])
        return list(wanted)

    def codes_of(self, rows: pd.DataFrame, dims: list[str]) -> dict[str, np.ndarray]:
        return {dim: cov.codes(rows[dim], self.spec.labels[dim]) for dim in dims}

    def position(self, cells: np.ndarray, dims: list[str] | tuple[str, ...]) -> np.ndarray:
        """Where each of `cells` lies in a flat array over `dims` alone."""
        return self.flat_index(
            dict(zip(self.dims, np.unravel_index(cells, self.shape), strict=False)), dims, len(cells)
        )

    def flat_index(self, codes: dict[str, np.ndarray], dims: list[str] | tuple[str, ...], count: int) -> np.ndarray:
        index = np.zeros(count, np.int64)
        for dim in dims:
            index = index * len(self.spec.labels[dim]) + codes[dim]
        return index

    def size(self, dims: list[str] | tuple[str, ...]) -> int:
        return int(np.prod([len(self.spec.labels[dim]) for dim in dims]))

    def _term(self, entry: dict[str, Any]) -> Term:
        prior = TERM_PRIORS[entry["kind"]](**{k: _frozen(v) for k, v in entry.items() if k not in ("dims", "kind")})
        along = self.spec.time if isinstance(prior, Trend | Seasonal) else entry.get("along")
        dims = tuple(sorted((dim for dim in self.dims if dim in entry["dims"]), key=lambda dim: dim == along))
        if not along:
            return Term(
                model_name("_".join(entry["dims"])) or "intercept", dims, prior, mean=0.0 if dims else self.spec.centre
            )
        steps = self.steps.tolist() if along == self.spec.time else range(len(self.spec.labels[along]))
        names = [SEASON if dim == along and isinstance(prior, Seasonal) else dim for dim in entry["dims"]]
        return Term(model_name("_".join(names)), dims, prior, along, tuple(steps), along == self.spec.time)

    @functools.cached_property
    def _covariates(self) -> list[tuple[list[str], np.ndarray]]:
        """Each one's columns of the design, over the dimensions that it depends on."""
        rows = self.tables[POPULATION]
        found = []
        for coding in self.spec.covariates:
            dims = coding["dims"]
            columns = cov.design_matrix(rows, [coding])
            values = np.zeros((self.size(dims), columns.shape[1]))
            values[self.flat_index(self.codes_of(rows, dims), dims, len(rows))] = columns
            found.append((dims, values))
        return found


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value
