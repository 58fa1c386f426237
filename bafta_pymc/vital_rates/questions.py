"""What a fit of vital rates says of any individuals."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bafta_pymc.blocks.numeric import Arrays
from bafta_pymc.results.new_levels import reading, stream, unseen
from bafta_pymc.results.questions import Answers, Questions, Seen
from bafta_pymc.results.reader import Reader
from bafta_pymc.vital_rates.data import RATE_NAMES
from bafta_pymc.vital_rates.from_graph import VitalFromGraph, mean_rate, shapes_in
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
                found[rate.count] = own if kind == "rate" else own * rows[rate.out_of].to_numpy()
        return found

    def seen(self) -> Seen:
        counts = {rate.count: self.analysis.data.counts(rate.letter) for rate in self.analysis.rates}
        return self.own_rows().drop(columns=_ID), counts

    def rate_label(self, outcome: str) -> str:
        return next(RATE_NAMES[rate.letter] for rate in self.analysis.rates if rate.count == outcome).capitalize()

    def _rates(
        self, rate: Rate, rows: pd.DataFrame, new: list[object], kind: str, reader: Reader, draws: Arrays, seed: int
    ) -> np.ndarray:
        fit = self.analysis
        ids = pd.Index(rows.get(_ID, [None] * len(rows)), object)
        known = pd.Index(fit.data.individuals, object).get_indexer(ids) if rate.letter in fit.posterior else -1
        own = np.empty((fit.draw_count, len(rows)))
        is_known = np.broadcast_to(known, len(rows)) >= 0
        if is_known.any():
            places = np.asarray(known)[is_known]
            fitted = fit.posterior[rate.letter].values.reshape(len(own), -1).take(places, axis=1)
            if isinstance(fit, VitalFromGraph):  # its own rate moves with any covariate that is not as it was
                tables = self.own_rows().iloc[places], rows[is_known]
                fitted = rate.moved(fitted, *(mean_rate(reader, rate, draws, t) for t in tables))
            if is_known.all():
                return np.asarray(fitted)
            own[:, is_known] = fitted
        own[:, ~is_known] = mean_rate(reader, rate, draws, rows[~is_known])
        drawn = [(np.flatnonzero(ids.isna()), stream(seed, rate.letter))] * (kind == "response")
        drawn += [(np.array([place]), stream(seed, rate.letter, ids[place])) for place in np.flatnonzero(ids.isin(new))]
        if drawn and (shapes := shapes_in(reader, rate, draws, rows)):
            for where, rng in drawn:
                alpha, beta = (np.broadcast_to(each, own.shape)[:, where] for each in shapes)
                own[:, where] = rate.conditional(alpha, beta, 0, 0, rng)
        return own
