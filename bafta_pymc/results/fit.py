"""The result of fitting, whatever the family."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import pandas as pd
import pymc as pm
import xarray as xr

from bafta_pymc.errors import DataError, choose, is_quiet, listed, warn
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.reports import text
from bafta_pymc.reports.graph import ModelGraph
from bafta_pymc.reports.overview import Overview
from bafta_pymc.results import groups, prior_checks
from bafta_pymc.results.analysis import Analysis
from bafta_pymc.results.criteria import unreliable
from bafta_pymc.results.factories import Code, NeedsFactory, source_of
from bafta_pymc.results.questions import Questions, in_words
from bafta_pymc.results.record import Record
from bafta_pymc.results.refits import ROUGH_REFIT
from bafta_pymc.results.scoring import Scoring
from bafta_pymc.sampling import stack
from bafta_pymc.sampling.diagnostics import scalars, summarise
from bafta_pymc.storage import netcdf
from bafta_pymc.tables.columns import roles
from bafta_pymc.tables.reading import Source
from bafta_pymc.utilities.files import PathLike, write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Plots = dict[str, Callable[..., "Figure"]]


class Fit:
    """A posterior with its model, data, diagnostics, criteria and plots. Made by `fit`, `bp.fit_model` and `bp.load`.

    Attributes:
        notes: Everything that was dropped, assumed or changed.
        columns: The role of each column of the table, by its title, or "unused".
        problems: What is wrong with the sampling, and what to try. Empty if it converged.
        priors: Each parameter's prior, in words.
        versions: The versions of the packages that made the fit.
    """

    family: ClassVar[str]
    # The kinds of analysis that it may have. A fit has the first that suits its record.
    _analyses: ClassVar[tuple[type[Analysis], ...]]

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        self._scoring = Scoring(analysis)
        record = analysis.record
        self.notes = record.notes
        self.problems = record.draws.problems
        self.columns = record.columns
        self.priors = record.priors_in_words
        self.versions = record.versions

    @property
    def converged(self) -> bool:
        """R-hat at most 1.01, bulk ESS at least 400, and at most 0.1% divergences."""
        return not self.problems

    @property
    def misfits(self) -> list[str]:
        """How the data contradict the model, and what to try: checks of their total, spread, zeros and patterns."""
        return list(self._analysis.misfits)

    @property
    def divergences(self) -> int:
        """How many kept draws ended in a divergence."""
        return int(self._analysis.draws.sample_stats["diverging"].sum())

    @property
    def seed(self) -> int:
        """The seed that was given, or the one that was drawn for want of it."""
        return self._analysis.settings.seed or 0

    @property
    def settings(self) -> dict[str, Any]:
        """The model's options, the sampler's settings, and what any retry changed."""
        record = self._analysis.record
        options = {name: value for name, value in record.options.items() if name not in ("factory", "log_densities")}
        return options | dataclasses.asdict(record.settings) | record.draws.record

    @property
    def table(self) -> pd.DataFrame:
        """The rows that were fitted, as they were understood."""
        return next(iter(self._analysis.record.tables.values())).copy()

    @functools.cached_property
    def model(self) -> pm.Model:
        """The factory's PyMC model, which `idata` describes. Changing it leaves the fit's own results as they are."""
        return self._analysis.new_model()

    @property
    def factory(self) -> Callable[..., pm.Model]:
        """The function that built `model`. Every family's `fit` takes a changed copy of it as `factory=`."""
        return self._analysis.own_factory or self._analysis.built_in_factory()

    def code(self) -> str:
        """The source of `factory` with its imports, ready to paste and change.

        Raises:
            DataError: If Python did not keep the source, as for a function made by `exec`.
        """
        edited = self._analysis.record.options.get("factory")
        if (source := edited["code"] if edited else source_of(self.factory)) is None:
            raise DataError("Python has not kept this factory's source. Define it in a file or in a notebook's cell.")
        return Code(source)

    @functools.cached_property
    def idata(self) -> Any:
        """The installed ArviZ's container: the draws of `model`, its data, and the log prior,
        log-likelihood and posterior predictive draws."""
        return stack.container(groups.all_groups(self._analysis))

    def graph(self) -> ModelGraph:
        """The model's variables and what each depends on: a picture in a notebook, and text when printed."""
        return ModelGraph(self.model)

    def summary(self, var_names: str | Sequence[str] | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """A row a parameter: mean, sd, lower, upper, ess (bulk) and rhat (rank-normalised).

        Args:
            var_names: The parameters. By default those that the printed fit shows.
            level: The probability of the intervals.
        """
        if var_names is None and level == 0.95:
            return self._analysis.summary().copy()
        chosen = self._analysis.variables(var_names)
        return summarise(chosen, map(str, chosen), level)

    def log_likelihood(self, *, by: str = "row") -> xr.DataArray:
        """Pointwise, as (chain, draw, observation). A very large one is computed when it is read.

        Args:
            by: What one observation is: a "row", or a "parent" of individual fertility data.
        """
        return self._analysis.log_likelihood(by)

    def criteria(self, *, by: str = "row", refit: bool = False) -> pd.Series:
        """LOO, WAIC, both DICs and predictive loss, with their parts.

        Args:
            by: What one observation is: a "row", or a "parent" of individual fertility data.
            refit: Refit without each observation whose Pareto k is above 0.7, for its exact term.

        Returns:
            The figures by name, such as elpd_loo, se_loo, p_loo and n_high_k. Higher elpd is better, and lower DIC.
        """
        scores = dataclasses.replace(self._scoring.scores(by), pointwise=self.pointwise(by=by, refit=refit))
        deviance = self._scoring.for_deviance(by).deviance_criteria()
        return pd.Series(scores.predictive_accuracy() | deviance | self._analysis.loss, dtype=float)

    def pointwise(self, *, by: str = "row", refit: bool = False) -> pd.DataFrame:
        """Each observation's lppd, elpd_loo, pareto_k and elpd_waic, whether it was refitted, and if it is reliable.

        Args:
            by: What one observation is: a "row", or a "parent" of individual fertility data.
            refit: Refit without each observation whose Pareto k is above 0.7, for its exact term.
        """
        rows = self._scoring.pointwise(by, refit)
        if refit and len(rough := unreliable(rows)):
            warn(f"For {rough.name or by} {listed(rough)}, {ROUGH_REFIT}")
        return rows

    def predict(self, data: Source | None = None, kind: str = "rate", *, seed: int | None = None) -> Any:
        """Draws for each row of a table.

        Args:
            data: A DataFrame or a file with the fitted table's titles, less the outcome. By default the fitted rows.
            kind: "rate", for one unit; "mean", the expected outcome; or "response", a drawn outcome. Survival also
                has "survivorship".
            seed: Decides the responses, and the effects of levels that the fit has not seen. By default the fit's.

        Returns:
            An array as (chain, draw, row), of which `bp.describe` makes a table with the rows' own columns. Vital
            rates with both outcomes give a Dataset of two.

        Raises:
            DataError: If a column is missing, or a covariate has a category that the fit has not seen.

        Example:
            >>> fit = bp.survival.fit(bp.datasets.example("lifespans"), covariates="sex", seed=1)
            >>> fit.predict({"Age": [5, 10], "sex": ["female", "male"]}, "survivorship").dims
            ('chain', 'draw', 'row')
        """
        return self._questions().predict(data, kind, seed)

    def contrast(
        self, first: Any, second: Any, *, at: Mapping[str, Any] | None = None, kind: str = "rate"
    ) -> pd.DataFrame:
        """The ratio and the difference of two predictions.

        Args:
            first: A dictionary of column values, such as {"sex": "F", "Age": 5}, or a group.
            second: Likewise.
            at: Values that both have. A column that is set nowhere stands at a usual value, which a note gives.
            kind: As for `predict`.

        Returns:
            The rows ratio and difference, with mean, sd, lower, upper, and the chance that the first is greater.
        """
        return self._questions().contrast(first, second, kind, at)

    @property
    def plots(self) -> list[str]:
        """The kinds that `plot` can draw for this fit."""
        return list(self._all_plots())

    def plot(self, kind: str = "traces", **options: Any) -> Figure:
        """A matplotlib Figure.

        Args:
            kind: One of `fit.plots`.
            **options: Those of the kind, such as `var_names` for "traces".

        Raises:
            DataError: If this fit has no such plot. The message lists those that it has.
        """
        plots = self._all_plots()
        return plots[choose("plot", kind, plots)](**options)

    def save(self, path: PathLike) -> Path:
        """Write one netCDF file, which `bp.load` opens. A failure leaves any old file as it was.

        Args:
            path: Where to write it.
        """
        return write_atomically(path, encoded(self))

    def report(self, path: PathLike, *, comparison: pd.DataFrame | None = None) -> Path:
        """Write one self-contained HTML page, and return its path.

        Args:
            path: Where to write it.
            comparison: A table from `bp.compare`, to include.
        """
        return write_atomically(path, Results.of(self).page(comparison))

    def prior_sensitivity(self, var_names: str | Sequence[str] | None = None) -> pd.DataFrame:
        """How far each posterior moves when the prior, or the likelihood, is raised to a power near 1.

        Args:
            var_names: The parameters. By default those whose priors can be set.

        Returns:
            A row a parameter: its sensitivity to the `prior` and to the `likelihood`, and a `diagnosis`. The method is
            the power scaling of Kallioinen et al. (2024).
        """
        analysis = self._analysis
        log_prior = analysis.draws.sample_stats["log_prior"].values
        deviance = self._scoring.for_deviance("row").deviance.reshape(log_prior.shape)
        return prior_checks.sensitivity(analysis.variables(var_names or analysis.top_level()), log_prior, -deviance / 2)

    def __repr__(self) -> str:
        return text.as_text(self._overview())

    def _repr_html_(self) -> str:
        return text.as_html(self._overview())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._analysis,)

    def _questions(self) -> Questions:
        raise DataError("A model of your own has no table of rows. Use pm.set_data and pm.sample_posterior_predictive.")

    def _plots(self) -> Plots:
        """The family's own plots."""
        return {}

    def _tables(self) -> dict[str, pd.DataFrame]:
        """The family's estimates beyond `summary`, for the report and the command."""
        return {}

    def _shown_summary(self) -> pd.DataFrame:
        return self._analysis.summary()

    def _overview(self) -> Overview:
        analysis = self._analysis
        remark = {"Log-likelihood": analysis.remark()} if analysis.remark() else {}
        columns = {"Columns": roles.in_words(self.columns)} if self.columns else {}
        if edited := analysis.record.options.get("factory"):
            lost = "; its curves, predictions and model need bp.load(path, factory=...)" * analysis.is_lost
            columns["Factory"] = edited["name"] + lost
        if unset := cov.unset_categories(self._covariates(), None):
            columns["Curves are for"] = f"{in_words(unset)}, unless at= says otherwise"
        return Overview(
            title=self.family.replace("_", " ").capitalize(),
            description=analysis.description() | columns | remark,
            methods=analysis.methods(),
            formula=analysis.formula(),
            priors=self.priors,
            summary=self._shown_summary(),
            criteria=self.criteria() if analysis.units else None,
            notes=self.notes,
            problems=self.problems,
            misfits=self.misfits if analysis.is_lost or analysis.checks() else None,
            divergences=self.divergences,
            settings=self.settings,
            versions=self.versions,
        )

    def _covariates(self) -> list[cov.Coding]:
        return [] if self.family == "model" else self._questions().codings()

    def _all_plots(self) -> Plots:
        from bafta_pymc.reports import plots
        from bafta_pymc.results.effect_plot import effect

        analysis = self._analysis

        def chosen(var_names: str | Sequence[str] | None) -> list[tuple[str, Any]]:
            variables = analysis.variables(var_names)
            return list(scalars(variables, map(str, variables)))

        def prior(*, count: int = 40) -> Figure:
            observed = {outcome.name: outcome.observed for outcome in analysis.outcomes()}
            return plots.against_the_prior(observed, analysis.simulated_outcomes(count))

        diverging = analysis.draws.sample_stats["diverging"].values
        shared: Plots = {
            "traces": lambda var_names=None: plots.traces(chosen(var_names), diverging),
            "density": lambda var_names=None: plots.densities(chosen(var_names)),
        }
        own = self._plots()
        own |= {"effect": functools.partial(effect, self._questions())} if self._covariates() else {}
        return own | shared | ({"prior": prior} if analysis.outcomes() else {}) | own


