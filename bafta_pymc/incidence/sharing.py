"""Dimensions, such as cause of death, whose levels count the events of one population."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from bafta_pymc.cells.data import CellData
from bafta_pymc.errors import DataError, choose
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.tables.columns.totals import drop_totals
from bafta_pymc.tables.headers import words
from bafta_pymc.tables.table import Table

_OF_EVENTS = re.compile(r"\b(?:causes?|diagnos[ei]s|order|icd\w*|diseases?|cancer|histology|intent|mechanism|manner)\b")
_ROUNDING = 0.005


def drop_totals_of_events(table: Table, given: str | Sequence[str] | None) -> None:
    """The total of some causes has their events, but the same exposure as each of them."""
    named = [title for name in cov.as_list(given) for title in table.titled(name)]
    if shared := [title for title in table.spare if title in named or _OF_EVENTS.search(words(title))]:
        drop_totals(table, table.spare, ["events"], kept=[title for title in table.spare if title not in shared])


def shared_dimensions(data: CellData, given: str | Sequence[str] | None, table: Table) -> list[str]:
    same = [dim for dim in data.dims if dim != data.spec.time and _has_one_exposure(data, dim)]
    if given is not None:
        chosen = [choose("dimension", name, data.dims) for name in cov.as_list(given)]
        for dim in (dim for dim in chosen if dim not in same and len(data.spec.labels[dim]) > 1):
            raise DataError(
                f"{table.place}: the exposure differs by {dim}, so its levels share no population. Repeat the whole "
                "exposure in the row of each, or leave it out of shared_exposure=."
            )
        return chosen
    taken = [dim for dim in same if _OF_EVENTS.search(words(dim))]
    for dim in (d for d in data.dims if _OF_EVENTS.search(words(d)) and d not in same and len(data.spec.labels[d]) > 1):
        table.note(
            f"{table.place}: the exposure differs by {dim}, so its levels were taken as separate people, whose rates "
            "are averaged. If they are the same people, repeat the whole exposure in the row of each."
        )
    for dim in (dim for dim in same if dim in taken or dim not in data.spec.ordered):
        start = f"{table.place}: every {dim} has the same exposure"
        table.note(
            f"{start}, so their rates add up in totals. If they are separate people, give shared_exposure=[]."
            if dim in taken
            else f'{start}. If they are the same people, add their rates with shared_exposure=["{dim}"].'
        )
    return taken


def _has_one_exposure(data: CellData, dim: str) -> bool:
    """Among the cells that have a row."""
    exposure = data.population
    axis = data.dims.index(dim)
    most = np.broadcast_to(exposure.max(axis=axis, keepdims=True), exposure.shape)
    is_repeated = ((exposure > 0).sum(axis=axis) > 1).any()
    return bool(is_repeated and np.allclose(exposure[exposure > 0], most[exposure > 0], rtol=_ROUNDING))
