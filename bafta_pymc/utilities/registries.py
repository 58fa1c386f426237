"""The declarations that users have registered by name, such as curves, and how they reach other processes."""

from __future__ import annotations

import contextlib
import contextvars
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from bafta_pymc.errors import DataError

Snapshot = Mapping[str, Mapping[str, Any]]
_registered: dict[str, dict[str, Any]] = defaultdict(dict)
_borrowed: contextvars.ContextVar[Snapshot | None] = contextvars.ContextVar("borrowed", default=None)


def registered(kind: str) -> dict[str, Any]:
    return dict(_registered[kind]) | dict((_borrowed.get() or {}).get(kind, {}))


def register(kind: str, declaration: Any, reserved: Iterable[str]) -> None:
    """It replaces an earlier one of its name, in any letter case."""
    check_name(kind, declaration.name, reserved)
    others = {name: each for name, each in _registered[kind].items() if name.lower() != declaration.name.lower()}
    _registered[kind] = others | {declaration.name: declaration}


def check_name(kind: str, name: str, reserved: Iterable[str]) -> None:
    if name.lower() in map(str.lower, reserved):
        raise DataError(f'The name "{name}" belongs to the library. Give your {kind} another.')


def snapshot() -> Snapshot:
    """Everything that is registered, with its formulas as they are now."""
    return {kind: {name: each.frozen() for name, each in registered(kind).items()} for kind in list(_registered)}


@contextlib.contextmanager
def borrowing(declarations: Snapshot) -> Iterator[None]:
    """Let one task see another process's declarations, and leave this one's as they are."""
    token = _borrowed.set(declarations)
    try:
        yield
    finally:
        _borrowed.reset(token)
