"""What the columns without a role hold, so that a reader can ask about any that could change the answer."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, listed
from bafta_pymc.tables import numbers
from bafta_pymc.tables.headers import words
from bafta_pymc.tables.table import Table

# These titles only ever excuse a column from a question. One that is missing here costs a question, not an error.
_ORDINARY = re.compile(
    r"\b(?:sex|gender|(?:fe)?males?|mass|weights?|wt|bmi|size|length|height|width|depth|diameter|dbh|girth|tarsus|wing"
    r"|condition|treat\w*|trt|rx|arm|group|dose|diet|food|drug|control|placebo|strain|genotype|line|species|breed|morph"
    r"|colou?r|site|habitat|plot|region|area|population|colony|cage|tank|vial|block|batch|replicate|rep|litter|clutch"
    r"|brood|parity|rank|stage|grade|score|temp\w*|rain\w*|humidity|density|altitude|elevation|latitude|longitude"
    r"|inbreeding|smok\w+|married|urban|captive|wild|twins?|infected|vaccinated|race|education|income|cohort|season"
    r"|offspring|eggs|fecundity)\b"
    r"|[ (\[](?:[mk]?g|[mck]m|m[l2]|\u00b0?c|%)[)\]]?$"
)
_OF_A_LIFE = re.compile(r"\b(?:age|time|date|dead|death|died|alive|status|fate|event|cens\w*|entry|exit|id)\b")
_NAMES_AN_INDIVIDUAL = re.compile(
    r"(?:(?:ind(?:iv)?|individual|animal|bird|fly|subject|patient|person|female|mother|ring|tag|band|studbook) ?)"
    r"(?:id|no|number|name|code)?|id"
)
_OF_A_FATE = (
    r"cens\w*|fate|outcome|dead|death|died|alive|(?<!\w )status|(?:vital|life|final) status|event|\w+stat(?:us)?"
)
_DURATION = r"\w*time|t|fu|follow\w*|surv(?:ival|ived)?|duration|stop|tstop|exposure|days|weeks|months|years|yrs|pyrs?"
_OF_THE_CALENDAR = r"age|of day|birth|born|date|calendar|lifetime"
_MOST_FATES = 12
_ANSWERS = {"yes", "no", "true", "false"}
_SEXES = {"f", "m", "female", "male"}
_YEARS = (1000, 2200)


@dataclass
class Spare:
    """A column without a role."""

    table: Table
    title: str

    def says(self, pattern: str) -> bool:
        """Whether its title has one of these words."""
        return bool(re.search(rf"\b(?:{pattern})\b", words(self.title)))

    @property
    def is_ordinary(self) -> bool:
        """Whether it is plainly a covariate, such as mass or sex."""
        title = words(self.title)
        return bool(_ORDINARY.search(title) and not _OF_A_LIFE.search(title)) or set(self.levels) <= _SEXES

    @property
    def names_individuals(self) -> bool:
        return bool(_NAMES_AN_INDIVIDUAL.fullmatch(words(self.title)))

    @property
    def is_a_duration(self) -> bool:
        """By its title, such as "futime" or "days"."""
        return self.says(_DURATION) and not self.says(_OF_THE_CALENDAR) and not self.is_ordinary

    @property
    def may_be_counts(self) -> bool:
        amounts = self.amounts
        is_whole = amounts is not None and not (amounts % 1 > 0).any()
        return is_whole and len(self.levels) > 2 and not self.names_individuals

    @property
    def may_be_fate(self) -> bool:
        """Whether it has two values that could say who died, or a title that speaks of that."""
        if self.says(_OF_A_FATE):
            return len(self.levels) <= _MOST_FATES
        if self.is_ordinary or len(self.levels) + (self.codes < 0).any() * (len(self.levels) == 1) != 2:
            return False
        return all(len(text) == 1 or text in _ANSWERS or numbers.is_number(text) for text in self.levels)

    def ask_if_fate(self, suspects: Sequence[Spare], otherwise: str) -> NoReturn:
        levels = sorted(self.levels, reverse=True)
        readings = {f"{level} means dead": {"Died": f"{self.title}={level}"} for level in levels[:4]}
        if set(levels) == {"0", "1"}:
            readings = {"1 means dead": {"Died": self.title}, "1 means alive": {"Alive": self.title}}
        readings |= {f'"{other.title}" says who died': {"Died": other.title} for other in suspects[1:4]}
        doubt = f'no column says who died, but "{self.title}" holds {listed(levels[::-1])}'
        ask(self.table, doubt, readings, suspects, otherwise)

    @functools.cached_property
    def levels(self) -> list[str]:
        """Its distinct texts in lower case, less the gaps. A few hundred show all that is asked of them."""
        codes, texts = self.table.distinct(self.title, most=300)
        used = (texts[code].lower() for code in np.unique(codes[codes >= 0]))
        return [text for text in dict.fromkeys(used) if text not in numbers.MISSING]

    @functools.cached_property
    def codes(self) -> np.ndarray:
        """A number for each distinct value, and -1 for a gap."""
        return np.asarray(pd.factorize(self.table.labels(self.title, remark=False))[0])

    @functools.cached_property
    def numbers(self) -> np.ndarray | None:
        """With NaN for gaps; None unless it holds numbers, but for a stray cell or two."""
        if not self.levels or np.mean([numbers.is_number(text) for text in self.levels]) < 0.9:
            return None
        return self.table.copy().numbers(self.title, blank=True)

    @property
    def values(self) -> np.ndarray:
        """Its numbers, or all NaN."""
        return np.full(len(self.table), np.nan) if self.numbers is None else self.numbers

    @property
    def amounts(self) -> np.ndarray | None:
        """Its numbers, unless any is negative, or they are calendar years or merely count the rows."""
        if self.numbers is None or not len(known := self.numbers[~np.isnan(self.numbers)]):
            return None
        are_years = known.min() >= 1500 and known.max() <= _YEARS[1]
        counts_rows = len(known) > 2 and (np.diff(known) == 1).all()
        return None if known.min() < 0 or not known.any() or are_years or counts_rows else self.numbers


def spare_columns(table: Table, reserved: Iterable[str] = ()) -> list[Spare]:
    """Those that hold anything. `reserved` names have a use, such as that of a covariate."""
    used = {title for name in reserved for title in table.titled(name)}
    found = (Spare(table, title) for title in table.spare if title not in used and table.origin is None)
    return [column for column in found if column.levels]


def fate_suspects(table: Table, reserved: Iterable[str]) -> list[Spare]:
    """The likeliest first."""
    columns = [column for column in spare_columns(table, reserved) if column.may_be_fate]
    return sorted(columns, key=lambda column: not column.says(_OF_A_FATE))


def ask(
    table: Table, doubt: str, readings: Mapping[str, Mapping[str, str]], suspects: Sequence[Spare], otherwise: str = ""
) -> NoReturn:
    """Stop, and give the `columns=` for each reading. `readings` maps a condition to the pairs that it calls for."""
    titles = [column.title for column in suspects]
    lines = [f"If {condition}, give {table.remedy(pairs)}." for condition, pairs in readings.items()]
    if titles:
        subject = f'"{titles[0]}" has' if len(titles) == 1 else f"{listed(titles)} have"
        lines.append(f"If {subject} no role{otherwise and ', and ' + otherwise}, give {table.remedy(unused=titles)}.")
    raise DataError("\n- ".join([f"{table.place}: {doubt}.", *lines]))


@dataclass(frozen=True)
class Others:
    """The columns without a role, which are read only if someone asks for one."""

    table: Table

    @classmethod
    def of(cls, table: Table) -> Others | None:
        titles = [title for title in dict.fromkeys([*table.spare, *table.said.unused]) if title in table.frame]
        frame = table.frame[titles] if table.unread is None else table.unread
        is_sound = frame.index.is_unique and frame.columns.is_unique
        return cls(Table(frame, table.place, (), *table.marks)) if frame.shape[1] and is_sound else None

    def beside(self, rows: pd.DataFrame) -> pd.DataFrame:
        """`rows`, which have the table's index, with these columns too."""
        table = self.table.copy()
        further = {title: table.values(title, blank=True) for title in table.frame.columns if title not in rows}
        places = table.frame.index.get_indexer(rows.index)
        return rows.assign(**{title: values[places] for title, values in further.items()})
