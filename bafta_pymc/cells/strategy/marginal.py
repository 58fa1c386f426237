"""The free variables that stand for the effects of a model of cells.

Each is an effect that is non-centred by a Laplace approximation to its posterior, given the hyperparameters and the
effects before it: first the strata, then the biases, then the cell noise. Each adds the effect's true prior and the
Jacobian, so the approximation adds no error. The data are shared tensors, so a table of the same shape builds
nothing again.
"""

from __future__ import annotations

import math

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bafta_pymc.blocks.logspace import sum_by
from bafta_pymc.blocks.numeric import Tensor, shared
from bafta_pymc.blocks.priors import Priors, reusable, with_defaults
from bafta_pymc.blocks.priors_used import used_by
from bafta_pymc.blocks.smoothing import CYCLE_JITTER
from bafta_pymc.cells.data import CellData
from bafta_pymc.cells.observing import aggregated, default_priors
from bafta_pymc.cells.strategy.aliasing import Aliased, Scores, aliases, by_their_priors
from bafta_pymc.cells.strategy.bases import Rotation, along_each
from bafta_pymc.cells.strategy.evidence import Evidence, Examiner
from bafta_pymc.cells.strategy.hyperparameters import Theta, hyperparameters
from bafta_pymc.cells.strategy.pilot import Pilot
from bafta_pymc.cells.strategy.roots import DenseRoot, SpectralRoot
from bafta_pymc.cells.strategy.strata import Layout, Stratum
from bafta_pymc.cells.system import process
from bafta_pymc.modelling.names import model_name


def marginal_model(data: CellData, priors: Priors, layout: Layout, pilot: Pilot) -> pm.Model:
    """The factory's posterior, over the observed cells alone and reparametrised to be nearly round."""
    with pm.Model(coords=data.coords) as model:
        theta = hyperparameters(data, reusable(with_defaults(priors, default_priors(data))))
        predictor = Strata(Examiner(data, layout, pilot), theta).predictor()
        biases = _biases(data, pilot, theta, predictor)
        if data.has_cell_noise:
            predictor += _cell_noise(data, pilot, theta, predictor, biases)
        values = data.link.inverse(predictor, pt)
        for source, bias in zip(data.sources, biases, strict=True):
            truth = aggregated(data, source, values, shared)
            noise = theta.get(f"{source.name}_noise_sd")
            value, size, unit = shared((source.value, source.size, source.unit))
            pm.Potential(f"{source.name}_observed", source.logp(truth, value, size, unit, bias, noise))
    used_by(model).check_has(priors.given)
    return model


