"""The likelihoods and predictions of a fitted model, evaluated over its draws."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from bafta_pymc.blocks.counts import LOG_POISSON_SIZE, draw_negative_binomial
from bafta_pymc.blocks.hierarchy import draw_effects
from bafta_pymc.blocks.numeric import Arrays, Tensor, elementwise, over_draws
from bafta_pymc.fertility import design, likelihoods
from bafta_pymc.fertility.data import AGGREGATED, DISCRETE, HISTORIES, FertilityData, exposures
from bafta_pymc.fertility.factory import observation_labels, shift_index
from bafta_pymc.fertility.individual import shift_bounds
from bafta_pymc.fertility.likelihoods import Form
from bafta_pymc.fertility.parameters import R_NAMES
from bafta_pymc.results.pointwise import BLOCK, LogLikelihood, Outcome

_SHIFT_NODES = 32
_PER_PARENT = ("u", "v", "age_shift")


class Terms:
    """Works on blocks of whole parents, so that memory does not grow with the table."""

    def __init__(self, data: FertilityData, form: Form) -> None:
        self.data, self.rows, self.spec, self.form = data, data.rows, data.spec, form
        self.is_tied = form.data_type == HISTORIES or form.frailty or self.spec.age_prior_sd is not None

    def evaluate(self, formula: Callable[..., Tensor], draws: Arrays, arrays: design.Design) -> np.ndarray:
        ours = {theirs: name for name, theirs in R_NAMES.items()} if self.spec.r_compatible else {}
        return over_draws(formula, {ours.get(name, name): values for name, values in draws.items()}, arrays, self.form)

    def by_row(self) -> LogLikelihood:
        return LogLikelihood("offspring", *observation_labels(self.data), self._unit_of_row, self._row_terms)

    def by_parent(self) -> LogLikelihood:
        return LogLikelihood("offspring", "parent", self.ids, np.arange(len(self.ids)), self._parent_terms)

    def outcome(self) -> Outcome:
        def replicate(draws: Arrays, units: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            distinct, back = np.unique(units, return_inverse=True)
            rows = self.rows.iloc[self._row_of_unit[distinct]]
            log_mean = self.log_means(draws, rows)[:, back]
            if self.form.likelihood == "bernoulli":
                return (rng.random(log_mean.shape) < np.exp(log_mean)).astype(float)
            return draw_negative_binomial(rng, log_mean, self.log_sizes(draws, log_mean, exposures(rows)[back]))

        observed = self.rows["nOffspring"].to_numpy(float)
        return Outcome("offspring", *observation_labels(self.data), self._unit_of_row, observed, replicate)

    def log_means(self, draws: Arrays, rows: pd.DataFrame) -> np.ndarray:
        """Of the count seen in each row, at the parent's estimated age and, in a history, with its effect."""
        arrays, theta = design.for_curve(rows, self.spec), _top_level(draws)
        if not self.is_tied or (self.form.data_type == DISCRETE and self.spec.age_prior_sd is None):
            log_g = self.evaluate(likelihoods.log_rate, theta, arrays)
        else:
            theta, links = self._with_effects(draws, rows, ("u",) if self.form.data_type == HISTORIES else ())
            log_g = self.evaluate(likelihoods.history_log_rate, theta, arrays | links)
        return self.capped(log_g) + np.log(exposures(rows))

    def capped(self, log_g: np.ndarray) -> np.ndarray:
        return elementwise(self._cap, log_g) if self.form.likelihood == "bernoulli" else log_g

    def log_sizes(self, draws: Arrays, log_mean: np.ndarray, exposure: np.ndarray) -> Any:
        """A row's negative binomial size. Under a gamma frailty it is that of a new parent's row."""
        if "dispersion" in draws:
            return log_mean - np.log(draws["dispersion"])[:, None]
        alpha = draws.get(R_NAMES["alpha"] if self.spec.r_compatible else "alpha")
        if alpha is None:
            return LOG_POISSON_SIZE
        return np.log(alpha)[:, None] + (np.log(exposure) if self.form.data_type == AGGREGATED else 0.0)

    def effects(self, draws: Arrays, parents: np.ndarray, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        """Draws of what was integrated out for `parents`, each given its own draw of the parameters."""
        rows = self.rows_of(parents)
        drawn = (self._history_effects if self.form.data_type == HISTORIES else self._discrete_effects)(
            draws, rows, rng
        )
        arrays = {
            name: xr.DataArray(values, {"parent": self.ids[parents]}, ["sample", "parent"])
            for name, values in drawn.items()
        }
        if "age_shift" in arrays:
            unknown = np.isin(parents, self.parent[design.of_unknown_age(self.rows)])
            arrays["age_shift"] = arrays["age_shift"][:, unknown].rename(parent="unknown_parent")
        return arrays

    def parent_blocks(self) -> Iterator[np.ndarray]:
        edges = np.unique(np.searchsorted(self._parent_starts, np.arange(0, len(self.rows), BLOCK), "right") - 1)
        return iter(np.split(np.arange(len(self.ids)), edges[1:]))

    def rows_of(self, parents: np.ndarray) -> pd.DataFrame:
        return self.rows.iloc[self._positions(parents)]

    @functools.cached_property
    def _parents(self) -> tuple[np.ndarray, np.ndarray]:
        return design.parents(self.rows)

    @property
    def parent(self) -> np.ndarray:
        return self._parents[0]

    @property
    def ids(self) -> np.ndarray:
        return self._parents[1]

    @functools.cached_property
    def unknown_ids(self) -> np.ndarray:
        return design.parents(self.rows[design.of_unknown_age(self.rows)])[1]

    @functools.cached_property
    def _cap(self) -> Callable[[Tensor], Tensor]:
        return functools.partial(likelihoods.log_expected, form=self.form)

    @functools.cached_property
    def _in_parent_order(self) -> np.ndarray:
        return np.argsort(self.parent, kind="stable")

    @functools.cached_property
    def _parent_starts(self) -> np.ndarray:
        return np.append(0, np.cumsum(np.bincount(self.parent)))

    def _positions(self, parents: np.ndarray) -> np.ndarray:
        starts = self._parent_starts
        return np.concatenate([self._in_parent_order[starts[p] : starts[p + 1]] for p in parents])

    @functools.cached_property
    def _unit_of_row(self) -> np.ndarray:
        if self.form.data_type == AGGREGATED:
            return np.arange(len(self.rows))
        return np.argsort(self._in_parent_order) if self.is_tied else design.distinct(self.rows, self.spec)[1]

    @functools.cached_property
    def _row_of_unit(self) -> np.ndarray:
        return np.unique(self._unit_of_row, return_index=True)[1]

    def _with_effects(
        self, draws: Arrays, rows: pd.DataFrame, names: tuple[str, ...]
    ) -> tuple[dict[str, np.ndarray], design.Design]:
        """The draws with the named effects and any age shifts of these rows' parents alone, and the links to them."""
        parent, ids = design.parents(rows)
        places = pd.Index(self.ids).get_indexer(ids)
        theta = _top_level(draws) | {name: draws[name][:, places] for name in names if name in draws}
        links = {"parent": parent}
        unknown = design.parents(rows[design.of_unknown_age(rows)])[1]
        if len(unknown):
            theta["age_shift"] = draws["age_shift"][:, pd.Index(self.unknown_ids).get_indexer(unknown)]
            links["shift_of"] = shift_index(rows, unknown)
        return theta, links

    def _row_terms(self, draws: Arrays, units: np.ndarray) -> np.ndarray:
        wanted = self._row_of_unit[units]
        if not self.is_tied:
            return self.evaluate(
                likelihoods.independent_rows, _top_level(draws), design.for_counts(self.rows.iloc[wanted], self.spec)
            )
        positions = self._positions(np.unique(self.parent[wanted]))
        rows = self.rows.iloc[positions]
        if self.form.data_type == HISTORIES:
            theta, links = self._with_effects(draws, rows, ("u", "v"))
            terms = self.evaluate(likelihoods.history_rows, theta, design.for_histories(rows, self.spec) | links)
        else:
            terms = self.evaluate(likelihoods.discrete_rows, _top_level(draws), design.for_parents(rows, self.spec))
        return terms[:, pd.Index(positions).get_indexer(wanted)]

    def _parent_terms(self, draws: Arrays, parents: np.ndarray) -> np.ndarray:
        rows, theta = self.rows_of(parents), _top_level(draws)
        if self.form.data_type == DISCRETE:
            return self.evaluate(likelihoods.discrete_parents, theta, design.for_parents(rows, self.spec))
        terms = self.evaluate(likelihoods.history_parents, theta, design.for_histories(rows, self.spec))
        if (unknown := design.of_unknown_age(rows)).any():
            terms[:, np.unique(design.parents(rows)[0][unknown])] = self._over_shifts(theta, rows[unknown])
        return terms

    def _over_shifts(self, theta: Arrays, rows: pd.DataFrame) -> np.ndarray:
        """Histories of unknown age, with the shift integrated over its prior by Gauss-Legendre."""
        sd = self.spec.age_prior_sd or 0.0
        lower, upper = np.clip(shift_bounds(rows, self.spec.origin).to_numpy(float), -6 * sd, 6 * sd).T
        nodes, weights = np.polynomial.legendre.leggauss(_SHIFT_NODES)
        shifts = lower + (upper - lower) * (nodes[:, None] + 1) / 2
        log_prior = np.log(weights)[:, None] - 0.5 * (shifts / sd) ** 2
        log_prior -= logsumexp(log_prior, axis=0)
        arrays, total = design.for_histories(rows, self.spec), np.array(-np.inf)
        for shift, log_weight in zip(shifts, log_prior, strict=True):
            moved = arrays | {"x": arrays["x"] + shift[arrays["parent"]]}
            total = np.logaddexp(total, log_weight + self.evaluate(likelihoods.history_parents, theta, moved))
        return total

    def _discrete_effects(self, draws: Arrays, rows: pd.DataFrame, rng: np.random.Generator) -> dict[str, np.ndarray]:
        arrays, theta, drawn = design.for_parents(rows, self.spec), _top_level(draws), {}
        choice = np.zeros((len(draws["b0"]), len(arrays["log_prior"])), int)
        if self.spec.age_prior_sd is not None:
            weights = self.evaluate(likelihoods.by_shift, theta, arrays)
            choice = (weights + rng.gumbel(size=weights.shape)).argmax(axis=-1)
            drawn["age_shift"] = design.possible_shifts(rows, self.spec)[0][np.arange(choice.shape[1]), choice]
        if self.form.frailty:
            expected = np.take_along_axis(
                self.evaluate(likelihoods.expected_total, theta, arrays), choice[..., None], -1
            )
            alpha = draws["alpha"][:, None]
            drawn["u"] = rng.gamma(alpha + arrays["parent_count"]) / (alpha + expected[..., 0])
        return drawn

    def _history_effects(self, draws: Arrays, rows: pd.DataFrame, rng: np.random.Generator) -> dict[str, np.ndarray]:
        theta, links = self._with_effects(draws, rows, ())
        arrays, drawn = design.for_histories(rows, self.spec) | links, {}
        if self.form.frailty:
            given = _top_level(draws) | {"log_g": self.evaluate(likelihoods.history_log_rate, theta, arrays)}
            events, expected = self.evaluate(likelihoods.history_as_poisson, given, arrays).transpose(1, 0, 2)

            def counts(u: np.ndarray) -> np.ndarray:
                return self.evaluate(likelihoods.history_counts_given_u, given | {"u": u}, arrays)

            steps = 15 if self.form.likelihood == "bernoulli" else 4
            drawn["u"] = draw_effects(counts, events, expected, draws["sigma_u"][:, None], rng, steps)
        if "eta" in draws:
            intervals, at_risk = arrays["parent_intervals"], draws["eta"][:, None] * arrays["parent_wait"]
            sd = draws["vSd" if self.spec.r_compatible else "sigma_v"][:, None]
            drawn["v"] = draw_effects(lambda v: intervals * v - at_risk * np.exp(v), intervals, at_risk, sd, rng, 4)
        return drawn


def _top_level(draws: Arrays) -> dict[str, np.ndarray]:
    return {name: values for name, values in draws.items() if name not in _PER_PARENT and not name.endswith("_raw")}
