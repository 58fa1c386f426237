"""Results read off a model's graph: log-likelihoods, means and replicates, for its own rows or for others."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.moments.means import mean as mean_of
from pytensor.compile import SharedVariable
from pytensor.compile.ops import ViewOp
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors, walk
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.random.basic import CategoricalRV
from pytensor.tensor.random.op import RandomVariable

from bafta_pymc.blocks.numeric import GRAPH_LOCK, INTERPRETED, Arrays, Tensor, batched_or_looped, uncompiled
from bafta_pymc.blocks.variables import Observation
from bafta_pymc.errors import DataError, warn
from bafta_pymc.modelling.inputs import TYPICAL, Levels, wiring
from bafta_pymc.results.other_rows import at_the_mean, is_by_row, mixes_rows
from bafta_pymc.sampling.graphs.impossible import by_element
from bafta_pymc.sampling.graphs.program import for_numpy

# Values for some of a model's `pm.Data`, by name. None means the table's own.
NewData = Mapping[str, np.ndarray] | None
# So many stay in the processor's cache.
_VALUES_AT_ONCE = 200_000


def is_readable(model: pm.Model) -> bool:
    """Whether it is made of plain tensors, as the variables of pymc.dims are not."""
    return all(isinstance(each, pt.TensorVariable) for each in (*model.basic_RVs, *model.data_vars))


class Reader:
    """Evaluates any part of `model` over draws of its free variables, with NumPy.

    `dim` is that of its rows. The deterministic variables that are `given` are taken from the draws too.
    The draws of the free variables that are `by_row` have an element for each row that is asked about.
    """

    def __init__(
        self, model: pm.Model, dim: str | None = None, given: Sequence[Tensor] = (), by_row: Sequence[Tensor] = ()
    ) -> None:
        self.model = model
        self.dim = dim
        self.encoders = dict(wiring(model).encoders)
        self._inputs = {
            rv: pt.tensor(dtype=rv.dtype, shape=_any_length(rv), name=rv.name) for rv in (*model.free_RVs, *given)
        }
        self._by_row = [self._inputs[rv] for rv in by_row]
        self._functions: dict[Hashable, Any] = {}
        self._mixing: set[Hashable] = set()

    def encoded(self, rows: pd.DataFrame) -> dict[str, np.ndarray]:
        """Other rows as the model's data. A column that only the factory reads stands at its mean if it is absent."""
        found = {}
        for name, encode in self.encoders.items():
            if self.model.named_vars_to_dims.get(name, [self.dim])[0] == self.dim:
                with contextlib.suppress(KeyError):
                    found[name] = encode(rows)
        return found

    def values(
        self, purpose: Hashable, tensors: Sequence[Tensor], draws: Arrays, data: NewData = None
    ) -> list[np.ndarray]:
        """Each of the model's `tensors`, with the draws on a first axis. `purpose` names them, for reuse."""
        return self._evaluate(purpose, lambda: self._given_draws(tensors), draws, data)

    def log_likelihood(self, name: str, draws: Arrays, data: NewData = None, entry: float | None = None) -> np.ndarray:
        """With `entry`, a life is taken to be watched from that share of its age. The column Entry stays as it is."""

        def graph() -> list[Tensor]:
            [rv] = self._given_draws([self.model[name]], keep=name)
            value = self.model.rvs_to_values[self.model[name]]
            if entry is not None:
                if "entry" not in getattr(self.observation(name), "given", {}):
                    raise DataError(f'A hazard can be read only from bp.blocks.lifespan. Write "{name}" with that.')
                rng, size, _, *others = rv.owner.inputs
                rv = rv.owner.op.make_node(rng, size, entry * value, *others).outputs[1]
            return for_numpy(by_element(pm.logp(rv, value, warn_rvs=False)))

        return self._evaluate(("logp", name, entry), graph, draws, data)[0]

    def log_prior(self, name: str, draws: Arrays) -> np.ndarray:
        """Of each element of a free variable, given those above it."""

        def graph() -> list[Tensor]:
            rv = self.model[name]
            above = {each: given for each, given in self._inputs.items() if each is not rv}
            given = clone_replace(rv, above, rebuild_strict=False)
            return for_numpy(by_element(pm.logp(given, self._inputs[rv], warn_rvs=False)))

        return self._evaluate(("prior", name), graph, draws, None)[0]

    def parameters(self, name: str, draws: Arrays, data: NewData = None) -> list[np.ndarray]:
        """Those of a variable's distribution."""
        rv = self.model[name]
        return self.values(("parameters", name), rv.owner.op.dist_params(rv.owner), draws, data)

    def mean(self, name: str, draws: Arrays, data: NewData = None) -> np.ndarray:
        """Of an observed variable, as (draw, row)."""
        count = len(next(iter(draws.values())))
        length = self._length(data) if data else self.observed(name).size
        means = np.empty((count, length))
        step = max(1, _VALUES_AT_ONCE // length)
        for start in range(0, count, step):
            part = self._means(name, {each: values[start : start + step] for each, values in draws.items()}, data)
            means[start : start + step] = part.reshape(len(part), -1)
        return means

    def mean_per(self, amount: str, name: str, draws: Arrays, rows: pd.DataFrame) -> np.ndarray:
        """The mean for each unit of the column `amount`, such as for each parent.

        A factory may use the amount as a covariate too, so the mean at an amount of 1 could be another thing.
        """
        if amount not in self.encoders:
            return self.mean(name, draws, self.encoded(rows))
        given = rows[amount].to_numpy(float) if amount in rows else np.zeros(len(rows))

        def per_unit(some: Arrays, usual: float) -> np.ndarray:
            amounts = np.where(given > 0, given, usual)
            return self.mean(name, some, self.encoded(rows.assign(**{amount: amounts}))) / amounts

        found = per_unit(draws, usual := self.usual(amount))
        first = {each: values[:1] for each, values in draws.items()}
        is_chosen = self.model[amount].ndim and not (given > 0).all()
        if is_chosen and not np.allclose(per_unit(first, 2 * usual), found[:1], atol=0, equal_nan=True):
            warn(f"In this model the rate depends on {amount}. Where that is not given, it is {usual:.4g}.")
        return found

    def usual(self, amount: str) -> float:
        """The median of a column, as a value that it has, since trials must be whole."""
        values = np.ravel(self.model[amount].get_value())
        return float(np.quantile(values[values > 0], 0.5, method="lower"))

    def _means(self, name: str, draws: Arrays, data: NewData) -> np.ndarray:
        if (observation := self.observation(name)) and observation.mean:
            with np.errstate(over="ignore"):  # far beyond the data, a rising hazard is infinite
                return np.asarray(observation.mean(*self.parameters(name, draws, data)))

        def graph() -> list[Tensor]:
            [rv] = self._given_draws([self.model[name]], keep=name)
            try:
                return [mean_of(rv)]
            except NotImplementedError:
                raise DataError(
                    f'PyMC does not know the mean of "{name}". Write it with another distribution.'
                ) from None

        return self._evaluate(("mean", name), graph, draws, data)[0]

    def replicates(self, name: str, draws: Arrays, rng: np.random.Generator, data: NewData = None) -> np.ndarray:
        op = self.model[name].owner.op
        count = len(next(iter(draws.values())))
        shape = self.observed(name).shape if data is None else (self._length(data),)
        if isinstance(op, CategoricalRV):  # whose own generator takes one value at a time
            below = np.cumsum(self.parameters(name, draws, data)[0], axis=-1)
            return np.asarray((below <= below[..., -1:] * rng.random((count, *shape, 1))).sum(axis=-1), float)
        if isinstance(op, RandomVariable) and op.ndim_supp == 0:
            return np.asarray(op.rng_fn(rng, *self.parameters(name, draws, data), (count, *shape)), float)
        # A mixture or a truncation has a graph of its own, which is run a draw at a time.
        with GRAPH_LOCK, np.errstate(all="ignore"), pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
            graph, varying, fixed = self._wired(self._given_draws([self.model[name]], keep=name), draws, data)
            seed = int(rng.integers(2**31))
            function = pm.compile([*varying, *fixed], graph[0], random_seed=seed, mode=INTERPRETED)
            draws, data = self._with_a_typical_level(draws, data)
            arrays = self._arrays(fixed, data)
            each = zip(*(np.asarray(draws[v.name], v.dtype) for v in varying), strict=True)
            return np.array([function(*map(np.asarray, draw), *arrays) for draw in each], float)

    def observation(self, name: str) -> Observation | None:
        return getattr(self.model[name].owner.op, "observation", None)

    def observed(self, name: str) -> np.ndarray:
        return np.asarray(uncompiled([], [self.model.rvs_to_values[self.model[name]]])()[0])

    def _given_draws(self, tensors: Sequence[Tensor], keep: str | None = None) -> list[Tensor]:
        """With an input for each free variable, and every observed one but `keep` at its values."""
        model = self.model
        seen = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs if rv.name != keep}
        return list(clone_replace([pt.as_tensor(each) for each in tensors], self._inputs | seen, rebuild_strict=False))

    def _evaluate(
        self, purpose: Hashable, graph: Callable[[], list[Tensor]], draws: Arrays, data: NewData
    ) -> list[np.ndarray]:
        key = purpose, data and tuple(data)
        if key not in self._functions:
            with GRAPH_LOCK:
                outputs, varying, fixed = self._wired(graph(), draws, data)
                varying = varying or list(self._inputs.values())[:1]
                self._functions[key] = batched_or_looped(varying, fixed, outputs), varying, fixed
                if data and self._mixes_rows(key, draws, data):
                    self._mixing.add(key)
        if key in self._mixing:
            warn(
                "The factory works out a row from other rows, so this answer depends on which rows are asked about "
                "together, and may be wrong. Put that quantity in the table, as a column."
            )
        function, varying, fixed = self._functions[key]
        draws, data = self._with_a_typical_level(draws, data)
        return function([np.asarray(draws[v.name], v.dtype) for v in varying], self._arrays(fixed, data))  # type: ignore[no-any-return]

    def _mixes_rows(self, key: Hashable, draws: Arrays, names: Iterable[str]) -> bool:
        function, varying, fixed = self._functions[key]
        fitted = {name: np.asarray(self.model[name].get_value()) for name in names}

        def evaluate(rows: np.ndarray) -> list[np.ndarray]:
            one = {v: np.asarray(draws[v.name][:1], v.dtype) for v in varying}
            one |= {v: one[v][:, :1].repeat(len(rows), axis=1) for v in varying if v in self._by_row}
            data = {name: values[rows] if values.ndim else values for name, values in fitted.items()}
            return function(list(one.values()), self._arrays(fixed, data))  # type: ignore[no-any-return]

        return mixes_rows(evaluate, self._length(fitted))

    def along(self, dim: str) -> list[Tensor]:
        """The variables among the draws whose first dimension is `dim`, or that were given its length alone."""
        declared = self.model.named_vars_to_dims
        used = self._indexed_by(dim) + (self._added_to_the_rows() if dim == self.dim else [])
        unnamed = [rv for rv in used if rv.name not in declared and _length_of(rv) == len(self.model.coords[dim])]
        return [rv for rv in self._inputs if declared.get(rv.name, [None])[0] == dim or rv in unnamed]

    def _added_to_the_rows(self) -> list[Tensor]:
        """The free variables that reach an observed one element by element."""

        def operands(tensor: Tensor) -> list[Tensor]:
            is_elementwise = tensor.owner and isinstance(tensor.owner.op, Elemwise | ViewOp)
            return tensor.owner.inputs if is_elementwise or tensor in self.model.observed_RVs else []

        return [each for each in walk(self.model.observed_RVs, operands) if each in self._inputs]

    def _indexed_by(self, dim: str) -> list[Tensor]:
        """The free variables from which a factory picks with the `data.index` of this dimension."""
        model = self.model
        indices = [model[name] for name, each in self.encoders.items() if isinstance(each, Levels) and each.dim == dim]
        nodes = [each.owner for each in ancestors(model.observed_RVs) if each.owner and len(each.owner.inputs) == 2]
        picked_from = [node.inputs[0] for node in nodes if node.inputs[1] in indices]
        return [each for each in ancestors(picked_from, blockers=model.free_RVs) if each in self._inputs]

    def _with_a_typical_level(self, draws: Arrays, data: NewData) -> tuple[Arrays, NewData]:
        """A row without a level points to the last place, which gets the mean of the levels' effects."""
        for name, levels in self.encoders.items():
            if not (data and isinstance(levels, Levels) and levels.is_bare and np.any(data.get(name) == TYPICAL)):
                continue
            if effects := {rv.name: draws[rv.name] for rv in self.along(levels.dim)}:
                warn(
                    f"Where {levels.column} is unset or new, this is for the mean of its levels' effects, each level "
                    "counting alike. predict() takes any one level."
                )
                draws = {**draws, **{n: np.hstack([v, v.mean(axis=1, keepdims=True)]) for n, v in effects.items()}}
            else:
                warn(
                    f"No variable has the dimension {levels.dim}, so there is no typical {levels.column}. Where it is "
                    f"unset or new, this is for {levels.labels[0]}. predict() takes other levels."
                )
                data = {**data, name: np.maximum(data[name], 0)}
        return draws, data

    def _wired(
        self, outputs: list[Tensor], draws: Arrays, data: NewData
    ) -> tuple[list[Tensor], list[Tensor], list[Tensor]]:
        """The outputs, the inputs that take draws, and those that take data."""
        replaced = {self.model[name]: name for name in data or ()}
        if data is not None:
            outputs = self._with_the_rest_typical(outputs, [*replaced, *self._by_row], draws)
            replaced[self.model.dim_lengths[self.dim]] = ""
        # The others are inputs too, so that the draws are taken in pieces that suit the table's length.
        replaced = {each: each.name for each in self.model.data_vars if isinstance(each, SharedVariable)} | replaced
        above = set(ancestors(outputs))
        fixed = {each: each.type(name) for each, name in replaced.items() if each in above}
        return (
            list(clone_replace(outputs, fixed)),
            [v for v in self._inputs.values() if v in above],
            list(fixed.values()),
        )

    def _arrays(self, fixed: Sequence[Tensor], data: NewData) -> list[np.ndarray]:
        given = {} if data is None else {**data, "": self._length(data)}
        values = (given[v.name or ""] if (v.name or "") in given else self.model[v.name].get_value() for v in fixed)
        return [np.asarray(value, v.dtype) for value, v in zip(values, fixed, strict=True)]

    def _length(self, data: Mapping[str, np.ndarray]) -> int:
        return max(len(values) for values in data.values() if np.ndim(values))

    def _with_the_rest_typical(self, outputs: list[Tensor], known: list[Tensor], draws: Arrays) -> list[Tensor]:
        """A part that has a value for each fitted row, and follows from no known input, stands at its mean."""
        follows = functools.cache(lambda tensor: not set(known).isdisjoint(ancestors([tensor])))
        nodes = [each.owner for each in ancestors(outputs) if each.owner and isinstance(each.owner.op, Elemwise)]
        parts = [*(part for node in nodes if follows(node.outputs[0]) for part in node.inputs), *outputs]
        loose = [p for p in dict.fromkeys(parts) if is_by_row(p) and not follows(p)]
        if not loose:
            return outputs
        inputs = list(self._inputs.values())
        values = uncompiled(inputs, loose)(*(np.asarray(draws[v.name][0], v.dtype) for v in inputs))
        count = int(self.model.dim_lengths[self.dim].get_value())
        means = {part: at_the_mean(part) for part, value in zip(loose, values, strict=True) if len(value) == count}
        if means:
            warn(
                "What only the factory reads stands at its mean over the table. predict() takes other values of any "
                "column that the factory reads with data.column() or data.index()."
            )
        return list(clone_replace(outputs, means, rebuild_strict=False))


def _length_of(rv: Tensor) -> int | None:
    return rv.type.shape[0] if rv.ndim else None


def _any_length(rv: Tensor) -> tuple[Any, ...]:
    """Effects may gain new levels."""
    return tuple(1 if is_one else None for is_one in rv.type.broadcastable)
