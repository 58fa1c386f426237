"""Records as the table that a survival model reads."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bafta_pymc.errors import choose
from bafta_pymc.records.records import Records, lives_of, summary_of, table_from
from bafta_pymc.tables.columns.roles import UNUSED
from bafta_pymc.tables.headers import simplified
from bafta_pymc.tables.said import Said
from bafta_pymc.tables.table import Table

_OF_A_LIFE = ("Entry", "Age", "Died", "ageWidth", "MinAge", "MaxAge")


def deaths_table(records: Records, columns: list[str]) -> Table:
    """Lifespans with these further columns; or deaths and exposure by age, where there are sampling weights."""
    lives = lives_of(records)
    notes = list(lives.notes)
    if lives.weight is not None:
        dead = np.flatnonzero(lives.died)
        as_births = replace(
            lives, is_parent=lives.is_seen, mother=dead, born=lives.exit[dead], litter=np.ones(len(dead))
        )
        frame = (
            Records(as_births).aggregated(1, columns).rename(columns={"nParents": "Exposure", "nOffspring": "Deaths"})
        )
        frame = frame.assign(ageWidth=1.0)
        how = "deaths and exposure by age, weighted and scaled to the effective sample size"
    else:
        frame = records.lifespans()
        how = "lifespans"
        died = frame["Died"] == 1
        slack = lives.death_slack[lives.is_seen]
        if not lives.clock.has_dates and lives.resolution:
            # Births and deaths fall in the middle of their years, on average, but a study begins and ends at the turn.
            slack = np.full(len(frame), 0.5)
            frame["Entry"] = (frame["Entry"] - 0.5).clip(0)
            frame["Age"] = frame["Age"] - 0.5 * ~died
            notes.append("The times are whole numbers, so each age at death was taken as right to within a half.")
        slack = np.where(frame["Age"] == 0, np.maximum(slack, lives.resolution / 2), slack) * died
        first = np.maximum(frame["Age"] - slack, frame["Entry"])
        moved = {
            name: frame[name] + (first - frame["Age"]) for name in frame.columns.intersection(["MinAge", "MaxAge"])
        }
        frame = frame.assign(ageWidth=(frame["Age"] + slack - first).clip(0), Age=first, **moved)
        if lives.mothers is not None:
            frame[lives.mothers.name] = lives.mothers[lives.is_seen].to_numpy(object, na_value=None)
        for name in columns:
            choose("column", simplified(name), map(simplified, frame.columns.drop(list(_OF_A_LIFE), errors="ignore")))
    notes.append(f"{lives.place} was tabulated as {how}, {summary_of(lives)['Study']}.")
    of_births = {title: UNUSED for title, role in lives.columns.items() if role in ("Mother", "Sex", "nOffspring")}
    lives = replace(lives, columns=lives.columns | of_births, said=Said(unused=(*lives.said.unused, *of_births)))
    return table_from(lives, frame, notes, [*_OF_A_LIFE, "Deaths", "Exposure"], columns)
