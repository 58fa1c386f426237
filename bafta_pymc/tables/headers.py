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
_SIZES |= {"thsd": 1e3, "tsd": 1e3, "millier": 1e3, "lakh": 1e5, "crore": 1e7}
_POWER = r"1(?:e|0\^)\d"
_NOT_PEOPLE = r"(?!\s*(?:[cmk]?m\d?|k?g|m?l|ha)\b)"
_PER = re.compile(
    rf"(?:\bper|/)\s*(?P<size>{_POWER}|10*\s*(?:k|thousand|million)|100+|(?:hundred )?thousand|hundred|million|mille"
    rf"|cent)\b{_NOT_PEOPLE}(?:[ -]*[a-z][a-z\d -]*)?|(?P<percent>%|\b(?:pct|percent|percentage)\b)|(?P<mille>\u2030)"
)
_TIMES = re.compile(
    rf"(?:\bin )?(?:[x\u00d7*]\s*|['\u2019]|\b)(?P<size>(?:(?:10+|tens of|hundreds of) ?)?(?:thousand|million)|billion"
    rf"|hundred(?=s)|thous|thsd|tsd|ths|millier|lakh|crore|mn|mln|mio|{_POWER}|10{{3,}}|(?:000)+"
    rf"|(?<=\()k(?=\)))['\u2019]?s?\b"
    rf"{_NOT_PEOPLE}(?: of\b)?"
)
_ANY_TIME = "|".join(_TIME_WORDS.values())
_PEOPLE = r"(?:women|men|females|males|persons|people|pop|population|births|deaths|cases|parents|exposure|trials)"
# Small numbers and single letters are scales only where nothing else can be meant.
_SHORT_TIMES = [
    re.compile(pattern)
    for pattern in (
        rf"(?<=[ (\[])[x\u00d7*] ?(?P<size>10+k?)\b{_NOT_PEOPLE}",
        r"(?:\bin |(?<=[(\[]))(?P<size>100?(?=['\u2019]?s\b)|10*k\b)(?:['\u2019]?s)?(?: of\b)?",
        r"(?<=[(\[])(?P<size>100?)(?= (?:persons|people)\b)",
        rf"(?:(?<=exposure [(\[])|(?<=effort [(\[]))(?P<size>100?)(?= (?:[a-z]+[ -])?(?:{_ANY_TIME}|nights)\b)",
        rf"\b{_PEOPLE} (?P<unit>\(?(?:in )?(?P<size>k|10+k|100(?=s))s?\)?)$",
    )
]
_EXPOSURE = re.compile(r"\b(?:exposure|effort|time|at risk)\b")
_PER_TIME = re.compile(
    r"(?:\bper\b|/)\s*(?P<length>\d+)?(?:[\^e]\d)?[ -]*(?:(?!(?:aged?|in|of|at|per)\b)[a-z]+[ -]){0,2}"
    rf"(?P<unit>{_ANY_TIME})\b"
)
_DURATION = re.compile(r"\b(?:age|ibi|interval|width|exposure|time|futime|follow ?up|entry|lifespan|longevity)\b")
_SUPERSCRIPTS = "\u00b9\u00b2\u00b3\u2074-\u2079"


@dataclass(frozen=True)
class Header:
    # The title without the words that give its unit.
    stem: str
    # 1000 for both "thousands" and "per 1,000".
    scale: float = 1.0
    is_rate: bool = False
    time_unit: str | None = None
    # The time that a rate refers to: 7 and "day" for "eggs per 7 days". A number that is the scale counts as 1.
    per_length: float = 1.0
    per_unit: str | None = None


def words(title: str) -> str:
    """A title in lower case, with spaces where it had underscores, dots or camelCase."""
    title = re.sub(rf"(?<=10)(?=[{_SUPERSCRIPTS}])", "^", title).replace("^\u00b3", "^3")
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", title.replace("\u00b3", "^3"))
    text = unicodedata.normalize("NFKC", text).casefold()
    text = re.sub(r"(?<=[\d])[,. _'\u2019](?=000)", "", text)
    return " ".join(re.sub(r"[_.]|(?<=[a-z]{2})(?=\d)", " ", text).split())


@functools.lru_cache(maxsize=4096)
def read_header(title: str) -> Header:
    text = words(title)
    scale = 1.0
    is_rate = False
    time_unit = None
    period = _PER_TIME.search(text)
    if found := _PER.search(text):
        scale = 100.0 if found["percent"] else 1000.0 if found["mille"] else _size(found["size"])
        is_rate = True
    elif found := _multiplier(text):
        scale = _size(found["size"])
    per_length = 1.0
    per_unit = None
    if period:
        per_unit = next((unit for unit, word in _TIME_WORDS.items() if re.fullmatch(word, period["unit"])), None)
        per_length = 1.0 if found and found.start() == period.start() else float(period["length"] or 1) or 1.0
    if found:
        start, end = found.span("unit" if "unit" in found.groupdict() else 0)
        text = f"{text[:start]} {text[end:]}"
    for unit, pattern in _TIME_WORDS.items():
        # "Eggs per day" names a rate's period, which is no unit of the column.
        if found := re.search(rf"(?:\bin )?(?<!per )(?<!/)\b(?:{pattern})\b", text):
            text = f"{text[: found.start()]} {text[found.end() :]}"
            time_unit = unit
            break
    stem = " ".join(re.sub(r"[(\[][\W_]*[)\]]", " ", text).split())
    return Header(stem, scale, is_rate, time_unit, per_length, per_unit)


def _multiplier(text: str) -> re.Match[str] | None:
    for found in _TIMES.finditer(text):
        if not _is_time_span(found):
            return found
    return next(filter(None, (pattern.search(text) for pattern in _SHORT_TIMES)), None)


def _is_time_span(found: re.Match[str]) -> bool:
    """Whether the number is a time, as in "survived to 1000 days". In "exposure (1000 days)" it is a scale."""
    before, after = found.string[: found.start()], found.string[found.end() :]
    if not re.fullmatch(r"(?:in )?10+", found[0]):
        return False
    if re.search(r"\b(?:to|at|after|by|within|first|until|over|under)(?: (?:age|day|hour|week))? $", before):
        return True
    return bool(re.match(rf"[ -]*(?:{_ANY_TIME}|[dh])\b", after)) and not _EXPOSURE.search(before)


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


def simplified(name: object) -> str:
    """A column name without its case, spacing, punctuation or a unit in brackets."""
    return _simplified(str(name))


@functools.lru_cache(maxsize=4096)
def _simplified(name: str) -> str:
    text = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\W_]+", "", re.sub(r"(?<=\w)\s*[(\[].*[)\]]\s*$", "", text))


def names_without_unit(title: str) -> set[str]:
    """What a column may be called once its scale, or its unit of time too, is set aside."""
    header = read_header(title)
    if not header.stem or (header.scale == 1 and not header.time_unit):
        return set()
    # "IBI_days" is IBI, but "first_year" is not First.
    names = [header.stem] if not header.time_unit or _DURATION.search(header.stem) else []
    # "person-months" goes by the name "person years".
    names += [f"{header.stem} years", f"years {header.stem}"] if header.time_unit else []
    return {simplified(name) for name in names}
