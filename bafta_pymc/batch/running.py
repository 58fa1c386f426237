"""Run tasks on an executor, a few at a time, so that no failure loses the rest."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from typing import Any

import cloudpickle

from bafta_pymc.batch.pool import Submit, content_of, local_pool
from bafta_pymc.errors import DataError, quiet, whole_number
from bafta_pymc.utilities.crew import Crew

Task = tuple[Hashable, Callable[[], Any]]
# The task's key, and its result or else why it failed.
Outcome = tuple[Any, Any, str | None]
_LEAST_IN_FLIGHT = 32


def run(tasks: Iterable[Task], executor: Any, workers: int | None) -> Iterator[Outcome]:
    """Outcomes as they come. Only the tasks in flight are held in memory, except by a crew, whose tasks are few."""
    if isinstance(executor, Crew):
        keys = {executor.start(functools.partial(_attempt, task)): key for key, task in tasks}
        for future in executor.as_done(keys):
            result, failure = future.result()
            yield keys[future], result, failure
        return
    if executor is not None:
        if not hasattr(executor, "submit"):
            raise DataError(f"executor is {executor!r}. Give a concurrent.futures executor or a Dask client.")
        threads = getattr(executor, "_max_workers", 0)
        if hasattr(executor, "get_executor"):  # a Dask client
            threads = sum(executor.nthreads().values())
            executor = executor.get_executor(pure=False)
        submit: Submit = functools.partial(executor.submit, _on_worker)
        yield from _on(submit, iter(tasks), max(3 * threads, _LEAST_IN_FLIGHT), None)
        return
    import loky

    count = loky.cpu_count() if workers is None else whole_number("workers", workers, 1)
    waiting = iter(tasks)
    first = list(itertools.islice(waiting, count))
    waiting = itertools.chain(first, waiting)
    if count == 1 or not first:
        yield from ((key, *_attempt(task)) for key, task in waiting)
        return
    while True:
        suspects: list[Task] = []
        with local_pool(len(first), _on_worker) as submit:
            yield from _on(submit, waiting, 2 * count, suspects)
        if not suspects:
            return
        # A dead worker takes the whole pool down. Alone, a task shows whether it was the cause.
        for task in suspects:
            with local_pool(1, _on_worker) as submit:
                yield from _on(submit, iter([task]), 1, None)


def _on(submit: Submit, waiting: Iterator[Task], most: int, suspects: list[Task] | None) -> Iterator[Outcome]:
    """With `suspects`, a broken executor ends the run, and the tasks that it held are put there."""
    flying: dict[Future[Any], Task] = {}
    try:
        while True:
            for task in itertools.islice(waiting, 0 if suspects else most - len(flying)):
                flying[_submit(submit, task[1])] = task
            if not flying:
                return
            for future in wait(flying, return_when=FIRST_COMPLETED).done:
                task = flying.pop(future)
                if suspects is not None and isinstance(future.exception(), BrokenExecutor):
                    suspects.append(task)
                else:
                    yield task[0], *_outcome_of(future)
    finally:
        for future in flying:
            future.cancel()


def _submit(submit: Submit, task: Callable[[], Any]) -> Future[Any]:
    try:
        return submit(cloudpickle.dumps(task))
    except Exception as error:
        failed: Future[Any] = Future()
        failed.set_exception(error)
        return failed


def _on_worker(task: bytes) -> bytes:
    """Bytes both ways, so that priors and curves written in a notebook cross any executor."""
    return bytes(cloudpickle.dumps(_attempt(cloudpickle.loads(task))))


def _outcome_of(future: Future[Any]) -> tuple[Any, str | None]:
    try:
        return cloudpickle.loads(content_of(future.result()))  # type: ignore[no-any-return]
    except CancelledError:
        return None, "The task was cancelled."
    except Exception as error:
        return None, _in_words(error)


def _attempt(task: Callable[[], Any]) -> tuple[Any, str | None]:
    try:
        with quiet():
            return task(), None
    except Exception as error:
        return None, _in_words(error)


def _in_words(error: BaseException) -> str:
    return str(error) if isinstance(error, DataError) else f"{type(error).__name__}: {error}"
