"""A stratum whose series are too long for their covariance to be factorised as a matrix at every step."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from bafta_pymc.blocks.numeric import Tensors
from bafta_pymc.cells.grid import Term
from bafta_pymc.cells.spectra import Spectrum, cosines
from bafta_pymc.cells.strategy.bases import Rotation, eigenbasis
from bafta_pymc.cells.system import DampedProcess, SeasonalProcess, process

_MOST_PRODUCTS = 16


@dataclass(frozen=True)
class LongSeries:
    """A basis in which the covariance of some terms' contrasts is a `Spectrum`."""

    basis: Rotation
    # The spectrum of each of a term's fixed matrices. A damped term has none, since its own depends on phi.
    fixed: Mapping[Term, list[Spectrum]]
    is_damped: bool

    @classmethod
    def of(cls, matrices: Mapping[Term, np.ndarray], is_unbroken: bool) -> LongSeries | None:
        """None if there is no such basis. `is_unbroken` says that the levels are the terms' first steps."""
        fixed = {term: each for term, each in matrices.items() if not isinstance(process(term), DampedProcess)}
        if len(fixed) == len(matrices):
            basis = eigenbasis(fixed[min(fixed, key=is_seasonal)][0])
        elif is_unbroken:
            vectors = cosines(next(iter(matrices.values())).shape[-1])
            basis = Rotation(vectors, vectors.T)
        else:
            return None
        spectra = {term: [_split(matrix, basis) for matrix in each] for term, each in fixed.items()}
        count = sum(
            len(spectrum.products) for term, each in spectra.items() if not is_seasonal(term) for spectrum in each
        )
        return cls(basis, spectra, len(fixed) < len(matrices)) if count <= _MOST_PRODUCTS else None

    @property
    def is_diagonal(self) -> bool:
        return not self.is_damped and not any(s.products for each in self.fixed.values() for s in each)

    def spectrum(self, term: Term, theta: Tensors, xp: ModuleType) -> Spectrum:
        own = process(term)
        if isinstance(own, DampedProcess):
            return own.spectrum(theta, len(self.basis.duals), xp)
        weights = own.weights(theta, xp)
        parts = [spectrum.times(weights[..., place : place + 1]) for place, spectrum in enumerate(self.fixed[term])]
        return sum(parts[1:], parts[0])


def is_seasonal(term: Term) -> bool:
    return isinstance(process(term), SeasonalProcess)


def over_covariance(spectrum: Spectrum, rows: np.ndarray) -> np.ndarray:
    """(draw, row, contrast) times the inverse of each draw's covariance, by Woodbury's identity."""
    scaled = rows / spectrum.variances[:, None]
    each = np.ones((len(rows), 1))
    if not spectrum.products:
        return np.asarray(scaled)
    weights, vectors = (np.stack([each * part for part in parts], 1) for parts in zip(*spectrum.products, strict=True))
    reach = vectors / spectrum.variances[:, None]
    capacity = np.eye(vectors.shape[1]) + weights * (reach @ vectors.swapaxes(1, 2))
    return np.asarray(
        scaled - np.linalg.solve(capacity, weights * (reach @ rows.swapaxes(1, 2))).swapaxes(1, 2) @ reach
    )


def _split(matrix: np.ndarray, basis: Rotation) -> Spectrum:
    """As a diagonal if it is one in this basis, and else as a multiple of the identity plus outer products."""
    rotated = basis.vectors @ matrix @ basis.duals
    variances = np.diag(rotated)
    if np.abs(rotated - np.diag(variances)).max() <= 1e-10 * variances.max():
        return Spectrum(np.maximum(variances, 0))
    values, vectors = np.linalg.eigh(rotated)
    excess = values - values[0]
    products = [(excess[place], vectors[:, place]) for place in np.flatnonzero(excess > 1e-10 * values[-1])[::-1]]
    return Spectrum(np.full(len(values), max(values[0], 0)), tuple(products))