class Strata:
    """A series and its mean are correlated, so a stratum's values include the mean that its contrasts predict."""

    def __init__(self, examiner: Examiner, theta: Theta) -> None:
        self.data = examiner.data
        self.layout = examiner.layout
        self.theta = theta
        self.weights = {term: process(term).weights(theta, pt) for term in self.data.terms}
        self.squares = [theta[name] ** 2 for name in examiner.sds]
        self.values: dict[Stratum, Tensor] = {}
        # The variance of those predicted means, which the stratum below no longer has.
        self.explained: dict[Stratum, Tensor] = {}
        self.densities: list[Tensor] = []
        self.aliases = {stratum: shared(changes) for stratum, changes in aliases(self.layout).items()}
        self.aliased: dict[Stratum, Aliased] = {}
        for stratum in self.layout.strata:
            if self.aliased and not stratum.dims:  # the overall mean comes last, and makes up for the shifts
                self._shift_aliases()
            self.values[stratum] = self._values(stratum, examiner.evidence(stratum)).reshape(stratum.shape)
        for stratum, values in self.values.items():
            pm.Deterministic(stratum.name, values)
        pm.Potential("strata_density", pt.sum(self.densities))

    def predictor(self) -> Tensor:
        """The sum of the terms and the covariates in each observed cell."""
        data = self.data
        parts = []
        totals = dict(self.values)
        totals[self.layout.strata[-1]] += shared(data.spec.centre)
        for stratum in reversed(self.layout.strata):
            if stratum.above:  # which is quicker than looking it up for every cell
                wider = stratum.above[-1]
                order = [stratum.dims.index(dim) if dim in stratum.dims else "x" for dim in wider.dims]
                totals[wider] += totals[stratum].dimshuffle(order)
            else:
                parts.append(totals[stratum].ravel()[shared(self.layout.position(stratum.dims))])
        columns = zip(data.coefficients, data.design(data.cells).T, strict=True)
        return pt.add(*parts, *(self.theta[name] * shared(column) for name, column in columns))

    def _shift_aliases(self) -> None:
        shifts, density = by_their_priors(self.aliased)
        self.values |= {stratum: self.values[stratum] + shift for stratum, shift in shifts.items()}
        self.densities.append(density)

    def _values(self, stratum: Stratum, known: Evidence) -> Tensor:
        seen = shared(known)
        counts = [length - 1 for length in stratum.shape]
        spread = sum((square * seen.per_square[place] for place, square in enumerate(self.squares)), seen.fixed)
        precision = seen.seen / spread
        target = self._target(stratum, seen)
        variance = stratum.variance(self.weights) - sum(self.explained[other] for other in stratum.sources_of_mean)
        functions = [basis.levels for basis in seen.bases]
        if not stratum.along:
            sd = pt.sqrt(variance)
            scores = _scores(stratum.name, variance * precision, sd * precision * target, (math.prod(counts),))
            self.densities.append(scores.density)
            if (changes := self.aliases.get(stratum)) is not None:
                self.aliased[stratum] = Aliased(scores, seen.bases[0].contrasts(changes) / sd, changes)
            return along_each(sd * scores.u, functions, counts)
        rows = (math.prod(counts[:-1]), counts[-1])
        basis = known.bases[-1]
        assert isinstance(basis, Rotation)
        series = self._series(stratum, basis, variance, precision.reshape(rows), target.reshape(rows))
        return along_each(series, [*functions[:-1], lambda levels: levels], [*counts[:-1], stratum.shape[-1]])

    def _target(self, stratum: Stratum, seen: Evidence) -> Tensor:
        """What the covariates and the strata above have left of it."""
        target = seen.target
        leaked = []
        for place, name in enumerate(self.data.coefficients):
            target -= self.theta[name] * seen.per_coefficient[place]
        for above, shares in zip(stratum.above, seen.leaks, strict=True):
            order = [*(dim for dim in above.dims if dim not in stratum.dims), *stratum.dims]
            values = self.values[above].dimshuffle([above.dims.index(dim) for dim in order])
            leaked.append(shares @ values.reshape((-1, math.prod(stratum.shape))))
        functions = [basis.contrasts for basis in seen.bases]
        return target - along_each(sum(leaked[1:], leaked[0]), functions, stratum.shape) if leaked else target

    def _series(self, stratum: Stratum, basis: Rotation, variance: Tensor, precision: Tensor, target: Tensor) -> Tensor:
        """(row, level). A row's contrasts are L u, where u is standard normal and L L' is their covariance."""
        weights = pt.concatenate([*stratum.series_weights(self.weights), pt.atleast_1d(variance)])[None, :]
        shape = math.prod(n - 1 for n in stratum.shape[:-1]), stratum.shape[-1] - 1
        seasons = stratum.seasons(self.weights)
        root: DenseRoot | SpectralRoot
        if stratum.long_series:
            own = stratum.long_series.basis
            independent = variance + CYCLE_JITTER * sum(seasons.values())
            root = SpectralRoot(stratum.spectrum(self.theta, independent, pt, but=seasons))
        else:
            matrices = np.concatenate([stratum.matrices, np.eye(stratum.shape[-1])[None]])
            own = basis
            root = DenseRoot(weights, basis.duals.T @ matrices @ basis.duals)
        # The covariance of each contrast with the series' mean.
        with_mean = weights[:, :-1] @ shared(stratum.column_means @ own.duals)
        self.explained[stratum] = seasonal = 0.0
        for term, spread in seasons.items():
            waves = process(term).waves(self.layout.levels[stratum.dims[-1]])  # type: ignore[attr-defined]
            levels, contrasts, means = shared((waves, waves @ own.duals, waves.mean(axis=1)))
            seen = precision / (1 + precision * root.diagonal**2)
            gain = spread * (seen @ contrasts.T**2)
            pull = pt.sqrt(spread) * ((seen * target) @ contrasts.T)
            scores = _scores(f"{stratum.name}_{term.name}", gain, pull, (shape[0], len(waves)))
            self.densities.append(scores.density)
            # What the waves account for is taken from the rest of the series.
            amplitudes = pt.sqrt(spread) * scores.u
            seasonal += amplitudes @ levels
            target -= amplitudes @ contrasts
            with_mean -= spread * (means[None, :] @ contrasts)
            self.explained[stratum] += spread * (means**2).sum()
        slopes = root.solve(with_mean)
        if stratum.follows_the_data:
            turn = basis.vectors @ own.duals
            whole = precision + (1 / root.diagonal**2)[None, :] @ shared(turn.T**2)
            raw = pm.Flat(f"{stratum.name}_raw", shape=shape)
            contrasts = (precision * target / whole + raw / pt.sqrt(whole)) @ shared(turn)
            u = root.solve(contrasts)
            density = -(pt.log(root.diagonal) + 0.5 * (pt.log(whole) + u**2)).sum()
        else:
            gain = precision * root.diagonal**2
            scores = _scores(stratum.name, gain, gain * root.solve(target), shape)
            u, density = scores.u, scores.density
            contrasts = root.times(u)
            if (changes := self.aliases.get(stratum)) is not None:
                in_u = root.solve(changes @ shared(own.duals))
                self.aliased[stratum] = Aliased(scores, in_u, changes + in_u @ slopes.T)
        self.densities.append(density)
        self.explained[stratum] += (slopes**2).sum()
        return seasonal + contrasts @ shared(own.vectors) + (u * slopes[0]).sum(axis=1, keepdims=True)


