"""Columns that a user names as covariates or factors, and their design matrices."""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, listed, unknown_name
from bafta_pymc.modelling import formulas
from bafta_pymc.tables import limits, numbers
from bafta_pymc.tables.table import Table
from bafta_pymc.tables.values.ages import age_order
from bafta_pymc.tables.values.periods import find_calendar

# Plain, so that it can be saved. Each has a "name", and besides:
# a number has "mean" and "sd"; a function of numbers has those and the codings of its "columns";
# a category has "levels", and "keeps_first" if the first has a column too;
# a product has the codings of its "factors", and the "sds" of its columns.
Coding = dict[str, Any]
_MOST_CATEGORIES = 100
# A change of category, as text or as 0 and 1, may have the effect of 2.5 SDs of a measurement.
SD_OF_A_CATEGORY = 0.4
# Of a covariate, the share that the others must leave unexplained.
_LEAST_OWN_VARIANCE = 1e-4


def as_list(names: str | Iterable[str] | None) -> list[str]:
    return [] if names is None else [names] if isinstance(names, str) else list(dict.fromkeys(names))


def read_columns(table: Table, names: Iterable[str]) -> dict[str, Any]:
    """The named columns. Rows that lack one are first removed from `table`, with a note."""
    titles = {name: table.column(name) for name in names}
    for title in titles.values():
        absent = _is_absent(table, title)
        if absent.all():
            raise DataError(
                f"{table.place}: {title} is missing in every row. Fill it in, or leave it out of the model."
            )
        if absent.any():
            table.note(f"{table.where(absent)}: {title} is missing, so {absent.sum():,} row(s) were left out.")
            table.frame = table.frame[~absent]
    return {name: _column(table, title) for name, title in titles.items()}


def _is_absent(table: Table, title: str) -> np.ndarray:
    # Among words, "none" or "unknown" is a category like any other.
    gaps = numbers.MISSING if table.is_numeric(title) else {"", "na", "n/a", "nan", "<na>", "#n/a"}
    return table.parsed(title, lambda text: text.lower() in gaps)


def _column(table: Table, title: str) -> Any:
    column = table.frame[title]
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories().array
    if not table.is_numeric(title):
        numeric = table.parsed(title, numbers.is_number)
        padded = table.parsed(title, lambda text: bool(re.match(r"0\d", text)))
        if numeric.mean() > 0.8 and not padded.any() and column.nunique() > 10:
            table.fault(~numeric, title, "but the rest of the column holds numbers. Correct it")
    return table.values(title)


def levels_of(values: Any) -> list[Any]:
    """Distinct values in their natural order, as plain Python ones."""
    column = pd.Series(values)
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = list(column.cat.remove_unused_categories().cat.categories.tolist())
        # R and pandas put categories in alphabetical order unless someone chose another.
        return in_natural_order(levels) if levels == sorted(levels, key=str) and not column.cat.ordered else levels
    return in_natural_order(sorted(column.drop_duplicates().tolist()))


def in_natural_order(labels: list[Any]) -> list[Any]:
    """Periods by date and age labels by age. Other labels stay in the order given."""
    if not all(isinstance(label, str) for label in labels):
        return labels
    if calendar := find_calendar(labels):
        return sorted(labels, key=calendar.position)
    ages = {label: key for label in labels if (key := age_order(label))}
    others = [label for label in labels if label not in ages]
    # One label such as "unknown" may stand among the ages. Codes such as 007 are no ages.
    if len(others) > 1 or len(ages) < 2 or all(map(numbers.is_number, ages)):
        return labels
    return [*sorted(ages, key=ages.__getitem__), *others]


def factor_levels(rows: pd.DataFrame, name: str, place: str) -> list[Any]:
    levels = levels_of(rows[name])
    limits.check(place, f"levels of {name}", len(levels), limits.EFFECTS, "Merge some, or fit parts apart.")
    if len(levels) < 2:
        raise DataError(f"{place}: {name} is {levels[0]} in every row, so it can have no effect. Leave it out.")
    return levels


def codes(values: Any, levels: Sequence[Any], kind: str = "level") -> np.ndarray:
    found = pd.Index(levels).get_indexer(pd.Index(np.asarray(values, dtype=object)))
    if (found < 0).any():
        raise unknown_name(kind, np.asarray(values, dtype=object)[found < 0][0], map(str, levels))
    return found.astype(np.int64)


def coding(rows: pd.DataFrame, name: str, place: str, is_category: bool = False) -> Coding:
    column = rows[name]
    if pd.api.types.is_numeric_dtype(column) and column.nunique() > 1 and not is_category:
        if column.isin([0, 1]).all():
            return {"name": name, "mean": 0.0, "sd": SD_OF_A_CATEGORY}
        return {"name": name, "mean": float(column.mean()), "sd": float(column.std(ddof=0))}
    levels = factor_levels(rows, name, place)
    if len(levels) > _MOST_CATEGORIES:
        raise DataError(
            f"{place}: the covariate {name} has {len(levels)} categories ({listed(levels, 3)}). "
            "Make it numeric, or list it under random_effects."
        )
    return {"name": name, "levels": levels, "sd": SD_OF_A_CATEGORY}


