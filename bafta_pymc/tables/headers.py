"""What a column's title says of its unit: "Women ('000)", "ASFR per 1,000", "IBI_days"."""

from __future__ import annotations

import functools
import re
import unicodedata
from dataclasses import dataclass

DAYS_IN = {"year": 365.25, "month": 365.25 / 12, "week": 7.0, "day": 1.0, "hour": 1 / 24}
_TIME_WORDS = {
    "year": r"years?|yrs?|(?<=[(\[])y",
    "month": "months?|mos?|mths?",
    "week": "weeks?|wks?",
    "day": r"days?|(?<=[(\[])d",
    "hour": "hours?|hrs?",
}
_SIZES = {"hundred": 1e2, "thousand": 1e3, "thous": 1e3, "ths": 1e3, "k": 1e3, "mille": 1e3, "cent": 1e2}
_SIZES |= {"million": 1e6, "mn": 1e6, "mln": 1e6, "mio": 1e6, "billion": 1e9}
_POWER = r"1(?:e|0\^)\d"
_NOT_PEOPLE = r"(?!\s*(?:[cmk]?m\d?|k?g|m?l|ha)\b)"
_PER = re.compile(
    rf"(?:\bper|/)\s*(?P<size>{_POWER}|10*\s*(?:k|thousand|million)|100+|(?:hundred )?thousand|hundred|million|mille"
    rf"|cent)\b{_NOT_PEOPLE}(?:[ -]*[a-z][a-z\d -]*)?|(?P<percent>%|\b(?:pct|percent|percentage)\b)|(?P<mille>\u2030)"
)
_TIMES = re.compile(
    rf"(?:\bin )?(?:[x\u00d7*]\s*|['\u2019]|\b)(?P<size>(?:(?:10+|tens of|hundreds of) ?)?(?:thousand|million)|billion"
    rf"|hundred(?=s)|thous|ths|mn|mln|mio|{_POWER}|10{{3,}}|(?:000)+|(?<=\()k(?=\)))['\u2019]?s?\b"
    rf"{_NOT_PEOPLE}(?: of\b)?"
)


@dataclass(frozen=True)
class Header:
    # The title without the words that give its unit.
    stem: str
    # 1000 for both "thousands" and "per 1,000".
    scale: float = 1.0
    is_rate: bool = False
    time_unit: str | None = None


def words(title: str) -> str:
    """A title in lower case, with spaces where it had underscores, dots or camelCase."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", title.replace("\u00b3", "^3"))
    text = unicodedata.normalize("NFKC", text).casefold()
    text = re.sub(r"(?<=[\d])[,. _'\u2019](?=000)", "", text)
    return " ".join(re.sub(r"[_.]|(?<=[a-z]{2})(?=\d)", " ", text).split())


@functools.lru_cache(maxsize=4096)
def read_header(title: str) -> Header:
    text, scale, is_rate, time_unit = words(title), 1.0, False, None
    if found := _PER.search(text):
        scale, is_rate = 100.0 if found["percent"] else 1000.0 if found["mille"] else _size(found["size"]), True
    elif found := _TIMES.search(text):
        scale = _size(found["size"])
    if found:
        text = f"{text[: found.start()]} {text[found.end() :]}"
    for unit, pattern in _TIME_WORDS.items():
        # "Eggs per day" names a rate's period, which is no unit of the column.
        if found := re.search(rf"(?:\bin )?(?<!per )(?<!/)\b(?:{pattern})\b", text):
            text, time_unit = f"{text[: found.start()]} {text[found.end() :]}", unit
            break
    return Header(" ".join(re.sub(r"[(\[][\W_]*[)\]]", " ", text).split()), scale, is_rate, time_unit)


def _size(text: str) -> float:
    if re.fullmatch(_POWER, text):
        return 10.0 ** int(text[-1])
    size = 1.0
    for part in re.findall(r"\d+|[a-z]+", text):
        if part.isdigit():
            size *= float(part) or 10.0 ** len(part)
        else:
            size *= {"tens": 10.0, "hundreds": 100.0, "of": 1.0}.get(part) or _SIZES[part]
    return size
