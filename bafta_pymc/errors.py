"""What the library raises and warns with."""

from __future__ import annotations

import contextlib
import contextvars
import difflib
import inspect
import math
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from types import FrameType
from typing import Any

from bafta_pymc.notes import shown_tidily

_PACKAGE = os.path.dirname(__file__)
# Python's own warning filters are shared by all threads.
_QUIET = contextvars.ContextVar("quiet", default=False)


class DataError(ValueError):
    """Input that cannot be used. The message names the place, the value and the remedy."""


class BaftaWarning(UserWarning):
    """Something was dropped, assumed or changed, or a result should not be trusted."""


def warn(message: str, *, always: bool = False) -> None:
    """Warn, pointing at the caller's line and not the library's. `always` is for what cannot wait to be printed."""
    if _QUIET.get() and not always:
        return
    level = 1
    frame: FrameType | None = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level = level + 1
    with shown_tidily():
        warnings.warn(message, BaftaWarning, stacklevel=level)


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """For a caller that reports the fits' notes and problems itself."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def is_quiet() -> bool:
    return _QUIET.get()


def unknown_name(kind: str, given: object, valid: Iterable[str]) -> DataError:
    """The error for a name that is not among `valid`, with the nearest one as a hint."""
    names = {name.lower(): name for name in valid}
    close = difflib.get_close_matches(str(given).lower(), names, n=1, cutoff=0.7)
    hint = f' Did you mean "{names[close[0]]}"?' if close else ""
    plural = f"{kind[:-1]}ies" if kind.endswith("y") else f"{kind}s"
    known = f"The {plural} are: {', '.join(names.values())}." if names else f"There are no {plural}."
    return DataError(f'Unknown {kind} "{given}".{hint} {known}')


def choose(kind: str, given: object, valid: Iterable[str]) -> str:
    """The one of `valid` that `given` names, in any letter case."""
    names = list(valid)
    for name in names:
        if name.lower() == str(given).lower():
            return name
    raise unknown_name(kind, given, names)


def listed(items: Iterable[object], most: int = 8) -> str:
    """Items for a message: "3, 4, 9 and 12 more"."""
    texts = [f"{item:g}" if isinstance(item, float) else str(item) for item in items]
    shown = ", ".join(texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"


def whole_number(name: str, value: object, least: int) -> int:
    """An option that must be a whole number of at least `least`."""
    try:
        number = int(value)  # type: ignore[call-overload]
    except (TypeError, ValueError, OverflowError):
        number = None
    if number is None or isinstance(value, bool) or number != value or number < least:
        raise DataError(f"{name} is {value!r}, but it must be a whole number of {least} or more.")
    return int(number)


def true_values(typical: Mapping[str, Any], given: Mapping[str, Any] | None, positive: Iterable[str]) -> dict[str, Any]:
    """The parameters of a simulation: those `given`, checked, and typical ones for the rest."""
    for name, value in (given or {}).items():
        if name not in typical:
            raise unknown_name("parameter", name, typical)
        numbers = list(value) if isinstance(value, Iterable) and getattr(value, "shape", None) != () else [value]
        least = 0 if name in positive else -math.inf
        if not all(isinstance(number, Real) and least < float(number) < math.inf for number in numbers):
            raise DataError(
                f"{name} is {value!r}, but it must be a {'positive' if name in positive else 'finite'} number."
            )
    return {**typical, **(given or {})}
