"""The functions of one model structure, kept for later models that differ only in their shared data."""

from __future__ import annotations

import contextlib
import functools
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph import rewrite_graph
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor.random.type import RandomType

from bafta_pymc.blocks.logspace import log1p_exp
from bafta_pymc.blocks.numeric import GRAPH_LOCK, Tensor
from bafta_pymc.blocks.rewrites import in_pairs
from bafta_pymc.engine.lowering import Unsupported, lower
from bafta_pymc.engine.runner import Runner
from bafta_pymc.errors import DataError
from bafta_pymc.sampling.graphs.fingerprint import fingerprint, is_dense
from bafta_pymc.sampling.graphs.kernel import BoundKernel, Kernel

# Enough for every curve. A model of cells takes about 10 MB, and is new for each shape of table.
_PROGRAMS_KEPT = 16
programs: OrderedDict[Hashable, Program] = OrderedDict()


class NeedsPyMC(Exception):
    """The fast path cannot sample this model. The message says why."""


class Data:
    """A model's shared tensors and their present values, in the order that its structure fixes."""

    def __init__(self, tensors: Sequence[Tensor]) -> None:
        self.values = [np.asarray(tensor.get_value()) for tensor in tensors]
        # A tensor's clones share its container.
        self._places = {tensor.container: place for place, tensor in enumerate(tensors)}

    def places(self, tensors: Sequence[Tensor]) -> list[int]:
        return [self._places[tensor.container] for tensor in tensors]

    def at(self, places: Sequence[int]) -> list[np.ndarray]:
        return [self.values[place] for place in places]

    def as_inputs(self, outputs: Sequence[Tensor]) -> tuple[list[int], list[Tensor], list[Tensor]]:
        """The places of the data that `outputs` use, an input for each, and the outputs in terms of those."""
        shared = fingerprint(outputs).data
        inputs = [tensor.type() for tensor in shared]
        return self.places(shared), inputs, clone_replace(list(outputs), dict(zip(shared, inputs, strict=True)))


class Program:
    """It keeps graphs and never a model, which its owner may go on to change."""

    def __init__(self, logp: Tensor, values: Sequence[Tensor], data: Data, stabilise: bool) -> None:
        self._logp = logp
        self._values = list(values)
        self._first_data = data
        self._taped_logp = stabilised([logp])[0] if stabilise else logp
        self._shared = fingerprint([self._taped_logp]).data
        self._functions: dict[Hashable, Any] = {}

    def runner(self, shapes: Sequence[tuple[int, ...]], data: Data, taped: bool) -> Runner | BoundKernel:
        """A tape where the graph allows one, which needs no compiling; else PyTensor's compiled code."""
        if taped:
            with contextlib.suppress(Unsupported):
                arrays = dict(zip(self._shared, data.at(self._first_data.places(self._shared)), strict=True))
                return lower(self._taped_logp, self._values, shapes, arrays)
        return self._kernel.bind(shapes, data.at(self._first_data.places(self._kernel.data)))

    def function(self, purpose: Hashable, make: Callable[[], Any]) -> Any:
        """What `make` gave when a model of this structure first asked for it."""
        with GRAPH_LOCK:
            if purpose not in self._functions:
                self._functions[purpose] = make()
            return self._functions[purpose]

    @functools.cached_property
    def _kernel(self) -> Kernel:
        try:
            return Kernel(self._logp, self._values)
        except Exception as error:  # Numba and PyTensor fail in many ways on what they cannot compile
            raise NeedsPyMC(f"The fast path cannot compile this model ({type(error).__name__})") from error


def program_for(model: pm.Model, users_own: bool) -> tuple[Program, Data]:
    """A user's model is recognised by its log density itself, which may call any code of theirs."""
    logp = _checked_logp(model) if users_own else None
    named = [*model.basic_RVs, *model.potentials, *model.deterministics]
    outputs = [*named, *(model.rvs_to_values[rv] for rv in model.observed_RVs), *([logp] if users_own else [])]
    for rv in model.free_RVs:
        value, transform = model.rvs_to_values[rv], model.rvs_to_transforms[rv]
        outputs.append(value if transform is None else transform.backward(value, *rv.owner.inputs))
        outputs.append(value if transform is None else transform.log_jac_det(value, *rv.owner.inputs))
        outputs += _tensors_in(transform)
    starts = [model.rvs_to_initial_values[rv] for rv in model.free_RVs]
    graph = fingerprint([*outputs, *(start for start in starts if isinstance(start, Variable))], model.value_vars)
    key = (
        graph.digest,
        (len(model.free_RVs), len(model.observed_RVs), len(model.potentials), model.check_bounds, users_own),
        tuple(variable.name for variable in named),
        repr(["graph" if isinstance(start, Variable) else np.asarray(start).tolist() for start in starts]),
    )
    data = Data(graph.data)
    program = programs.get(key)
    if program is None or not graph.is_complete:
        program = Program(direct_density(model) if logp is None else logp, model.value_vars, data, users_own)
    if graph.is_complete:
        programs[key] = program
        programs.move_to_end(key)
        if len(programs) > _PROGRAMS_KEPT:
            programs.popitem(last=False)
    return program, data


