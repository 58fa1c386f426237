"""The free variables that stand for a prevalence model's effects.

Each is the standard score of an effect in its approximate posterior, given the hyperparameters
and the effects before it: first the linear predictor's rows, then the biases, then the cell
noise. Each adds the effect's true prior and the Jacobian, so the approximation adds no error.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor.linalg import cholesky, solve_triangular

from bafta_pymc.blocks.logspace import sum_by
from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.cells import basis
from bafta_pymc.cells.basis import ROWS, Stratum, observed_times
from bafta_pymc.cells.system import process
from bafta_pymc.prevalence.data import PrevalenceData
from bafta_pymc.prevalence.factory import aggregated, default_priors, expit
from bafta_pymc.prevalence.strategy.geometry import Reference, evidence
from bafta_pymc.prevalence.strategy.hyperparameters import Theta, hyperparameters

_LEAST_COMPLEMENT = 0.005


def marginal_model(data: PrevalenceData, priors: Priors, reference: Reference) -> pm.Model:
    """The factory's posterior, over the observed cells alone and in coordinates where it is nearly round."""
    with pm.Model(coords=data.spec.labels) as model:
        theta = hyperparameters(data, priors.declare(default_priors(data)))
        coordinates = Coordinates(data, reference, theta)
        predictor = coordinates.predictor()
        biases = coordinates.biases(predictor)
        prevalence = expit(predictor + coordinates.cell_noise(predictor, biases))
        for source, bias in zip(data.sources, biases, strict=True):
            p, noise = aggregated(data, source, prevalence), theta.get(f"{source.name}_noise_sd")
            pm.Potential(f"{source.name}_observed", source.logp(p, source.value, source.size, source.unit, bias, noise))
    priors.check_all_used()
    return model


