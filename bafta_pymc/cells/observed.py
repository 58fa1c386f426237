"""A source of figures about the cells. A family declares each of its data models in a subclass."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bafta_pymc.tables.table import Names, Table

Array = Any  # or a tensor
# The rows that have it, the column to quote, and what is wrong.
Fault = tuple[np.ndarray, str, str]


@dataclass(frozen=True)
class Observed:
    """One source. An observation covers one or more cells, and each such (observation, cell) is a pair."""

    name: str
    spec: dict[str, Any]
    rows: pd.DataFrame
    # Each observation's position along each of the source's dimensions.
    codes: dict[str, np.ndarray]
    pair_row: np.ndarray
    pair_cell: np.ndarray  # a position in the flat grid
    pair_share: np.ndarray
    # What divides an estimate to make it a prevalence or a rate.
    unit: np.ndarray

    # The standard columns, of which the first holds the values observed.
    columns: ClassVar[Names]
    # Whether it sees the probability itself, as a census does, and whether it has noise of an unknown size.
    sees_probability: ClassVar[bool] = False
    has_noise: ClassVar[bool] = False

    @property
    def value_column(self) -> str:
        return next(iter(self.columns))

    @property
    def value(self) -> np.ndarray:
        return self.rows[self.value_column].to_numpy(float)

    @property
    def size(self) -> np.ndarray:
        """What its likelihood needs besides: the trials, the exposure or an SD."""
        return self.rows[list(self.columns)[-1]].to_numpy(float)

    @property
    def divisor(self) -> np.ndarray:
        return self.unit

    @property
    def direct(self) -> np.ndarray:
        """The prevalence or the rate that each observation shows on its own."""
        return self.value / self.divisor

    @property
    def is_absent(self) -> np.ndarray:
        return np.asarray(np.isnan(self.value))

    @property
    def has_whole_values(self) -> bool:
        return False

    @property
    def is_single(self) -> np.ndarray:
        """Whether each pair is its observation's only one."""
        return np.bincount(self.pair_row)[self.pair_row] == 1

    @property
    def bias_dims(self) -> list[str] | None:
        return self.spec.get("bias")

    @staticmethod
    def read(table: Table, column: str) -> np.ndarray:
        return table.numbers(column, blank=True)

    @staticmethod
    def options(name: str, declared: Any, dims: list[str]) -> dict[str, Any]:
        """What a saved fit keeps of the user's declaration."""
        return {}

    def with_values(self, values: np.ndarray) -> pd.DataFrame:
        """Its table, had it shown these."""
        return self.rows.assign(**{self.value_column: values})

    def faults(self, used: np.ndarray) -> list[Fault]:
        return []

    @staticmethod
    def logp(p: Array, value: Array, size: Array, unit: Array, bias: Array, noise: Array) -> Array:
        raise NotImplementedError

    @staticmethod
    def draw(p: Array, size: Array, unit: Array, bias: Array, noise: Array, rng: np.random.Generator) -> np.ndarray:
        raise NotImplementedError

    def variance_of_direct(self, p: np.ndarray) -> np.ndarray:
        """As far as it is known, if the true value is `p`."""
        return np.zeros(len(p))

    def clipped_direct(self) -> np.ndarray:
        """Kept away from the ends of its range, so that it has a logit or a log."""
        raise NotImplementedError
