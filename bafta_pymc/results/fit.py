"""The result of fitting, whatever the family."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from bafta_pymc.blocks.numeric import Arrays
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.errors import DataError, choose, unknown_name, warn
from bafta_pymc.files import PathLike, write_atomically
from bafta_pymc.reports import text as display
from bafta_pymc.results import criteria, prior_checks, saving
from bafta_pymc.results.criteria import Scores
from bafta_pymc.results.pointwise import LogLikelihood, Outcome, flat
from bafta_pymc.sampling import stack
from bafta_pymc.sampling.diagnostics import scalars, summarise
from bafta_pymc.sampling.run import Draws, Settings
from bafta_pymc.storage import netcdf as storage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Streams of random numbers, for `Settings.rng`.
PREDICTIVE, LOSS, EFFECTS, CHECKS = range(4)
Tables = Mapping[str, pd.DataFrame]
_MOST_SCALARS_FOR_EFFICIENCY = 100


class Fit:
    """A posterior with its data, diagnostics, criteria and plots. Made by `fit` and by `bp.load`.

    Attributes:
        notes: Everything that was dropped, assumed or changed.
        problems: What is wrong with the sampling, and what to try. Empty if it converged.
        priors: Each parameter's prior, in words.
        versions: The versions of the packages that made the fit.
    """

    family: ClassVar[str]

    def __init__(
        self,
        tables: Tables,
        options: Mapping[str, Any],
        settings: Settings,
        draws: Draws,
        notes: Sequence[str],
        priors: Mapping[str, str],
    ) -> None:
        self._tables, self._options, self._settings, self._draws = dict(tables), dict(options), settings, draws
        self.notes = [*notes, *draws.notes]
        self.problems = draws.problems
        self.priors = dict(priors)
        self.versions = dict(saving.versions())
        # None after loading a fit that had some: distributions cannot be saved without pickle.
        self._user_priors: Mapping[str, Any] | None = {}
        self._stored: dict[str, xr.Dataset] = {}
        self._scores: dict[str, Scores] = {}
        self._exact_terms: dict[int, float] = {}

    @property
    def converged(self) -> bool:
        """R-hat at most 1.01, bulk ESS at least 400, and at most 0.1% divergences."""
        return not self.problems

    @property
    def divergences(self) -> int:
        return int(self._draws.sample_stats["diverging"].sum())

    @property
    def seed(self) -> int:
        """The seed that was given, or the one that was drawn for want of it."""
        return self._settings.seed or 0

    @property
    def settings(self) -> dict[str, Any]:
        """The model's options, the sampler's settings, and what any retry changed."""
        return self._options | dataclasses.asdict(self._settings) | self._draws.record

    @property
    def table(self) -> pd.DataFrame:
        """The rows that were fitted, as they were understood."""
        return next(iter(self._tables.values())).copy()

    @functools.cached_property
    def idata(self) -> Any:
        """The installed ArviZ's container, with log-likelihood and posterior predictive draws."""
        observed = {o.name: xr.DataArray(o.observed, {o.dim: o.labels}, [o.dim]) for o in self._outcomes()}
        groups = {"posterior": self._posterior, "sample_stats": self._draws.sample_stats}
        groups |= {"log_likelihood": self.log_likelihood().to_dataset(), "posterior_predictive": self._predictive}
        return stack.container(groups | {"observed_data": xr.Dataset(observed)})

    def summary(self, var_names: str | Sequence[str] | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """A row a parameter: mean, sd, lower, upper, ess (bulk) and rhat (rank-normalised)."""
        if var_names is None and level == 0.95:
            if self._draws.summary is None:
                self._draws.summary = summarise(self._draws.posterior, self._parameters)
            return self._draws.summary.copy()
        return summarise(self._posterior, self._variables(var_names), level)

    def log_likelihood(self, *, by: str = "row") -> xr.DataArray:
        """Pointwise, as (chain, draw, observation). A very large one is computed when it is read."""
        terms = self._terms(by)
        if by == "row" and "log_likelihood" in self._stored:
            return self._stored["log_likelihood"][terms.name]

        def block(number: int) -> np.ndarray:
            units, back = np.unique(terms.units_in(number), return_inverse=True)
            return self._over_draws(by)(units)[:, back]

        return terms.array(self._draws.posterior, block).rename(terms.name)

    def criteria(self, *, by: str = "row", refit: bool = False) -> pd.Series:
        """LOO, WAIC, both DICs and predictive loss, with their parts. See `bp.compare` for the options."""
        scores = dataclasses.replace(self._scored(by), pointwise=self.pointwise(by=by, refit=refit))
        deviance = self._scored(self._deviance_unit(by)).deviance_criteria()
        return pd.Series(scores.predictive_accuracy() | deviance | self._loss, dtype=float)

    def pointwise(self, *, by: str = "row", refit: bool = False) -> pd.DataFrame:
        """Each observation's lppd, elpd_loo, pareto_k and elpd_waic, and whether it was refitted."""
        rows = self._scored(by).pointwise.copy()
        if not refit:
            return rows
        if by != "row" or not self._can_refit:
            raise DataError("Exact refits are offered for aggregated fertility data without groups. Leave refit out.")
        for row in np.flatnonzero(~(rows["pareto_k"] <= criteria.HIGH_PARETO_K)):
            if row not in self._exact_terms:
                self._exact_terms[int(row)] = self._exact_term(int(row))
            rows.loc[rows.index[row], ["elpd_loo", "refitted"]] = self._exact_terms[int(row)], True
        return rows

    @property
    def plots(self) -> list[str]:
        """The kinds that `plot` can draw for this fit."""
        return list(self._all_plots())

    def plot(self, kind: str = "traces", **options: Any) -> Figure:
        """A matplotlib Figure; `fit.plots` lists the kinds."""
        plots = self._all_plots()
        return plots[choose("plot", kind, plots)](**options)

    def save(self, path: PathLike) -> Path:
        """Write one netCDF file, which `bp.load` opens. A failure leaves any old file as it was."""
        return write_atomically(path, self._encoded())

    def report(self, path: PathLike, *, comparison: pd.DataFrame | None = None) -> Path:
        """Write one self-contained HTML page. `comparison` is a table from `bp.compare`."""
        from bafta_pymc.reports.page import page

        return write_atomically(path, page(self, comparison).encode())

    def prior_sensitivity(self, var_names: str | Sequence[str] | None = None) -> pd.DataFrame:
        """How far each posterior moves when the prior, or the likelihood, is raised to a power near 1."""
        return prior_checks.sensitivity(self, self._variables(var_names))

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)

    def __reduce__(self) -> tuple[Any, ...]:
        """Cross between processes with what a saved fit has, and without caches or closures."""
        kept = "_tables _options _settings _draws notes problems priors versions _user_priors _exact_terms _scores"
        state = {name: getattr(self, name) for name in kept.split()}
        return _blank, (type(self),), state | {"_stored": self._stored | self._extra_groups()}

    # What a family supplies.

    @property
    def _parameters(self) -> list[str]:
        """The variables that are summarised and judged."""
        return list(self._options["parameters"])

    def _description(self) -> dict[str, str]:
        """The model and the data, a short line each."""
        raise NotImplementedError

    def _methods(self) -> str:
        """The model, as a paper's methods would put it."""
        raise NotImplementedError

    def _log_likelihoods(self) -> Mapping[str, Callable[[], LogLikelihood]]:
        """The pointwise terms, for each unit that can be left out. "row" comes first."""
        raise NotImplementedError

    def _outcomes(self) -> list[Outcome]:
        raise NotImplementedError

    def _observations(self) -> np.ndarray:
        """What two fits must share to be compared."""
        return np.concatenate([outcome.observed for outcome in self._outcomes()]).astype(float)

    def _plots(self) -> dict[str, Callable[..., Figure]]:
        return {}

    def _result_tables(self) -> dict[str, pd.DataFrame]:
        """The family's estimates beyond `summary`, for the report and the command."""
        return {}

    def _effects(self, draws: Arrays, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        """Draws, as (sample, ...), of what the sampled model had integrated out."""
        return {}

    def _from_prior(self, rng: np.random.Generator) -> Iterator[tuple[Arrays, Tables]]:
        """Endless draws from the prior, each with the tables that it generates in this fit's design."""
        raise NotImplementedError

    def _sample(self, tables: Tables, settings: Settings) -> Draws:
        """This fit's model and priors, on other tables."""
        raise NotImplementedError

    def _formula(self) -> str:
        return ""

    def _deviance_unit(self, by: str) -> str:
        return by

    def _extra_groups(self) -> dict[str, xr.Dataset]:
        return {}

    _can_refit = False

    # What follows from those.

    @classmethod
    def _of(
        cls,
        tables: Tables,
        options: Mapping[str, Any],
        settings: Settings,
        draws: Draws,
        notes: Sequence[str],
        priors: Priors,
    ) -> Self:
        fit = cls(tables, options, settings, draws, [*notes, *priors.notes], priors.words)
        fit._user_priors = priors.given
        return fit

    def _encoded(self) -> memoryview:
        return storage.encode(saving.contents(self))

    def _announce(self) -> Self:
        for message in [*self.notes, *self.problems]:
            warn(message)
        return self

    @property
    def _draw_count(self) -> int:
        return self._draws.posterior.sizes["chain"] * self._draws.posterior.sizes["draw"]

    @functools.cached_property
    def _posterior(self) -> xr.Dataset:
        """The sampled variables and the effects that are drawn given them."""
        sampled = self._draws.posterior
        if sampled.attrs.get("has_effects"):
            return sampled
        effects = self._effects(flat(sampled), self._settings.rng(EFFECTS))
        unstacked = {
            name: self._by_chain(e.values, {d: e[d].values for d in e.dims[1:]}) for name, e in effects.items()
        }
        return sampled.assign(unstacked).assign_attrs(has_effects=1)

    @functools.cached_property
    def _flat(self) -> dict[str, np.ndarray]:
        return flat(self._posterior)

    def _by_chain(
        self, values: np.ndarray, coords: Mapping[Any, Any] | None = None, name: str | None = None
    ) -> xr.DataArray:
        """Label flat draws as (chain, draw, *coords)."""
        coords = {dim: self._draws.posterior[dim].values for dim in ("chain", "draw")} | dict(coords or {})
        return xr.DataArray(values.reshape([len(labels) for labels in coords.values()]), coords, list(coords), name)

    @functools.cached_property
    def _predictive(self) -> xr.Dataset:
        if "posterior_predictive" in self._stored:
            return self._stored["posterior_predictive"]

        def block(place: int, outcome: Outcome, number: int) -> np.ndarray:
            rng = self._settings.rng(PREDICTIVE, place, number)
            return outcome.replicate(self._flat, outcome.units_in(number), rng)

        posterior, outcomes = self._draws.posterior, enumerate(self._outcomes())
        return xr.Dataset({o.name: o.array(posterior, functools.partial(block, place, o)) for place, o in outcomes})

    @functools.cached_property
    def _loss(self) -> dict[str, float]:
        return criteria.predictive_loss(self._outcomes(), self._flat, self._settings.rng(LOSS))

    def _terms(self, by: str) -> LogLikelihood:
        available = self._log_likelihoods()
        return available[choose("comparison unit", by, available)]()

    @functools.cached_property
    def _evaluators(self) -> dict[str, Callable[[np.ndarray], np.ndarray]]:
        return {}

    def _over_draws(self, by: str) -> Callable[[np.ndarray], np.ndarray]:
        if by not in self._evaluators:
            self._evaluators[by] = self._terms(by).given(self._flat)
        return self._evaluators[by]

    def _scored(self, by: str) -> Scores:
        if by not in self._scores:
            self._scores[by] = criteria.score(self._terms(by), self._over_draws(by), self._point(), self._efficiency)
        return self._scores[by]

    def _point(self) -> dict[str, np.ndarray]:
        """DIC's point estimate: the mode where one was found, and medians for the rest."""
        mode = {} if self._draws.mode is None else flat(self._draws.mode)
        return {
            name: mode[name] if name in mode else np.median(values, axis=0, keepdims=True)
            for name, values in self._flat.items()
        }

    @functools.cached_property
    def _efficiency(self) -> float:
        """Effective draws per draw: over every variable, as `az.loo` has it, unless they are many."""
        few = sum(values[0].size for values in flat(self._posterior).values()) <= _MOST_SCALARS_FOR_EFFICIENCY
        if not few:
            sizes = self.summary()["ess"].tolist()
        else:
            sizes = [stack.ess(draws, "mean") for _, draws in scalars(self._posterior, map(str, self._posterior))]
        return float(np.nan_to_num(np.mean(sizes) / self._draw_count, nan=1.0))

    def _exact_term(self, row: int) -> float:
        rest = {name: rows[np.arange(len(rows)) != row] for name, rows in self._tables.items()}
        draws, terms = self._sample(rest, self._settings), self._terms("row")
        if draws.problems:
            warn(f"The refit without {terms.dim} {terms.labels[row]} did not converge. {draws.problems[0]}")
        return float(criteria.log_mean_exp(terms.evaluate(flat(draws.posterior), terms.unit_of_row[[row]]))[0])

    def _with_tables(self, tables: Tables) -> Self:
        """For reading other data in this fit's terms."""
        return type(self)(tables, self._options, self._settings, self._draws, [], self.priors)

    def _priors_for_refit(self) -> Mapping[str, Any]:
        if self._user_priors is None:
            raise DataError(
                "This needs the fit's own priors, which a file keeps only in words. Fit it again with them."
            )
        return self._user_priors

    def _variables(self, names: str | Sequence[str] | None) -> list[str]:
        chosen = self._parameters if names is None else [names] if isinstance(names, str) else list(names)
        for name in chosen:
            if name not in self._draws.posterior and name not in self._posterior:
                raise unknown_name("variable", name, map(str, self._posterior.data_vars))
        return chosen

    def _all_plots(self) -> dict[str, Callable[..., Figure]]:
        from bafta_pymc.reports import plots

        def chosen(var_names: str | Sequence[str] | None) -> list[tuple[str, np.ndarray]]:
            return list(scalars(self._posterior, self._variables(var_names)))

        diverging = self._draws.sample_stats["diverging"].values
        shared: dict[str, Callable[..., Figure]] = {
            "traces": lambda var_names=None: plots.traces(chosen(var_names), diverging),
            "density": lambda var_names=None: plots.densities(chosen(var_names)),
            "prior": functools.partial(prior_checks.plot, self),
        }
        own = self._plots()
        return own | shared | own


def _blank(kind: type[Fit]) -> Fit:
    return object.__new__(kind)
