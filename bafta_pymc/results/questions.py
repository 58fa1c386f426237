"""How any fit is asked about rows: those that it was fitted to, a table of others, or two imagined ones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bafta_pymc.errors import DataError, choose, listed, unknown_name, warn, whole_number
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.modelling.inputs import Levels
from bafta_pymc.results.analysis import Analysis
from bafta_pymc.sampling.diagnostics import describe
from bafta_pymc.tables import limits
from bafta_pymc.tables.headers import simplified
from bafta_pymc.tables.reading import Source, open_table, row_labels
from bafta_pymc.tables.table import Table, cell_text
from bafta_pymc.tables.values.ages import age_intervals

# By outcome, as (draw, row).
Answers = dict[str, np.ndarray]
# Rows; and for each outcome, their counts and what those are out of.
Seen = tuple[pd.DataFrame, dict[str, tuple[np.ndarray, np.ndarray]]]
_NO_COLUMN = ("chain", "draw", "row", "mean", "sd", "lower", "upper", "quantity")


class Questions:
    """Each family has a subclass, which says what a row must have and works out its answers."""

    kinds: ClassVar[Sequence[str]] = ("rate", "mean", "response")
    # The columns that say how much was watched. A title such as "in thousands" scales them.
    amounts: ClassVar[Sequence[str]] = ()
    # Whether Age is a standard column, and whether a label such as "<15" then starts at 0.
    has_ages: ClassVar[bool] = False
    ages_start_at_birth: ClassVar[bool] = False

    def __init__(self, analysis: Analysis) -> None:
        self.analysis: Any = analysis

    # What a family supplies.

    def codings(self) -> list[cov.Coding]:
        return list(self.analysis.data.spec.covariates)

    def needed(self, kind: str) -> list[str]:
        """The columns that a row must have, besides the covariates and the `random` ones."""
        raise NotImplementedError

    def random(self) -> list[str]:
        """The columns that the user gave random effects. A blank in one stands for a typical level."""
        return list(self.analysis.data.spec.random_effects)

    def implied(self) -> list[str]:
        """The columns whose effects the family adds itself. Without one, the answer is for a typical level."""
        return []

    def optional(self) -> list[str]:
        return []

    def answers(self, rows: pd.DataFrame, kind: str, seed: int) -> Answers:
        raise NotImplementedError

    def seen(self) -> Seen:
        """For drawing the data behind a rate."""
        raise NotImplementedError

    def rate_label(self, outcome: str) -> str:
        raise NotImplementedError

    def own_rows(self) -> pd.DataFrame:
        return self.analysis.scored_rows()  # type: ignore[no-any-return]

    def read(self, table: Table, name: str) -> dict[str, Any]:
        """The columns of the rows that follow from one of the table's."""
        if name == "Age" and self.has_ages:
            ages, widths = age_intervals(table, name, from_birth=self.ages_start_at_birth)
            table.fault(ages < 0, name, "but an age cannot be negative. Correct it")
            return {"Age": ages} | ({} if np.isnan(widths).any() else {"ageWidth": widths})
        if name in self.amounts:
            return {name: table.counts(name, whole=False)}
        coding, own = cov.columns_of(self.codings()).get(name, {}), self.own_rows().get(name)
        is_label = "levels" in coding or name in (*self._typical_if_blank(), *self.labels())
        if not is_label and (own is None or own.dtype.kind in "iufb"):
            return {name: table.numbers(name, truth=True)}
        known = {cell_text(level): level for level in (() if own is None else own.dropna().unique().tolist())}
        blank = name in self._typical_if_blank()
        texts = pd.Series(table.texts(name, blank=blank), dtype=object)
        is_numeric = own is not None and own.dtype.kind in "iuf"
        return {name: np.array([known.get(text, _number(text) if is_numeric else text) for text in texts], object)}

    def labels(self) -> list[str]:
        """Those of the `needed` columns that hold labels."""
        return []

    # What follows from those.

    def predict(self, data: Source | None, kind: str, seed: int | None) -> Any:
        kind = choose("kind", kind, self.kinds)
        if data is None:
            rows = shown = self.own_rows()
        else:
            table = open_table(data, [*self.analysis.record.columns, *self.predictors(kind)])
            rows = self._rows_in(table, kind)
            shown = _as_shown(table)
        values = len(rows) * self.analysis.draw_count
        limits.check("The result", "values", values, limits.POSTERIOR_VALUES, "Predict some of the rows at a time.")
        found = self.answers(rows.reset_index(drop=True), kind, self.seed(seed))
        taken = (*_NO_COLUMN, *(found if len(found) > 1 else ()))
        columns = {title: ("row", np.asarray(shown[title])) for title in shown if title not in taken}
        arrays = {name: self.analysis.by_chain(each, {"row": row_labels(shown)}, kind) for name, each in found.items()}
        return (xr.Dataset(arrays) if len(arrays) > 1 else arrays.popitem()[1]).assign_coords(columns)

    def contrast(self, first: Any, second: Any, kind: str, at: Mapping[str, Any] | None) -> pd.DataFrame:
        kind = choose("kind", kind, self.kinds)
        if not all(isinstance(each, Mapping) for each in (first, second)):
            column = self._column_with(first, second)
            first = {column: first}
            second = {column: second}
        sides = [self.named({**(at or {}), **each}, kind) for each in (first, second)]
        tables = {}
        for name, values in self.of_both(sides, kind).items():
            one, other = (self.analysis.by_chain(each) for each in values.T)
            table = describe(xr.Dataset({"ratio": one / other, "difference": one - other}))
            tables[name] = table.assign(p_greater=float((one > other).mean()))
        return pd.concat(tables, names=["outcome"]) if len(tables) > 1 else tables.popitem()[1]

    def of_both(self, sides: list[dict[str, Any]], kind: str) -> Answers:
        """What is not set stands at a usual value, with a note."""
        own = self.own_rows()
        usual = cov.at_values(self.codings(), None)
        usual |= {name: _usual(own[name], name in self.labels()) for name in self.needed(kind) if name in own}
        usual = {name: usual[name] for name in self.predictors(kind) if name in usual}
        blank = dict.fromkeys(self._typical_if_blank())
        further = [name for name in (*sides[0], *sides[1]) if name not in (*usual, *blank) and name in own]
        usual |= {name: _usual(own[name], False) for name in further}
        if unset := {name: value for name, value in usual.items() if not all(name in side for side in sides)}:
            warn(f"Where they were not set, the contrast is at {in_words(unset)}. Set others with at=.")
        table = Table(pd.DataFrame([blank | usual | side for side in sides], [1, 2]), "The contrast")
        return self.answers(self._rows_in(table, kind).reset_index(drop=True), kind, self.seed(None))

    def predictors(self, kind: str) -> list[str]:
        return list(dict.fromkeys([*self.needed(kind), *cov.columns_of(self.codings()), *self.random()]))

    def named(self, values: Mapping[str, Any], kind: str) -> dict[str, Any]:
        """Under the standard names."""
        titles = self._matched(list(values), kind)
        for title in (title for title in values if title not in titles.values()):
            raise unknown_name("column", title, (self._titles(name)[0] for name in self._readable(kind)))
        return {name: values[title] for name, title in titles.items()}

    def seed(self, given: int | None) -> int:
        return self.analysis.settings.seed or 0 if given is None else whole_number("seed", given, 0)

    def _rows_in(self, table: Table, kind: str) -> pd.DataFrame:
        needed = self.predictors(kind)
        columns = dict[str, Any]()
        titles = self._matched(list(table.frame.columns), kind)
        for name in self._readable(kind):
            if name in titles:
                table.found[name] = table.column(titles[name])
                columns |= self.read(table, name)
            elif name in needed:
                blank = ", blank for a typical level" * (name in self.random())
                table.refuse(
                    f'{table.place} has no column "{self._titles(name)[0]}", which kind="{kind}" needs; it has '
                    f"{listed(table.frame.columns, 20)}. Add it{blank}."
                )
            elif name in self.implied():
                table.note(f'{table.place} has no column "{self._titles(name)[0]}", so a typical one was taken.')
        table.raise_faults()
        for note in table.notes:
            warn(note)
        return pd.DataFrame(columns, table.frame.index)

    def _readable(self, kind: str) -> list[str]:
        # A factory of the user's may let a rate depend on how much was watched.
        amounts = self.amounts if "factory" in self.analysis.record.options else ()
        names = [*self.predictors(kind), *self.implied(), *self.optional(), *self._of_the_factory(), *amounts]
        return list(dict.fromkeys(names))

    def _matched(self, titles: list[str], kind: str) -> dict[str, str]:
        """By name, its one among `titles`. Exact ones come first, so that a covariate "age" is not taken for Age."""
        names = self._readable(kind)
        fitted = self.analysis.record.columns
        found = {name: exact[0] for name in names if (exact := [t for t in self._titles(name) if t in titles])}
        for name in (name for name in names if name not in found):
            wanted = set(map(simplified, self._titles(name)))
            free = [
                title for title in titles if title not in (*found.values(), *fitted) and simplified(title) in wanted
            ]
            found |= dict.fromkeys([name], free[0]) if free else {}
        return found

    def _typical_if_blank(self) -> list[str]:
        encoders = self.analysis.reader.encoders.values() if self._of_the_factory() else ()
        indexed = [levels.column for levels in encoders if isinstance(levels, Levels) and levels.is_bare]
        return [*self.random(), *self.implied(), *indexed]

    def _titles(self, name: str) -> list[str]:
        """The user's own first."""
        return [*(title for title, role in self.analysis.record.columns.items() if role == name), name]

    def _of_the_factory(self) -> list[str]:
        return [title for title, role in self.analysis.record.columns.items() if role == "given to the factory"]

    def _column_with(self, first: Any, second: Any) -> str:
        own = self.own_rows()
        names = [*self.predictors("rate"), *self.implied()]
        wanted = {cell_text(first), cell_text(second)}
        found = [name for name in names if name in own and wanted <= set(map(cell_text, own[name].unique()))]
        if len(found) != 1:
            raise DataError(
                f"{listed(found) + ' all have' if found else 'No column has'} both {first!r} and {second!r}. "
                f'Give two dictionaries, such as {{"{(found or names or ["column"])[0]}": {first!r}}}.'
            )
        return found[0]


