"""Effects for the levels that a fit has not seen, drawn as those of its own levels were."""

from __future__ import annotations

import copy
import zlib
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pytensor.tensor.random.op import RandomVariable

from bafta_pymc.blocks.numeric import Arrays, Tensor
from bafta_pymc.errors import DataError, listed, unknown_name, warn
from bafta_pymc.modelling.inputs import Levels
from bafta_pymc.modelling.pooling import along_walk
from bafta_pymc.results.analysis import Analysis
from bafta_pymc.results.reader import Reader
from bafta_pymc.sampling.records import flat
from bafta_pymc.sampling.roles import walks_in
from bafta_pymc.tables.table import cell_text


def stream(seed: int, *names: object) -> np.random.Generator:
    """The same for the same names, so that a new level is the same in every question."""
    return np.random.default_rng([seed, *(zlib.crc32(cell_text(name).encode()) for name in names)])


def unseen(rows: pd.DataFrame, column: str, labels: Any) -> list[Any]:
    """The column's levels that are not among `labels`, with a note if there are any."""
    values = pd.Index(rows[column].dropna().unique().tolist() if column in rows else [], object)
    if new := values[pd.Index(labels, object).get_indexer(values) < 0].tolist():
        warn(f"The fit has not seen {column} {listed(new)}, so each has new effects, drawn from the model.")
    return new


def reading(analysis: Analysis, rows: pd.DataFrame, seed: int, pooling: str = "partial") -> tuple[Reader, Arrays]:
    """A reader that knows all the levels of `rows`, and the draws for it."""
    reader = copy.copy(analysis.reader)
    model = reader.model
    known = dict[tuple[str, str], list[Any]]()
    walks = walks_in(model, "group") if pooling == "smooth" else {}
    reader = Reader(model, reader.dim, list(walks)) if walks else reader
    draws = flat(analysis.whole_posterior[[rv.name for rv in (*model.free_RVs, *walks)]])
    reader.encoders = dict(reader.encoders)
    for name, levels in reader.encoders.items():
        if not (isinstance(levels, Levels) and levels.dim and (effects := reader.along(levels.dim))):
            continue
        if (key := (levels.column, levels.dim)) not in known:
            new = unseen(rows, levels.column, levels.labels)
            known[key] = [*levels.labels, *new]
            if new and levels.dim == "group" and pooling == "none":
                error = unknown_name("group", new[0], map(str, levels.labels))
                raise DataError(f'{error} Unpooled groups say nothing about a new one: fit with pooling="partial".')
            for rv in (walks if walks and levels.dim == "group" else effects) if new else ():
                drawn = _walked if rv in walks else _drawn
                draws[rv.name] = np.hstack([draws[rv.name], drawn(analysis, rv, draws, levels, new, seed)])
        reader.encoders[name] = replace(levels, labels=known[key])
    return reader, draws


def _drawn(analysis: Analysis, rv: Tensor, draws: Arrays, levels: Levels, new: list[Any], seed: int) -> np.ndarray:
    op, shape = rv.owner.op, draws[rv.name][:, 0].shape
    if not (isinstance(op, RandomVariable) and op.ndim_supp == 0):
        raise DataError(f'The effects "{rv.name}" depend on each other, so no new {levels.column} can be drawn alone.')
    parameters = analysis.reader.parameters(rv.name, draws)
    if any(np.ptp(each, axis=1).any() for each in parameters):
        warn(f"The spread of {rv.name} differs by level. A new {levels.column} has that of {levels.labels[-1]}.")
    last = [each[:, -1] for each in parameters]
    return np.stack([op.rng_fn(stream(seed, rv.name, label), *last, shape) for label in new], axis=1)


def _walked(analysis: Analysis, rv: Tensor, draws: Arrays, levels: Levels, new: list[Any], seed: int) -> np.ndarray:
    if texts := [label for label in new if isinstance(label, str)]:
        raise DataError(
            f"{levels.column} is {listed(texts)}, but smooth groups are numbers such as {levels.labels[0]}."
        )
    times = np.array(levels.labels, float)
    step = walks_in(analysis.reader.model, "group")[rv]
    # The first step is one usual gap long.
    sd = analysis.reader.parameters(step.name, draws)[-1][:, 0]
    path = int(stream(seed, rv.name).integers(2**31))
    steps = (along_walk(draws[rv.name], times, time, stream(seed, rv.name, time), path) for time in new)
    return np.stack([centre + sd * scores for centre, scores in steps], axis=1)
