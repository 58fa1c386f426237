"""Share tasks between this process and a few others.

A small fit or a plot is mostly Python, which threads cannot share. The other processes import the library while this
one does, so they cost no wait. They are not an executor's, which waits for ever if one dies while it sends a result.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, InvalidStateError, wait
from functools import partial
from typing import IO, Any, NamedTuple, Self

import cloudpickle

from bafta_pymc.utilities.processes import start_python

# A pipe is read in small pieces, and each must wait this long for the interpreter while this process works.
_SECONDS_BETWEEN_THREADS = 2e-4
_SECONDS_BETWEEN_LOOKS = 0.05


class _Task(NamedTuple):
    function: Callable[[], Any]
    pickled: bytes
    future: Future[Any]

    def run_by(self, run: Callable[[], Any]) -> None:
        with contextlib.suppress(InvalidStateError):  # it was cancelled meanwhile
            if not self.future.cancelled():
                self.future.set_result(run())


class Crew:
    """This process works whenever it would wait. With no others, or if they fail, it does everything."""

    def __init__(self, others: int = 0, prepare: Callable[[], None] = lambda: None) -> None:
        self.others = others
        self._prepare = prepare
        self._waiting: queue.LifoQueue[_Task | None] = queue.LifoQueue()
        self._started: list[Future[Any]] = []
        self._closing = contextlib.ExitStack()

    def __enter__(self) -> Self:
        for _ in range(self.others):
            with contextlib.suppress(OSError):  # the system may allow no more processes
                self._recruit()
        return self

    def __exit__(self, *error: object) -> None:
        self._closing.close()

    def start(self, function: Callable[[], Any]) -> Future[Any]:
        """The newest task is taken first, so those that nobody waits for fill the gaps. It can be cancelled."""
        task = _Task(function, cloudpickle.dumps(function) if self.others else b"", Future())
        self._waiting.put(task)
        self._started.append(task.future)
        return task.future

    def as_done(self, futures: Collection[Future[Any]]) -> Iterator[Future[Any]]:
        left = list(futures)
        while left:
            if not any(future.done() for future in left):
                self._work_or_wait(left)
            for future in [future for future in left if future.done()]:
                left.remove(future)
                self._started.remove(future)
                yield future

    def result(self, future: Future[Any]) -> Any:
        return next(self.as_done([future])).result()

    def finish(self) -> None:
        """See every task to its end, and raise the first error."""
        for future in self.as_done(self._started):
            if not future.cancelled():
                future.result()

    def _work_or_wait(self, futures: list[Future[Any]]) -> None:
        try:
            task = self._waiting.get_nowait()
        except queue.Empty:
            wait(futures, _SECONDS_BETWEEN_LOOKS, FIRST_COMPLETED)
            return
        assert task is not None
        try:
            task.run_by(task.function)
        except Exception as error:  # it matters only if the result is wanted
            task.future.set_exception(error)

    def _recruit(self) -> None:
        process = start_python(serve, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)
        self._closing.callback(process.wait)
        self._closing.callback(process.kill)
        self._closing.callback(self._waiting.put, None)
        self._closing.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SECONDS_BETWEEN_THREADS)
        threading.Thread(target=self._feed, args=(process.stdin, process.stdout), daemon=True).start()

    def _feed(self, tasks: IO[bytes], results: IO[bytes]) -> None:
        """After any failure the task goes back, so an error is raised here as if there were no other process."""

        def elsewhere(pickled: bytes) -> Any:
            _send(pickled, tasks)
            return pickle.loads(pickle.load(results))

        task = None
        with contextlib.suppress(Exception), tasks, results:
            elsewhere(cloudpickle.dumps(self._prepare))
            while task := self._waiting.get():
                task.run_by(partial(elsewhere, task.pickled))
        if task:
            self._waiting.put(task)


def serve() -> None:
    """The life of one of the other processes. It ends at its first error, or when its input does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the first process answers Ctrl-C
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a task prints must stay out of the results
    tasks: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    # On Windows, loading a library can wait for ever on a thread that is reading the standard input.
    incoming = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_until_it_fails, args=(lambda: tasks.put(pickle.load(incoming)),)).start()
    _until_it_fails(lambda: _send(cloudpickle.dumps(pickle.loads(tasks.get())()), results))


def _until_it_fails(step: Callable[[], None]) -> None:
    try:
        while True:
            step()
    finally:
        os._exit(0)


def _send(message: bytes, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()
