"""A PyMC model as a function of one flat, unconstrained vector."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_expression

from bafta_pymc.blocks.numeric import GRAPH_LOCK, INTERPRETED, Tensor, batched, batched_or_looped, uncompiled
from bafta_pymc.engine.lowering import lower_outputs
from bafta_pymc.engine.runner import Runner
from bafta_pymc.errors import DataError, unknown_name
from bafta_pymc.sampling.graphs.impossible import by_element
from bafta_pymc.sampling.graphs.program import NeedsPyMC, direct_terms, for_numpy, log_density, log_terms, program_for

LogpAndGradient = Callable[[np.ndarray], tuple[float, np.ndarray]]
_NO_SCALE = np.zeros((0, 0))
_POINTS_CHECKED = 3
# A potential with this ending holds the prior of the variable that it is named after.
PRIOR = "_prior"


class Density:
    """The posterior of `model`. Models that differ only in their shared data reuse what was made for the first."""

    def __init__(
        self, model: pm.Model, start: Mapping[str, Any] | None = None, *, taped: bool = True, users_own: bool = False
    ) -> None:
        if not model.free_RVs:
            raise DataError("The model has no free variable, so there is nothing to sample.")
        if discrete := [v.name for v in model.discrete_value_vars]:
            raise DataError(f"NUTS cannot sample the discrete {', '.join(discrete)}. Sum it out, or use pm.sample.")
        self.model, self._users_own = model, users_own
        with GRAPH_LOCK, model:
            self._program, self._data = program_for(model, users_own)
            initial = self._initial_values(start or {})
            self.shapes = [value.shape for value in initial]
            if not any(value.size for value in initial):
                raise DataError("Every free variable of the model is empty, so there is nothing to sample.")
            self.runner = self._program.runner(self.shapes, self._data, taped)
        self.initial_point = _joined(initial)
        self.size = len(self.initial_point)
        self.logp_and_gradient = self.shifted(np.zeros(self.size))

    @property
    def is_taped(self) -> bool:
        return isinstance(self.runner, Runner)

    def point_at(self, start: Mapping[str, Any]) -> np.ndarray:
        """The vector at which these free variables have these values, and the rest their defaults."""
        return _joined(self._initial_values(start))

    def shifted(self, centre: np.ndarray, scale: np.ndarray = _NO_SCALE) -> LogpAndGradient:
        """The density of z, where the model's vector is `centre + scale @ z`. One thread may use it."""
        return self.runner.function(np.array(centre, order="C"), np.array(scale, order="C"))

    def logp(self, points: np.ndarray) -> np.ndarray:
        """The log density at each row of `points`; -inf where it is undefined."""
        values = self.runner.at_each(np.array(points, order="C"))
        return np.where(np.isfinite(values), values, -np.inf)

    def variables(self, points: np.ndarray, names: Sequence[str] = ()) -> dict[str, np.ndarray]:
        """Every free and deterministic variable, on its own scale, at each row of `points`.

        If only some are named, the tape gives them, which is quicker where they need linear algebra.
        """
        named = [self.model[name] for name in names] or [*self.model.free_RVs, *self.model.deterministics]
        if not (names and self.is_taped):
            return self._at(points, ("variables", *names), named, lambda: self.model.replace_rvs_by_values(named))

        def make() -> Any:
            return self.model.value_vars, *self._data.as_inputs(self.model.replace_rvs_by_values(named))

        values, places, inputs, graph = self._program.function(("taped", *names), make)
        with GRAPH_LOCK:
            read = lower_outputs(graph, values, self.shapes, dict(zip(inputs, self._data.at(places), strict=True)))
        return dict(zip(names, read(points), strict=True))

    def variables_at(self, point: np.ndarray, names: Sequence[str] = ()) -> dict[str, np.ndarray]:
        return {name: values[0] for name, values in self.variables(point[None], names).items()}

    def log_priors(self, points: np.ndarray, effects: Sequence[str] = ()) -> dict[str, np.ndarray]:
        """The log prior of each free variable that is not among `effects`, on its own scale."""
        named = [rv for rv in self.model.free_RVs if rv.name not in effects]
        named += [term for term in self.model.potentials if term.name.endswith(PRIOR) and not self._users_own]
        graphs = log_terms if self._users_own else direct_terms
        terms = self._at(points, ("priors", *effects), named, lambda: graphs(self.model, named))
        return {name if self._users_own else name.removesuffix(PRIOR): values for name, values in terms.items()}

    def log_likelihoods(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Each observed variable's pointwise log-likelihood at each row of `points`."""
        observed = self.model.observed_RVs
        return self._at(points, "likelihoods", observed, lambda: log_terms(self.model, observed))

    def positions(self) -> dict[str, np.ndarray]:
        """Where each free variable's elements lie in the vector."""
        parts = self.split(np.arange(self.size)[None])
        return {rv.name: part[0] for rv, part in zip(self.model.free_RVs, parts, strict=True)}

    def split(self, points: np.ndarray) -> list[np.ndarray]:
        """Each free variable's part of the rows of `points`."""
        parts = np.split(points, np.cumsum([np.prod(shape, dtype=int) for shape in self.shapes])[:-1], axis=1)
        return [part.reshape(len(points), *shape) for part, shape in zip(parts, self.shapes, strict=True)]

    def check_against_model(self, rng: np.random.Generator) -> None:
        """Raise `NeedsPyMC` unless this gives the model's own log density at a few points near the start."""
        points = self.initial_point + 0.3 * rng.standard_normal((_POINTS_CHECKED, self.size))
        with GRAPH_LOCK, np.errstate(all="ignore"), pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
            logp = self.model.compile_fn(
                for_numpy(by_element(log_density(self.model)))[0],
                inputs=self.model.value_vars,
                point_fn=False,
                mode=INTERPRETED,
                on_unused_input="ignore",
            )
            expected = np.array([logp(*values) for values in zip(*map(_by_row, self.split(points)), strict=True)])
        # Where the model's own form overflows, it has nothing to check against.
        known = ~np.isnan(expected)
        if not np.allclose(self.logp(points)[known], expected[known], rtol=1e-6, atol=1e-6):
            raise NeedsPyMC("The fast path did not reproduce this model's log density")

    def _initial_values(self, start: Mapping[str, Any]) -> list[np.ndarray]:
        def make() -> Any:
            model = self.model
            free = {rv.name: rv for rv in self.model.free_RVs}
            for name in set(start) - set(free):
                raise unknown_name("free variable", name, free)
            given = {free[name]: pt.tensor(dtype="float64", shape=(None,) * free[name].ndim) for name in start}
            outputs = make_initial_point_expression(
                free_rvs=model.free_RVs,
                rvs_to_transforms=model.rvs_to_transforms,
                initval_strategies=model.rvs_to_initial_values | given,
                return_transformed=True,
            )
            places, inputs, outputs = self._data.as_inputs(outputs)
            return places, uncompiled([*given.values(), *inputs], outputs)

        places, function = self._program.function(("start", *start), make)
        return function(*(np.asarray(value, float) for value in start.values()), *self._data.at(places))  # type: ignore[no-any-return]

    def _at(
        self, points: np.ndarray, purpose: Hashable, named: Sequence[Tensor], outputs: Callable[[], Sequence[Tensor]]
    ) -> dict[str, np.ndarray]:
        def make() -> Any:
            places, inputs, graph = self._data.as_inputs(for_numpy(outputs()) if self._users_own else outputs())
            return places, (batched_or_looped if self._users_own else batched)(self.model.value_vars, inputs, graph)

        places, function = self._program.function(purpose, make)
        values = function(self.split(points), self._data.at(places))
        return {variable.name: value for variable, value in zip(named, values, strict=True)}


def _joined(values: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([value.ravel() for value in values]).astype(float)


def _by_row(values: np.ndarray) -> list[np.ndarray]:
    return [np.asarray(row) for row in values]
