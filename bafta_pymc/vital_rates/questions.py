"""What a fit of vital rates says of any individuals."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bafta_pymc.blocks.numeric import Arrays
from bafta_pymc.results.new_levels import reading, stream, unseen
from bafta_pymc.results.questions import Answers, Questions, Seen
from bafta_pymc.results.reader import Reader
from bafta_pymc.vital_rates.data import RATE_NAMES
from bafta_pymc.vital_rates.from_graph import shapes_in
from bafta_pymc.vital_rates.rates import Rate

_ID = "individual"


class VitalQuestions(Questions):
    amounts = ("exposure", "trials")

    def needed(self, kind: str) -> list[str]:
        return [rate.out_of for rate in self.analysis.rates if kind != "rate"]

    def implied(self) -> list[str]:
        return [] if self.analysis.pooled else [_ID]

    def own_rows(self) -> pd.DataFrame:
        return super().own_rows().assign(**{_ID: self.analysis.data.individuals})

    def answers(self, rows: pd.DataFrame, kind: str, seed: int) -> Answers:
        """A named individual has its own rates. One without a name has the mean, and the response of a new one."""
        reader, draws = reading(self.analysis, rows, seed)
        new = unseen(rows, _ID, self.analysis.data.individuals) if self.implied() else []
        found = {}
        for rate in self.analysis.rates:
            own = self._rates(rate, rows, new, kind, reader, draws, seed)
            if kind == "response":
                found[rate.count] = rate.draw_counts(own, rows[rate.out_of].to_numpy(), stream(seed, kind, rate.count))
            else:
                found[rate.count] = own * (1 if kind == "rate" else rows[rate.out_of].to_numpy())
        return found

    def seen(self) -> Seen:
        counts = {rate.count: self.analysis.data.counts(rate.letter) for rate in self.analysis.rates}
        return self.own_rows().drop(columns=_ID), counts

    def rate_label(self, outcome: str) -> str:
        return next(RATE_NAMES[rate.letter] for rate in self.analysis.rates if rate.count == outcome).capitalize()

    def _rates(
        self, rate: Rate, rows: pd.DataFrame, new: list[object], kind: str, reader: Reader, draws: Arrays, seed: int
    ) -> np.ndarray:
        data = reader.encoded(rows.assign(exposure=1.0, trials=1.0, offspring=0.0, survived=0.0))
        own = np.array(reader.mean(rate.count, draws, data))
        if not (shapes := [np.broadcast_to(each, own.shape) for each in shapes_in(reader, rate, draws, data)]):
            return own
        ids = rows.get(_ID, pd.Series([None] * len(rows)))
        if kind == "response" and (is_blank := ids.isna().to_numpy()).any():
            alpha, beta = (each[:, is_blank] for each in shapes)
            own[:, is_blank] = rate.conditional(alpha, beta, 0, 0, stream(seed, rate.letter))
        places = ids.groupby(ids.to_numpy(), sort=False).indices if new else {}
        for name in new:
            for place in places[name]:
                alpha, beta = (each[:, place] for each in shapes)
                own[:, place] = rate.conditional(alpha, beta, 0, 0, stream(seed, rate.letter, name))
        known = pd.Index(self.analysis.data.individuals, object).get_indexer(pd.Index(ids, object))
        if (known >= 0).any():
            fitted = self.analysis.posterior[rate.letter].values.reshape(len(own), -1)[:, known[known >= 0]]
            # Its own rate moves with any covariate that is not as it was.
            then = reader.mean(rate.count, draws, reader.encoded(self._as_fitted(known[known >= 0])))
            own[:, known >= 0] = rate.moved(fitted, then, own[:, known >= 0])
        return own

    def _as_fitted(self, places: np.ndarray) -> pd.DataFrame:
        return self.own_rows().iloc[places].assign(exposure=1.0, trials=1.0)
