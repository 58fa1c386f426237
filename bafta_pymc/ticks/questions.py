"""What a fit of tick burdens says of any animals."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bafta_pymc.blocks.cuts import class_of
from bafta_pymc.results.new_levels import reading, stream
from bafta_pymc.results.questions import Answers, Questions, Seen
from bafta_pymc.ticks.data import EXPOSURES


class TicksQuestions(Questions):
    amounts = ("age", "bsa")

    def needed(self, kind: str) -> list[str]:
        data = self.analysis.data
        return [name for name in EXPOSURES[data.spec.exposure] if name in data.rows]

    def implied(self) -> list[str]:
        return ["year"] * bool(self.analysis.data.spec.years)

    def answers(self, rows: pd.DataFrame, kind: str, seed: int) -> Answers:
        """A response is a count, and never a class."""
        reader, draws = reading(self.analysis, rows, seed)
        data = reader.encoded(rows.assign(count=0.0, ticks=1))
        if kind == "response":
            return {"ticks": reader.replicates("ticks", draws, stream(seed, kind), data)}
        return {"ticks": reader.mean("ticks", draws, data)}

    def seen(self) -> Seen:
        """A class counts as the mean of the model's counts within it."""
        rows = self.own_rows()
        cuts = self.analysis.data.spec.cuts
        drawn = self.answers(rows.iloc[:: 1 + len(rows) // 200], "response", self.seed(None))["ticks"]
        classes = class_of(drawn, cuts)
        means = {
            place: pd.DataFrame(drawn).where(classes == place).mean(axis=1).median() for place in np.unique(classes)
        }
        return rows, {"ticks": (rows["count"].fillna(rows["ticks"].map(means)).to_numpy(), np.ones(len(rows)))}

    def rate_label(self, outcome: str) -> str:
        return "Ticks"
