"""A table's columns as a model's `pm.Data`, and how any other rows are put in their place."""

from __future__ import annotations

import functools
import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bafta_pymc.errors import DataError, unknown_name
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.modelling.names import model_name

Tensor = Any
Encoder = Callable[[pd.DataFrame], np.ndarray]
# The index of no level, whose effect is the typical one.
TYPICAL = -1


@dataclass(frozen=True)
class Levels:
    """Each row's place among the levels of a column. Without the column, or for another level, it is `TYPICAL`."""

    column: str
    labels: Sequence[Any]
    # What a level is called, where no level is typical and so every row needs a known one.
    needed: str = ""
    # The model's dimension for the levels, if its effects can be drawn for new ones.
    dim: str = ""
    # Whether the factory itself indexes with it, so that `TYPICAL` needs a place among the draws.
    is_bare: bool = False

    def __call__(self, rows: pd.DataFrame) -> np.ndarray:
        if self.needed:
            return cov.codes(rows[self.column], self.labels, self.needed)
        if self.column not in rows:
            return np.full(len(rows), TYPICAL)
        return pd.Index(self.labels).get_indexer(pd.Index(np.asarray(rows[self.column], object))).astype(np.int64)


@dataclass
class Wiring:
    """What the library noted while a model was being built."""

    # By the name of each `pm.Data`.
    encoders: dict[str, Encoder] = field(default_factory=dict)
    # Tensors that a family's results read, where no observed variable shows them.
    marks: dict[str, Tensor] = field(default_factory=dict)


_WIRINGS: weakref.WeakKeyDictionary[Any, Wiring] = weakref.WeakKeyDictionary()


def wiring(model: pm.Model | None = None) -> Wiring:
    return _WIRINGS.setdefault(pm.modelcontext(model).root, Wiring())


def held(name: str, encode: Encoder, rows: pd.DataFrame, dims: str | tuple[str, ...] | None) -> Tensor:
    """A `pm.Data` in the model in context, which several parts of it may ask for."""
    model = pm.modelcontext(None)
    encoders = wiring().encoders
    if (whole_name := model.name_for(name)) not in encoders:
        if whole_name in model.named_vars or name in model.coords:
            raise DataError(f'The model has two things called "{name}". Rename the column or the parameter.')
        pm.Data(name, encode(rows), dims=dims)
        encoders[whole_name] = encode
    return model[whole_name]


def picked(effects: Tensor, index: Tensor, typical: float = 0.0) -> Tensor:
    """Each row's effect. The last place, which `TYPICAL` points to, has the typical one."""
    return pt.concatenate([effects, pt.as_tensor(np.array([typical]))])[index]


class Inputs:
    """What every family's data offer to a factory.

    Attributes:
        rows: The checked table. For a factory of your own it has the unused columns too.
        dim: The model's dimension for the rows.
        coords: The labels of the model's dimensions, for `pm.Model`.
    """

    def __init__(self, rows: pd.DataFrame, dim: str, coords: Mapping[str, Any]) -> None:
        self.rows = rows
        self.dim = dim
        self.coords = dict(coords)

    def column(self, name: str, usual: float | None = None) -> Tensor:
        """A column of numbers as a `pm.Data` of that name, in the table's units.

        Args:
            name: A standard column, or any other of the table.
            usual: If every row has this value, or the column is absent, the `pm.Data` is that one number.
        """
        rows = self.rows
        if name not in rows and usual is None:
            raise unknown_name("column", name, map(str, rows.columns))
        if name in rows and not (pd.api.types.is_numeric_dtype(rows[name]) and rows[name].notna().all()):
            raise DataError(
                f"The column {name} has text or gaps. Fill any gaps, and read categories with data.index({name!r})."
            )
        is_usual = usual is not None and bool(np.all(rows.get(name, usual) == usual))
        encode = functools.partial(_one_number if is_usual else _numbers, name, usual)
        return held(model_name(name), encode, rows, None if is_usual else self.dim)

    def columns(self, *names: str) -> tuple[Tensor, ...]:
        """Several columns, each as `column` gives it.

        Args:
            *names: Their standard names, or any other titles of the table.
        """
        return tuple(map(self.column, names))

    def index(self, name: str) -> Tensor:
        """Each row's place among a column's levels, which become the model's dimension `name` + "_level".

        Args:
            name: The column, which must have no gaps.
        """
        rows = self.rows
        if name not in rows:
            raise unknown_name("column", name, map(str, rows.columns))
        if gaps := int(rows[name].isna().sum()):
            raise DataError(
                f"The column {name} is blank in {gaps:,} row(s), which then have no level. "
                "Give them a level of their own, or leave them out."
            )
        dim = f"{model_name(name)}_level"
        model = pm.modelcontext(None)
        if dim not in model.coords:
            model.add_coord(dim, sorted(rows[name].unique().tolist()))
        return held(f"{dim}_index", Levels(name, model.coords[dim], dim=dim, is_bare=True), rows, self.dim)


@dataclass(frozen=True)
class Groups:
    """The groups that each have their own curve or law."""

    column: str
    labels: Sequence[Any]
    pooling: str
    data: Inputs

    def index(self) -> Tensor:
        return held("group_index", Levels(self.column, self.labels, "group", "group"), self.data.rows, self.data.dim)


def _numbers(name: str, usual: float | None, rows: pd.DataFrame) -> np.ndarray:
    return rows[name].to_numpy(float) if usual is None or name in rows else np.full(len(rows), usual)


def _one_number(name: str, usual: float | None, rows: pd.DataFrame) -> np.ndarray:
    values = np.unique(_numbers(name, usual, rows))
    if len(values) > 1:
        raise DataError(f"{name} was the same in every fitted row, so it must be here too. Take one value at a time.")
    return np.asarray(values[0])
