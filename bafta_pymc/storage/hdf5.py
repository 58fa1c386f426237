"""Write a dataset as a netCDF-4 group, which is HDF5 with a "dimension scale" for each dimension.

xarray's writer opens each array dozens of times, so saving a small fit with it takes as long as sampling it.
"""

from __future__ import annotations

from typing import Any

import h5py
import numpy as np
import xarray as xr

# netCDF's marks for a dimension without labels, and for a variable that only shares a dimension's name.
_UNLABELLED = "This is a netCDF dimension but not a netCDF variable."
_NAMESAKE = "_nc4_non_coord_"
_VALUES_JUDGED = 2000


def write_group(file: h5py.File, name: str, dataset: xr.Dataset) -> None:
    group = file.create_group(name, track_order=True)
    group.attrs.update(dataset.attrs)
    if others := [str(each) for each in dataset.coords if each not in dataset.dims]:
        group.attrs["coordinates"] = " ".join(others)
    scales = {dim: _scale(group, str(dim), dataset) for dim in dataset.dims}
    for title, variable in dataset.variables.items():
        if variable.dims != (title,):
            array = _array(group, f"{_NAMESAKE if title in scales else ''}{title}", variable)
            for axis, dim in zip(array.dims, variable.dims, strict=True):
                axis.attach_scale(scales[dim])


def _scale(group: h5py.Group, dim: str, dataset: xr.Dataset) -> h5py.Dataset:
    size = dataset.sizes[dim]
    is_labelled = dim in dataset.variables and dataset.variables[dim].dims == (dim,)
    scale = _array(group, dim, dataset.variables[dim]) if is_labelled else group.create_dataset(dim, (size,), "f4")
    scale.make_scale(dim if is_labelled else f"{_UNLABELLED}{size:10}")
    return scale


def _array(group: h5py.Group, name: str, variable: xr.Variable) -> h5py.Dataset:
    values, attrs = variable.values, variable.attrs
    if values.dtype.kind in "OU":
        values = values.astype(object).astype(h5py.string_dtype())
    elif values.dtype.kind == "b":  # netCDF has no such type, and this is xarray's way round that
        values, attrs = values.view("i1"), attrs | {"dtype": "bool"}
    array = group.create_dataset(name, data=values, **_filters(values))
    array.attrs.update(attrs)
    return array


def _filters(values: np.ndarray) -> dict[str, Any]:
    """A checksum on all numbers, and compression where it pays: counts, not continuous draws."""
    if values.ndim == 0 or values.size == 0 or values.dtype.kind == "O":
        return {}
    sample = values.flat[:_VALUES_JUDGED]
    is_continuous = sample.dtype.kind == "f" and 2 * len(np.unique(sample)) > len(sample)
    return {"fletcher32": True, **({} if is_continuous else {"compression": "gzip", "compression_opts": 1})}
