"""Share tasks between this process and a few others.

A small fit or a plot is mostly Python, which threads cannot share. The other processes import the library while this
one does, so they cost no wait.
"""

from __future__ import annotations

import contextlib
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, NamedTuple, Self

import cloudpickle
import psutil

# A pipe is read in small pieces, and each must wait this long for the interpreter while this process works.
_SECONDS_BETWEEN_THREADS = 2e-4
_SECONDS_BETWEEN_LOOKS = 0.05


class _Task(NamedTuple):
    function: Callable[[], Any]
    pickled: bytes
    future: Future[Any]


class Crew:
    """This process works whenever it would wait. With no others, or if they fail, it does everything."""

    def __init__(self, others: int = 0, prepare: Callable[[], None] = lambda: None) -> None:
        self.others = others
        self._prepare = prepare
        self._waiting: queue.LifoQueue[_Task | None] = queue.LifoQueue()
        self._unclaimed: list[Future[Any]] = []
        self._closing = contextlib.ExitStack()

    def __enter__(self) -> Self:
        for _ in range(self.others):
            with contextlib.suppress(OSError, NotImplementedError):  # some systems allow no more processes
                self._recruit()
        return self

    def __exit__(self, *error: object) -> None:
        self._closing.close()

    def start(self, function: Callable[[], Any]) -> Future[Any]:
        """The newest task is taken first, so those that nobody waits for fill the gaps."""
        task = _Task(function, cloudpickle.dumps(function) if self.others else b"", Future())
        self._waiting.put(task)
        self._unclaimed.append(task.future)
        return task.future

    def as_done(self, futures: Collection[Future[Any]]) -> Iterator[Future[Any]]:
        left = list(futures)
        while left:
            if not any(future.done() for future in left):
                self._work_or_wait(left)
            for future in [future for future in left if future.done()]:
                left.remove(future)
                self._unclaimed.remove(future)
                yield future

    def results(self, functions: Iterable[Callable[[], Any]]) -> list[Any]:
        futures = [self.start(function) for function in functions]
        results = {future: future.result() for future in self.as_done(futures)}
        return [results[future] for future in futures]

    def finish(self) -> None:
        """See every task to its end."""
        list(self.as_done(self._unclaimed))

    def _work_or_wait(self, futures: list[Future[Any]]) -> None:
        try:
            task = self._waiting.get_nowait()
        except queue.Empty:
            wait(futures, _SECONDS_BETWEEN_LOOKS, FIRST_COMPLETED)
            return
        assert task is not None
        task.future.set_result(task.function())

    def _recruit(self) -> None:
        import loky

        process = loky.ProcessPoolExecutor(1)
        self._closing.callback(process.shutdown, kill_workers=True)
        ready = process.submit(_get_ready, self._prepare, os.getpid())
        self._closing.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SECONDS_BETWEEN_THREADS)
        self._closing.callback(self._waiting.put, None)
        threading.Thread(target=self._feed, args=(process, ready), daemon=True).start()

    def _feed(self, process: Any, ready: Future[None]) -> None:
        """After any failure the task goes back, so an error is raised here as if there were no other process."""
        if ready.exception():
            return
        while task := self._waiting.get():
            try:
                result = cloudpickle.loads(process.submit(_run, task.pickled).result())
            except Exception:
                self._waiting.put(task)
                return
            task.future.set_result(result)


def _get_ready(prepare: Callable[[], None], parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    prepare()


def _end_with(parent: int) -> None:
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(1)
    os._exit(1)


def _run(pickled: bytes) -> bytes:
    return bytes(cloudpickle.dumps(cloudpickle.loads(pickled)()))
