"""From one studbook to fertility, survival and growth: what `bafta life-history` works out and reports."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bafta_pymc.records.lives import Lives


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
