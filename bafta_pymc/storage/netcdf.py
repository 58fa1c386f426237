"""The saved form of a fit: one netCDF file. docs/saved-fits.md describes the format."""

from __future__ import annotations

import io
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from bafta_pymc.errors import DataError
from bafta_pymc.storage import labels
from bafta_pymc.storage.hdf5 import write_group
from bafta_pymc.utilities.files import PathLike

FORMAT_VERSION = 3
_VERSION_KEY = "bafta_format_version"
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_TABLE = "table_"
_LABELS = "bafta_labels"


@dataclass(frozen=True)
class Saved:
    description: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    groups: dict[str, xr.Dataset]
    version: int = FORMAT_VERSION


def encode(saved: Saved) -> memoryview:
    """The file's content."""
    groups = {name: _escaped(_with_plain_labels(group)) for name, group in saved.groups.items()}
    groups |= {f"{_TABLE}{place}": _from_table(name, table) for place, (name, table) in enumerate(saved.tables.items())}
    # HDF5 can crash when a disk fills under it, so it only ever writes to memory.
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", track_order=True) as file:
        file.attrs.update({_VERSION_KEY: FORMAT_VERSION, "bafta_fit": labels.dumps(saved.description)})
        for name, group in groups.items():
            write_group(file, name, group)
    return buffer.getbuffer()


def read(path: PathLike) -> Saved:
    path = Path(path).expanduser()
    if not path.is_file():
        raise DataError(f"{path}: there is no such file. Check the path.")
    foreign = DataError(f"{path} is not a fit saved by bafta-pymc. Give a file that fit.save() wrote.")
    with path.open("rb") as file:
        if not _HDF5_SIGNATURE.startswith(file.read(8)):
            raise foreign
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as tree:
            if _VERSION_KEY not in tree.attrs:
                raise foreign
            if (version := int(tree.attrs[_VERSION_KEY])) > FORMAT_VERSION:
                raise DataError(
                    f"{path} was saved in format version {version} by a newer bafta-pymc; "
                    f"this one reads up to version {FORMAT_VERSION}. Upgrade bafta-pymc."
                )
            groups = {name: child.to_dataset().load().drop_encoding() for name, child in tree.children.items()}
            description = labels.loads(tree.attrs["bafta_fit"])
        tables = dict(_to_table(groups.pop(name)) for name in sorted(groups) if name.startswith(_TABLE))
        groups = {name: _with_own_labels(_renamed(group, unquote)) for name, group in groups.items()}
        return Saved(description, tables, groups, version)
    except DataError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError, TypeError) as error:
        raise damaged(path, error) from error


def damaged(path: PathLike, cause: Exception) -> DataError:
    return DataError(f"{path} is truncated or damaged ({cause}). Copy it again from its source, or refit.")


def _escaped(group: xr.Dataset) -> xr.Dataset:
    """Names come from users' columns. A slash or a lone dot is a path in netCDF, and spaces part its coordinates."""
    listed = set(group.coords) - set(group.dims)

    def escape(name: str) -> str:
        reserved = r"[%/\0]|\A\.\Z" + r"|\s" * (name in listed)
        return re.sub(reserved, lambda found: "".join(f"%{byte:02X}" for byte in found[0].encode()), name)

    return _renamed(group, escape)


def _with_plain_labels(group: xr.Dataset) -> xr.Dataset:
    """NetCDF has no type for labels such as periods and intervals, so it gets their text, with the labels beside it."""
    for dim, index in group.indexes.items():
        if index.dtype.kind in "OMm":
            kept = [labels.storable(label) for label in index]
            texts = [str(label).replace("\0", "\N{REPLACEMENT CHARACTER}") for label in index]
            are_plain = all(isinstance(label, str) and "\0" not in label for label in kept)
            attrs = {} if are_plain else {_LABELS: labels.dumps(kept)}
            group = group.assign_coords({dim: (dim, np.array(texts, object), attrs)})
    return group


def _with_own_labels(group: xr.Dataset) -> xr.Dataset:
    kept = {dim: group[dim].attrs[_LABELS] for dim in group.indexes if _LABELS in group[dim].attrs}
    return group.assign_coords({dim: pd.Index(labels.loads(text)).to_numpy() for dim, text in kept.items()})


def _renamed(group: xr.Dataset, rename: Any) -> xr.Dataset:
    names: Mapping[Any, str] = {name: rename(name) for name in {*group.variables, *group.dims}}
    return group.rename({old: new for old, new in names.items() if old != new})


def _from_table(name: str, table: pd.DataFrame) -> xr.Dataset:
    """Numbers as they are; anything else as codes into a list of labels."""
    variables = {}
    columns = []
    for place, (title, column) in enumerate([(None, table.index.to_series()), *table.items()]):
        levels = None
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub":
            values = column.to_numpy()
        else:
            values, distinct = pd.factorize(column)
            levels = [labels.storable(label) for label in distinct]
        variables[f"column_{place}"] = ("table_row", values)
        columns.append({"title": title, "labels": levels})
    return xr.Dataset(variables, attrs={"name": name, "columns": labels.dumps(columns)})


def _to_table(group: xr.Dataset) -> tuple[str, pd.DataFrame]:
    columns = {}
    for place, column in enumerate(labels.loads(group.attrs["columns"])):
        values = group[f"column_{place}"].values
        levels = column["labels"]
        columns[column["title"]] = values if levels is None else np.array([*levels, None], dtype=object)[values]
    index = columns.pop(None)
    return group.attrs["name"], pd.DataFrame(columns, index=index)
