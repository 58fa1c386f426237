"""Transforms that help NUTS to move a model's variables, and what the data say of each unit to build them from.

Each is a PyMC transform. It changes neither the model nor what its variables mean, so a poor one only slows sampling.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform

from bafta_pymc.blocks.effects import NonCentred
from bafta_pymc.blocks.numeric import Tensor, shared
from bafta_pymc.sampling.density import Density
from bafta_pymc.sampling.modes import climb
from bafta_pymc.sampling.nuts import one_blas_thread

_MOST_CLIMBS = 5


def use_transforms(model: pm.Model, transforms: Mapping[str, Transform]) -> pm.Model:
    """Reparametrise the named free variables, in place."""
    for name, transform in transforms.items():
        model.rvs_to_transforms[model[name]] = transform
    return model


class Sinh(Transform):
    """For a parameter whose posterior is steep near 0, and as wide as its prior far from it."""

    name = "sinh"

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.arcsinh(value)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return (pt.exp(value) - pt.exp(-value)) / 2

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log((pt.exp(value) + pt.exp(-value)) / 2)


class PartlyCentred(NonCentred):
    """For normal effects. Where `centring` is 0 they are non-centred, which suits effects that the
    data say little about, and where it is 1 they are the effects themselves."""

    def __init__(self, centring: Tensor) -> None:
        self.centring = centring

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.centring * inputs[-2] + (value - inputs[-2]) * pt.exp(-self._log_stretch(inputs))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return inputs[-2] + pt.exp(self._log_stretch(inputs)) * (value - self.centring * inputs[-2])

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self._log_stretch(inputs) + self.floor(inputs) + pt.zeros_like(value)

    def _log_stretch(self, inputs: Sequence[Tensor]) -> Tensor:
        return (1 - self.centring) * pt.log(inputs[-1])


class Standardised(NonCentred):
    """For normal effects: non-centred by a Laplace approximation to their posterior, so no SD makes a funnel.

    Each unit's log-likelihood is taken to be near `pull` x - x' `precision` x / 2. The effects and `pull`
    are (unit, effect), and `precision` is (unit, effect, effect); with one effect a unit, all are (unit,).
    `weight` multiplies that log-likelihood. It may depend on the sampler's other values, but is 1 at the start.
    """

    def __init__(self, precision: np.ndarray, pull: np.ndarray, weight: Tensor = 1.0) -> None:
        self.weight = weight
        self.size = pull.shape[1] if pull.ndim > 1 else 1
        self.precision, self.pull = shared((precision.reshape(-1, self.size, self.size), pull.reshape(-1, self.size)))

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        mean, sd = map(self._by_unit, inputs[-2:])
        u = (self._by_unit(value) - mean) / sd
        factor = self._factorised(mean, sd, 1.0)  # this only ever finds the start
        scores = [(column * u[:, j:]).sum(axis=-1) - centre for j, (column, centre) in enumerate(factor)]
        return self._like(value, pt.stack(scores, axis=-1))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        (mean, sd) = map(self._by_unit, inputs[-2:])
        scores = self._by_unit(value)
        later: list[Tensor] = []
        for j, (column, centre) in reversed(list(enumerate(self._factorised(mean, sd, self.weight)))):
            known = (column[:, 1:] * pt.stack(later, axis=-1)).sum(axis=-1) if later else 0.0
            later.insert(0, (centre + scores[:, j] - known) / column[:, 0])
        return self._like(value, mean + sd * pt.stack(later, axis=-1))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        mean, sd = map(self._by_unit, inputs[-2:])
        diagonal = pt.stack([column[:, 0] for column, _ in self._factorised(mean, sd, self.weight)], axis=-1)
        return self._like(value, pt.log(sd / diagonal) + self.floor([mean, sd]))

    def _factorised(self, mean: Tensor, sd: Tensor, weight: Tensor) -> list[tuple[Tensor, Tensor]]:
        """Each column of the Cholesky factor R of the scores' posterior precision, and of R^-1 times their pull.

        A column starts at the diagonal. Working by whole columns lets NumPy run it over thousands of draws too.
        """
        remaining = np.eye(self.size) + (weight * sd)[:, :, None] * sd[:, None, :] * self.precision
        rest = weight * sd * (self.pull - (self.precision * mean[:, None, :]).sum(axis=-1))
        found = []
        for _ in range(self.size):
            column = remaining[:, :, 0] / pt.sqrt(remaining[:, :1, 0])
            centre = rest[:, 0] / column[:, 0]
            below = column[:, 1:]
            remaining = remaining[:, 1:, 1:] - below[:, :, None] * below[:, None, :]
            rest = rest[:, 1:] - below * centre[:, None]
            found.append((column, centre))
        return found

    def _by_unit(self, values: Tensor) -> Tensor:
        return values if values.ndim == 2 else values[:, None]

    def _like(self, value: Tensor, by_unit: Tensor) -> Tensor:
        return by_unit if value.ndim == 2 else by_unit[:, 0]


class StandardisedSteps(Standardised):
    """The same for the steps (time, effect) of a random walk, the first of which starts from its mean.

    The walk is first turned to its principal components, which are independent. Their precisions are
    taken as independent too. `centre` and `slope` give the place and the slope of each time's log-likelihood.
    """

    def __init__(self, precision: np.ndarray, centre: np.ndarray, slope: np.ndarray, gaps: np.ndarray) -> None:
        variances, basis = np.linalg.eigh(np.minimum.outer(np.cumsum(gaps), np.cumsum(gaps)))
        precision = np.tensordot(basis.T**2, precision, 1)
        super().__init__(precision, basis.T @ slope + (precision @ (basis.T @ centre)[..., None])[..., 0])
        to_steps = np.diff(basis, axis=0, prepend=0)
        self.to_steps, self.from_steps = shared((to_steps, np.linalg.inv(to_steps)))
        self.loadings, self.sds = shared((basis.sum(axis=0), np.sqrt(variances / gaps[0])))

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return super().forward(self.from_steps @ value, *self._of_components(inputs))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.to_steps @ super().backward(value, *self._of_components(inputs))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return super().log_jac_det(value, *self._of_components(inputs))

    def _of_components(self, inputs: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        return self.loadings[:, None] * inputs[-2][0], self.sds[:, None] * inputs[-1][0]


def mode_given_spreads(density: Density, spreads: Sequence[str]) -> np.ndarray:
    """The mode with these variables held at their start. Were they free, it would lie at the tip of a funnel."""
    moves = np.ones(density.size)
    for name in spreads:
        moves[density.positions()[name]] = 0
    point, height = density.initial_point, -np.inf
    with one_blas_thread():
        for _ in range(_MOST_CLIMBS):  # a line search that meets an overflow gives up, far from the top
            before = height
            point, height = climb(density, point, moves, steps=1000)
            if not height > before + 0.1:
                break
    return point


def unit_curvatures(density: Density, point: np.ndarray, at: np.ndarray) -> np.ndarray:
    """(unit, effect, effect), for positions `at` (unit, effect). Units are independent, so all are nudged at once."""
    columns = []
    for places in at.T:
        step = np.zeros(density.size)
        step[places] = 1e-4
        columns.append(
            (density.logp_and_gradient(point - step)[1] - density.logp_and_gradient(point + step)[1])[at] / 2e-4
        )
    blocks = np.nan_to_num(np.stack(columns, axis=-1), posinf=0, neginf=0)
    return np.asarray((blocks + blocks.transpose(0, 2, 1)) / 2)
