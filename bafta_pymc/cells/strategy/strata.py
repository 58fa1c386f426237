"""The sum of the terms, split as in an analysis of variance.

A stratum is the part that is a contrast along exactly some dimensions: the overall mean, the differences among ages,
the interaction of age and year, and so on. It adds up a piece of every term that has those dimensions, so effects
that the data cannot tell apart never have to be sampled. Given the hyperparameters, its rows are independent series
along at most one dimension. Only the periods that are observed take part, and short gaps in a long series.
"""

from __future__ import annotations

import copy
import functools
import itertools
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from types import ModuleType

import numpy as np

from bafta_pymc.blocks.numeric import Tensor, Tensors
from bafta_pymc.cells.data import CellData
from bafta_pymc.cells.grid import Term
from bafta_pymc.cells.spectra import Spectrum
from bafta_pymc.cells.strategy.long_series import LongSeries, is_seasonal
from bafta_pymc.cells.system import CellNoise, process

# A variance added to each stratum, far below any that matters, so that it can be factorised.
JITTER = 1e-10
_MOST_LEVELS_FACTORISED = 32
_MOST_LEVELS_FOLLOWING = 400
_MOST_MATRIX_ENTRIES = 40_000_000


class Layout:
    """The levels that are sampled, and the strata, each after all that have its dimensions and more."""

    def __init__(self, grid: CellData) -> None:
        self.grid = grid
        self.levels = {dim: np.arange(len(labels)) for dim, labels in grid.spec.labels.items()}
        self._codes = {dim: grid.position(grid.cells, [dim]) for dim in grid.dims}
        if time := grid.spec.time:
            seen = np.unique(self._codes[time])
            self.levels[time] = np.arange(seen[-1] + 1) if _is_long_and_nearly_whole(seen) else seen
            self._codes[time] = np.searchsorted(self.levels[time], self._codes[time])
        subsets = {
            subset
            for term in grid.terms
            for size in range(len(term.dims) + 1)
            for subset in itertools.combinations([dim for dim in grid.dims if dim in term.dims], size)
            if all(len(self.levels[dim]) > 1 for dim in subset)
        }
        self.strata = [self._stratum(dims) for dims in sorted(subsets, key=lambda dims: (-len(dims), dims))]

    def without_gaps(self) -> Layout:
        """With an empty period in each gap of a long series. The grid's own periods are then at its `steps`."""
        grid, time = self.grid, self.grid.spec.time
        if not time or grid.steps[-1] < len(grid.steps) or any(time in (s.bias_dims or ()) for s in grid.sources):
            return self
        if not _is_long_and_nearly_whole(grid.steps[np.unique(grid.position(grid.cells, [time]))]):
            return self
        known = dict(zip(grid.steps.tolist(), grid.spec.labels[time], strict=True))
        labels = [known.get(step, f" gap {step}") for step in range(grid.steps[-1] + 1)]
        twin = type(grid)(grid.tables, replace(grid.spec, labels=grid.spec.labels | {time: labels}))
        twin.steps = np.arange(len(labels))
        twin.terms = [replace(t, steps=tuple(range(len(labels)))) if t.is_over_time else t for t in grid.terms]
        return Layout(twin)

    def with_noise_as_a_term(self) -> Layout:
        """For one long series, whose cells the data then see with a precision that depends on no parameter."""
        grid, [source, *others] = self.grid, self.grid.sources
        is_direct = not (others or source.has_noise or grid.has_true_counts)
        if not (is_direct and grid.spec.cell_noise and self.strata[0].may_follow_the_data):
            return self
        twin = copy.copy(grid)
        twin.spec = replace(grid.spec, cell_noise=False)
        twin.terms = [*grid.terms, Term(" noise", tuple(grid.dims), CellNoise(grid.spec.sigma_scale))]
        return Layout(twin)

    @property
    def obstacle(self) -> str:
        """Why the terms cannot be sampled by strata, if they cannot."""
        for stratum in self.strata:
            for term in stratum.series:
                if term.along != stratum.along:
                    return f"two terms that share {' and '.join(stratum.dims)} run along different ones"
                if process(term).matrix_count * len(term.steps) ** 2 > _MOST_MATRIX_ENTRIES:
                    return f"{term.along} has {len(term.steps):,} levels"
        return ""

    def shape(self, dims: Iterable[str]) -> tuple[int, ...]:
        return tuple(len(self.levels[dim]) for dim in dims)

    def size(self, dims: Iterable[str]) -> int:
        return math.prod(self.shape(dims))

    def position(self, dims: Iterable[str]) -> np.ndarray:
        """Where each observed cell lies in a flat array over `dims`."""
        index = np.zeros(len(self.grid.cells), np.int64)
        for dim in dims:
            index = index * len(self.levels[dim]) + self._codes[dim]
        return index

    def totals(self, values: np.ndarray, dims: Iterable[str]) -> np.ndarray:
        """Values in the observed cells, added up to an array over `dims`."""
        dims = list(dims)
        return np.bincount(self.position(dims), values, self.size(dims)).reshape(self.shape(dims))

    def matrices(self, term: Term) -> np.ndarray:
        """The term's, at the levels that are sampled."""
        at = self.levels[term.along] if term.along else [0]
        if at[-1] == len(at) - 1:  # a view, since a long trend's matrices are large
            return process(term).matrices[:, : len(at), : len(at)]
        return process(term).matrices[:, at][:, :, at]

    def _stratum(self, dims: tuple[str, ...]) -> Stratum:
        terms = [term for term in self.grid.terms if set(dims) <= set(term.dims)]
        along = next((term.along for term in terms if term.along in dims), None)
        return Stratum(self, tuple(sorted(dims, key=lambda dim: dim == along)), along, terms)


