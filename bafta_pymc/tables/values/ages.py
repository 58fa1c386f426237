"""Ages given as numbers or as labels such as "15-19", "< 1 year", "From 5 to 9 years" and "85+"."""

from __future__ import annotations

import enum
import functools
import re
from dataclasses import dataclass

import numpy as np

from bafta_pymc.errors import listed
from bafta_pymc.tables import numbers
from bafta_pymc.tables.headers import DAYS_IN, read_header
from bafta_pymc.tables.table import Table


class AgeForm(enum.IntEnum):
    NUMBER = 0
    # "5-9"
    CLOSED = 1
    # "85+"
    FROM = 2
    # "12-", which runs through age 12, and "<15", which stops at 15.
    THROUGH = 3
    BELOW = 4
    # Eurostat's Y_OPEN, which starts where the others end.
    REST = 5


@dataclass(frozen=True)
class AgeLabel:
    form: AgeForm
    first: float
    last: float = np.nan
    unit: str | None = None


_AGE = r"(\d+(?:[.,]\d+)?)"
_DASH = "[-\u2010-\u2015\u2212]"
_UNIT = r"\s*(?:years?|yrs?\.?|y|months?|weeks?|days?)?(?: old| of age)?"
_FORMS = {
    AgeForm.NUMBER: rf"{_AGE}{_UNIT}",
    AgeForm.CLOSED: rf"(?:from )?{_AGE}{_UNIT}\s*(?:{_DASH}+|to|_)\s*{_AGE}{_UNIT}|[(\[](\d+), ?(\d+)[)\]]",
    AgeForm.FROM: rf"{_AGE}{_UNIT}\s*(?:\+|plus|(?:and|or|&) (?:over|older|above|more|up)){_UNIT}"
    rf"|(?:>=?|\u2265|y_g[et]|over|above|(?:more|older) than)\s*{_AGE}{_UNIT}|[(\[](\d+), ?inf[)\]]",
    AgeForm.THROUGH: rf"{_AGE}{_UNIT}\s*(?:{_DASH}|(?:and|or) (?:under|younger|below|less))"
    rf"|(?:<=|\u2264|y_le|up to)\s*{_AGE}{_UNIT}",
    AgeForm.BELOW: rf"(?:<|under|below|(?:less|younger) than|y_lt)\s*{_AGE}{_UNIT}",
    AgeForm.REST: r"y_open|open[- ]ended(?: age class)?",
}
_PREFIX = re.compile(r"^'|^(?:age[ds]?[ _:]*|y(?=\d))")
_NOT_STATED = re.compile(r"(?:age )?(?:not (?:stated|known|specified|reported)|unknown(?: age)?|unspecified|unk|ns)")


@functools.lru_cache(maxsize=4096)
def age_label(text: str) -> AgeLabel | None:
    """None if it is no age."""
    text = _PREFIX.sub("", " ".join(text.lower().split()))
    for form, pattern in _FORMS.items():
        if found := re.fullmatch(pattern, text):
            ages = [float(group.replace(",", ".")) for group in found.groups() if group] or [np.inf]
            return AgeLabel(form, ages[0], ages[1] if form == AgeForm.CLOSED else np.nan, read_header(text).time_unit)
    value = numbers.parse(text, ".")
    return None if value is None else AgeLabel(AgeForm.NUMBER, value)


def age_order(text: str) -> tuple[float, float] | None:
    """A key that puts "<5" before "5-9" before "10-14", or None if the label is no age."""
    if (label := age_label(text)) is None:
        return None
    days = DAYS_IN[label.unit or "year"]
    if label.form in (AgeForm.THROUGH, AgeForm.BELOW):
        return -np.inf, label.first * days
    return label.first * days, np.nan_to_num(label.last, nan=label.first)


def is_open_above(text: str) -> bool:
    """Such as "85+"."""
    return (label := age_label(text)) is not None and label.form in (AgeForm.FROM, AgeForm.REST)


