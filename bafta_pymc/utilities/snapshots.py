"""Keep a user's function or model as it is now, whatever they go on to change."""

from __future__ import annotations

import io
import pickle
from typing import Any, TypeVar

import cloudpickle

Kept = TypeVar("Kept")


def snapshot(value: Kept) -> Kept:
    """A copy, with copies of the variables that a function reads. What cannot be copied is given back as it is.

    Classes are shared with the original. Unpickling one would write copies of its methods onto the user's own class.
    """
    classes: dict[int, type] = {}

    class Writer(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, part: Any) -> int | None:
            return id(classes.setdefault(id(part), part)) if isinstance(part, type) else None

    class Reader(pickle.Unpickler):
        def persistent_load(self, key: int) -> type:
            return classes[key]

    try:
        Writer(file := io.BytesIO()).dump(value)
        return Reader(io.BytesIO(file.getvalue())).load()  # type: ignore[no-any-return]
    except Exception:  # pickling runs the user's code, which may raise anything
        return value