@dataclasses.dataclass(frozen=True)
class Results:
    """What the report shows and the command writes."""

    overview: Overview
    tables: Mapping[str, pd.DataFrame]
    # Every plot of the posterior, as PNG.
    pictures: Mapping[str, bytes]

    @classmethod
    def of(cls, fit: Fit) -> Results:
        from bafta_pymc.reports.plots import png

        pictures, tables = {}, {}
        for kind in (kind for kind in fit.plots if kind != "prior"):
            with contextlib.suppress(NeedsFactory, *[DataError] * (kind == "effect")):
                pictures[kind] = png(fit.plot(kind))
        with contextlib.suppress(NeedsFactory):
            tables = tables_of(fit)
        return cls(fit._overview(), tables, pictures)  # noqa: SLF001

    def page(self, comparison: pd.DataFrame | None) -> bytes:
        from bafta_pymc.reports.page import page

        return page(self.overview, self.tables, self.pictures, comparison).encode()


AnyFit = TypeVar("AnyFit", bound=Fit)


def fit_of(kind: type[AnyFit], record: Record) -> AnyFit:
    return kind(next(analysis for analysis in kind._analyses if analysis.suits(record))(record))  # noqa: SLF001


def analysis_of(fit: Fit) -> Any:
    """The library's own way in. It is no method, so that users' fits show only what is public."""
    return fit._analysis  # noqa: SLF001


def scoring_of(fit: Fit) -> Scoring:
    return fit._scoring  # noqa: SLF001


def tables_of(fit: Fit) -> dict[str, pd.DataFrame]:
    return fit._tables()  # noqa: SLF001


def encoded(fit: Fit) -> memoryview:
    """The content of its file."""
    return netcdf.encode(groups.saved_form(analysis_of(fit)))


def finished(fit: AnyFit) -> AnyFit:
    """The last step of every fit, after which the user's own code runs again."""
    analysis_of(fit).remember_model()
    for message in [*fit.notes, *fit.problems, *([] if is_quiet() else fit.misfits)]:
        warn(message)
    return fit
