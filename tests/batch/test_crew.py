"""Tasks that are shared between this process and another."""

import os
import pickle
import time
from functools import partial

import psutil
import pytest

from bafta_pymc.cli.cores import crew_for
from bafta_pymc.utilities.crew import Crew


def meeting(folder):
    """Two tasks that can end only if both are running. Each gives its process's number."""

    def task(own, other):
        (folder / own).touch()
        deadline = time.monotonic() + 60
        while not (folder / other).exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        return os.getpid()

    return [partial(task, "a", "b"), partial(task, "b", "a")]


def results(crew, tasks):
    return [crew.result(future) for future in [crew.start(task) for task in tasks]]


def die_while_sending():
    def half(message, pipe):
        pipe.write(pickle.dumps(message)[:100_000])
        pipe.flush()
        os._exit(1)

    pickle.dump = half
    return bytes(200_000)


def test_both_processes_work_and_the_other_ends_with_the_crew(tmp_path):
    with Crew(1) as crew:
        [other] = set(results(crew, meeting(tmp_path))) - {os.getpid()}
        assert results(crew, [partial(pow, n, 2) for n in range(20)]) == [n**2 for n in range(20)]
    assert not psutil.pid_exists(other)


@pytest.mark.parametrize("failure", [partial(os._exit, 1), partial(divmod, 1, 0), die_while_sending])
def test_what_the_other_process_fails_at_is_done_here(tmp_path, failure):
    here = os.getpid()

    def after(task):
        return "done" if task() == here else failure()

    with Crew(1) as crew:
        assert results(crew, [partial(after, task) for task in meeting(tmp_path)]) == ["done", "done"]


def test_an_error_in_a_task_that_nobody_waits_for_is_raised_at_the_finish():
    with Crew() as crew:
        crew.start(partial(divmod, 1, 0))
        assert results(crew, [int]) == [0]
        with pytest.raises(ZeroDivisionError):
            crew.finish()


def test_a_cancelled_task_is_not_run(tmp_path):
    with Crew() as crew:
        crew.start((tmp_path / "ran").touch).cancel()
        assert results(crew, [int]) == [0]
        crew.start(int)
        crew.finish()
    assert not (tmp_path / "ran").exists()


def test_only_a_ranking_of_a_small_file_is_shared(tmp_path, monkeypatch):
    monkeypatch.setattr("bafta_pymc.cli.cores.spare_bytes", lambda: 3.5e9)
    monkeypatch.setattr("os.environ", {})
    small, large = tmp_path / "small.csv", tmp_path / "large.csv"
    small.write_text("1")
    large.write_text("1" * 200_000)
    assert [crew_for(small, ["All"], cores).others for cores in (1, 2, 16)] == [0, 1, 2]
    assert not crew_for(small, ["gamma"], 2).others
    assert not crew_for(large, ["all"], 2).others
    assert not crew_for(small, ["all"], 2, "a scheduler").others
