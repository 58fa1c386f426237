"""A check that the cell noise is what the model takes it for: independent from cell to cell."""

from __future__ import annotations

import numpy as np
from scipy import sparse, special

from bafta_pymc.cells.data import CellData

_DRAWS = 400
# The draws of the noise lean towards the prior, so this share is stricter than it looks.
_RARE = 0.004


def shared_noise(data: CellData, noise: np.ndarray) -> list[str]:
    """A sentence if the cells of a period err together, or those of one series in all periods."""
    if not (time := data.spec.time):
        return []
    noise = noise[:: max(1, len(noise) // _DRAWS)]
    found = []
    if (worst := _most_shared(data, noise, [time])) is not None:
        found.append(
            f"The model misses the pattern by {time}, most of all at {worst}: the cells of a period are too high or "
            f'too low together, so the estimates by {time} are too smooth and too sure. In terms=, give "{time}" a '
            "prior that allows for shocks, such as AR1() or RandomWalk()."
        )
    others = [dim for dim in data.dims if dim not in (time, (data.spec.cohort or {}).get("name"))]
    has_term = any(set(others) <= set(term.dims) for term in data.terms)
    if others and not has_term and (worst := _most_shared(data, noise, others)) is not None:
        found.append(
            f"The model misses a lasting pattern, most of all at {worst}: some cells are too high or too low in every "
            f'period, which forecasts will forget. Add "{":".join(others)}" to terms=.'
        )
    return found


def _most_shared(data: CellData, noise: np.ndarray, dims: list[str]) -> str | None:
    """The labels at which the noise is most one-sided, if that is beyond chance over all of them."""
    _, first, part, sizes = np.unique(data.position(data.cells, dims), True, True, True)
    members = sparse.csr_array((sizes[part] ** -0.5, (part, np.arange(len(part)))))
    scores = (members @ noise.T) / np.sqrt((noise**2).mean(axis=1))
    if special.chdtrc(len(sizes), (scores**2).sum(axis=0)).mean() >= _RARE:
        return None
    cell = data.cells[first[[np.abs(scores.mean(axis=1)).argmax()]]]
    return ", ".join(str(data.spec.labels[dim][data.position(cell, [dim])[0]]) for dim in dims)
