"""From one studbook to fertility, survival and growth: what `bafta life-history` works out and reports."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bafta_pymc.records.lives import Lives
from bafta_pymc.records.records import Records, lives_of


@dataclass(frozen=True)
class Counted:
    """The females who were alive at two times."""

    times: tuple[float, float]
    females: tuple[int, int]
    everyone: tuple[int, int]

    def table(self) -> pd.DataFrame:
        rows = {"Females": self.females, "All individuals": self.everyone}
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["at_start", "at_end"]).rename_axis("counted")
        return table.assign(growth_rate=(table["at_end"] / table["at_start"]) ** (1 / (self.times[1] - self.times[0])))


def female_share(lives: Lives) -> float | None:
    """Among those of known sex who were born within the study; None if the records hold one sex only."""
    sexes = lives.sex[(lives.birth >= lives.start) & (lives.birth < lives.end)]
    females, males = (sexes == "F").sum(), (sexes == "M").sum()
    return float(females / (females + males)) if females and males else None


def females_of(records: Records, share: float) -> Records:
    """Those who die young often go unsexed. Leaving them out would flatter survival, so `share` of them are kept."""
    lives = lives_of(records)
    unsexed = np.flatnonzero((lives.sex == "U") & ~lives.is_parent & lives.is_seen)
    unsexed = unsexed[np.lexsort((lives.died[unsexed], (lives.exit - lives.birth)[unsexed]))]
    kept = unsexed[np.diff(np.floor(share * np.arange(len(unsexed) + 1) + 0.5)) > 0]
    is_female = lives.is_parent | np.isin(np.arange(len(lives.sex)), kept)
    note = (
        f"Survival is that of the females, with {len(kept)} of the {len(unsexed)} unsexed, evenly spread by their ages."
    )
    unseen = replace(lives, exit=np.where(is_female, lives.exit, -np.inf), died=lives.died & is_female)
    notes = [*lives.notes, note if len(unsexed) else "Survival is that of the females."]
    columns = {title: "Sex (females only)" if role == "Sex" else role for title, role in lives.columns.items()}
    return Records(replace(unseen, notes=notes, columns=columns))


def counted(lives: Lives) -> Counted:
    """At the start of the study, or else at the first birth to a known mother; and just before its end."""
    start = lives.start if np.isfinite(lives.start) else lives.born[lives.is_counted].min()
    end = lives.exit.max()
    first = (
        (lives.entry <= start) & (lives.exit >= start) & ((lives.birth < start) | (lives.birth == lives.birth.min()))
    )
    last = (lives.entry < end) & (lives.exit >= end)
    females, everyone = (((first & of).sum(), (last & of).sum()) for of in (lives.is_parent, True))
    return Counted((float(start), float(end)), females, everyone)
