"""`fit_many` on processes, threads and a Dask cluster."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymc as pm
import pytest
from distributed import Client, LocalCluster
from support import QUICK, example, quick_fit

import bafta_pymc as bp
from bafta_pymc.batch.folder import Folder


def assert_same_draws(fit):
    np.testing.assert_array_equal(fit.idata.posterior["b0"], quick_fit("aggregated").idata.posterior["b0"])


@pytest.mark.long
def test_processes_record_failures_and_a_crash_without_losing_the_rest():
    tables = {"good": example("aggregated"), "bad": example("aggregated").assign(nOffspring=-1)}
    with pytest.warns(bp.BaftaWarning, match="1 of 2 fits failed"):
        batch = bp.fit_many(tables, ["gamma"], workers=2, **QUICK)
    assert "nOffspring is -1" in batch.failures["bad", "gamma"]
    assert_same_draws(batch["good", "gamma"])
    crashing = bp.fit_many({n: n for n in range(8)}, {"m": lambda n, seed: os._exit(1) if n == 6 else n}, workers=2)
    assert list(crashing.values()) == [0, 1, 2, 3, 4, 5, 7]
    assert list(crashing.failures) == [(6, "m")]


@pytest.mark.long
def test_a_directory_resumes_only_what_is_unchanged(tmp_path):
    def run(table, scale=2):
        models = {
            "gamma": {"curve": "gamma"},
            "a/b": {"curve": "quadratic", "priors": {"b0": pm.HalfNormal.dist(scale)}},
        }
        with ThreadPoolExecutor(2) as threads:
            return bp.fit_many(table, models, executor=threads, directory=tmp_path, **QUICK)

    table = example("aggregated")
    assert_same_draws(run(table)["data", "gamma"])
    assert len(run(table).resumed) == 2
    assert run(table, scale=3).resumed == [("data", "gamma")]
    (tmp_path / "gamma.nc").write_bytes(b"damaged")
    assert run(table, scale=3).resumed == [("data", "a/b")]
    changed = run(table.head(12), scale=3)
    assert not changed.resumed
    assert len(changed.summary()) == 8


@pytest.mark.long
def test_a_dask_cluster_survives_a_worker_killed_midway(tmp_path):
    def fit_or_die_once(table, **options):
        if not (tmp_path / "killed").exists() and len(table) == 14:
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), 9)
        return bp.fertility.fit(table, curve="gamma", **options)

    tables = {rows: example("aggregated").head(rows) for rows in range(11, 17)}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        batch = bp.fit_many(tables, {"gamma": fit_or_die_once}, executor=client, directory=tmp_path, **QUICK)
        laws = bp.fit_many(example("lifespans"), ["Weibull"], family="survival", executor=client, **QUICK)
    here = bp.survival.fit(example("lifespans"), law="Weibull", **QUICK)
    np.testing.assert_array_equal(laws["data", "Weibull"].summary(), here.summary())
    assert (tmp_path / "killed").exists()
    assert (len(batch), batch.failures) == (6, {})
    assert_same_draws(batch[16, "gamma"])


def test_no_two_labels_share_a_file_on_any_disk(tmp_path):
    labels = [("a_b", "c"), ("a", "b_c"), "a_b_c", "Lion", "lion", "CON", "nul", 1, "1", 2, "", "..", "é", "e\u0301"]
    folder = Folder(tmp_path, labels, labels)
    paths = [folder.path((table, model)).relative_to(tmp_path) for table in labels for model in labels]
    assert len({str(path).lower() for path in paths}) == len(labels) ** 2
    assert not {part.lower().removesuffix(".nc") for path in paths for part in path.parts} & {"con", "nul", ".."}
    assert folder.path((2, "a_b_c")) == tmp_path / "2" / "a_b_c.nc"
