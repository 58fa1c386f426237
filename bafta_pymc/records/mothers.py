"""Who is whose mother, and who could be one."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bafta_pymc.errors import listed
from bafta_pymc.records.clock import Times
from bafta_pymc.tables import numbers
from bafta_pymc.tables.table import Table

# In the place of a mother's position among the individuals.
UNKNOWN, UNLISTED = -1, -2
_NO_MOTHER = [*numbers.MISSING, "unk", "wild", "founder", "0", "0.0"]
_SEXES = dict.fromkeys(("f", "female", "woman", "w", "girl", "fem", "\u2640"), "F")
_SEXES |= dict.fromkeys(("m", "male", "man", "boy", "\u2642"), "M")
_SEXES |= dict.fromkeys((*numbers.MISSING, "u", "unk", "unsexed", "undetermined"), "U")


def ids_of(people: Table) -> pd.Series:
    """Without a column of IDs, each individual goes by its row."""
    if "ID" not in people:
        return pd.Series(people.frame.index.astype(str), dtype="string[pyarrow]")
    ids = people.labels("ID")
    people.fault(ids.isna().to_numpy(), None, "ID is missing. Fill it in, or remove the row")
    repeated = (ids.duplicated(keep=False) & ids.notna()).to_numpy(copy=True)
    if repeated.any():  # of rows that are alike in every cell, the first is sound
        rows = people.frame[repeated].astype(str)
        are_alike = (~rows.duplicated()).groupby(ids[repeated].to_numpy()).transform("sum").to_numpy() == 1
        repeated[repeated] = ~are_alike | rows.duplicated().to_numpy()
    people.fault(repeated, "ID", "which is in more than one row. Give each individual one row")
    return ids


def mothers_of(source: Table, ids: pd.Series) -> np.ndarray:
    """Each birth's mother's place among the IDs, or `UNKNOWN` or `UNLISTED`."""
    if "Mother" not in source:
        return np.full(len(source), UNKNOWN)
    names = source.labels("Mother")
    mother = _places(names, ids)
    strangers = np.flatnonzero(mother == UNLISTED)
    mother[strangers[names.iloc[strangers].str.lower().isin(_NO_MOTHER).to_numpy()]] = UNKNOWN
    strangers = np.flatnonzero(mother == UNLISTED)
    # A spreadsheet writes the ID 007 as 7, and pandas writes 7 as 7.0.
    if len(strangers) and (plain := _as_numbers(ids)).dropna().is_unique:
        mother[strangers] = _places(_as_numbers(names.iloc[strangers]), plain)
        if len(matched := strangers[mother[strangers] >= 0]):
            example = f'"{names.iloc[matched[0]]}" is "{ids.iloc[mother[matched[0]]]}"'
            source.note(f"{source.place}: the mothers of {len(matched):,} birth(s) were matched as numbers: {example}.")
    return mother


def sexes_of(people: Table, mother: np.ndarray) -> np.ndarray:
    """F, M or U. Where the sexes are in a code such as 1 and 2, the mothers show which is female."""
    if "Sex" not in people:
        return np.full(len(people), "F")
    labels = people.parsed("Sex", str)
    sex = people.parsed("Sex", lambda text: _SEXES.get(text.lower().rstrip("."), "?"))
    if not (is_coded := sex == "?").any():
        return sex
    of_mothers = pd.Series(labels[np.unique(mother[mother >= 0])]).value_counts(normalize=True)
    if not (sex == "F").any() and len(of_mothers) and of_mothers.iloc[0] > 0.8:
        female = is_coded & (labels == of_mothers.index[0])
        others = pd.Series(labels[is_coded & ~female]).value_counts()
        male = labels == others.index[0] if len(others) and not (sex == "M").any() else np.zeros(len(sex), bool)
        if female.any():
            people.note(f'{people.place}: mothers have the sex "{of_mothers.index[0]}", so that was taken as female.')
            sex = np.select([female, male], ["F", "M"], sex)
    if (unread := sex == "?").any():
        shown = listed(f'"{label}"' for label in np.unique(labels[unread]))
        people.note(
            f"{people.where(unread)}: {people.found['Sex']} is {shown}, and not F or M, so it counts as unknown."
        )
    return np.where(unread, "U", sex)


def check_mothers(
    source: Table, mother: np.ndarray, born: Times, birth: Times, death: Times, sex: np.ndarray, matters: np.ndarray
) -> None:
    """`matters` tells the births within the study. Faults in the others change no result."""
    too_young = born.at < birth.of(mother).at
    impossible = {
        "who is recorded as male. Correct the mother or the sex": (mother >= 0) & (sex[mother] == "M"),
        "who had died before this birth. Correct the mother or one of the dates": death.of(mother).is_before(born),
        "who was not yet born herself. Correct the mother or one of the dates": too_young,
    }

    def named(rows: np.ndarray) -> str:
        return f"{source.where(rows)}: the mother is {listed(source.labels('Mother')[rows].unique(), 4)}"

    for problem, rows in impossible.items():
        source.fault(rows & matters, "Mother", problem)
        if (outside := rows & ~matters & ~np.isnan(born.at)).any():
            source.note(f"{named(outside)}, {problem.split('.')[0]}. That birth is outside the study.")
    if (unlisted := mother == UNLISTED).any():
        source.note(
            f"{named(unlisted)}, who is not listed as an individual, so {unlisted.sum():,} birth(s) were not counted. "
            "That is right if she lived elsewhere; if not, add her or correct the ID."
        )
    if (unknown := (mother == UNKNOWN) & matters).any() and "Mother" in source:
        source.note(
            f"{source.where(unknown)}: {unknown.sum():,} birth(s) within the study have no known mother, and were not "
            "counted. Unless they are founders or immigrants, fertility will be too low."
        )


def possible_mothers(people: Table, sex: np.ndarray, mother: np.ndarray, births: Table | None) -> np.ndarray:
    is_mother = np.bincount(mother[mother >= 0], minlength=len(sex)) > 0
    if "Sex" not in people and births is None and is_mother.any():
        people.note(f"{people.place} has no column Sex, so all were taken as female. Any males make fertility too low.")
    if (unsexed := (sex == "U") & is_mother).any():
        people.note(f"{people.where(unsexed)}: these mothers have no recorded sex, and were taken as female.")
    if (unknown := (sex == "U") & ~is_mother).any():
        people.note(f"{people.place}: the {unknown.sum():,} individual(s) of unknown sex were not counted as mothers.")
    return np.asarray((sex == "F") | unsexed)


def _places(names: pd.Series, ids: pd.Series) -> np.ndarray:
    codes = pd.factorize(pd.concat([ids, names]))[0]
    place = np.full(codes.max() + 2, UNLISTED)
    place[codes[: len(ids)]] = np.arange(len(ids))
    place[-1] = UNKNOWN
    return np.asarray(place[codes[len(ids) :]])


def _as_numbers(labels: pd.Series) -> pd.Series:
    return labels.str.replace(r"^0*(\d+?)(?:\.0+)?$", r"\1", regex=True)