def log_density(model: pm.Model) -> Tensor:
    """`model.logp()`, with every transform applied."""
    held = [(rv, model.rvs_to_transforms[rv], model.rvs_to_values[rv]) for rv in _holding_data(model)]
    jacobians = [transform.log_jac_det(value, *rv.owner.inputs).sum() for rv, transform, value in held]
    [logp] = _through_transforms(model, lambda: [model.logp()])
    return sum(model.replace_rvs_by_values(jacobians), logp) if held else logp


def log_terms(model: pm.Model, named: Sequence[Tensor]) -> list[Tensor]:
    """The elementwise log density of each, on its own scale."""
    return _through_transforms(model, lambda: model.logp(vars=named, jacobian=False, sum=False))


def direct_terms(model: pm.Model, named: Sequence[Tensor]) -> list[Tensor]:
    """`log_terms` without PyMC's search for derived distributions, which is slow and which the library never needs."""
    return list(model.replace_rvs_by_values([_own_term(model, variable) for variable in named]))


def direct_density(model: pm.Model) -> Tensor:
    """`log_density` in the same way."""
    terms = [_own_term(model, variable) for variable in (*model.basic_RVs, *model.potentials)]
    for rv in model.free_RVs:
        if (transform := model.rvs_to_transforms[rv]) is not None:
            terms.append(transform.log_jac_det(model.rvs_to_values[rv], *rv.owner.inputs))
    return model.replace_rvs_by_values([pt.sum([term.sum() for term in terms])])[0]


def _own_term(model: pm.Model, variable: Tensor) -> Tensor:
    return pm.logp(variable, variable, warn_rvs=False) if variable in model.rvs_to_values else variable


def _holding_data(model: pm.Model) -> list[Tensor]:
    return [rv for rv, transform in model.rvs_to_transforms.items() if fingerprint(_tensors_in(transform)).data]


def _through_transforms(model: pm.Model, graphs: Callable[[], list[Tensor]]) -> list[Tensor]:
    """PyMC's `logp` cannot apply a transform that holds shared data, so those are set aside and applied here."""
    holding = {rv: model.rvs_to_transforms[rv] for rv in _holding_data(model)}
    model.rvs_to_transforms.update(dict.fromkeys(holding))
    try:
        outputs = graphs()
    finally:
        model.rvs_to_transforms.update(holding)
    if not holding:
        return outputs
    natural = zip(map(model.rvs_to_values.get, holding), model.replace_rvs_by_values(list(holding)), strict=True)
    return list(clone_replace(outputs, dict(natural), rebuild_strict=False))


def stabilised(outputs: Sequence[Tensor]) -> list[Tensor]:
    """Users' formulas may count on PyTensor to make them numerically stable. The library's do not."""
    # Some patterns show only once a product with -1 has become a negation again.
    outputs = rewrite_graph(
        clone_replace(list(outputs)),
        include=["canonicalize", "stabilize"],
        exclude=["local_zero_div"],  # with which PyTensor 2 never finishes a fraction times a constant 0
        custom_rewrite=in2out(_as_a_negation),
    )
    return list(rewrite_graph(outputs, include=["stabilize"], custom_rewrite=in2out(in_pairs)))


def for_numpy(outputs: Sequence[Tensor]) -> list[Tensor]:
    """Stabilised, and without softplus, which NumPy would run one number at a time."""
    return list(rewrite_graph(stabilised(outputs), include=[], custom_rewrite=in2out(_without_softplus)))


@node_rewriter([pt.mul])
def _as_a_negation(graph: Any, node: Any) -> list[Tensor] | None:
    first, *others = node.inputs
    if not (isinstance(first, Constant) and all(first.type.broadcastable) and np.all(first.data == -1)):
        return None
    negated = -(pt.mul(*others) if len(others) > 1 else others[0])
    return [negated] if negated.type == node.outputs[0].type else None


@node_rewriter([pt.softplus])
def _without_softplus(graph: Any, node: Any) -> list[Tensor]:
    return [log1p_exp(node.inputs[0]).astype(node.outputs[0].dtype)]


def _tensors_in(transform: Any) -> list[Tensor]:
    return [part for part in getattr(transform, "__dict__", {}).values() if isinstance(part, Variable)]


def _checked_logp(model: pm.Model) -> Tensor:
    logp = log_density(model)
    shared = [leaf for leaf in graph_inputs([logp]) if isinstance(leaf, SharedVariable)]
    if any(isinstance(leaf.type, RandomType) for leaf in shared):
        raise DataError(
            "The model's log density is random, as pm.Minibatch and pm.Simulator make it, so NUTS cannot sample it. "
            "Give it all the data, or use pm.fit or pm.sample_smc."
        )
    derived = graph_inputs(model.replace_rvs_by_values(model.deterministics))
    if any(isinstance(leaf.type, RandomType) for leaf in derived):
        raise NeedsPyMC("A deterministic variable of the model is random")
    if not all(map(is_dense, [*model.value_vars, *model.basic_RVs, *model.deterministics, *shared])):
        raise NeedsPyMC("The model has variables of pymc.dims, or sparse shared data")
    return logp
