"""A Laplace approximation to each group's likelihood, from which the sampler's transform is built.

Nothing here changes the posterior: a poor approximation only makes sampling slower.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bafta_pymc.blocks.numeric import Tensor, shared
from bafta_pymc.blocks.priors import Priors, without
from bafta_pymc.modelling.pooling import walk_gaps
from bafta_pymc.sampling.density import Density
from bafta_pymc.sampling.roles import spreads_in
from bafta_pymc.sampling.transforms import (
    Standardised,
    StandardisedSteps,
    mode_given_spreads,
    unit_curvatures,
    use_transforms,
)

_FIRST_SPREAD, _LEAST_SPREAD = 0.3, 0.02
# A steeper one belongs to a variable in small units, for which the step that measured it was far too long.
_STEEPEST_TREND = 4.0


@dataclass(frozen=True)
class LaplaceApproximation:
    """For each group: its scores at the mode, and the curvature and the slope of its log-likelihood there."""

    precision: np.ndarray
    centre: np.ndarray
    slope: np.ndarray
    # For each scalar such as a dispersion: where the sampler has it at the mode, and the slope of the log curvature.
    trends: Mapping[str, tuple[float, float]]

    def weight(self, model: pm.Model) -> Tensor:
        """How much more the data say than at the mode."""
        trends = {model.rvs_to_values[model[name]]: shared(trend) for name, trend in self.trends.items()}
        return pt.exp(sum(slope * (value - at_mode) for value, (at_mode, slope) in trends.items()))


@dataclass(frozen=True)
class Grouping:
    """A model's groups, for a function of age with these parameters."""

    parameters: Sequence[str]
    labels: Sequence[Any]
    pooling: str
    priors: Priors
    users_own: bool

    @property
    def priors_of_one(self) -> Priors:
        """For a model with one function for all."""
        return without(self.priors, ["sigma_group", *self._by_group])

    def start_from(self, one: pm.Model, mode: Mapping[str, Any]) -> dict[str, Any]:
        """Every group starts at the mode of that model."""
        start = {rv.name: mode[rv.name] for rv in one.free_RVs if rv.name != "z" or not self._by_group}
        if not self.labels:
            return start
        if self.pooling != "none":
            return {f"{name}_typical" if name in self.parameters else name: value for name, value in start.items()}
        own = start.keys() & {"z", *self.parameters}
        return start | {name: np.multiply.outer(start[name], np.ones(len(self.labels))) for name in own}

    def standardise(
        self, model: pm.Model, probe: pm.Model, start: Mapping[str, Any], centring: np.ndarray
    ) -> dict[str, Any]:
        """Give pooled groups their best transform, and return where to start.

        `probe` is the same model with exchangeable groups, which are partly centred by `centring`.
        """
        laplace, found = _approximated(probe, start, centring, self.users_own)
        if self.pooling == "smooth":
            steps = StandardisedSteps(laplace.precision, laplace.centre, laplace.slope, walk_gaps(self.labels))
            use_transforms(model, {"z_step": steps})
            found["z_step"] = np.diff(found.pop("z_group"), axis=0, prepend=0)
        else:
            pull = laplace.slope + (laplace.precision @ laplace.centre[..., None])[..., 0]
            use_transforms(model, {"z_group": Standardised(laplace.precision, pull, laplace.weight(model))})
        return {name: value for name, value in found.items() if name != "sigma_group" or name not in self.priors.given}

    @property
    def _by_group(self) -> list[str]:
        return [name for name, prior in self.priors.given.items() if name in self.parameters and prior.ndim]


def _approximated(
    model: pm.Model, start: Mapping[str, Any], centring: np.ndarray, users_own: bool
) -> tuple[LaplaceApproximation, dict[str, Any]]:
    """The approximation, in each group's scores, and where to start the other variables.

    `model` is the partly centred one. It is taken to its mode with every SD of a hierarchy held,
    first at a guess and then at the spread that the groups showed.
    """
    spread = np.full(len(model.coords["parameter"]), _FIRST_SPREAD)
    start = dict(start)
    spreads = spreads_in(model)
    for first in (True, False):
        # One curve through very different groups can be a worse start than the prior's centre.
        starts = [start, *[{name: value for name, value in start.items() if name in spreads}] * first]
        densities = [Density(model, each | {"sigma_group": spread}, users_own=users_own) for each in starts]
        density = densities[0]
        at = densities[0].positions()
        peaks = np.array([mode_given_spreads(d, spreads) for d in densities])
        point = peaks[np.argmax(density.logp(peaks))]
        found = density.variables_at(point)
        sigma = found["sigma_group"]
        offset = found["z_group"] - found["z_typical"]
        stretch = sigma ** (1 - centring[:, None])  # of a score, for each unit of its coordinate
        precision = unit_curvatures(density, point, at["z_group"]) / (stretch[:, :, None] * stretch[:, None, :])
        values, vectors = np.linalg.eigh(precision - np.diag(sigma**-2))
        precision = (vectors * np.maximum(values, 0)[:, None, :]) @ vectors.transpose(0, 2, 1)
        doubt = np.diagonal(np.linalg.pinv(precision + np.diag(sigma**-2)), axis1=1, axis2=2)
        spread = np.maximum(np.sqrt((offset**2 + doubt / 2).mean(axis=0)), _LEAST_SPREAD)
        start |= {name: found[name] for name in at if name != "sigma_group"}
    slope = density.logp_and_gradient(point)[1][at["z_group"]] / stretch + offset / sigma**2
    trends = {name: _trend(density, point, at["z_group"], int(at[name])) for name in at if not at[name].ndim}
    return LaplaceApproximation(precision, found["z_group"], slope, trends), start | {"sigma_group": spread}


@np.errstate(all="ignore")
def _trend(density: Density, point: np.ndarray, groups: np.ndarray, place: int) -> tuple[float, float]:
    step = 0.1 * (np.arange(density.size) == place)
    before, after = (np.einsum("gii", unit_curvatures(density, each, groups)) for each in (point - step, point + step))
    slope = np.median(np.log(after / before)) / 0.2
    return point[place], slope if abs(slope) <= _STEEPEST_TREND else 0.0
