"""What the data say of each stratum, roughly, in a basis where they speak of each contrast on its own.

The data see a stratum through means that are weighted by their own precision. So the strata above it, whose plain
means are zero, leak into it, and the sampler takes their weighted means from its target.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bafta_pymc.cells.data import CellData
from bafta_pymc.cells.strategy import bases
from bafta_pymc.cells.strategy.bases import Basis, along_each
from bafta_pymc.cells.strategy.pilot import Linearised, Pilot, fitted_terms, spread
from bafta_pymc.cells.strategy.strata import Layout, Stratum
from bafta_pymc.cells.system import process


@dataclass(frozen=True)
class Evidence:
    """Each contrast is seen as `target`, with a variance of (`fixed` + the squared SDs @ `per_square`) / `seen`."""

    bases: tuple[Basis, ...]
    seen: np.ndarray
    fixed: np.ndarray
    per_square: np.ndarray  # (SD, contrast)
    target: np.ndarray
    # How much of the target each coefficient accounts for: (coefficient, contrast).
    per_coefficient: np.ndarray
    # For each stratum above, the weights of a mean over its further dimensions.
    leaks: tuple[np.ndarray, ...]


@dataclass(frozen=True)
class _Seen:
    """A source's weight in each observed cell, and the part of it that goes with each SD's share of the variance."""

    source: Linearised
    weights: np.ndarray
    parts: list[np.ndarray]


class Examiner:
    def __init__(self, data: CellData, layout: Layout, pilot: Pilot) -> None:
        self.data, self.layout, self.pilot = data, layout, pilot
        # The SDs on which the precision of the data depends.
        of_sources = {f"{source.name}_{kind}_sd" for source in data.sources for kind in ("noise", "bias")}
        self.sds = [name for name in pilot.theta if name in of_sources]
        self.sds += ["sigma"] * data.spec.cell_noise
        self._gradient = np.sum([(s.weights(pilot.theta) * s.residual) @ s.loadings for s in pilot.sources], axis=0)
        self._covariates = [
            fitted_terms(layout, pilot.sources, pilot.theta, [s.loadings @ column for s in pilot.sources], ridge=0.0)
            for column in data.design(data.cells).T
        ]
        self._seeing = functools.cache(self._sources_that_see)

    def evidence(self, stratum: Stratum) -> Evidence:
        dims = stratum.dims
        shape = stratum.shape
        theta = self.pilot.theta
        found = tuple(self._basis(stratum, dim) for dim in dims)
        totals = np.zeros((1 + len(self.sds), int(np.prod([length - 1 for length in shape]))))
        for seen in self._seeing(frozenset(dims)):
            functions = [
                functools.partial(basis.precisions, shares=self._centring(seen, dims, dim))
                for basis, dim in zip(found, dims, strict=True)
            ]
            totals += [along_each(self.layout.totals(w, dims), functions, shape) for w in (seen.weights, *seen.parts)]
        precision = np.where(totals[0] > 1e-9, totals[0], np.inf)
        shares = totals[1:] / precision
        others = [dim for dim in self.data.dims if dim not in dims]

        def contrasts(values: np.ndarray) -> np.ndarray:
            means = np.tensordot(
                spread(values, tuple(self.data.dims), [*dims, *others]), self._shares(dims, others), len(others)
            )
            return np.asarray(along_each(means, [basis.contrasts for basis in found], shape))

        surprise = along_each(self.layout.totals(self._gradient, dims), [basis.slopes for basis in found], shape)
        covariates = np.reshape([contrasts(values) for values in self._covariates], (-1, len(precision)))
        coefficients = np.array([theta[name] for name in self.data.coefficients])
        return Evidence(
            found,
            seen=np.where(np.isfinite(precision), precision, 0),
            fixed=np.maximum(1 - shares.sum(axis=0), 1e-12),
            per_square=shares / np.array([theta[name] ** 2 for name in self.sds])[:, None],
            target=contrasts(self.pilot.terms) + surprise / precision + coefficients @ covariates,
            per_coefficient=covariates,
            leaks=tuple(
                self._shares(dims, [dim for dim in above.dims if dim not in dims]).reshape(1, -1)
                for above in stratum.above
            ),
        )

    def _sources_that_see(self, dims: frozenset[str]) -> list[_Seen]:
        """A source that is biased by all these dimensions says little more than its biases' prior does."""
        found = []
        theta = self.pilot.theta
        for linear in self.pilot.sources:
            source = linear.source
            weights = linear.weights(theta)
            if not dims <= set(source.codes):
                continue
            shares = {name: weights * theta[name] ** 2 * reach for name, reach in linear.reach.items() if name in theta}
            if source.bias_dims is not None and dims <= set(source.bias_dims):
                name = f"{source.name}_bias_sd"
                index = self.data.bias_index(source)
                kept = 1 / (1 + theta[name] ** 2 * np.bincount(index, weights * linear.slope**2)[index])
                weights = weights * kept
                shares = {sd: share * kept for sd, share in shares.items()} | {name: 1 - kept}
            parts = [(weights * shares.get(name, 0.0)) @ linear.loadings for name in self.sds]
            found.append(_Seen(linear, weights @ linear.loadings, parts))
        return found

    def _shares(self, dims: Sequence[str], over: Sequence[str]) -> np.ndarray:
        """The weights with which the data that see the stratum of `dims` average over other dimensions."""
        weights = sum((seen.weights for seen in self._seeing(frozenset(dims))), np.full(len(self.data.cells), 1e-200))
        return np.asarray(self.layout.totals(weights, over) / weights.sum())

    def _centring(self, seen: _Seen, dims: Sequence[str], dim: str) -> np.ndarray:
        """The mean along `dim` that a source's contrasts are taken from: its own, if its bias hides the common one."""
        rest = [other for other in dims if other != dim]
        biased = seen.source.source.bias_dims
        if biased is not None and set(rest) <= set(biased):
            return np.asarray(self.layout.totals(seen.weights, [dim]) / seen.weights.sum())
        return self._shares(rest, [dim])

    def _basis(self, stratum: Stratum, dim: str) -> Basis:
        size = len(self.layout.levels[dim])
        if dim == stratum.along and stratum.long_series and not stratum.follows_the_data:
            return stratum.long_series.basis
        if dim != stratum.along and size > bases.MOST_LEVELS_ROTATED:
            return bases.Reflection.around(self._shares(stratum.dims, [dim]))
        precision = np.zeros((size, size))
        for seen in self._seeing(frozenset(stratum.dims)):
            centred = np.eye(size) - self._centring(seen, stratum.dims, dim)
            precision += centred.T * self.layout.totals(seen.weights, [dim]) @ centred
        if dim != stratum.along:
            return bases.eigenbasis(precision)
        weights = {term: process(term).weights(self.pilot.theta) for term in stratum.terms}
        covariance = np.tensordot(np.concatenate(stratum.series_weights(weights)), stratum.matrices, 1)
        return bases.joint_eigenbasis(covariance + stratum.variance(weights) * np.eye(size), precision)
