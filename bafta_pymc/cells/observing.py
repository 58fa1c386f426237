"""From the cells to what the sources see of them, in a PyMC model."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bafta_pymc.blocks.logspace import sum_by
from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.priors import Prior, half_normal, root_of_inverse_gamma
from bafta_pymc.cells.data import CellData
from bafta_pymc.cells.observed import Observed
from bafta_pymc.cells.system import system_priors


def default_priors(data: CellData) -> dict[str, Prior]:
    """Of the whole model, in the order of its summary."""
    system = system_priors(data)
    priors = {name: prior for name, prior in system.items() if name == "sigma"}
    priors |= {f"{source.name}_noise_sd": _noise_prior(source) for source in data.sources if source.has_noise}
    priors |= {f"{s.name}_bias_sd": half_normal(s.spec["bias_scale"]) for s in data.sources if s.bias_dims is not None}
    return priors | system


def aggregated(
    data: CellData, source: Observed, values: Tensor, hold: Callable[[np.ndarray], Tensor] = np.asarray
) -> Tensor:
    """From the observed cells to the source's rows, weighting by population. `hold` puts data in the graph."""
    pairs = values[hold(data.places(source))]
    if source.is_single.all():
        return pairs
    return sum_by(hold(source.pair_share) * pairs, hold(source.pair_row), len(source.rows))


def _noise_prior(source: Observed) -> Prior:
    if "scale" in (noise := source.spec["noise"]):
        return half_normal(noise["scale"])
    df, squared = noise["df"], noise["scale_squared"]
    words = f"the root of a scaled inverse chi-squared({df:g}, {squared:g})"
    return root_of_inverse_gamma(f"{source.name}_noise_variance", df / 2, df * squared / 2, words)