def _is_long_and_nearly_whole(steps: np.ndarray) -> bool:
    return bool(len(steps) > max(_MOST_LEVELS_FACTORISED, steps[-1] / 2))


@dataclass(eq=False)
class Stratum:
    layout: Layout
    dims: tuple[str, ...]  # with `along` last
    along: str | None
    terms: list[Term]

    @property
    def name(self) -> str:
        """Of the variable that holds it until the single effects are drawn."""
        return f"stratum_{self.layout.strata.index(self)}"

    @property
    def shape(self) -> tuple[int, ...]:
        return self.layout.shape(self.dims)

    @property
    def series(self) -> list[Term]:
        """The terms whose effects are correlated within this stratum."""
        return [term for term in self.terms if term.along in self.dims]

    @property
    def above(self) -> list[Stratum]:
        return [other for other in self.layout.strata if set(self.dims) < set(other.dims)]

    @property
    def sources_of_mean(self) -> list[Stratum]:
        """The strata whose series have their means in this one."""
        return [other for other in self.above if other.along and set(other.dims[:-1]) == set(self.dims)]

    def variance(self, weights: Mapping[Term, Tensor]) -> Tensor:
        """The variance of each contrast, from the terms whose effects are independent here."""
        total = JITTER
        for term in self.terms:
            if term.along not in self.dims:
                total = total + (weights[term] * self._mean_entries[term]).sum(axis=-1)
        return total

    @functools.cached_property
    def _mean_entries(self) -> dict[Term, np.ndarray]:
        averaged = [term for term in self.terms if term.along not in self.dims]
        return {term: self.layout.matrices(term).mean(axis=(1, 2)) / self._averaged(term) for term in averaged}

    @functools.cached_property
    def column_means(self) -> np.ndarray:
        """Of each of its `matrices`."""
        return np.asarray(self.matrices.mean(axis=1))

    def series_weights(self, weights: Mapping[Term, Tensor]) -> list[Tensor]:
        """For each of `matrices`. Terms that have the same matrices share them."""
        return [sum(weights[term] / self._averaged(term) for term in terms) for terms in self._alike]

    @functools.cached_property
    def matrices(self) -> np.ndarray:
        return np.concatenate([self.layout.matrices(terms[0]) for terms in self._alike])

    @functools.cached_property
    def long_series(self) -> LongSeries | None:
        if not self.along or self.shape[-1] <= _MOST_LEVELS_FACTORISED:
            return None
        steps = np.array(self.series[0].steps)[self.layout.levels[self.along]]
        matrices = {term: self.layout.matrices(term) for term in self.series}
        return LongSeries.of(matrices, is_unbroken=steps[-1] == len(steps) - 1)

    @property
    def may_follow_the_data(self) -> bool:
        is_alone = len(self.layout.grid.dims) == 1 and self.layout.size(self.dims) <= _MOST_LEVELS_FOLLOWING
        return bool(is_alone and self.long_series and self.long_series.is_diagonal)

    @property
    def follows_the_data(self) -> bool:
        """Whether a long series is sampled in a basis that suits its uneven counts, and not in its prior's."""
        return self.may_follow_the_data and not self.layout.grid.has_cell_noise

    def spectrum(self, theta: Tensors, variance: Tensor, xp: ModuleType = np, but: Collection[Term] = ()) -> Spectrum:
        """Of the contrasts in a long series, without the terms `but`. `variance` is that of its independent part."""
        assert self.long_series
        terms = [term for term in self.series if term not in but]
        parts = (self.long_series.spectrum(term, theta, xp).times(1 / self._averaged(term)) for term in terms)
        return sum(parts, Spectrum(xp.expand_dims(variance, -1)))

    def seasons(self, weights: Mapping[Term, Tensor]) -> dict[Term, Tensor]:
        """The variance of each seasonal term whose waves are sampled apart: no basis suits them and a trend too."""
        is_apart = self.long_series and not self.long_series.is_diagonal
        return {term: weights[term][0] / self._averaged(term) for term in self.series if is_apart and is_seasonal(term)}

    @functools.cached_property
    def _alike(self) -> list[list[Term]]:
        groups: dict[bytes, list[Term]] = {}
        for term in self.series:
            groups.setdefault(process(term).matrices.tobytes(), []).append(term)
        return list(groups.values())

    def _averaged(self, term: Term) -> int:
        """How many of the term's series each of this stratum's is the mean of."""
        return self.layout.size(dim for dim in term.dims if dim not in (*self.dims, term.along))
