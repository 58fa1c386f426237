"""A fit of vital rates whose distributions are read off its factory's graph."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bafta_pymc.blocks.counts import BetaBinomial, ExposedNegativeBinomial
from bafta_pymc.blocks.numeric import Arrays
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.results.from_graph import FromGraph
from bafta_pymc.results.reader import Reader
from bafta_pymc.sampling.records import EFFECTS
from bafta_pymc.vital_rates.analysis import VitalAnalysis
from bafta_pymc.vital_rates.rates import Rate


class VitalFromGraph(FromGraph, VitalAnalysis):
    @staticmethod
    def lacks_closed_forms(spec: Mapping[str, Any]) -> bool:
        return any(spec.values())

    @functools.cached_property
    def typical(self) -> Arrays:
        values = cov.at_values(self.data.spec.covariates, None)
        row = pd.DataFrame(values, [0])
        found: dict[str, np.ndarray] = {}
        for rate in self.rates:
            found[rate.mean] = mean_rate(self.reader, rate, self.flat_sampled, row)
            shapes = shapes_in(self.reader, rate, self.flat_sampled, row)
            found |= dict(zip((rate.alpha, rate.beta), shapes, strict=False))
        return {name: values.reshape(self.draw_count) for name, values in found.items()}

    @functools.cached_property
    def posterior(self) -> xr.Dataset:
        """With each individual's own rates, where the factory's blocks have them."""
        sampled = self.draws.posterior
        rng = self.settings.rng(EFFECTS)
        for rate in () if self.is_lost else self.rates:
            if rate.letter not in sampled and (shapes := shapes_in(self.reader, rate, self.flat_sampled, None)):
                own = rate.conditional(shapes[0], shapes[1], *self.data.counts(rate.letter), rng)
                sampled = sampled.assign({rate.letter: self.by_chain(own, {"individual": self.data.individuals})})
        return sampled

    def term_parts(self, joint: xr.DataArray) -> dict[str, xr.DataArray]:
        rates = self.rates if len(self.rates) > 1 and not self.is_lost else []
        terms = {rate.count: self.reader.log_likelihood(rate.count, self.flat_sampled) for rate in rates}
        return {name: self.by_chain(values, {"individual": self.data.individuals}) for name, values in terms.items()}


def mean_rate(reader: Reader, rate: Rate, draws: Arrays, rows: pd.DataFrame) -> np.ndarray:
    return reader.mean_per(rate.out_of, rate.count, draws, rows.assign(**{rate.count: 0.0}))


def shapes_in(reader: Reader, rate: Rate, draws: Arrays, rows: pd.DataFrame | None) -> list[np.ndarray]:
    """Alpha and beta, or nothing if the counts are not from `gamma_poisson` or `beta_binomial`."""
    op = reader.model[rate.count].owner.op
    if not isinstance(op, (type(ExposedNegativeBinomial.rv_op), type(BetaBinomial.rv_op))):
        return []
    if rows is not None and rate.out_of not in rows:
        rows = rows.assign(**{rate.out_of: reader.usual(rate.out_of)})
    first, second, _ = reader.parameters(rate.count, draws, None if rows is None else reader.encoded(rows))
    return [first, second] if isinstance(op, type(BetaBinomial.rv_op)) else [np.exp(second), np.exp(second - first)]
