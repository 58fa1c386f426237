import shutil
import subprocess

import h5py
import numpy as np
import pytest
import xarray as xr

from bafta_pymc.storage.hdf5 import write_group

GRID = np.arange(6.0).reshape(2, 3)
DATASETS = {
    "numbers": xr.Dataset(
        {kind: (("chain", "draw"), GRID.astype(kind)) for kind in ("float64", "float32", "int8", "uint64", "bool")},
        {"chain": [0, 1], "draw": [0.5, 1.5, 2.5]},
        {"remark": "Größe, 年齢", "count": 3},
    ),
    "not_finite": xr.Dataset({"x": ("row", [np.nan, np.inf, -np.inf, -0.0, 9.969209968386869e36])}),
    "text": xr.Dataset(
        {"a b": (("place", "sex"), GRID)},
        {"place": ("place", np.array(["서울", ""], object), {"note": "[1]"}), "sex": ["f", "male", "nan"]},
    ),
    "equal_lengths": xr.Dataset({"x": (("a", "b"), np.eye(2, k=1)), "y": (("b", "a"), np.eye(2, k=1))}),
    "transposed": xr.Dataset({"x": (("a", "b"), GRID.T), "flags": (("a", "b"), GRID.T > 2)}),
    "scalars": xr.Dataset({"x": 1.5, "flag": True, "word": "é"}),
    "further_coordinates": xr.Dataset({"x": ("row", [1, 2])}, {"age": ("row", [3, 4]), "year": 2000}),
    "flags_as_labels": xr.Dataset({"x": ("bred", [1, 2])}, {"bred": [False, True]}),
    "namesake": xr.Dataset({"age": (("draw", "age"), GRID)}),
    "no_rows": xr.Dataset({"x": (("draw", "row"), np.zeros((2, 0)))}, {"row": np.array([], int)}),
    "nothing": xr.Dataset(),
}


@pytest.fixture
def written(tmp_path):
    with h5py.File(path := tmp_path / "ours.nc", "w", track_order=True) as file:
        for name, dataset in DATASETS.items():
            write_group(file, name, dataset)
    return path


@pytest.mark.parametrize("name", DATASETS)
def test_a_group_reads_back_as_from_xarrays_own_writer(name, written, tmp_path):
    DATASETS[name].to_netcdf(tmp_path / "theirs.nc", group=name, engine="h5netcdf")
    ours, theirs = (xr.load_dataset(path, group=name, engine="h5netcdf") for path in (written, tmp_path / "theirs.nc"))
    xr.testing.assert_identical(ours, DATASETS[name])
    assert list(ours.data_vars) == list(theirs.data_vars)
    assert {key: v.dtype for key, v in ours.variables.items()} == {key: v.dtype for key, v in theirs.variables.items()}


@pytest.mark.skipif(not shutil.which("ncdump"), reason="netCDF's own tools are not installed")
def test_netcdfs_own_library_finds_the_dimensions(written):
    text = subprocess.run(["ncdump", written], capture_output=True, text=True, check=True).stdout
    assert "phony" not in text
    for declared in ("double x(a, b)", "double y(b, a)", "double age(draw, age)", "string place(place)", '"서울"'):
        assert declared in text
