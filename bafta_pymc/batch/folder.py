"""A directory of finished fits, from which an interrupted batch resumes."""

from __future__ import annotations

import dataclasses
import hashlib
import os
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.tables.table import Table
from bafta_pymc.utilities.files import PathLike, file_names, write_atomically
from bafta_pymc.version import __version__


class Folder:
    """Beside each fit lies a hidden receipt: digests of the task that made it, and of the file."""

    def __init__(self, directory: PathLike, tables: Iterable[Hashable], models: Iterable[Hashable]) -> None:
        self._directory = Path(directory).expanduser().absolute()
        self._tables, self._models = file_names(tables), file_names(models)
        self._directory.mkdir(parents=True, exist_ok=True)

    def path(self, key: tuple[Hashable, Hashable]) -> Path:
        table, model = self._tables[key[0]], self._models[key[1]]
        return self._directory / (f"{model}.nc" if len(self._tables) == 1 else f"{table}/{model}.nc")

    def holds(self, key: tuple[Hashable, Hashable], digest: str | None) -> bool:
        try:
            return digest is not None and self._receipt(key).read_bytes() == _receipt_for(
                digest, self.path(key).read_bytes()
            )
        except OSError:
            return False

    def keep(self, key: tuple[Hashable, Hashable], digest: str | None, content: bytes) -> Path:
        write_atomically(self.path(key), content)
        write_atomically(self._receipt(key), _receipt_for(digest, content))
        return self.path(key)

    def _receipt(self, key: tuple[Hashable, Hashable]) -> Path:
        return self.path(key).with_name(f".{self.path(key).stem}.task")


def task_digest(*parts: Any) -> str | None:
    """None if something that decides the fit is code, whose effect cannot be known without running it."""
    try:
        return hashlib.sha256(repr(_content([__version__, *parts])).encode()).hexdigest()
    except _Unknowable:
        return None


class _Unknowable(Exception):
    pass


def _receipt_for(digest: str | None, content: bytes) -> bytes:
    return f"{digest} {hashlib.sha256(content).hexdigest()}\n".encode()


def _content(value: Any) -> Any:
    """What decides a fit, in a form that is the same in every process."""
    if isinstance(value, str | os.PathLike):
        return (
            hashlib.sha256(Path(value).expanduser().read_bytes()).hexdigest()
            if os.path.isfile(os.path.expanduser(value))
            else str(value)
        )
    if isinstance(value, Table):
        return _content([value.frame, *value.marks])
    if isinstance(value, pd.DataFrame):
        return (
            list(value.columns),
            [(repr(kind), list(getattr(kind, "categories", ()))) for kind in value.dtypes],
            list(value.index.names),
            hashlib.sha256(pd.util.hash_pandas_object(value).to_numpy()).hexdigest(),
        )
    if isinstance(value, Mapping):
        return [(key, _content(item)) for key, item in value.items()]
    if isinstance(value, list | tuple | range | np.ndarray | pd.Series | pd.Index):
        return [_content(item) for item in value]
    if value is None or isinstance(value, int | float | np.generic):
        return value
    if getattr(value, "is_built_in", False):
        return value.name
    if dataclasses.is_dataclass(value):
        return type(value).__name__, _content(
            {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        )
    if hasattr(value, "owner") or hasattr(value, "output"):  # a PyMC distribution, or a formula's graph
        from bafta_pymc.sampling.graphs.fingerprint import fingerprint

        inputs = getattr(value, "inputs", {})
        graph = fingerprint([getattr(value, "output", value)], list(inputs.values()))
        if graph.is_complete:
            return graph.digest, list(inputs), [_content(np.ravel(tensor.get_value())) for tensor in graph.data]
    raise _Unknowable
