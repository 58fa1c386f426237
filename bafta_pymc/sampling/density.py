"""A PyMC model as a function of one flat, unconstrained vector."""

from __future__ import annotations

import contextlib
import functools
from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_expression
from pytensor.graph import rewrite_graph
from pytensor.graph.replace import clone_replace

from bafta_pymc.blocks.numeric import GRAPH_LOCK, Tensor, batched, uncompiled
from bafta_pymc.engine.lowering import Unsupported, lower
from bafta_pymc.engine.tape import Runner
from bafta_pymc.errors import DataError, unknown_name
from bafta_pymc.sampling.fingerprint import fingerprint
from bafta_pymc.sampling.kernel import BoundKernel, Kernel

LogpAndGradient = Callable[[np.ndarray], tuple[float, np.ndarray]]

# Enough for every curve. A prevalence model takes about 10 MB, and is new for each table.
_PROGRAMS_KEPT = 16
_programs: OrderedDict[Hashable, _Program] = OrderedDict()
_NO_SCALE = np.zeros((0, 0))


class Density:
    """The posterior of `model`. Models that differ only in their `pm.Data` share compiled code."""

    def __init__(
        self, model: pm.Model, start: Mapping[str, Any] | None = None, *, taped: bool = True, stabilise: bool = False
    ) -> None:
        if not model.free_RVs:
            raise DataError("The model has no free variable, so there is nothing to sample.")
        if discrete := [v.name for v in model.discrete_value_vars]:
            raise DataError(f"NUTS cannot sample the discrete {', '.join(discrete)}. Sum it out, or use pm.sample.")
        with GRAPH_LOCK:
            self._program, self._data = _program_for(model)
            self._initial = self._program.initial_values(start or {}, self._data)
            self.runner = self._program.runner([value.shape for value in self._initial], self._data, taped, stabilise)
        self.initial_point = np.concatenate([value.ravel() for value in self._initial]).astype(float)
        self.size = len(self.initial_point)
        self.logp_and_gradient = self.shifted(np.zeros(self.size))

    @property
    def is_taped(self) -> bool:
        return isinstance(self.runner, Runner)

    def shifted(self, centre: np.ndarray, scale: np.ndarray = _NO_SCALE) -> LogpAndGradient:
        """The density of z, where the model's vector is `centre + scale @ z`. One thread may use it."""
        return self.runner.function(np.array(centre, order="C"), np.array(scale, order="C"))

    def logp(self, points: np.ndarray) -> np.ndarray:
        """The log density at each row of `points`; -inf where it is undefined."""
        values = self.runner.at_each(np.array(points, order="C"))
        return np.where(np.isfinite(values), values, -np.inf)

    def variables(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Every free and deterministic variable, on its own scale, at each row of `points`."""
        return self._program.variables(self._split(points), self._data)

    def log_priors(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Each free variable's log prior, on its own scale, and each potential named "..._prior"."""
        return self._program.log_priors(self._split(points), self._data)

    def log_likelihoods(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Each observed variable's pointwise log-likelihood at each row of `points`."""
        return self._program.log_likelihoods(self._split(points), self._data)

    def positions(self) -> dict[str, np.ndarray]:
        """Where each free variable's elements lie in the vector."""
        parts = self._split(np.arange(self.size)[None])
        return {rv.name: part[0] for rv, part in zip(self._program.free, parts, strict=True)}

    def observed(self) -> dict[str, np.ndarray]:
        values = self._program.observed(self._split(self.initial_point[None]), self._data)
        return {name: value[0] for name, value in values.items()}

    def _split(self, points: np.ndarray) -> list[np.ndarray]:
        parts = np.split(points, np.cumsum([value.size for value in self._initial])[:-1], axis=1)
        return [part.reshape(len(points), *value.shape) for part, value in zip(parts, self._initial, strict=True)]


# By the container of each shared tensor, which its clones share.
_Data = Mapping[Any, np.ndarray]
_DrawFunction = Callable[[Sequence[np.ndarray], _Data], dict[str, np.ndarray]]


def _values(tensors: Sequence[Tensor], data: _Data) -> list[np.ndarray]:
    return [data[tensor.container] for tensor in tensors]


def _with_data_as_inputs(outputs: Sequence[Tensor]) -> tuple[list[Tensor], list[Tensor], list[Tensor]]:
    shared = fingerprint(outputs).data
    inputs = [tensor.type() for tensor in shared]
    return shared, inputs, clone_replace(list(outputs), dict(zip(shared, inputs, strict=True)))


class _Program:
    """The functions of one model structure, made from the first model that had it."""

    def __init__(self, model: pm.Model, data: Sequence[Tensor]) -> None:
        self.data = data
        self._values = list(model.value_vars)
        self.free = list(model.free_RVs)
        self._observed = list(model.observed_RVs)
        self._transforms = dict(model.rvs_to_transforms)
        self._strategies = dict(model.rvs_to_initial_values)
        self._starters: dict[tuple[str, ...], Any] = {}
        self._model = model
        self._logp = model.logp()
        self._logp_data = fingerprint([self._logp]).data
        named = [*model.free_RVs, *model.deterministics]
        self.variables = self._over_draws(named, model.replace_rvs_by_values(named))

    def runner(
        self, shapes: Sequence[tuple[int, ...]], data: _Data, taped: bool, stabilise: bool
    ) -> Runner | BoundKernel:
        """A tape where the graph allows one, which needs no compiling; else PyTensor's compiled code."""
        if taped:
            with contextlib.suppress(Unsupported):
                arrays = dict(zip(self._logp_data, _values(self._logp_data, data), strict=True))
                return lower(self._stabilised if stabilise else self._logp, self._values, shapes, arrays)
        return self._kernel.bind(shapes, _values(self._kernel.data, data))

    @functools.cached_property
    def _stabilised(self) -> Tensor:
        """Users' formulas may count on PyTensor to make them stable. The library's do not."""
        return rewrite_graph(clone_replace(self._logp), include=["canonicalize", "stabilize"])

    @functools.cached_property
    def _kernel(self) -> Kernel:
        with self._model:
            return Kernel(self._logp, self._values)

    @functools.cached_property
    def log_priors(self) -> _DrawFunction:
        named = [*self.free, *(term for term in self._model.potentials if term.name.endswith("_prior"))]
        return self._over_draws(named, [term.sum() for term in self._model.logp(vars=named, jacobian=False, sum=False)])

    @functools.cached_property
    def log_likelihoods(self) -> _DrawFunction:
        return self._over_draws(self._observed, self._model.logp(vars=self._observed, sum=False))

    @functools.cached_property
    def observed(self) -> _DrawFunction:
        return self._over_draws(self._observed, [self._model.rvs_to_values[rv] for rv in self._observed])

    def initial_values(self, start: Mapping[str, Any], data: _Data) -> list[np.ndarray]:
        names = tuple(start)
        if names not in self._starters:
            free = {rv.name: rv for rv in self.free}
            for name in set(names) - set(free):
                raise unknown_name("free variable", name, free)
            given = {free[name]: pt.tensor(dtype="float64", shape=(None,) * free[name].ndim) for name in names}
            outputs = make_initial_point_expression(
                free_rvs=self.free,
                rvs_to_transforms=self._transforms,
                initval_strategies=self._strategies | given,
                return_transformed=True,
            )
            shared, inputs, outputs = _with_data_as_inputs(outputs)
            self._starters[names] = shared, uncompiled([*given.values(), *inputs], outputs)
        shared, function = self._starters[names]
        return function(*(np.asarray(value, float) for value in start.values()), *_values(shared, data))

    def _over_draws(self, named: Sequence[Tensor], outputs: Sequence[Tensor]) -> _DrawFunction:
        shared, inputs, outputs = _with_data_as_inputs(outputs)
        function = batched(self._values, inputs, outputs)
        names = [variable.name for variable in named]
        return lambda draws, data: dict(zip(names, function(draws, _values(shared, data)), strict=True))


def _program_for(model: pm.Model) -> tuple[_Program, _Data]:
    named = [*model.basic_RVs, *model.potentials, *model.deterministics]
    transforms = {rv: transform for rv in model.free_RVs if (transform := model.rvs_to_transforms[rv]) is not None}
    graph = fingerprint(
        [
            *named,
            *(model.rvs_to_values[rv] for rv in model.observed_RVs),
            *(transform.backward(model.rvs_to_values[rv], *rv.owner.inputs) for rv, transform in transforms.items()),
        ]
    )
    starts = [repr(np.asarray(value).tolist()) for value in model.rvs_to_initial_values.values()]
    counts = len(model.free_RVs), len(model.observed_RVs), len(model.potentials), model.check_bounds
    key: tuple[Any, ...] = graph.digest, graph.foreign, counts, *(variable.name for variable in named), *starts
    if key not in _programs:
        _programs[key] = _Program(model, graph.data)
        if len(_programs) > _PROGRAMS_KEPT:
            _programs.popitem(last=False)
    _programs.move_to_end(key)
    program = _programs[key]
    return program, {
        old.container: np.asarray(new.get_value()) for old, new in zip(program.data, graph.data, strict=True)
    }
