"""JSON that also holds the labels that pandas makes: intervals, dates, periods and lengths of time."""

from __future__ import annotations

import datetime
import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

_TAG = "bafta_label"
# By tag: the type, its parts, and how it is made from them. A datetime is a date too, so it comes first.
_KINDS: dict[str, tuple[Any, Callable[[Any], list[Any]], Callable[..., Any]]] = {
    "interval": (pd.Interval, lambda label: [label.left, label.right, label.closed], pd.Interval),
    "timestamp": (datetime.datetime, lambda label: [label.isoformat()], pd.Timestamp),
    "date": (datetime.date, lambda label: [label.isoformat()], datetime.date.fromisoformat),
    "period": (pd.Period, lambda label: [str(label.end_time.floor("s")), label.freqstr], pd.Period),
    "duration": (datetime.timedelta, lambda label: [str(pd.Timedelta(label))], pd.Timedelta),
}


def dumps(value: Any) -> str:
    return json.dumps(value, default=_plain)


def loads(text: str) -> Any:
    return json.loads(
        text, object_hook=lambda found: _KINDS[found[_TAG]][2](*found["parts"]) if _TAG in found else found
    )


def storable(label: Any) -> Any:
    """The label itself if `dumps` can hold it, and else its text."""
    kinds = tuple(kind for kind, _, _ in _KINDS.values())
    return label if isinstance(label, (int, float, np.number, np.bool_, *kinds)) else str(label)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    for tag, (kind, parts, _) in _KINDS.items():
        if isinstance(value, kind):
            return {_TAG: tag, "parts": parts(value)}
    raise TypeError(f"{value!r} cannot be saved")
