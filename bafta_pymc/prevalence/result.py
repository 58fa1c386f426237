"""A fitted model of prevalence."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from bafta_pymc.blocks.numeric import Arrays
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.errors import DataError, choose, unknown_name, warn, whole_number
from bafta_pymc.prevalence import observation, predictive
from bafta_pymc.prevalence.data import POPULATION, Observed, PrevalenceData, Spec
from bafta_pymc.prevalence.effects import predictor_at
from bafta_pymc.prevalence.factory import plain_model
from bafta_pymc.prevalence.strategy import sample_posterior
from bafta_pymc.results import criteria
from bafta_pymc.results.fit import CHECKS, EFFECTS, Fit, Tables
from bafta_pymc.results.pointwise import LogLikelihood, Outcome, flat
from bafta_pymc.results.prior_checks import prior_draws
from bafta_pymc.sampling.diagnostics import describe, interval
from bafta_pymc.sampling.run import Draws, Settings
from bafta_pymc.tables import covariates as cov
from bafta_pymc.tables import limits

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Dims = str | Sequence[str] | None
_QUANTILES = {"lower95": 0.025, "lower50": 0.25, "median": 0.5, "upper50": 0.75, "upper95": 0.975}


class PrevalenceFit(Fit):
    """A `Fit` that gives estimates and forecasts for every cell, and for any aggregate of them."""

    family = "prevalence"

    def prevalence(self, by: Dims = None, *, where: Mapping[str, Any] | None = None) -> xr.DataArray:
        """Draws as (chain, draw, *by), weighted by population. A structural zero is NaN.

        Args:
            by: The dimensions to keep. By default all of them.
            where: Labels to restrict to, one or several for each dimension: {"sex": "Female"}.
        """
        data = self._data
        dims, chosen = self._dims(by), self._chosen(where)
        coords = {
            dim: [label for label, keep in zip(data.spec.labels[dim], chosen[dim], strict=True) if keep] for dim in dims
        }
        size = int(np.prod([len(labels) for labels in coords.values()]))
        limits.check(
            "The result",
            "values",
            size * self._draw_count,
            limits.POSTERIOR_VALUES,
            "Keep fewer dimensions, or use where=.",
        )
        weights = data.population if data.spec.has_population or len(dims) < len(data.dims) else np.ones(data.shape)
        sums, people = np.zeros((size, self._draw_count)), np.zeros(size)
        for cells in np.arange(weights.size).reshape(-1, data.shape[-1]).T:
            index = dict(zip(data.dims, np.unravel_index(cells, data.shape), strict=False))
            keep = np.logical_and.reduce([chosen[dim][index[dim]] for dim in data.dims]) & (weights.ravel()[cells] > 0)
            if keep.any():
                target = np.zeros(int(keep.sum()), int)
                for dim in dims:
                    target = target * len(coords[dim]) + (np.cumsum(chosen[dim]) - 1)[index[dim][keep]]
                weight = weights.ravel()[cells[keep]]
                np.add.at(sums, target, weight[:, None] * self._period(cells).T[keep])
                np.add.at(people, target, weight)
        return self._by_chain((sums / np.where(people > 0, people, np.nan)[:, None]).T, coords, "prevalence")

    def estimates(self, by: Dims = None, *, where: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """`prevalence` as a tidy table: mean, median, and 50% and 95% intervals."""
        draws = self.prevalence(by, where=where)
        labels = pd.MultiIndex.from_product([draws[dim].values for dim in draws.dims[2:]] or [np.zeros(1)]).to_frame(
            index=False
        )
        labels = labels.set_axis(draws.dims[2:], axis=1) if draws.ndim > 2 else labels[[]]
        return _with_intervals(labels, draws.values.reshape(self._draw_count, -1)).dropna(ignore_index=True)

    def effects(self, term: str) -> xr.DataArray:
        """Draws of one term's effects on the logit scale, such as "age:year"."""
        terms = {":".join(t.dims) or "intercept": t for t in self._data.terms}
        for name, found in terms.items():
            if sorted(name.split(":")) == sorted(term.split(":")):
                return self._posterior[found.effect]
        raise unknown_name("term", term, terms)

    def loo_by_source(self) -> pd.DataFrame:
        """Each source's share of the LOO criterion."""
        rows = self.pointwise()
        parts = rows.groupby(
            np.repeat(list(self._data.spec.sources), [len(s.rows) for s in self._data.sources]), sort=False
        )
        table = {
            name: (
                len(part),
                part["elpd_loo"].sum(),
                criteria.standard_error(part["elpd_loo"].to_numpy()),
                (part["lppd"] - part["elpd_loo"]).sum(),
                len(criteria.unreliable(part)),
            )
            for name, part in parts
        }
        return pd.DataFrame.from_dict(
            table, orient="index", columns=["rows", "elpd_loo", "se", "p_loo", "n_high_k"]
        ).rename_axis("source")

    def replicates(self, source: str | None = None, *, count: int = 19) -> list[pd.DataFrame]:
        """Copies of a source's table as the model would generate it, each from another draw."""
        found = self._source(source)
        picked = np.linspace(0, self._draw_count - 1, whole_number("count", count, 1)).astype(int)
        draws = {name: values[picked] for name, values in self._flat.items()}
        values = predictive.replicate(self._data, found, draws, np.arange(len(found.rows)), self._settings.rng(CHECKS))
        return [found.rows.assign(**{found.value_column: row}) for row in values]

    def check(
        self,
        statistic: Callable[[pd.DataFrame], Any],
        source: str | None = None,
        *,
        count: int = 200,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """A statistic of a source's table, observed and in replicates; `p_greater` near 0 or 1 shows a misfit.

        `statistic` takes a table with the dimensions and successes and trials, or estimate, and
        gives a number or a Series.
        """
        observed = pd.Series(statistic(self._source(source).rows.copy()), dtype=float)
        values = np.array(
            [
                pd.Series(statistic(table), dtype=float).reindex(observed.index)
                for table in self.replicates(source, count=count)
            ]
        )
        lower, upper = np.quantile(values, interval(level), axis=0)
        p_greater = (values > observed.to_numpy()).mean(axis=0) + (values == observed.to_numpy()).mean(axis=0) / 2
        return pd.DataFrame(
            {"observed": observed, "mean": values.mean(axis=0), "lower": lower, "upper": upper, "p_greater": p_greater}
        )

    def backtest(self, last: int = 1) -> Backtest:
        """Refit without the `last` observed periods, and see how well their figures are forecast."""
        data, time = self._data, self._data.spec.time
        periods = sorted({period for source in data.sources if time in source.rows for period in source.rows[time]})
        if whole_number("last", last, 1) >= len(periods) or any(time not in source.rows for source in data.sources):
            raise DataError(
                f"last is {last}, but the sources have {len(periods)} period(s). "
                "Each needs a time column, and one period must be left to fit."
            )
        held = {s.name: (s.rows[time] >= periods[-last]).to_numpy() for s in data.sources}
        kept = {s.name: s.rows[~held[s.name]] for s in data.sources if not held[s.name].all()}
        spec = dataclasses.replace(data.spec, sources={name: data.spec.sources[name] for name in kept})
        lost = tuple(f"{name}_" for name in held if name not in kept)
        priors = Priors({name: prior for name, prior in self._priors_for_refit().items() if not name.startswith(lost)})
        draws, _ = sample_posterior(
            PrevalenceData({POPULATION: data.tables[POPULATION], **kept}, spec), priors, self._settings
        )
        for problem in draws.problems:
            warn(f"In the backtest: {problem}")
        tables = []
        for source in data.sources:
            if source.kind == "lognormal" and source.name not in kept:
                warn(
                    f"All of {source.name} lies in the held-out periods, so its bias is unknown and it was not "
                    "forecast."
                )
            elif held[source.name].any():
                rows = np.flatnonzero(held[source.name])
                values = predictive.replicate(data, source, flat(draws.posterior), rows, self._settings.rng(CHECKS))
                labels = source.rows.iloc[rows][source.spec["dims"]].assign(
                    source=source.name, observed=source.arrays["value"][rows]
                )
                tables.append(_with_intervals(labels, values))
        if not tables:
            raise DataError(f"No held-out source can be forecast with last={last}. Hold out fewer periods.")
        forecasts = pd.concat(tables, ignore_index=True)
        inside = {
            f"coverage{p}": forecasts["observed"].between(forecasts[f"lower{p}"], forecasts[f"upper{p}"])
            for p in (50, 95)
        }
        coverage = pd.DataFrame(inside).groupby(forecasts["source"], sort=False).mean()
        return Backtest(coverage.assign(rows=forecasts["source"].value_counts()), forecasts, not draws.problems)

    @property
    def table(self) -> pd.DataFrame:
        """Every source's rows as they were understood, with the prevalence that each shows (`direct`)."""
        return pd.concat([s.rows.assign(source=s.name, direct=s.direct) for s in self._data.sources], ignore_index=True)

    @functools.cached_property
    def _data(self) -> PrevalenceData:
        return PrevalenceData(self._tables, Spec(**self._options["spec"]))

    def _dims(self, by: Dims) -> list[str]:
        return self._data.dims if by is None else [choose("dimension", dim, self._data.dims) for dim in cov.as_list(by)]

    def _chosen(self, where: Mapping[str, Any] | None) -> dict[str, np.ndarray]:
        labels = self._data.spec.labels
        chosen = {dim: np.ones(len(values), bool) for dim, values in labels.items()}
        for name, wanted in (where or {}).items():
            dim = choose("dimension", name, labels)
            chosen[dim] = np.isin(
                np.arange(len(labels[dim])), cov.codes(np.array(wanted, object, ndmin=1), labels[dim], f"{dim} label")
            )
        return chosen

    def _source(self, name: str | None) -> Observed:
        sources = {source.name: source for source in self._data.sources}
        if name is None and len(sources) > 1:
            raise DataError(f"This fit has several sources. Name one of {', '.join(sources)}.")
        return sources[choose("source", name or next(iter(sources)), sources)]

    def _period(self, cells: np.ndarray) -> np.ndarray:
        """(draw, cell): the prevalence in one period's cells. Its seed makes every aggregate agree."""
        data, sigma = self._data, self._flat["sigma"][:, None]
        predictor = predictor_at(data, self._flat, cells)
        noise = sigma * self._settings.rng(EFFECTS, int(cells[0])).standard_normal(predictor.shape)
        seen = np.isin(cells, data.cells)
        # An observed cell's sampled noise includes that of its true count, which is no part of the prevalence.
        share = sigma**2 / (sigma**2 + observation.count_variance(data, predictor[:, seen], cells[seen]))
        noise[:, seen] = (
            share * self._flat["cell_noise"][:, np.searchsorted(data.cells, cells[seen])]
            + np.sqrt(1 - share) * noise[:, seen]
        )
        return np.asarray(expit(predictor + noise))

    def _log_likelihoods(self) -> Mapping[str, Callable[[], LogLikelihood]]:
        data = self._data
        ends = np.cumsum([len(source.rows) for source in data.sources])

        def evaluate(draws: Arrays, units: np.ndarray) -> np.ndarray:
            parts = zip(data.sources, np.split(units, np.searchsorted(units, ends)), ends, strict=False)
            return np.hstack(
                [
                    predictive.log_likelihood(data, s, draws, part - end + len(s.rows))
                    for s, part, end in parts
                    if len(part)
                ]
            )

        return {
            "row": lambda: LogLikelihood("joint", "observation", np.arange(ends[-1]), np.arange(ends[-1]), evaluate)
        }

    def _outcomes(self) -> list[Outcome]:
        def outcome(source: Observed) -> Outcome:
            rows, replicate = np.arange(len(source.rows)), functools.partial(predictive.replicate, self._data, source)
            return Outcome(
                f"{source.name}_observed", f"{source.name}_row", rows, rows, source.arrays["value"], replicate
            )

        return [outcome(source) for source in self._data.sources]

    def _from_prior(self, rng: np.random.Generator) -> Iterator[tuple[Arrays, Tables]]:
        for truth in prior_draws(plain_model(self._data, Priors(self._priors_for_refit())), rng):
            values = predictive.replicate_together(self._data, truth, rng)
            yield (
                truth,
                self._tables
                | {s.name: s.rows.assign(**{s.value_column: values[s.name][0]}) for s in self._data.sources},
            )

    def _sample(self, tables: Tables, settings: Settings) -> Draws:
        return sample_posterior(
            PrevalenceData(dict(tables), self._data.spec), Priors(self._priors_for_refit()), settings
        )[0]

    def _description(self) -> dict[str, str]:
        return {"Model": "prevalence", **self._data.summary()}

    def _methods(self) -> str:
        lines = self._data.summary()
        sources = "; ".join(f"{name} ({lines[f'Source {name}']})" for name in self._data.spec.sources)
        return (
            "Following Bryant and others (2022), we modelled the logit of prevalence in each cell as normal "
            "around a sum "
            f"of terms: {lines['Terms']}. Trends were damped linear trends. "
            f"Each source had its own data model: {sources}."
        )

    def _plots(self) -> dict[str, Callable[..., Figure]]:
        from bafta_pymc.prevalence import plots

        kinds: dict[str, Callable[..., Figure]] = {
            "prevalence": plots.prevalence,
            "effects": plots.effects,
            "predictive": plots.predictive,
        }
        return {kind: functools.partial(draw, self) for kind, draw in kinds.items()}

    def _result_tables(self) -> dict[str, pd.DataFrame]:
        data = self._data
        tables = {
            "overall": self.estimates([data.spec.time] if data.spec.time else []),
            "loo_by_source": self.loo_by_source(),
        }
        if data.population.size * self._draw_count <= limits.POSTERIOR_VALUES:
            tables["estimates"] = self.estimates()
        return tables | {term.effect: describe(self._posterior[term.effect]) for term in data.terms[1:]}


@dataclasses.dataclass(frozen=True)
class Backtest:
    """`coverage` has each source's share of held-out figures inside the 50% and 95% intervals of `forecasts`."""

    coverage: pd.DataFrame
    forecasts: pd.DataFrame
    converged: bool

    def __repr__(self) -> str:
        return self.coverage.to_string() + ("" if self.converged else "\nThe refit did NOT converge.")


def _with_intervals(labels: pd.DataFrame, draws: np.ndarray) -> pd.DataFrame:
    quantiles = np.quantile(draws, list(_QUANTILES.values()), axis=0)
    return labels.assign(mean=draws.mean(axis=0), **dict(zip(_QUANTILES, quantiles, strict=True)))
