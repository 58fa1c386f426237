"""Covariates and random effects, as one sum for every row."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from bafta_pymc.blocks import effects as blocks
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.modelling.inputs import Levels, Tensor, held, picked
from bafta_pymc.modelling.names import Factor, model_name


@dataclass(frozen=True)
class Predictor:
    """The part of a model that a table's other columns add. It encodes any rows as it does the table's."""

    rows: pd.DataFrame
    dim: str
    codings: Sequence[cov.Coding]
    # The name of one vector of coefficients, or of each coefficient.
    coefficients: str | Sequence[str]
    factors: Mapping[Factor, Sequence[Any]] = field(default_factory=dict)
    # Before "covariates", the name of their `pm.Data`.
    prefix: str = ""
    # The age at which slopes make no difference, and what adds to rows any column that follows from the others.
    middle_age: float = 0.0
    completed: Callable[[pd.DataFrame], pd.DataFrame] = lambda rows: rows
    # The second name of any coefficient that has one.
    aliases: Mapping[str, str] = field(default_factory=dict)

    def effects(self, priors: Priors, age: Tensor = None) -> Tensor:
        """Add the coefficients and the random effects to the model in context, and give their sum for each row.

        Args:
            priors: Those that the factory was given.
            age: Each row's age, for any random slopes.
        """
        total = self._of_covariates(priors) if self.codings else 0.0
        for factor, levels in self.factors.items():
            pm.modelcontext(None).add_coord(factor.dim, levels)
            effects = blocks.normal_effects(priors.prefix + factor.effect, priors.variable(factor.sd), dims=factor.dim)
            encode = Levels(factor.column, levels, dim=factor.dim)
            own = picked(effects, held(f"{factor.dim}_index", encode, self.rows, self.dim))
            total += own * (age - priors.number(self.middle_age)) if factor.is_slope else own
        return total

    def _of_covariates(self, priors: Priors) -> Tensor:
        labels = cov.labels(self.codings)
        centres = cov.centres(self.codings)
        if isinstance(self.coefficients, str):
            dim = f"{self.prefix}covariate"
            pm.modelcontext(None).add_coord(dim, labels)
            values = held(f"{dim}s", self._uncentred, self.rows, (self.dim, dim))
            return ((values - priors.number(centres)) * priors.variable(self.coefficients, dim)).sum(axis=-1)
        total = 0.0
        for place, (label, coefficient) in enumerate(zip(labels, self.coefficients, strict=True)):

            def encode(rows: pd.DataFrame, place: int = place) -> np.ndarray:
                return self._uncentred(rows)[:, place]

            values = held(f"covariate_{model_name(label)}", encode, self.rows, self.dim)
            slope = priors.variable(coefficient)
            slope = pm.Deterministic(self.aliases[coefficient], slope) if coefficient in self.aliases else slope
            total += slope * (values - priors.number(centres[place]))
        return total

    def _uncentred(self, rows: pd.DataFrame) -> np.ndarray:
        return np.asarray(cov.design_matrix(self.completed(rows), self.codings) + cov.centres(self.codings))
