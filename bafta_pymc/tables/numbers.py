"""Numbers as people type them."""

from __future__ import annotations

import re
from collections.abc import Iterable

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "null", "none", "nil", "missing", "unknown", "<na>", "#n/a", "#na", "\\n"}
    | {"not applicable", "not available", ":"}
    | {".", "..", "...", "-", "--", "?", "\u2013", "\u2014", "\u2026"}
)
_GAPS = " \u00a0\u202f\u2009'\u2019"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}{_GAPS}]\d{{3}})+|[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
# The minus sign, and the full-width digits and point of East Asian keyboards.
_PLAIN = {0x2212: "-", 0xFF0E: "."} | {0xFF10 + digit: str(digit) for digit in range(10)}
_CLEAN = {
    ".": str.maketrans("", "", "," + _GAPS),
    ",": str.maketrans(",", ".", "." + _GAPS),
}


def parse(text: str, decimal: str) -> float | None:
    """The value of `text` if `decimal` is the decimal mark, or None if it is then no number."""
    text = (text if text.isascii() else text.translate(_PLAIN)).removeprefix("'")
    return float(text.translate(_CLEAN[decimal])) if _PATTERNS[decimal].fullmatch(text) else None


def is_number(text: str) -> bool:
    return parse(text, ".") is not None or parse(text, ",") is not None


def is_ambiguous(text: str) -> bool:
    """Such as 1,234: a number under either decimal mark, and not the same one."""
    point, comma = parse(text, "."), parse(text, ",")
    return point is not None and comma is not None and point != comma


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some value can only be read with."""
    marks = set()
    for text in texts:
        if "," in text or "." in text:
            readable = [mark for mark in ".," if parse(text, mark) is not None]
            if len(readable) == 1:
                marks.add(readable[0])
    return marks
