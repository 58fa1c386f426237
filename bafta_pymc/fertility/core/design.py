"""Checked rows as the arrays that formulas read. A formula gets the same records with tensors in them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.fertility.core.data import FertilitySpec, centres, exposures, parents_in
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.modelling.terms import ages_in, with_age

Array = Any  # or a tensor
# Gauss-Legendre nodes and weights on (0, 1), to average a curve over a wide interval.
_nodes, _weights = np.polynomial.legendre.leggauss(5)
NODES = (_nodes + 1) / 2
WEIGHTS = _weights / 2


@dataclass(frozen=True)
class Design:
    """Where the curve is taken for each row."""

    # (row,), or (node, row) where the curve is averaged over each row's interval.
    x: Array
    span: Array
    first: Array
    # Each row's place among the groups.
    group: Array = None
    # (row, covariate), for those on the curve's level and those on its timing.
    level: Array = None
    timing: Array = None
    # For each random effect, each row's place among its levels. None puts that effect at zero.
    factors: tuple[Array, ...] = ()
    # The x around which parents' slopes turn, if they have any.
    mean_x: Array = None

    @classmethod
    def of(cls, rows: pd.DataFrame, spec: FertilitySpec) -> Design:
        widths = rows["ageWidth"].to_numpy() if spec.averaged and "ageWidth" in rows else None
        return cls(
            centres(rows, spec) - spec.origin
            if widths is None
            else nodes(rows["Age"].to_numpy() - spec.origin, widths),
            spec.span,
            spec.first,
            cov.codes(rows[spec.group], spec.groups, "group") if spec.group in rows else None,
            cov.design_matrix(with_age(rows, centres(rows, spec), spec.covariates), spec.covariates)
            if spec.covariates
            else None,
            cov.design_matrix(rows, spec.timing) if spec.timing else None,
            tuple(
                cov.codes(rows[factor.column], levels) if factor.column in rows else None
                for factor, levels in spec.factors.items()
            ),
            spec.mean_x if "slope" in spec.parent_effects else None,
        )


@dataclass(frozen=True)
class OffspringCounts:
    design: Design
    count: Array
    # How many parents each row adds up, and the log of that times the share for which they were watched.
    parents: Array
    log_exposure: Array
    # Of individual rows. Those of one kind have the same mean; `first_of_kind` is the place of one row of each.
    kind: Array = None
    first_of_kind: Array = None
    # None if every row was watched throughout.
    is_partial: Array = None

    @classmethod
    def of(cls, rows: pd.DataFrame, spec: FertilitySpec) -> OffspringCounts:
        counts = cls(
            Design.of(rows, spec), rows["nOffspring"].to_numpy(float), parents_in(rows), np.log(exposures(rows))
        )
        if "indID" not in rows:
            return counts
        # A parent of unknown age has its own means.
        kind = _kinds(rows, spec, "indID" if spec.age_prior_sd else "Age")
        is_partial = (rows["obsProp"] < 1).to_numpy()
        first = np.unique(kind, return_index=True)[1]
        return replace(counts, kind=kind, first_of_kind=first, is_partial=is_partial if is_partial.any() else None)


def nodes(start: Array, width: Array) -> Array:
    return start + NODES[:, None] * width


def distinct(rows: pd.DataFrame, spec: FertilitySpec) -> tuple[pd.DataFrame, np.ndarray]:
    """The individual rows that differ in anything the count's likelihood sees, and which of them each row is."""
    cell = _kinds(rows, spec, "nOffspring")
    return rows.iloc[np.unique(cell, return_index=True)[1]], cell


def _kinds(rows: pd.DataFrame, spec: FertilitySpec, also: str) -> np.ndarray:
    """A number for each row, shared by those that agree in the column `also` and in all that decides their mean."""
    codings = [*spec.covariates, *spec.timing]
    columns = [name for name in cov.columns_of(codings) if name not in ages_in(codings)]
    columns += [*cov.as_list(spec.group), *(factor.column for factor in spec.factors)]
    keys = cov.as_list(["Age", also, *rows.columns.intersection(["obsProp", "nTrials"]), *columns])
    return np.asarray(rows.groupby(keys, sort=False, observed=True).ngroup(), np.int64)
