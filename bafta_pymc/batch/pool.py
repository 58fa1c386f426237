"""Local processes that end with their caller, and whose death does not hang it.

They are loky's, which unlike the standard library's need no `__main__` guard in the user's script. Its pipes carry
only the names of files, since it waits for ever on a long message whose sender or reader has died.
Where no file can be written, the pipes carry the messages themselves, at that risk.
"""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import psutil

# It hands a pickled task to an executor.
Submit = Callable[[bytes], Future[Any]]
Message = bytes | Path
_SECONDS_BETWEEN_LOOKS = 0.5


@contextlib.contextmanager
def local_pool(count: int, work: Callable[[bytes], bytes]) -> Iterator[Submit]:
    """Each future's result is a message, for `content_of`."""
    import loky

    with _temporary_folder() as folder:
        # The safe path keeps the working folder's own files from passing for modules.
        pool = loky.ProcessPoolExecutor(
            count, initializer=_end_with, initargs=(os.getpid(), folder), env={"PYTHONSAFEPATH": "1"}
        )
        try:
            yield lambda task: pool.submit(_answer, work, _message_of(task, folder), folder)
        except BaseException:
            pool.shutdown(kill_workers=True)
            raise
        pool.shutdown(wait=False)


def content_of(message: Message) -> bytes:
    """It can be read only once."""
    if not isinstance(message, Path):
        return message
    content = message.read_bytes()
    message.unlink()
    return content


def _message_of(content: bytes, folder: Path | None) -> Message:
    if folder is None:
        return content
    path = folder / uuid.uuid4().hex
    try:
        path.write_bytes(content)
    except OSError:  # a full disk must not cost the fit
        path.unlink(missing_ok=True)
        return content
    return path


def _answer(work: Callable[[bytes], bytes], task: Message, folder: Path | None) -> Message:
    return _message_of(work(content_of(task)), folder)


@contextlib.contextmanager
def _temporary_folder() -> Iterator[Path | None]:
    folder = None
    with contextlib.suppress(OSError):  # there may be nowhere to write
        folder = Path(tempfile.mkdtemp(prefix="bafta-"))
    try:
        yield folder
    finally:
        _remove(folder)


def _end_with(caller: int, folder: Path | None) -> None:
    """A caller that is killed cannot stop its workers or tidy up, so each watches for that."""

    def watch() -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(caller)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_SECONDS_BETWEEN_LOOKS)
        _remove(folder)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _remove(folder: Path | None) -> None:
    if folder:
        shutil.rmtree(folder, ignore_errors=True)