@dataclass
class Coordinates:
    data: PrevalenceData
    reference: Reference
    theta: Theta

    def predictor(self) -> Tensor:
        """The sum of the terms in each observed cell."""
        data, total = self.data, 0.0
        times, index = observed_times(data), np.unravel_index(data.cells, data.shape)
        for has_time, name in ROWS.items():
            if chosen := [stratum for stratum in basis.strata(data) if stratum.has_time == has_time]:
                rows = pm.Deterministic(name, (self._changing_rows if has_time else self._constant_rows)(chosen, times))
                axes = sorted({axis for stratum in chosen for axis in stratum.axes})
                when = np.searchsorted(times, index[-1]) if has_time else np.zeros(len(data.cells), int)
                grid = self._on_grid(rows, chosen, axes)
                total += grid.ravel()[
                    data.position(data.cells, [data.dims[a] for a in axes]) * (len(times) if has_time else 1) + when
                ]
        return total

    def biases(self, predictor: Tensor) -> list[Tensor]:
        """For each source, the bias of each of its rows."""
        data, found = self.data, []
        for source, linear in zip(data.sources, self.reference.sources, strict=True):
            if source.bias_dims is None:
                found.append(0.0)
                continue
            p, index, levels = (
                aggregated(data, source, expit(predictor)),
                data.bias_index(source),
                data.size(source.bias_dims),
            )
            in_truth = (self.theta["sigma"] ** 2 * linear.dilution + linear.count_variance) / linear.slope**2
            weight = 1 / (in_truth + self._noise(source.name) ** 2)
            precision, pull = sum_by(weight, index, levels), sum_by(weight * pt.log(source.direct / p), index, levels)
            bias = _standardised(
                f"{source.name}_bias", self.theta[f"{source.name}_bias_sd"] ** 2, precision, pull, levels
            )
            shape = [len(data.spec.labels[dim]) for dim in source.bias_dims]
            pm.Deterministic(
                f"{source.name}_bias", bias.reshape(shape) if shape else bias[0], dims=tuple(source.bias_dims) or None
            )
            found.append(bias[index])
        return found

    def cell_noise(self, predictor: Tensor, biases: list[Tensor]) -> Tensor:
        """Each observed cell's departure from the predictor, the noise of its true count included."""
        data, count = self.data, len(self.data.cells)
        precision, pull = pt.zeros(count), pt.zeros(count)
        for source, linear, bias in zip(data.sources, self.reference.sources, biases, strict=True):
            if source.is_single.any():
                rows, cells = (
                    source.pair_row[source.is_single],
                    np.searchsorted(data.cells, source.pair_cell[source.is_single]),
                )
                target, variance = linear.target, linear.variance
                if source.has_noise:
                    # Exact as the noise tends to zero, where any error would make a funnel.
                    log_p = np.log(source.direct) - bias
                    slope = 1 / pt.maximum(-pt.expm1(log_p), _LEAST_COMPLEMENT)
                    target, variance = log_p + pt.log(slope), (self._noise(source.name) * slope) ** 2
                precision += sum_by(pt.as_tensor(1 / variance)[rows], cells, count)
                pull += sum_by(pt.as_tensor(target / variance)[rows], cells, count)
        variance = self.theta["sigma"] ** 2 + data.count_variance(pt.exp(predictor), data.cells)
        return pm.Deterministic(
            "cell_noise", _standardised("cell", variance, precision, pull - precision * predictor, count)
        )

    def _noise(self, source: str) -> Tensor:
        return self.theta.get(f"{source}_noise_sd", 0.0)

    def _likelihood(self, stratum: Stratum, times: np.ndarray, summed: bool) -> tuple[Tensor, Tensor]:
        """Precision (row, time, time) and pull (row, time), biases integrated out; or both `summed` over time."""
        data, count = self.data, len(times)
        precision, pull = (
            (pt.zeros(stratum.count),) * 2
            if summed
            else (pt.zeros((stratum.count, count, count)), pt.zeros((stratum.count, count)))
        )
        for place, source in enumerate(data.sources):
            if (seen := evidence(data, self.reference, place, stratum, times)) is None:
                continue
            variance = (
                seen.fixed + seen.per_sigma * self.theta["sigma"] ** 2 + seen.per_noise * self._noise(source.name) ** 2
            )
            bias_variance, lasting = 0.0, False
            if seen.slope.any():
                dims = [dim for dim in source.bias_dims or [] if dim != data.spec.time]
                bias_variance, lasting = (
                    self.theta[f"{source.name}_bias_sd"] ** 2 / data.size(dims),
                    dims == source.bias_dims,
                )
            weight = seen.seen / (variance if lasting else variance + bias_variance * seen.slope**2)
            precision += weight.sum(axis=1) if summed else weight[:, :, None] * np.eye(count)
            pull += (weight * seen.target).sum(axis=1) if summed else weight * seen.target
            if lasting:
                shared = weight * seen.slope
                share = 1 / (1 / bias_variance + (shared * seen.slope).sum(axis=1, keepdims=True))
                lost = share * shared * (shared * seen.target).sum(axis=1, keepdims=True)
                precision -= (
                    share[:, 0] * shared.sum(axis=1) ** 2
                    if summed
                    else (share * shared)[:, :, None] * shared[:, None, :]
                )
                pull -= lost.sum(axis=1) if summed else lost
        return precision, pull

    def _constant_rows(self, strata: list[Stratum], times: np.ndarray) -> Tensor:
        variances = [
            sum(process(t).sd(self.theta) ** 2 / basis.series_count(self.data, t) for t in s.terms) * np.ones(s.count)
            for s in strata
        ]
        precision, pull = (
            pt.concatenate(parts) for parts in zip(*(self._likelihood(s, times, True) for s in strata), strict=True)
        )
        return _standardised("constant", pt.concatenate(variances), precision, pull, sum(s.count for s in strata))[
            :, None
        ]

    def _changing_rows(self, strata: list[Stratum], times: np.ndarray) -> Tensor:
        """A row is L u, where K = L L' and u is standard normal; R R' = I + L' A L is u's approximate precision."""
        data, identity = self.data, np.eye(len(times))
        own = {
            t.name: process(t).covariance(self.theta, data.steps[times]) / basis.series_count(data, t)
            for t in data.terms
        }
        factors = cholesky(pt.stack([sum(own[t.name] for t in s.terms) + basis.JITTER * identity for s in strata]))
        lower = factors[np.repeat(np.arange(len(strata)), [s.count for s in strata])]
        upper = lower.transpose(0, 2, 1)
        precision, pull = (
            pt.concatenate(parts) for parts in zip(*(self._likelihood(s, times, False) for s in strata), strict=True)
        )
        root = cholesky(identity + upper @ (precision @ lower))
        scores = pm.Flat("changing_raw", shape=(sum(s.count for s in strata), len(times)))
        centre = solve_triangular(root, (upper * pull[:, None, :]).sum(axis=-1), lower=True, b_ndim=1)
        u = solve_triangular(root.transpose(0, 2, 1), centre + scores, lower=False, b_ndim=1)
        pm.Potential("changing_density", -0.5 * (u**2).sum() - pt.log((root * identity).sum(axis=-1)).sum())
        return (lower * u[:, None, :]).sum(axis=-1)

    def _on_grid(self, rows: Tensor, strata: list[Stratum], axes: list[int]) -> Tensor:
        """From (row, time) to (*levels of `axes`, time)."""
        lengths = [self.data.shape[axis] for axis in axes]
        source, start = np.zeros(lengths, np.int64), 1
        for stratum in strata:
            place = (*stratum.within(axes), ...)
            source[place] = np.arange(start, start + stratum.count).reshape(source[place].shape)
            start += stratum.count
        grid = pt.concatenate([pt.zeros_like(rows[:1]), rows])[source.ravel()].reshape((*lengths, -1))
        return basis.from_rows(grid, range(len(axes)), lengths)


def _standardised(name: str, prior_variance: Tensor, precision: Tensor, pull: Tensor, count: int) -> Tensor:
    """Independent Normal(0, prior_variance) effects, whose likelihood has about this precision and pull."""
    gain = 1 + prior_variance * precision
    sd = pt.sqrt(prior_variance)
    u = sd * pull / gain + pm.Flat(f"{name}_raw", shape=count) / pt.sqrt(gain)
    pm.Potential(f"{name}_density", -0.5 * (u**2 + pt.log(gain)).sum())
    return sd * u
