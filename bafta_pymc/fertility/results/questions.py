"""What a fertility fit says of any rows."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, listed
from bafta_pymc.fertility.core.data import exposures
from bafta_pymc.fertility.results.from_graph import mean_per_parent
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.modelling.terms import ages_in
from bafta_pymc.results.new_levels import reading, stream
from bafta_pymc.results.questions import Answers, Questions, Seen

_ONE_PARENT = {"nParents": 1.0, "nTrials": 1.0, "obsProp": 1.0}


class FertilityQuestions(Questions):
    amounts = ("nParents", "nTrials")
    has_ages = True

    def codings(self) -> list[cov.Coding]:
        spec = self.analysis.data.spec
        return [leaf for leaf in cov.leaves([*spec.covariates, *spec.timing]) if not ages_in([leaf])]

    def needed(self, kind: str) -> list[str]:
        amounts = [name for name in self.amounts if name in self.analysis.data.rows and kind != "rate"]
        return ["Age", *self.labels(), *amounts]

    def labels(self) -> list[str]:
        return cov.as_list(self.analysis.data.spec.group)

    def implied(self) -> list[str]:
        spec = self.analysis.data.spec
        return ["indID"] * bool(spec.frailty or spec.parent_effects)

    def optional(self) -> list[str]:
        return ["ageWidth", "obsProp"]

    def answers(self, rows: pd.DataFrame, kind: str, seed: int) -> Answers:
        rows = self._with_widths(rows).assign(nOffspring=0.0)
        reader, draws = reading(self.analysis, rows, seed, self.analysis.data.spec.pooling)
        if kind == "rate":
            return {"offspring": mean_per_parent(reader, draws, rows)}
        data = reader.encoded(rows.assign(**{name: 1.0 for name in _ONE_PARENT if name not in rows}))
        if kind == "response":
            return {"offspring": reader.replicates("offspring", draws, stream(seed, kind), data)}
        return {"offspring": reader.mean("offspring", draws, data)}

    def seen(self) -> Seen:
        rows = self.own_rows()
        return rows, {"offspring": (rows["nOffspring"].to_numpy(), exposures(rows) * np.ones(len(rows)))}

    def rate_label(self, outcome: str) -> str:
        return str(self.analysis.data.rate_label)

    def _with_widths(self, rows: pd.DataFrame) -> pd.DataFrame:
        """A row without a width has that of the fitted rows of its age."""
        own, width = self.analysis.data.rows, self.analysis.data.spec.width
        if "ageWidth" in rows and "ageWidth" not in own and not np.allclose(rows["ageWidth"], width):
            raise DataError(
                f"The rows have ages that are {listed(rows['ageWidth'].unique())} wide, but those of the fit are "
                f"{width:g} wide. Give such ages, or use schedule()."
            )
        if "ageWidth" in rows or "ageWidth" not in own:
            return rows
        return rows.assign(ageWidth=rows["Age"].map(own.groupby("Age")["ageWidth"].first()).fillna(width))
