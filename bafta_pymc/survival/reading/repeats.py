"""Individuals that stand in several rows, such as one for each year of life."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bafta_pymc.survival.reading.columns import usual_step
from bafta_pymc.tables.columns.spare import Spare, ask, spare_columns
from bafta_pymc.tables.table import Table

_FEWEST_REPEATED = 5


def find_individuals(table: Table, rows: pd.DataFrame, reserved: list[str]) -> None:
    """Give the role ID to a column whose repeats are plainly one life, or ask. `rows` has Entry, Age and Died."""
    if "ID" in table or "Count" in table:
        return
    for column in spare_columns(table, reserved):
        is_named = column.names_individuals and not column.says("mother")
        if not is_named and (column.is_ordinary or len(column.levels) < _FEWEST_REPEATED):
            continue
        lives = _in_order(rows, column.codes)
        if not lives["has_next"].any():
            continue
        is_regular = lives["has_next"].sum() >= _FEWEST_REPEATED and usual_step(_gaps(lives)) is not None
        is_ended = not (lives["has_next"] & (lives["Died"] == 1)).any() and lives["Died"].any()
        is_sequence = _gaps(lives).min() > 0 and (is_ended or (is_regular and _has_one_fate(lives)))
        if is_named and is_sequence:
            table.take(column.title, "ID")
            return
        if is_named and (within := _numbered_within(column, rows)):
            table.note(f'{table.place}: "{column.title}" starts afresh in each "{within}", so each row is one life.')
        elif is_named or (is_sequence and (is_regular or (lives["has_next"].sum() > lives["Died"].sum() > 5))):
            doubt = f'"{column.title}" repeats, as if an individual had several rows'
            ask(table, doubt, {"it names individuals": {"ID": column.title}}, [column], "each row is one life")


def joined(table: Table, rows: pd.DataFrame, covariates: list[str]) -> pd.DataFrame:
    """A row for each life; or for each stretch of it, where a covariate changes or watching was broken off."""
    lives = _in_order(rows, Spare(table, table.found["ID"]).codes)
    has_next, place = lives["has_next"].to_numpy(), lives["place"].to_numpy()
    if not has_next.any():
        return rows
    has_previous = np.roll(has_next, 1)
    ages = lives["Age"].to_numpy()
    following = np.roll(ages, -1)

    def fault(marked: np.ndarray, problem: str) -> None:
        remedy = f"Correct it; or if each row is one life, give {table.remedy(unused=[table.found['ID']])}"
        table.fault(np.isin(np.arange(len(rows)), place[marked]), "ID", f"{problem}. {remedy}")

    fault(has_next & (following == ages), "which has the same age in another row")
    if not _has_one_fate(lives):
        fault(has_next & (lives["Died"] == 1).to_numpy(), "which dies here, and has a later row")
    table.raise_faults()
    lives["Died"] *= ~has_next
    step = None if "Entry" in table or "FollowUp" in table else usual_step(_gaps(lives))
    how = ""
    if step:
        # A row stands for the step of age that it opens, so one without a death was lived through.
        lives["Entry"] = ages
        lives["Age"] = np.where(has_next, following, ages + step * (1 - lives["Died"]))
        how = f" Each was watched from its first age, and a row covers {step:g} of age."
    else:
        lives["Entry"] = np.where(has_previous, np.maximum(lives["Entry"], np.roll(ages, 1)), lives["Entry"])
    table.note(f'{table.place}: by "{table.found["ID"]}", the {len(rows):,} rows are {(~has_next).sum():,} lives.{how}')
    goes_on = has_previous & (lives["Entry"] == lives["Age"].shift()).to_numpy()
    for name in covariates:
        goes_on = goes_on & (lives[name] == lives[name].shift()).to_numpy()
    stretches = lives[~np.roll(goes_on, -1)].assign(Entry=lives["Entry"].to_numpy()[~goes_on])
    return stretches.sort_values("place")[list(rows.columns)]


def _in_order(rows: pd.DataFrame, codes: np.ndarray) -> pd.DataFrame:
    """By individual and age. One without an ID stands alone."""
    who = np.where(codes < 0, -1 - np.arange(len(codes)), codes)
    order = np.lexsort((rows["Age"], who))
    return rows.iloc[order].assign(place=order, has_next=np.append(np.diff(who[order]) == 0, False))


def _gaps(lives: pd.DataFrame) -> np.ndarray:
    return np.asarray(np.diff(lives["Age"])[lives["has_next"].to_numpy()[:-1]])


def _has_one_fate(lives: pd.DataFrame) -> bool:
    """Whether every row of a life gives its final fate."""
    return not np.diff(lives["Died"])[lives["has_next"].to_numpy()[:-1]].any()


def _numbered_within(ids: Spare, rows: pd.DataFrame) -> str | None:
    """The column, such as a vial, within which the IDs do not repeat. In a true repeat the age would repeat too."""
    pairs = pd.DataFrame({"id": ids.codes, "age": rows["Age"].to_numpy()})
    if pairs.duplicated().sum() > 0.5 * pairs["id"].duplicated().sum() or pairs["id"].duplicated().mean() < 0.2:
        return None
    for other in (Spare(ids.table, title) for title in ids.table.spare if title != ids.title):
        is_grouping = other.codes.max() < len(rows) / 3 and not other.says("year|date|season|visit|time|day")
        if is_grouping and not pairs.assign(age=other.codes).duplicated().any():
            return other.title
    return None
