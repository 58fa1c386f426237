"""`bp.fit_many`: a grid of tables and models."""

from __future__ import annotations

import functools
import itertools
import os
import secrets
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bafta_pymc.batch import running
from bafta_pymc.batch.folder import Folder, task_digest
from bafta_pymc.errors import DataError, listed, warn
from bafta_pymc.families.entries import FAMILIES, family_name, package
from bafta_pymc.sampling.progress import progress_bar
from bafta_pymc.tables.reading import Source
from bafta_pymc.utilities import registries
from bafta_pymc.utilities.files import PathLike

Model = Mapping[str, Any] | Callable[..., Any]
# A batch whose files are no larger than this is not read back from them.
_BYTES_HELD_TOO = 200_000_000
Key = tuple[Hashable, Hashable]


def fit_many(
    tables: Mapping[Any, Any] | Sequence[PathLike] | Source,
    models: Mapping[Any, Model] | Sequence[str],
    *,
    family: str = "fertility",
    executor: Any = None,
    workers: int | None = None,
    directory: PathLike | None = None,
    seed: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Batch:
    """Fit every model to every table, one task each. A task's draws are those of `fit` with the same seed.

    Args:
        tables: Tables by name, a list of files, or one table (named "data").
        models: By name, the options of the family's `fit`, or a function of a table and `seed=`.
            For fertility, a list of curves will do, and for survival a list of laws.
        family: Its name, such as "fertility", "survival" or "vital_rates".
        executor: A `concurrent.futures` executor or a Dask client. By default, local processes.
        workers: How many local processes; by default one a core. With 1, the tasks run in this process.
        directory: Keep the fits there, and many not in memory. A later call reuses each fit whose
            table, options and seed are unchanged.
        seed: The seed of every task.
        progress: Whether to show a progress bar.
        options: Further options of `fit`, for every task.

    Returns:
        A `Batch`, which has the fits, and the reason for any that failed.

    Example:
        >>> table = bp.datasets.example("aggregated")
        >>> batch = bp.fit_many(table, ["quadratic", "gamma"], workers=1, seed=1, progress=False)
        >>> bp.compare(batch.fits("data")).index[0]
        'gamma'
    """
    family = family_name(family)
    named = _named(tables)
    if not isinstance(models, Mapping):
        models = {
            name: {FAMILIES[family].choice or "curve": name}
            for name in ([models] if isinstance(models, str) else models)
        }
    if not named or not models:
        raise DataError(f"There are {len(named)} tables and {len(models)} models. Give at least one of each.")
    if "random_seed" in options:
        if seed not in (None, given := options.pop("random_seed")):
            raise DataError(f"seed is {seed} and random_seed is {given}, but they are one option. Give one.")
        seed = given
    progress = options.pop("progressbar", progress)
    folder = None if directory is None else Folder(directory, named, models)
    keys = list(itertools.product(named, models))
    drawn = secrets.randbelow(2**31) if seed is None else seed
    digests = {}
    declared = registries.snapshot()
    options = _settled(options)
    deciding = {name: value for name, value in options.items() if name != "cores"}
    results: dict[Key, Any] = {}
    failures: dict[Key, str] = {}
    resumed, unconverged = [], []
    most_held = _BYTES_HELD_TOO // len(keys) if folder else None

    def tasks() -> Iterator[running.Task]:
        for key in keys:
            table = named[key[0]]
            model = _settled(models[key[1]])
            if folder:
                digests[key] = task_digest(family, table, model, deciding, seed, _named_in(declared, model, options))
                if folder.holds(key, digests[key]):
                    results[key] = folder.path(key)
                    resumed.append(key)
                    continue
            yield (
                key,
                functools.partial(
                    _fit, declared, family, _portable(table), model, {"seed": drawn, **options}, most_held
                ),
            )

    with progress_bar("Fitting", len(keys), progress) as show:
        for key, result, failure in running.run(tasks(), executor, workers):
            if failure is not None:
                failures[key] = failure
            else:
                path = folder and folder.keep(key, digests.pop(key), result.content)
                results[key] = path if result.fit is None else result.fit
                unconverged += [] if result.converged else [key]
            show(len(results) + len(failures))
    failures = {key: failures[key] for key in keys if key in failures}
    if failures:
        key, reason = next(iter(failures.items()))
        warn(f"{len(failures):,} of {len(keys):,} fits failed; see .failures. The first, {key}: {reason}")
    if unconverged:
        warn(f"These fits did not converge: {listed(unconverged)}. See each one's .problems.")
    return Batch(keys, results, failures, resumed)


class Batch(Mapping[Key, Any]):
    """The finished fits, as `batch[table, model]`. Those in a directory are loaded when asked for.

    Attributes:
        failures: Why each task that failed did so.
        resumed: The tasks whose fit was already in the directory.
    """

    def __init__(
        self, keys: Sequence[Key], results: dict[Key, Any], failures: dict[Key, str], resumed: list[Key]
    ) -> None:
        self._keys, self._results, self.failures, self.resumed = keys, results, failures, resumed

    def fits(self, table: Hashable = "data") -> dict[Any, Any]:
        """One table's fits by model, as `bp.compare` takes them.

        Args:
            table: Its name in the batch.
        """
        if table not in (names := dict.fromkeys(key[0] for key in self._keys)):
            raise DataError(f"There is no table {table!r}. The tables are: {listed(names)}.")
        return {key[1]: self[key] for key in self if key[0] == table}

    def summary(self) -> pd.DataFrame:
        """Every fit's `summary`, indexed by table, model and parameter, with whether it converged."""
        rows = {key: fit.summary().assign(converged=fit.converged) for key, fit in self.items()}
        return pd.concat(rows, names=["table", "model", "parameter"]) if rows else pd.DataFrame()

    def __getitem__(self, key: Key) -> Any:
        from bafta_pymc.families.loading import load

        if key in self.failures:
            raise KeyError(f"{key} failed: {self.failures[key]}")
        result = self._results[key]
        return load(result) if isinstance(result, Path) else result

    def __contains__(self, key: object) -> bool:
        return key in self._results

    def __iter__(self) -> Iterator[Key]:
        return (key for key in self._keys if key in self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return f"Batch of {len(self):,} fits ({len(self.resumed):,} resumed) and {len(self.failures):,} failures"


def _named(tables: Any) -> Mapping[Any, Any]:
    if isinstance(tables, Mapping):
        return tables
    if not isinstance(tables, list | tuple):
        return {"data": tables}
    names = [Path(table).stem if isinstance(table, str | os.PathLike) else place for place, table in enumerate(tables)]
    if len(set(names)) < len(names):
        raise DataError(f"Two of the files share a name ({listed(names)}). Give the tables by name, in a dict.")
    return dict(zip(names, tables, strict=True))


def _portable(table: Any) -> Any:
    """A worker may have another working directory."""
    return Path(table).expanduser().absolute() if isinstance(table, str | os.PathLike) else table


def _settled(model: Any) -> Any:
    """With the formulas of any curve or likelihood as they are here and now, since a worker's might differ."""
    if callable(model):
        return model
    return {name: value.frozen() if hasattr(value, "frozen") else value for name, value in model.items()}


def _named_in(declared: registries.Snapshot, model: Model, options: Mapping[str, Any]) -> list[Any]:
    """The registered declarations that a task asks for by name."""
    asked = {} if callable(model) else {**options, **model}
    return [
        each
        for kind in declared
        for name, each in declared[kind].items()
        if name.lower() == str(asked.get(kind)).lower()
    ]


@dataclass
class _Done:
    converged: bool
    # None if it is too large to be held beside its file.
    fit: Any
    # Its file's, if that was asked for: a worker need not see the directory.
    content: bytes | None


def _fit(
    declared: registries.Snapshot,
    family: str,
    table: Any,
    model: Model,
    options: Mapping[str, Any],
    most_held: int | None,
) -> _Done:
    """With `most_held`, it also gives the content of the fit's file."""
    with registries.borrowing(declared):
        if callable(model):
            result = model(table, **options)
        else:
            result = package(family).fit(table, **{"cores": 1, "progress": False, **options, **model})
    converged = getattr(result, "converged", True) is not False
    if most_held is None:
        return _Done(converged, result, None)
    from bafta_pymc.results.fit import encoded

    content = bytes(encoded(result))
    return _Done(converged, result if len(content) <= most_held else None, content)