def _standardised(name: str, prior_variance: Tensor, precision: Tensor, pull: Tensor, count: Tensor) -> Tensor:
    """Independent Normal(0, prior_variance) effects, whose log-likelihood is near pull x - precision x^2 / 2."""
    sd = pt.sqrt(prior_variance)
    scores = _scores(name, prior_variance * precision, sd * pull, (count,))
    pm.Potential(f"{name}_density", scores.density)
    return sd * scores.u


def _scores(name: str, precision: Tensor, pull: Tensor, shape: tuple[Tensor, ...]) -> Scores:
    """The same for standard normal ones."""
    log_sd = -0.5 * pt.log(1 + precision)
    sd = pt.exp(log_sd)
    raw = pm.Flat(f"{name}_raw", shape=shape)
    u = sd * (sd * pull + raw)
    return Scores(u, raw, sd, log_sd.sum() - 0.5 * (u**2).sum())


def _biases(data: CellData, pilot: Pilot, theta: Theta, predictor: Tensor) -> list[Tensor]:
    """For each source, the bias of each of its rows."""
    found: list[Tensor] = []
    for source, linear in zip(data.sources, pilot.sources, strict=True):
        if source.bias_dims is None:
            found.append(0.0)
            continue
        name = f"{source.name}_bias"
        index = shared(data.bias_index(source))
        levels = data.size(source.bias_dims)
        per_sigma, fixed = shared((linear.reach["sigma"] / linear.slope**2, linear.count_variance / linear.slope**2))
        weight = 1 / (theta.get("sigma", 0.0) ** 2 * per_sigma + fixed + theta[f"{source.name}_noise_sd"] ** 2)
        error = pt.log(shared(source.direct) / aggregated(data, source, data.link.inverse(predictor, pt), shared))
        precision, pull = sum_by(weight, index, levels), sum_by(weight * error, index, levels)
        bias = _standardised(name, theta[f"{name}_sd"] ** 2, precision, pull, levels)
        shape = [len(data.spec.labels[dim]) for dim in source.bias_dims]
        pm.Deterministic(
            name, bias.reshape(shape) if shape else bias[0], dims=tuple(map(model_name, source.bias_dims)) or None
        )
        found.append(bias[index])
    return found


def _cell_noise(data: CellData, pilot: Pilot, theta: Theta, predictor: Tensor, biases: list[Tensor]) -> Tensor:
    """Each observed cell's departure from the predictor, the noise of its true count included."""
    people = shared(data.population.ravel()[data.cells])
    count = people.shape[0]
    precision, pull = pt.zeros(count), pt.zeros(count)
    for source, linear, bias in zip(data.sources, pilot.sources, biases, strict=True):
        if source.is_single.any():
            rows, cells = shared((source.pair_row[source.is_single], data.places(source)[source.is_single]))
            if source.has_noise:
                # Exact as the noise tends to zero, where any error would make a funnel.
                target, slope = data.link.of_log(shared(np.log(source.direct)) - bias, pt)
                weight = slope**2 * (1 / theta[f"{source.name}_noise_sd"] ** 2)
            else:
                target, weight = shared((linear.target, 1 / linear.variance))
            precision += sum_by(weight[rows], cells, count)
            pull += sum_by((weight * target)[rows], cells, count)
    variance = theta.get("sigma", 0.0) ** 2 + data.count_variance(pt.exp(predictor), people)
    return pm.Deterministic(
        "cell_noise", _standardised("cell", variance, precision, pull - precision * predictor, count)
    )
