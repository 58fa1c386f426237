"""Cholesky factors of a series' covariance. Each has a `diagonal`, and acts on tensors as (row, contrast)."""

from __future__ import annotations

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor.linalg import cholesky, solve_triangular

from bafta_pymc.blocks.numeric import Tensor, shared
from bafta_pymc.cells.spectra import Spectrum


class DenseRoot:
    """Of a weighted sum of fixed matrices."""

    def __init__(self, weights: Tensor, matrices: np.ndarray) -> None:
        size = matrices.shape[-1]
        rows, columns = np.tril_indices(size)
        places = np.zeros((size, size), np.int64)
        places[rows, columns] = places[columns, rows] = np.arange(len(rows))
        entries = (weights @ shared(matrices[:, rows, columns]))[0]
        self._lower = cholesky(entries[places.ravel()].reshape((size, size)))
        self.diagonal = self._lower.ravel()[:: size + 1]

    def times(self, scores: Tensor) -> Tensor:
        return scores @ self._lower.T

    def solve(self, values: Tensor) -> Tensor:
        return solve_triangular(self._lower, values.T, lower=True, b_ndim=2).T


class SpectralRoot:
    """Of a `Spectrum`, as the product of one factor for each outer product (Gill and others 1974)."""

    def __init__(self, spectrum: Spectrum) -> None:
        self._scale = self.diagonal = pt.sqrt(spectrum.variances)
        self._factors: list[_Factor] = []
        vectors = [vector / self._scale for _, vector in spectrum.products]
        for weight, _ in spectrum.products:
            self._factors.append(factor := _Factor(weight, vectors[0]))
            vectors = [factor.solve(vector) for vector in vectors[1:]]
            self.diagonal = self.diagonal * factor.diagonal

    def times(self, scores: Tensor) -> Tensor:
        for factor in reversed(self._factors):
            scores = factor.times(scores)
        return scores * self._scale

    def solve(self, values: Tensor) -> Tensor:
        values = values / self._scale
        for factor in self._factors:
            values = factor.solve(values)
        return values


class _Factor:
    """Of the identity plus weight * outer(vector, vector)."""

    def __init__(self, weight: Tensor, vector: Tensor) -> None:
        own = weight * vector**2
        before = 1 + _sum_before(own)
        self.vector = vector
        self.gain = weight * vector / before
        self.diagonal = pt.sqrt(1 + own / before)

    def times(self, scores: Tensor) -> Tensor:
        return self.diagonal * scores + self.vector * _sum_before(self.gain / self.diagonal * scores)

    def solve(self, values: Tensor) -> Tensor:
        return (values - self.gain * _sum_before(self.vector * values)) / self.diagonal


def _sum_before(values: Tensor) -> Tensor:
    return pt.cumsum(values, axis=values.ndim - 1) - values
