"""Changes of several main effects that cancel in every observed cell, as the slopes of age, period and cohort can.

Only the priors limit such a change, so its size follows their SDs. Sampled stratum by stratum, that would be a funnel.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor.linalg import cholesky, solve_triangular
from scipy import linalg, sparse

from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.cells.strategy.bases import any_contrasts
from bafta_pymc.cells.strategy.strata import Layout, Stratum

_MOST_LEVELS, _MOST_ALIASES = 600, 12


@dataclass(frozen=True)
class Scores:
    """Standard normal effects `u`, which move by `sd` for each unit of the free variable `raw`."""

    u: Tensor
    raw: Tensor
    sd: Tensor
    # Their log prior and Jacobian.
    density: Tensor


@dataclass(frozen=True)
class Aliased:
    """A main effect's scores, and what each alias adds to their `u` and to the effect's values, as (alias, ...)."""

    scores: Scores
    in_u: Tensor
    in_values: Tensor


def aliases(layout: Layout) -> dict[Stratum, np.ndarray]:
    """(alias, level) for each main effect that has a part in them. Each row adds up to 0."""
    main = [stratum for stratum in layout.strata if len(stratum.dims) == 1]
    cells = np.arange(len(layout.grid.cells))
    is_sparse = len(cells) < layout.size(layout.grid.dims)
    if len(main) < 2 or not is_sparse or sum(stratum.shape[0] for stratum in main) > _MOST_LEVELS:
        return {}
    design = sparse.hstack([_indicators(layout.position(stratum.dims), stratum.shape[0]) for stratum in main])
    products = (design.T @ design).toarray()
    counts = np.diag(products)
    # A level with no data is free on its own, which its stratum allows for already.
    products += np.diag(counts == 0) - np.outer(counts, counts) / len(cells)
    contrasts = linalg.block_diag(*(any_contrasts(stratum.shape[0]) for stratum in main))
    seen, directions = np.linalg.eigh(contrasts @ products @ contrasts.T)
    unseen = directions[:, seen < 1e-10 * seen.max()].T @ contrasts
    if not 0 < len(unseen) <= _MOST_ALIASES:
        return {}
    parts = np.split(unseen, np.cumsum([stratum.shape[0] for stratum in main])[:-1], axis=1)
    return {stratum: part for stratum, part in zip(main, parts, strict=True) if abs(part).max() > 1e-8}


def by_their_priors(aliased: Mapping[Stratum, Aliased]) -> tuple[dict[Stratum, Tensor], Tensor]:
    """What to add to each main effect and to the log density, so that the aliases are standard normal in `raw`."""
    parts = aliased.values()
    u = pt.concatenate([part.scores.u.ravel() for part in parts])[:, None]
    raw = pt.concatenate([part.scores.raw.ravel() for part in parts])[:, None]
    sd = pt.concatenate([part.scores.sd.ravel() for part in parts])
    in_u = pt.concatenate([part.in_u for part in parts], axis=1)
    root, now = _along(in_u, u)
    raw_root, wanted = _along(in_u / sd, raw)
    steps = solve_triangular(root.T, wanted - now, lower=False, b_ndim=2)
    log_jacobian = pt.log(_diagonal(raw_root) / _diagonal(root)).sum()
    shifts = {stratum: (steps.T @ part.in_values)[0] for stratum, part in aliased.items()}
    return shifts, log_jacobian + 0.5 * (now**2 - wanted**2).sum()


def _along(directions: Tensor, point: Tensor) -> tuple[Tensor, Tensor]:
    """The Cholesky factor that makes the directions orthonormal, and the point's place along them once they are."""
    root = cholesky(directions @ directions.T)
    return root, solve_triangular(root, directions @ point, lower=True, b_ndim=2)


def _diagonal(matrix: Tensor) -> Tensor:
    return matrix.ravel()[:: matrix.shape[0] + 1]


def _indicators(levels: np.ndarray, count: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(levels)), (np.arange(len(levels)), levels)), (len(levels), count))
