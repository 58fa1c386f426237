"""The examples, and downloads from a loopback server."""

import functools
import hashlib
import http.server
import threading

import pandas as pd
import pytest
from support import ROOT, SHARED, needs_shared, python

import bafta_pymc as bp
from bafta_pymc import datasets

CONTENT = b"Age,nParents,nOffspring\n1,2,3\n"


@pytest.mark.long
def test_examples_are_what_their_generator_writes(tmp_path):
    python(ROOT / "data" / "generate.py", tmp_path, check=True)
    assert (tmp_path / "simulated_map.geojson").read_text() == datasets.example_path("map").read_text()
    assert {path.name for path in tmp_path.glob("*.csv")} == {path.name for path in (ROOT / "data").glob("*.csv")}
    for path in tmp_path.glob("*.csv"):
        assert datasets.example(path.stem).attrs["simulated"]
        pd.testing.assert_frame_equal(pd.read_csv(path), pd.read_csv(datasets.example_path(path.stem)))


@pytest.fixture
def served(tmp_path, monkeypatch):
    file = tmp_path / "site" / "owner" / "repository" / "commit" / "data" / "tiny.csv"
    file.parent.mkdir(parents=True)
    file.write_bytes(CONTENT)
    server = http.server.HTTPServer(
        ("127.0.0.1", 0), functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "site")
    )
    threading.Thread(target=server.serve_forever, daemon=True).start()
    entry = (
        datasets._Repository("owner/repository", "commit", "data", "credit"),
        "tiny.csv",
        hashlib.sha256(CONTENT).hexdigest(),
    )
    monkeypatch.setitem(datasets._PUBLISHED, "tiny", entry)
    monkeypatch.setattr(datasets, "_HOST", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("BAFTA_DATA_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield file
    server.shutdown()
    server.server_close()


def test_a_download_is_cached(served):
    assert datasets.published("tiny").to_numpy().tolist() == [[1, 2, 3]]
    served.unlink()
    assert datasets.published("tiny").attrs["credit"] == "credit"


def test_a_changed_or_missing_file_says_what_to_put_where(served):
    served.write_bytes(b"something else")
    with pytest.raises(bp.DataError, match="not the published file"):
        datasets.published("tiny")
    served.unlink()
    with pytest.raises(bp.DataError, match=r"Get it from http.*and put it at .*repository.tiny\.csv"):
        datasets.published("tiny")


@needs_shared
@pytest.mark.parametrize("name", datasets._PUBLISHED)
def test_published_files_match_their_hashes(name):
    repository, file, _ = datasets._PUBLISHED[name]
    if not (SHARED / "data" / "published" / repository.name.split("/")[1] / file).exists():
        pytest.skip(f"there is no local copy of {file}")
    assert len(datasets.published(name))


def test_the_orcas_codes_become_a_studbook(tmp_path):
    rows = "X,animal,birth,death,pod,mom,sexF1M2\n1,A1,1960,2001,P,,1\n2,A2,1980,,P,A1,2\n3,A3,1985,1986,P,A1,0\n"
    (path := tmp_path / "whales.csv").write_text(rows)
    whales = datasets._tidy_orcas(path)
    assert whales["Sex"].tolist() == ["F", "M", "U"]
    counts = bp.read_records(whales, start=1976, end=2005).aggregated()
    assert counts[["nParents", "nOffspring"]].sum().tolist() == [25, 2]
