"""A batch's local processes, when one of them or their caller dies."""

import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time

import psutil
import pytest

import bafta_pymc as bp

pytestmark = pytest.mark.long


def soon(condition):
    deadline = time.monotonic() + 30
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_large_result_does_not_hang_a_dying_worker(tmp_path, monkeypatch):
    def die_in_any_long_message(size, seed):
        from multiprocessing.connection import Connection

        def send(connection, message, *_):
            os.write(connection.fileno(), bytes(message)[:50_000])
            if len(message) > 50_000:
                os._exit(1)

        Connection._send = send
        return bytes(size)

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    batch = bp.fit_many([200_000, 300_000], {"m": die_in_any_long_message}, workers=2, progress=False)
    assert list(map(len, batch.values())) == [200_000, 300_000]
    assert not list(tmp_path.glob("bafta-*"))


def test_a_result_arrives_even_if_it_cannot_be_written(tmp_path, monkeypatch):
    def lose_the_folder(size, seed):
        shutil.rmtree(*tmp_path.glob("bafta-*"))
        return bytes(size)

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert len(bp.fit_many([200_000], {"m": lose_the_folder}, workers=2, progress=False)[0, "m"]) == 200_000


def test_the_only_task_left_cannot_kill_the_caller():
    caller = os.getpid()
    batch = bp.fit_many([0], {"m": lambda table, seed: os.getpid() == caller or os._exit(1)}, workers=2)
    assert list(batch.failures) == [(0, "m")]


def test_a_death_among_large_tasks_leaves_no_thread():
    before = set(threading.enumerate())
    tables = [bytes(2_000_000 + n) for n in range(4)]
    batch = bp.fit_many(tables, {"m": lambda table, seed: len(table) % 4 or os._exit(1)}, workers=2, progress=False)
    assert list(batch.values()) == [1, 2, 3]
    assert soon(lambda: set(threading.enumerate()) <= before)


def test_a_result_that_cannot_be_read_fails_alone():
    class Unreadable:
        def __reduce__(self):
            return divmod, (1, 0)

    batch = bp.fit_many([0, 1], {"m": lambda n, seed: n or Unreadable()}, workers=2, progress=False)
    assert list(batch.values()) == [1]
    assert "ZeroDivisionError" in batch.failures[0, "m"]


def test_workers_ignore_the_working_folder_and_end_with_a_killed_caller(tmp_path):
    (tmp_path / "queue.py").write_text("raise SystemExit(1)")
    task = "lambda n, seed: print(os.getpid(), flush=True) or time.sleep(60)"
    script = f"import os, time, bafta_pymc as bp; bp.fit_many([0], dict(m={task}), workers=2, progress=False)"
    options = {"cwd": tmp_path, "env": os.environ | {"TMPDIR": str(tmp_path)}, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-P", "-c", script], **options) as caller:
        worker = psutil.Process(int(caller.stdout.readline()))
        assert list(tmp_path.glob("bafta-*"))
        caller.kill()
        assert soon(lambda: has_ended(worker))
    assert not list(tmp_path.glob("bafta-*"))