def labels(codings: Sequence[Coding]) -> list[str]:
    """A label for each column of the design matrix."""

    def of(c: Coding) -> list[str]:
        if "factors" in c:
            return [":".join(parts) for parts in itertools.product(*map(of, c["factors"]))]
        return [f"{c['name']}={level}" for level in c["levels"][_first(c) :]] if "levels" in c else [c["name"]]

    return [label for c in codings for label in of(c)]


def spreads(codings: Sequence[Coding]) -> np.ndarray:
    """The change in each column that counts as a typical one."""
    return np.array([sd for c in codings for sd in c.get("sds") or [c.get("sd", 1.0)] * len(labels([c]))])


def design_matrix(rows: pd.DataFrame, codings: Sequence[Coding]) -> np.ndarray:
    """Numbers less their mean; categories against their first level; and products of those."""

    def of(c: Coding) -> np.ndarray:
        if "factors" in c:
            return functools.reduce(lambda a, b: (a[..., None] * b[:, None]).reshape(len(a), -1), map(of, c["factors"]))
        if "levels" in c:
            return np.eye(len(c["levels"]))[codes(rows[c["name"]], c["levels"], f"{c['name']} level"), _first(c) :]
        values = formulas.value_of(c["name"], rows) if "columns" in c else rows[c["name"]].to_numpy(float)
        if not np.isfinite(values).all():
            raise DataError(f"{c['name']} is {values[~np.isfinite(values)][0]} there. Give values that it can take.")
        return np.asarray(values[:, None] - c["mean"])

    return np.hstack([np.zeros((len(rows), 0)), *map(of, codings)])


def remark_on_collinearity(table: Table, rows: pd.DataFrame, codings: Sequence[Coding]) -> None:
    """The data cannot tell apart the effects of columns that follow from each other."""
    if len(names := labels(codings)) < 2:
        return
    design = design_matrix(rows, codings)
    design = design - design.mean(axis=0)
    design /= np.linalg.norm(design, axis=0).clip(1e-300)
    products = design.T @ design
    kept = list[int]()
    for place, name in enumerate(names):
        weights = np.linalg.solve(products[np.ix_(kept, kept)], products[kept, place])
        if products[place, place] - weights @ products[kept, place] > _LEAST_OWN_VARIANCE:
            kept.append(place)
        elif others := [names[other] for other, weight in zip(kept, weights, strict=True) if abs(weight) > 0.01]:
            table.note(
                f"{table.place}: {name} is collinear with {listed(others)}, so their separate effects follow the "
                "prior. Leave one out; or for a power, centre it first, as in I((mass - 25) ** 2)."
            )


def centres(codings: Sequence[Coding]) -> np.ndarray:
    """What `design_matrix` takes from each of its columns."""
    return np.array([c.get("mean", 0.0) for c in codings for _ in labels([c])])


def leaves(codings: Sequence[Coding]) -> list[Coding]:
    """The codings of single columns within them."""
    parts = [c.get("factors") or c.get("columns") for c in codings]
    return [leaf for c, within in zip(codings, parts, strict=True) for leaf in (leaves(within) if within else [c])]


def columns_of(codings: Sequence[Coding]) -> dict[str, Coding]:
    """Each column of the table that they read, with its own coding."""
    return {leaf["name"]: leaf for leaf in leaves(codings)}


def at_values(codings: Sequence[Coding], at: Mapping[str, Any] | None, own: Container[str] = ()) -> dict[str, Any]:
    """`at`, completed with each covariate's mean or first level. The caller fills in its `own` columns."""
    columns = {name: c for name, c in columns_of(codings).items() if name not in own}
    values = {name: c["levels"][0] if "levels" in c else c["mean"] for name, c in columns.items()}
    for name, value in (at or {}).items():
        if name not in values:
            error = unknown_name("covariate", name, values)
            raise DataError(f"{error} For a column that only a factory of your own reads, use predict().")
        if np.ndim(value) or (isinstance(value, str) and "mean" in columns[name]):
            raise DataError(f"{name} is {value!r}, but it must be one value of the covariate.")
    return values | dict(at or {})


def in_words(codings: Sequence[Coding]) -> str:
    def of(c: Coding) -> str:
        if "levels" in c:
            return f"{c['name']} (against {c['levels'][0]})"
        return f"{c['name']} (centred at {c['mean']:.4g})" if c.get("mean") else str(c["name"])

    return ", ".join(map(of, codings))


def _first(category: Coding) -> int:
    return 0 if category.get("keeps_first") else 1


def categories(codings: Sequence[Coding]) -> dict[str, list[Any]]:
    """The levels of each column that holds text, or only 0 and 1."""
    columns = columns_of(codings).items()
    return {name: c.get("levels", [0, 1]) for name, c in columns if "levels" in c or c["sd"] == SD_OF_A_CATEGORY}


def unset_categories(codings: Sequence[Coding], at: Mapping[str, Any] | None) -> dict[str, Any]:
    """The level that `at_values` takes for each."""
    return {name: levels[0] for name, levels in categories(codings).items() if name not in (at or {})}
