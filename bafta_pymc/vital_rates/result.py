"""Fitted vital rates."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bafta_pymc.blocks.numeric import Arrays, over_draws
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.errors import DataError, whole_number
from bafta_pymc.results.fit import CHECKS, Fit, Tables
from bafta_pymc.results.pointwise import LogLikelihood, Outcome, flat
from bafta_pymc.results.prior_checks import prior_draws
from bafta_pymc.sampling.diagnostics import describe
from bafta_pymc.sampling.run import Draws, Settings
from bafta_pymc.vital_rates.data import RATE_NAMES, RATES, VitalData
from bafta_pymc.vital_rates.factory import log_likelihood, vital_rates_model
from bafta_pymc.vital_rates.strategy import sample_posterior

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class VitalRatesFit(Fit):
    """A `Fit` whose posterior also holds each individual's fecundity `b` and survival `s`.

    Its criteria and replicates are for a new individual: its own rate is integrated out.
    """

    family = "vital_rates"

    def individual_rates(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each individual's rates: its own ratio (`direct`), and the estimate shrunk towards the others."""
        if self._options["pooled"]:
            raise DataError(
                "A pooled fit gives every individual the population's rate. See summary(), or fit without pooled."
            )
        tables = {}
        for rate in self._data.rates:
            count, out_of = self._data.counts(rate)
            tables[rate] = describe(self._posterior[rate], level=level)
            tables[rate].insert(0, "direct", count / np.where(out_of > 0, out_of, np.nan))
        return pd.concat(tables, names=["rate"])

    def new_individual(self, *, exposure: float = 1.0, trials: int = 1) -> xr.Dataset:
        """Draws for an individual not yet seen.

        mean_b and mean_s carry our uncertainty alone; b and s add the variability among
        individuals; offspring and survived add the chance of its `exposure` and `trials`.
        """
        if not 0 < exposure < np.inf:
            raise DataError(f"exposure is {exposure}, but it must be a positive number.")
        out_of, rng = {"b": exposure, "s": whole_number("trials", trials, 1)}, self._settings.rng(CHECKS)
        found: dict[str, np.ndarray] = {}
        for rate in self._data.rates:
            own = draw_rates(self._top, rate, np.zeros(1), np.zeros(1), rng)[:, 0]
            found |= {
                f"mean_{rate}": self._top[f"mean_{rate}"],
                rate: own,
                RATES[rate][0]: _draw_counts(rate, own, out_of[rate], rng),
            }
        return xr.Dataset({name: self._by_chain(values) for name, values in found.items()})

    def variance_parts(self) -> pd.DataFrame:
        """The variance of a new individual's rate, split into uncertainty, which more data would
        remove, and variability among individuals, which they would not."""
        parts = {}
        for rate in self._data.rates:
            mean, among = self._top[f"mean_{rate}"], 0.0
            if not self._options["pooled"]:
                alpha, beta = self._top[f"alpha_{rate}"], self._top[f"beta_{rate}"]
                among = np.mean(mean / beta if rate == "b" else mean * (1 - mean) / (alpha + beta + 1))
            parts[rate] = {
                "mean": mean.mean(),
                "uncertainty": mean.var(),
                "variability": among,
                "total": mean.var() + among,
            }
        return pd.DataFrame.from_dict(parts, orient="index").rename_axis("rate")

    @functools.cached_property
    def _data(self) -> VitalData:
        return VitalData(self._tables["data"])

    @functools.cached_property
    def _top(self) -> dict[str, np.ndarray]:
        return flat(self._draws.posterior[self._parameters])

    @functools.cached_property
    def _units(self) -> tuple[np.ndarray, np.ndarray]:
        """A row for each distinct set of counts, and the set that each individual has."""
        counts = np.column_stack([column for rate in self._data.rates for column in self._data.counts(rate)])
        _, rows, units = np.unique(counts, axis=0, return_index=True, return_inverse=True)
        return rows, units

    def _counts(self, rate: str, units: np.ndarray) -> dict[str, np.ndarray]:
        count, out_of = self._data.counts(rate)
        return {"count": count[self._units[0][units]], "out_of": out_of[self._units[0][units]]}

    def _effects(self, draws: Arrays, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        rates = [] if self._options["pooled"] else self._data.rates
        coords, dims = {"individual": self._data.individuals}, ["sample", "individual"]
        return {
            rate: xr.DataArray(draw_rates(draws, rate, *self._data.counts(rate), rng), coords, dims) for rate in rates
        }

    def _log_likelihoods(self) -> Mapping[str, Callable[[], LogLikelihood]]:
        rates = self._data.rates

        def evaluate(draws: Arrays, units: np.ndarray) -> np.ndarray:
            theta = {name: draws[name] for name in self._parameters}
            return np.sum(
                [over_draws(log_likelihood, theta, self._counts(rate, units), rate) for rate in rates], axis=0
            )  # type: ignore[no-any-return]

        name = RATES[rates[0]][0] if len(rates) == 1 else "joint"
        return {"row": lambda: LogLikelihood(name, "individual", self._data.individuals, self._units[1], evaluate)}

    def _outcomes(self) -> list[Outcome]:
        def replicate(rate: str, draws: Arrays, units: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            unseen = np.zeros(len(units))
            return _draw_counts(
                rate, draw_rates(draws, rate, unseen, unseen, rng), self._counts(rate, units)["out_of"], rng
            )

        rows = "individual", self._data.individuals, self._units[1]
        return [
            Outcome(RATES[r][0], *rows, self._data.counts(r)[0], functools.partial(replicate, r))
            for r in self._data.rates
        ]

    def _observations(self) -> np.ndarray:
        return np.column_stack([column for rate in self._data.rates for column in self._data.counts(rate)])

    def _from_prior(self, rng: np.random.Generator) -> Iterator[tuple[Arrays, Tables]]:
        model = vital_rates_model(self._data, self._options["pooled"], Priors(self._priors_for_refit()))
        for truth in prior_draws(model, rng):
            counts = {o.name: o.replicate(truth, o.unit_of_row, rng)[0].astype(float) for o in self._outcomes()}
            yield truth, {"data": self._data.rows.assign(**counts)}

    def _sample(self, tables: Tables, settings: Settings) -> Draws:
        pooled, method, priors = self._options["pooled"], self._options["method"], Priors(self._priors_for_refit())
        return sample_posterior(VitalData(tables["data"]), pooled, method, priors, settings)[0]

    def _description(self) -> dict[str, str]:
        return {
            "Model": "vital rates, " + ("pooled" if self._options["pooled"] else "varying among individuals"),
            **self._data.summary(),
        }

    def _methods(self) -> str:
        models = {
            "b": ("offspring as Poisson in proportion to exposure", "gamma"),
            "s": ("survival as binomial", "beta"),
        }
        shared = (
            "one rate for all individuals"
            if self._options["pooled"]
            else "a {}-distributed rate for each individual (Clark 2003)"
        )
        return " ".join(
            f"We modelled {models[rate][0]}, with {shared.format(models[rate][1])}." for rate in self._data.rates
        )

    def _plots(self) -> dict[str, Callable[..., Figure]]:
        from bafta_pymc.vital_rates import plots

        kinds = (
            {} if self._options["pooled"] else {"shrinkage": plots.shrinkage, "new_individual": plots.new_individual}
        )
        return {
            kind: functools.partial(draw, self) for kind, draw in (kinds | {"predictive": plots.predictive}).items()
        }

    def _result_tables(self) -> dict[str, pd.DataFrame]:
        tables = {
            "new_individual": describe(self.new_individual()),
            "variance_parts": self.variance_parts().rename(RATE_NAMES),
        }
        return tables | ({} if self._options["pooled"] else {"individual_rates": self.individual_rates()})


def draw_rates(draws: Arrays, rate: str, count: np.ndarray, out_of: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(draw, individual), from the conjugate posterior of individuals with these counts."""
    if f"alpha_{rate}" not in draws:
        return draws[f"mean_{rate}"][:, None] * np.ones(len(count))
    alpha, beta = draws[f"alpha_{rate}"][:, None], draws[f"beta_{rate}"][:, None]
    return rng.gamma(alpha + count) / (beta + out_of) if rate == "b" else rng.beta(alpha + count, beta + out_of - count)


def _draw_counts(rate: str, own: np.ndarray, out_of: Any, rng: np.random.Generator) -> np.ndarray:
    return (
        rng.poisson(np.minimum(own * out_of, 1e15)) if rate == "b" else rng.binomial(np.asarray(out_of, np.int64), own)
    )
