"""A table being checked: its columns found by any of their names, and its faults gathered."""

from __future__ import annotations

import datetime
import difflib
import functools
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, listed, unknown_name
from bafta_pymc.tables import numbers
from bafta_pymc.tables.headers import Header, read_header, simplified
from bafta_pymc.tables.said import Said

# Each standard column name, with the other names that it goes by.
Names = Mapping[str, Sequence[str]]
_LONG = 10_000
_TRUTHS = {"true": 1.0, "t": 1.0, "yes": 1.0, "y": 1.0, "false": 0.0, "f": 0.0, "no": 0.0, "n": 0.0}
_TYPOGRAPHY = str.maketrans("\u2010\u2013\u2014", "---", "'\"\u2018\u2019\u201c\u201d")


@dataclass(frozen=True)
class Fault:
    message: str
    # The rows that cannot be right, and why. None where the doubt is about a whole column.
    rows: np.ndarray | None = None
    reason: str = ""


class Table:
    """Cells as they came. `frame.index` holds the row numbers that messages give."""

    def __init__(
        self,
        frame: pd.DataFrame,
        place: str,
        notes: Sequence[str] = (),
        decimal: str | None = None,
        separator: str = ",",
    ) -> None:
        self.frame = frame
        self.place = place
        self.notes = list(notes)
        # The title of each standard column.
        self.found: dict[str, str] = {}
        # The columns that only repeat another, with the title of what each was checked against.
        self.checked: dict[str, str] = {}
        self.said = Said()
        # The roles of the user's own columns, where this table was made from theirs.
        self.origin: dict[str, str] | None = None
        # And those of its columns that no reader is to see.
        self.unread: pd.DataFrame | None = None
        self.faults: list[Fault] = []
        self._decimal = decimal
        self._separator = separator
        # Each column's distinct texts, with the frame that they were read from.
        self._read: dict[str, tuple[pd.DataFrame, np.ndarray, list[str]]] = {}

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, name: str) -> bool:
        return name in self.found

    @property
    def marks(self) -> tuple[str | None, str]:
        """The decimal mark that was asked for, and the separator. They decide how its numbers are read."""
        return self._decimal, self._separator

    def copy(self) -> Table:
        twin = Table(self.frame, self.place, self.notes, self._decimal, self._separator)
        twin.found = dict(self.found)
        twin.checked = dict(self.checked)
        twin.said = self.said
        twin.origin = self.origin
        twin.unread = self.unread
        return twin

    @property
    def spare(self) -> list[str]:
        """The titles that have no role yet, less any that the user set aside or that stand twice."""
        titles = self.frame.columns[~self.frame.columns.duplicated(keep=False)]
        return [title for title in titles if title not in (*self.found.values(), *self.checked, *self.said.unused)]

    def header(self, name: str) -> Header:
        header = read_header(self.found.get(name, name))
        return replace(header, time_unit=self.said.units.get(name, header.time_unit))

    def take(self, title: str, name: str, why: str = "") -> None:
        """Give a column the role `name`, with a note unless that is its title."""
        self.found[name] = title
        if simplified(title) != simplified(name):
            self.note(f'{self.place}: {why and why + ", so "}the column "{title}" was taken as {name}.')

    def unmatch(self, name: str) -> None:
        """Take back the match of a standard column, and the note about it."""
        title = self.found.pop(name)
        self.notes = [note for note in self.notes if not note.endswith(f'"{title}" was taken as {name}.')]

    def keep(self, rows: np.ndarray) -> None:
        self.frame = self.frame[rows]

    def titled(self, name: str) -> list[str]:
        exact = [title for title in self.frame.columns if title == name]
        return exact or [title for title in self.frame.columns if simplified(title) == simplified(name)]

    def column(self, name: str) -> str:
        """The title of the column that the user called `name`."""
        titles = self.titled(name)
        if not titles:
            raise DataError(f"{self.place}: {unknown_name('column', name, map(str, self.frame.columns))}")
        return self.only(name, titles)

    def only(self, name: str, titles: list[str]) -> str:
        if len(titles) > 1:
            raise DataError(
                f"{self.place}: the columns {listed(titles)} could each be {name}. Rename or remove all but one, "
                f"or choose with {self.remedy({name: titles[0]})}."
            )
        return titles[0]

    def remedy(self, pairs: Mapping[str, str] | None = None, unused: Sequence[str] = ()) -> str:
        return self.said.remedy(pairs, unused)

    def require(self, *names: str, advice: str = "") -> None:
        for name in names:
            if name not in self.found:
                close = difflib.get_close_matches(name, self.spare, n=1, cutoff=0.7)
                self.refuse(
                    f"{self.place} has no column {name}; its columns are {listed(self.frame.columns, 20)}. "
                    f"Rename one, or give {self.remedy({name: close[0] if close else '...'})}. {advice}".strip()
                )
        self.raise_faults()

    def numbers(self, name: str, *, blank: bool = False, truth: bool = False) -> np.ndarray:
        """A column as floats. Anything else is a fault, and so is a gap unless `blank`."""
        title = self.found.get(name, name)
        values, missing = self._parse(title, truth)
        self.fault(~missing & ~np.isfinite(values), name, "but it must be a finite number. Correct it")
        if not blank:
            self.fault(missing, None, f"{title} is missing. Fill it in, or remove the row")
        return np.where(np.isfinite(values), values, np.nan)

    def counts(self, name: str, *, whole: bool = True, blank: bool = False, truth: bool = False) -> np.ndarray:
        """A column of counts, multiplied out if its title says that they are in thousands or the like."""
        values = self.numbers(name, blank=blank, truth=truth)
        header = self.header(name)
        title = self.found.get(name, name)
        if header.is_rate:
            self.refuse(
                f'{self.place}: "{title}" is a share or a rate by its title, but {name} must be a count. '
                "Give the counts, or correct the title."
            )
            return values
        if header.scale != 1:
            values = np.round(values * header.scale, 6)
            self.note(f'{self.place}: "{title}" was multiplied by {header.scale:,.0f}, as its title says.')
        self.fault(values < 0, name, "but a count cannot be negative. Correct it")
        self.fault(values > 1e15, name, "which is too large to be a count. Correct it")
        if whole:
            self.fault((values > 0) & (values != np.round(values)), name, "but it must be a whole number. Correct it")
        return values

    def texts(self, name: str, *, blank: bool = False) -> np.ndarray:
        """A column as text, so that 007 and NA stay what they are. A gap is None."""
        title = self.found.get(name, name)
        codes, distinct = self.distinct(title)
        self._remark_on_lookalikes(title, distinct)
        values = np.array([*(text or None for text in distinct), None], dtype=object)[codes]
        if not blank:
            self.fault(pd.isna(values), None, f"{title} is missing. Fill it in, or remove the row")
        return values

    def labels(self, name: str, *, remark: bool = True) -> pd.Series:
        """A column of IDs as pandas' strings, which stays quick for millions. A gap is NA."""
        column = self.frame[self.found.get(name, name)].reset_index(drop=True)
        if pd.api.types.is_float_dtype(column) and (column.dropna() % 1 == 0).all():
            column = column.astype("Int64")
        if not (isinstance(column.dtype, pd.StringDtype) or pd.api.types.is_integer_dtype(column)):
            column = pd.Series((self if remark else self.copy()).texts(name, blank=True))
        text = column.astype("string[pyarrow]").str.strip()
        return text.mask(text == "")

    def values(self, name: str, *, blank: bool = False) -> np.ndarray:
        """A column as numbers if it plainly holds numbers, else as text."""
        title = self.found.get(name, name)
        column = self.frame[title]
        # Floats cannot tell such long IDs apart.
        too_long = pd.api.types.is_integer_dtype(column) and (column.abs() >= 2**53).any()
        if too_long or not self.is_numeric(title):
            return self.texts(name, blank=blank)
        values = self.numbers(name, blank=blank)
        return (
            values.astype(np.int64) if (np.abs(values) < 2**53).all() and (values == values.round()).all() else values
        )

    def is_numeric(self, title: str) -> bool:
        column = self.frame[title]
        if pd.api.types.is_numeric_dtype(column) or isinstance(column.dtype, pd.CategoricalDtype):
            return pd.api.types.is_numeric_dtype(column)
        if self._is_plainly_numeric(column):
            return bool((column != "").any() and not column.str.match("0[0-9]").any())
        texts = [text for text in self.distinct(title)[1] if text.lower() not in numbers.MISSING]
        return bool(texts) and all(numbers.is_number(text) and not re.match(r"0\d", text) for text in texts)

    def typed_frame(self) -> pd.DataFrame:
        """Every column as numbers or text. IDs stay text."""
        columns = {}
        for title in map(self.column, self.frame.columns):
            is_id = re.search(r"(?i:^(ind)?id|[\W_]id)$|[a-z]I[Dd]$", title) and pd.api.types.is_string_dtype(
                self.frame[title].dtype
            )
            columns[title] = self.texts(title, blank=True) if is_id else self.values(title, blank=True)
        self.raise_faults()
        frame = pd.DataFrame(columns, index=self.frame.index)
        frame.attrs = self.frame.attrs | {"source": self.place}
        return frame

    def fault(self, rows: np.ndarray, name: str | None, problem: str, *, is_doubt: bool = False) -> None:
        """Record that `rows` have a problem, quoting their values of the column `name`.

        A doubt is one that leaving the rows out would not settle.
        """
        rows = np.asarray(rows)
        if not rows.any():
            return
        quoted = ""
        if name is not None:
            title = self.found.get(name, name)
            shown = (
                f'"{v.strip()[:40]}"' if isinstance(v, str) and not numbers.is_number(v.strip()) else cell_text(v)
                for v in self.frame[title][rows][:8]
            )
            quoted = f"{title} is {', '.join(dict.fromkeys(shown))}, "
        reason = quoted + problem.partition(". ")[0]
        self.faults.append(Fault(f"{self.where(rows)}: {quoted}{problem}.", None if is_doubt else rows, reason))

    def refuse(self, message: str) -> None:
        """Record a fault of the table as a whole."""
        self.faults.append(Fault(message))

    def where(self, rows: np.ndarray) -> str:
        labels = self.frame.index[rows]
        return f"{self.place}, row{'s' if len(labels) > 1 else ''} {listed(labels, 12)}"

    def raise_faults(self, other: Table | None = None) -> None:
        """Those of this table, and of any `other` that goes with it."""
        faults = list(dict.fromkeys(fault.message for fault in (*self.faults, *(other.faults if other else ()))))
        if len(faults) == 1:
            raise DataError(faults[0])
        if faults:
            raise DataError("\n- ".join([f"{self.place} has {len(faults)} faults:", *faults]))

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)

    def parsed(self, name: str, parse: Callable[[str], Any]) -> np.ndarray:
        """`parse` applied to the text of every cell, once for each distinct one."""
        codes, distinct = self.distinct(self.found.get(name, name))
        return np.array([parse(text) for text in [*distinct, ""]])[codes]

    def _remark_on_lookalikes(self, title: str, labels: list[str]) -> None:
        seen: dict[str, str] = {}
        for label in labels:
            plain = " ".join(unicodedata.normalize("NFKC", label).casefold().split()).translate(_TYPOGRAPHY).strip(".")
            if (twin := seen.setdefault(plain, label)) != label and plain:
                self.note(
                    f'{self.place}: {title} has both "{twin}" and "{label}", which were kept apart. '
                    "Spell them alike if they are the same."
                )
                return

    def distinct(self, title: str, most: int | None = None) -> tuple[np.ndarray, list[str]]:
        """Each row's place among a column's distinct texts, and those. Gaps, and any beyond the `most`, have -1."""
        if title not in self._read or self._read[title][0] is not self.frame:
            try:
                codes, values = pd.factorize(self.frame[title])
            except TypeError:  # cells that are lists or outlines
                codes, values = pd.factorize(self.frame[title].map(str))
            if most is not None and len(values) > most:
                return np.where(codes < most, codes, -1), [cell_text(value) for value in values[:most].tolist()]
            self._read[title] = self.frame, codes, [cell_text(value) for value in values.tolist()]
        codes, texts = self._read[title][1:]
        return (codes, texts) if most is None else (np.where(codes < most, codes, -1), texts[:most])

    def _parse(self, title: str, truth: bool) -> tuple[np.ndarray, np.ndarray]:
        column = self.frame[title]
        if pd.api.types.is_numeric_dtype(column):
            values = column.to_numpy(dtype=float, na_value=np.nan)
            return values, np.isnan(values)
        if self._is_plainly_numeric(column):
            values = column.mask(column == "").astype("float64[pyarrow]").to_numpy(dtype=float, na_value=np.nan)
            return values, np.isnan(values)
        codes, distinct = self.distinct(title)
        decimal = self._decimal_for(title, codes, distinct)
        words = _TRUTHS if truth else {}
        parsed = np.array([*(words.get(text.lower(), numbers.parse(text, decimal)) for text in distinct), None], float)
        return parsed[codes], np.array([*(text.lower() in numbers.MISSING for text in distinct), True])[codes]

    def _is_plainly_numeric(self, column: pd.Series) -> bool:
        """Whether a column of a long file holds only digits and decimal points, which can be read all at once."""
        is_text = isinstance(column.dtype, pd.StringDtype) and self._separator == "," and self._decimal != ","
        return is_text and len(column) > _LONG and bool(column.str.fullmatch(r"(-?[0-9]+(\.[0-9]+)?)?").all())

    def _decimal_for(self, title: str, codes: np.ndarray, distinct: list[str]) -> str:
        """The column's own evidence decides, then the whole table's, then the separator."""
        if self._decimal:
            return self._decimal
        marks = numbers.decimal_marks(distinct)
        if len(marks) == 2:
            self.note(f"{self.place}: {title} has both decimal points and decimal commas.")
            return "."
        if marks:
            return marks.pop()
        unclear = np.array([*(("," in text or "." in text) and numbers.is_ambiguous(text) for text in distinct), False])
        if not unclear.any():
            return "."
        if len(self._table_marks) == 1:
            return next(iter(self._table_marks))
        example = distinct[int(unclear.argmax())]
        if self._separator in (",", " ") and not self._table_marks:
            if "," in example:
                self.note(
                    f"{self.place}: in {title}, the comma of values such as {example} was read as marking thousands."
                )
        else:
            advice = 'say which mark is decimal with bp.read_table(..., decimal=".") or --decimal'
            problem = f"which could have a decimal mark or a thousands separator; {advice}"
            self.fault(unclear[codes], title, problem, is_doubt=True)
        return "."

    @functools.cached_property
    def _table_marks(self) -> set[str]:
        cells = self.frame.head(5000).to_numpy(dtype=object).ravel()
        return numbers.decimal_marks({cell.strip() for cell in cells if isinstance(cell, str)})


def cell_text(value: Any) -> str:
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, datetime.datetime) and value is not pd.NaT and value.time() == datetime.time():
        return value.date().isoformat()
    return unicodedata.normalize("NFC", str(value)).strip().strip("\u200b")
