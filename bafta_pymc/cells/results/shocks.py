"""A check that the cell noise is what the model takes it for: independent from cell to cell."""

from __future__ import annotations

import numpy as np
from scipy import sparse, special

from bafta_pymc.cells.data import CellData

_DRAWS = 400
# The draws of the noise lean towards the prior, so this share is stricter than it looks.
_RARE = 0.004


def shared_noise(data: CellData, noise: np.ndarray) -> list[str]:
    """A sentence if the cells of a period err together, which is a shock that the trend was too stiff to follow."""
    if not (time := data.spec.time):
        return []
    periods, period, sizes = np.unique(data.position(data.cells, [time]), return_inverse=True, return_counts=True)
    noise = noise[:: max(1, len(noise) // _DRAWS)]
    members = sparse.csr_array((sizes[period] ** -0.5, (period, np.arange(len(period)))))
    scores = (members @ noise.T) / np.sqrt((noise**2).mean(axis=1))
    if special.chdtrc(len(periods), (scores**2).sum(axis=0)).mean() >= _RARE:
        return []
    worst = data.spec.labels[time][periods[np.abs(scores.mean(axis=1)).argmax()]]
    return [
        f"The model misses the pattern by {time}, most of all at {worst}: the cells of a period are too high or too "
        f'low together, so the estimates by {time} are too smooth and too sure. In terms=, give "{time}" a prior '
        "that allows for shocks, such as AR1() or RandomWalk()."
    ]
