"""Keep a user's function or model as it is now, whatever they go on to change."""

from __future__ import annotations

from typing import TypeVar

import cloudpickle

Kept = TypeVar("Kept")


def snapshot(value: Kept) -> Kept:
    """A copy, with copies of the variables that a function reads. What cannot be copied is given back as it is."""
    try:
        return cloudpickle.loads(cloudpickle.dumps(value))  # type: ignore[no-any-return]
    except Exception:  # pickling runs the user's code, which may raise anything
        return value