def in_words(values: Mapping[str, Any]) -> str:
    return listed((f"{name} {listed([value])}" for name, value in values.items()), 20)


def labelled_at(result: Any, codings: Sequence[cov.Coding], at: Mapping[str, Any] | None, how: str = "at=") -> Any:
    """Draws, with the level that was taken for each category which `at` leaves unset, and a note of those."""
    if unset := cov.unset_categories(codings, at):
        warn(f"This is for {in_words(unset)}. Choose others with {how}.")
    return result.assign_coords({name: level for name, level in unset.items() if name not in result.coords})


def _usual(column: pd.Series, is_label: bool) -> Any:
    levels = cov.levels_of(column.dropna())
    return levels[0] if is_label or column.dtype.kind not in "iuf" else column.quantile(0.5, interpolation="lower")


def _number(text: str | None) -> Any:
    try:
        return int(value) if (value := float(text or "")).is_integer() else value
    except ValueError:
        return text


def _as_shown(table: Table) -> pd.DataFrame:
    frame = table.frame.loc[:, ~table.frame.columns.duplicated()]
    numeric = [title for title in frame if frame[title].dtype.kind not in "iufb" and table.is_numeric(title)]
    return frame.assign(**{title: table.copy().values(title, blank=True) for title in numeric if title.strip()})
