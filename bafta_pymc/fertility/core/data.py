"""Checked fertility data, and how a kind of them is declared. Nothing here imports PyMC."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.fertility.catalogue.likelihood import Formulas
from bafta_pymc.fertility.catalogue.scale import Scale
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.modelling.names import Factor
from bafta_pymc.tables.columns.roles import Roles
from bafta_pymc.tables.columns.spare import Others
from bafta_pymc.tables.reading import row_labels
from bafta_pymc.tables.table import Table


@dataclass
class FertilitySpec:
    """The resolved options. A saved fit holds them, so none is ever worked out afresh."""

    data_type: str
    likelihood: str
    # A curve's x is age minus the origin, and the data cover x from 0 to `span`.
    origin: float
    span: float
    # The least x at which the curve is evaluated.
    first: float = 0.0
    # Of a discrete age interval; 0 for exact ages.
    width: float = 0.0
    # Whether the curve is averaged over each interval, and not taken at its midpoint.
    averaged: bool = False
    # The overall rate, and where the exposure lies: the default priors hang on them.
    rate: float = 1.0
    reference_x: list[float] = field(default_factory=list)
    frailty: bool = False
    gestation: float = 0.0
    has_first_births: bool = False
    has_intervals: bool = False
    age_prior_sd: float | None = None
    group: str | None = None
    groups: list[Any] = field(default_factory=list)
    pooling: str = "partial"
    covariates: list[cov.Coding] = field(default_factory=list)
    timing: list[cov.Coding] = field(default_factory=list)
    random_effects: dict[str, list[Any]] = field(default_factory=dict)
    r_compatible: bool = False
    link: str = "log"
    # The overall rate of a second curve, such as a hurdle's litters.
    second_rate: float = 1.0
    # The real ages at which a curve's breaks are fixed.
    breaks: list[float] = field(default_factory=list)
    # The normal effects that are sampled for each parent, and the parents. `frailty` is one that is integrated out.
    parent_effects: list[str] = field(default_factory=list)
    parents: list[str] = field(default_factory=list)
    # The x at which a parent's own slope makes no difference.
    mean_x: float = 0.0
    # The covariates that were derived from each parent's life.
    derived: list[str] = field(default_factory=list)
    # How long before the first fertile age the origin was put, and whether the curve then estimates its own.
    lead: float = 0.0
    has_free_origin: bool = False

    @property
    def start(self) -> float:
        """The age before which nobody gives birth."""
        return self.origin + self.lead

    @property
    def factors(self) -> dict[Factor, list[Any]]:
        """Every set of normal effects that the curve's formula adds, with its levels."""
        named = {Factor.of(name): levels for name, levels in self.random_effects.items()}
        return named | {
            Factor(name, f"sigma_{name}", "indID", "parent", name == "slope"): self.parents
            for name in self.parent_effects
        }


@dataclass(frozen=True)
class KindOptions:
    """The user's choices that a kind of data interprets. None leaves one to it."""

    likelihood: Formulas | None = None
    min_age: float | None = None
    gestation: float | None = None
    frailty: bool | str | None = None
    age_prior_sd: float | None = None
    random_slope: bool | None = None


@dataclass(frozen=True)
class Kind:
    """A kind of data. Each is declared in its own folder of `kinds`, and nothing else asks which one it has."""

    name: str
    # The `KindOptions`, besides the likelihood, that apply to it.
    options: tuple[str, ...]
    # (this kind, the table, its columns of groups and covariates, the options) -> the data
    check: Callable[[Kind, Table, Mapping[str, Any], KindOptions], FertilityData]
    # Its factories, results and simulator, as a `Modelling`. They are fetched late, because they need PyMC.
    modelling: Callable[[], Any]
    # What a row counts, and what the curve gives.
    response: str
    rate_label: str = "Offspring per parent"
    # Fertility usually rises faster than it falls.
    default_curve: str = "PeristeraKostaki"
    # The standard columns that it reads, besides Age and nOffspring.
    columns: tuple[str, ...] = ("indID", "obsProp", "MinAge", "MaxAge")
    # What may be left out when predictions are scored.
    units: tuple[str, ...] = ("row", "parent")
    # Whether rows are known by their ages, where those differ.
    is_labelled_by_age: bool = False
    # Plots show at most so many ages, and bin them beyond that.
    most_ages_plotted: int = 60
    # The stretch of age that a rate refers to.
    step: Callable[[FertilitySpec], float] = lambda spec: 1.0
    # Further lines for a printed fit, and sentences for a paper's methods.
    lines: Callable[[FertilitySpec], dict[str, str]] = lambda spec: {}
    sentences: Callable[[FertilitySpec], list[str]] = lambda spec: []


@dataclass
class FertilityData:
    kind: Kind
    likelihood: Formulas
    rows: pd.DataFrame
    spec: FertilitySpec
    notes: list[str] = field(default_factory=list)
    roles: Roles = field(default_factory=dict)
    # The columns that have no role, for a factory or a comparison that names one.
    others: Others | None = None
    # So many quadrature nodes in place of the usual number, where they were found to be enough.
    nodes: int | None = None

    @property
    def dim(self) -> str:
        """The dimension of the rows."""
        return "age" if self.kind.is_labelled_by_age and self.rows["Age"].is_unique else "row"

    @property
    def labels(self) -> np.ndarray:
        return self.rows["Age"].to_numpy() if self.dim == "age" else row_labels(self.rows)

    @property
    def default_curve(self) -> str:
        return {1: "threshold", 2: "two_thresholds"}.get(len(self.spec.breaks), self.kind.default_curve)

    @property
    def rate_label(self) -> str:
        return self.likelihood.rate_label or self.kind.rate_label

    @property
    def scale(self) -> Scale:
        return Scale(self.spec.span, self.spec.first, self.spec.rate, np.array(self.spec.reference_x))


def centres(rows: pd.DataFrame, spec: FertilitySpec) -> np.ndarray:
    """The real age that stands for each row: its midpoint, or its exact age."""
    return np.asarray(rows["Age"] + rows.get("ageWidth", spec.width) / 2, dtype=float)


def exposures(rows: pd.DataFrame) -> np.ndarray:
    return np.asarray(parents_in(rows) * rows.get("obsProp", 1.0), dtype=float)


def parents_in(rows: pd.DataFrame) -> np.ndarray:
    """How many parents, or trials, each row adds up; the number 1 if every row is one parent."""
    return np.asarray(rows.get("nParents", rows.get("nTrials", 1.0)), float)