def leave_out_unstated(table: Table, title: str) -> list[str]:
    """Remove the rows whose age is "Not Stated" or the like, with a note. Returns those labels."""
    rows = table.parsed(title, lambda text: bool(_NOT_STATED.fullmatch(text.lower())))
    if not rows.any() or rows.all():
        return []
    labels = np.unique(table.parsed(title, str)[rows]).tolist()
    table.note(
        f"{table.where(rows)}: {title} is {listed(labels)}, so {rows.sum():,} row(s) were left out. "
        "Any events in them are in no rate."
    )
    table.keep(~rows)
    return labels


def age_intervals(table: Table, name: str, *, from_birth: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Each row's first age, and its width where the label gives one (else NaN).

    "15-19" counts completed years, so it is 5 wide, unless another label starts at 19. An open group is taken to be
    one interval as wide as its neighbour; but with `from_birth`, "<15" starts at 0.
    """
    title = table.found[name]
    no_widths = np.full(len(table), np.nan)
    if table.is_numeric(title):
        return table.numbers(name), no_widths
    place, texts = table.distinct(title)
    if all(numbers.is_number(text) or age_label(text) is None for text in texts):
        return table.numbers(name), no_widths
    labels = [age_label(text) or AgeLabel(AgeForm.NUMBER, np.nan) for text in [*texts, ""]]
    form, first, last = np.array([(label.form, label.first, label.last) for label in labels]).T
    table.fault(np.isnan(first)[place], name, 'but it must be an age or a label such as "15-19" or "55+". Correct it')
    table.fault((last < first)[place], name, "which ends before it starts. Correct it")

    # Where days and months stand beside years, as they do for infants, all are counted in years.
    units = {label.unit for label in labels} - {None}
    step = np.array([DAYS_IN[label.unit or "year"] / DAYS_IN["year"] if len(units) > 1 else 1 for label in labels])
    start, width = _bounds(form, first * step, last * step, step, from_birth)
    is_guessed = np.isin(form, (AgeForm.FROM, AgeForm.REST)) | ((form > AgeForm.FROM) & (start > 0))
    if guessed := [text for text, guess in zip(texts, is_guessed, strict=False) if guess]:
        table.note(
            f"{table.place}: each open age group ({listed(guessed)}) was taken as one interval, as wide as its "
            "neighbour."
        )
    return start[place], width[place]


def unit_of_ages(table: Table, name: str) -> str | None:
    """The unit that the column's title gives, or else all of its labels, as in "12-23 months"."""
    stated = set(table.parsed(name, lambda label: read_header(label).time_unit or "").tolist()) - {""}
    return table.header(name).time_unit or ("year" if len(stated) > 1 else next(iter(stated), None))


def _bounds(
    form: np.ndarray, first: np.ndarray, last: np.ndarray, step: np.ndarray, from_birth: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The start and the width of each distinct label, whose own unit is `step`."""
    is_closed = form == AgeForm.CLOSED
    start = first.copy()
    ends_are_starts = np.isin(last[is_closed & (last > first)], first[form != AgeForm.THROUGH]).any()
    width = last - first + (0 if ends_are_starts else step)
    bounded = np.flatnonzero((form <= AgeForm.CLOSED) & ~np.isnan(first))
    spacing = np.diff(np.unique(first[bounded])).min(initial=np.inf)
    if is_closed.any():
        width = np.where(form == AgeForm.NUMBER, step, width)
    for place in np.flatnonzero(form > AgeForm.CLOSED) if len(bounded) else ():
        age = min(first[place], first[bounded].max())
        usual = width[bounded[np.abs(first[bounded] - age).argmin()]] if is_closed.any() else spacing
        usual = usual if np.isfinite(usual) else 1.0
        if form[place] == AgeForm.REST:
            start[place] = age + usual
        elif form[place] != AgeForm.FROM:
            end = first[place] + (min(step[place], usual) if form[place] == AgeForm.THROUGH else 0)
            start[place] = 0.0 if from_birth else max(end - usual, 0.0)
            usual = end - start[place]
        width[place] = usual if is_closed.any() else np.nan
    return start, width
