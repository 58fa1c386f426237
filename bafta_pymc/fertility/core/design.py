"""Checked rows as the arrays that formulas read. A formula gets the same records with tensors in them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.fertility.core.data import Spec, centres, exposures
from bafta_pymc.tables import covariates as cov

Array = Any  # or a tensor
# Gauss-Legendre nodes and weights on (0, 1), to average a curve over a wide interval.
_nodes, _weights = np.polynomial.legendre.leggauss(5)
NODES, WEIGHTS = (_nodes + 1) / 2, _weights / 2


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

    @classmethod
    def of(cls, rows: pd.DataFrame, spec: Spec) -> Design:
        widths = rows["ageWidth"].to_numpy() if spec.averaged and "ageWidth" in rows else None
        return cls(
            centres(rows, spec) - spec.origin
            if widths is None
            else nodes(rows["Age"].to_numpy() - spec.origin, widths),
            spec.span,
            spec.first,
            cov.codes(rows[spec.group], spec.groups, "group") if spec.group in rows else None,
            cov.design_matrix(rows, spec.covariates) if spec.covariates else None,
            cov.design_matrix(rows, spec.timing) if spec.timing else None,
            tuple(
                cov.codes(rows[name], levels) if name in rows else None for name, levels in spec.random_effects.items()
            ),
        )


@dataclass(frozen=True)
class Counts:
    design: Design
    count: Array
    # How many parents each row adds up, and the log of that times the share for which they were watched.
    parents: Array
    log_exposure: Array

    @classmethod
    def of(cls, rows: pd.DataFrame, spec: Spec) -> Counts:
        return cls(Design.of(rows, spec), rows["nOffspring"].to_numpy(float), parents_in(rows), np.log(exposures(rows)))


def nodes(start: Array, width: Array) -> Array:
    return start + NODES[:, None] * width


def parents_in(rows: pd.DataFrame) -> np.ndarray:
    return np.asarray(rows.get("nParents", 1.0), float)


def distinct(rows: pd.DataFrame, spec: Spec) -> tuple[pd.DataFrame, np.ndarray]:
    """The individual rows that differ in anything the count's likelihood sees, and which of them each row is."""
    covariates = [coding["name"] for coding in (*spec.covariates, *spec.timing)]
    keys = cov.as_list(["Age", "nOffspring", "obsProp", *cov.as_list(spec.group), *covariates, *spec.random_effects])
    cell = rows.groupby(keys, sort=False, observed=True).ngroup().to_numpy()
    return rows.iloc[np.unique(cell, return_index=True)[1]], cell
