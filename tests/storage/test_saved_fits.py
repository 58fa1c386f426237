"""Saved fits stay readable, and no failure damages one."""

import errno
import json
import os
import shutil

import h5py
import numpy as np
import pytest
import xarray as xr
from support import FIRST_FORMATS, KINDS, ROOT, quick_fit

import bafta_pymc as bp
from bafta_pymc.results.fit import tables_of
from bafta_pymc.storage.netcdf import FORMAT_VERSION, Saved, encode, read

FIXTURES = ROOT / "tests" / "fixtures" / "format_1"


@pytest.mark.parametrize(
    ("kind", "version"), [(k, v) for k in KINDS for v in range(FIRST_FORMATS.get(k, 1), FORMAT_VERSION + 1)]
)
def test_every_format_opens_whole(kind, version, tmp_path):
    """The fixtures were written on both PyMC stacks, and must never be written again."""
    folder = FIXTURES.with_name(f"format_{version}")
    fit, expected = bp.load(folder / f"{kind}.nc"), json.loads((folder / "expected.json").read_text())[kind]
    np.testing.assert_allclose(fit.summary()["mean"], expected["means"])
    assert fit.criteria()["elpd_waic"] == pytest.approx(expected["elpd_waic"])
    assert fit.seed == 1
    assert all(len(table) for table in tables_of(fit).values())
    assert fit.plot("predictive").axes
    assert repr(bp.load(fit.save(tmp_path / "again.nc"))) == repr(fit)


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file(failure, tmp_path, monkeypatch):
    def fail(descriptor):
        raise failure

    path = tmp_path / "fit.nc"
    path.write_bytes(b"the old fit")
    fit = quick_fit("aggregated")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(failure)):
        fit.save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"the old fit"]


def test_truncated_foreign_and_newer_files_get_clear_messages(tmp_path):
    (tmp_path / "cut.nc").write_bytes((FIXTURES / "aggregated.nc").read_bytes()[:20_000])
    (tmp_path / "text.nc").write_text("Age,nParents\n")
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with h5py.File(shutil.copy(FIXTURES / "aggregated.nc", tmp_path / "new.nc"), "r+") as file:
        file.attrs["bafta_format_version"] = 99
    for name, message in {
        "cut": "truncated",
        "text": "not a fit",
        "other": "not a fit",
        "new": "Upgrade",
        "none": "no such file",
    }.items():
        with pytest.raises(bp.DataError, match=message):
            bp.load(tmp_path / f"{name}.nc")


def test_rewriting_a_private_file_keeps_it_private(tmp_path):
    (path := tmp_path / "fit.nc").touch(0o600)
    assert quick_fit("aggregated").save(path).stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("name", ["birth year", "birth\u00a0year", ".", "..", "a/b", "50%20", "a\0b", "年齢"])
def test_any_name_or_label_comes_back_in_its_role(name, tmp_path):
    groups = {
        "variable": xr.Dataset({name: ("row", [1, 2])}),
        "dimension": xr.Dataset({"x": (name, [1, 2])}, {name: [3, 4]}),
        "coordinate": xr.Dataset({"x": ("row", [1, 2])}, {name: ("row", [3, 4]), "year": 2000}),
        "label": xr.Dataset({"x": ("row", [1, 2])}, {"row": np.array([name, "b"], object)}),
    }
    (tmp_path / "fit.nc").write_bytes(encode(Saved({}, {}, groups)))
    for role, group in read(tmp_path / "fit.nc").groups.items():
        xr.testing.assert_identical(group, groups[role])
