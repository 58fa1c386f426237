"""What every block needs to become a PyMC variable."""

from __future__ import annotations

import functools
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.tensor.random.op import RandomVariable

from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.errors import DataError


@dataclass(frozen=True)
class Observation:
    """What a block says of itself, in terms of its parameters, so that results can be read off any model."""

    # The mean, as a NumPy function of the parameters.
    mean: Callable[..., Any] | None = None
    # The place of each parameter that the values are given: "exposure", "trials", "entry", "died" or "width".
    given: Mapping[str, int] = field(default_factory=dict)
    # Whether its terms are densities, and not probabilities.
    is_density: bool = False


def random_variable(
    name: str, signature: str, draw: Callable[..., Any], dtype: str = "float64", observation: Observation | None = None
) -> Any:
    """PyTensor's operation for a distribution whose draws are `draw(rng, *parameters, size)`.

    Counts are held as floats too, because an integer type would truncate fractional ones.
    """
    # PyMC 6 warns that these draws come from NumPy and not from Numba, about which a user can do nothing.
    warnings.filterwarnings("ignore", f"Numba will use object mode to run {re.escape(name)}_rv", UserWarning)
    body = {
        "__module__": __name__,
        "name": name,
        "signature": signature,
        "dtype": dtype,
        "_print_name": (name, rf"\operatorname{{{name}}}"),
        "rng_fn": staticmethod(draw),
        "observation": observation,
    }
    return type(f"{name}RV", (RandomVariable,), body)()


class OfFloats(pm.Continuous):
    """A distribution whose parameters are given in order, and held as floats."""

    @functools.wraps(pm.Continuous.__new__, assigned=())  # type: ignore[misc]
    def __new__(cls, name: str, *parameters: Any, **options: Any) -> Tensor:
        return super().__new__(cls, name, *parameters, **sized_by_dims(options))

    @classmethod
    def dist(cls, *parameters: Tensor, **kwargs: Any) -> Tensor:
        return super().dist([floats(parameter) for parameter in parameters], **kwargs)


class Counts(OfFloats):
    """Observed counts may be fractional. Unobserved ones are whole, so that no sampler takes them as continuous."""

    @functools.wraps(pm.Continuous.__new__, assigned=())  # type: ignore[misc]
    def __new__(cls, name: str, *parameters: Any, **options: Any) -> Tensor:
        return super().__new__(cls, name, *parameters, whole=options.get("observed") is None, **options)

    @classmethod
    def dist(cls, *parameters: Tensor, whole: bool = False, **kwargs: Any) -> Tensor:
        counts = super().dist(*parameters, **kwargs)
        return type(counts.owner.op)(dtype="int64").make_node(*counts.owner.inputs).outputs[1] if whole else counts


def sized_by_dims(options: dict[str, Any]) -> dict[str, Any]:
    """An observed variable's options, with a shape that follows `pm.set_data` even if its observations do not."""
    dims = options.get("dims")
    lengths = pm.modelcontext(None).dim_lengths
    names = [dims] if isinstance(dims, str) else list(dims or [None])
    if (
        options.get("observed") is None
        or options.get("shape") is not None
        or not all(name in lengths for name in names)
    ):
        return options
    return options | {"shape": tuple(lengths[name] for name in names)}


def floats(values: Any) -> Tensor:
    """Numbers, a column of a table or a tensor, as a tensor of floats."""
    return values.astype("float64") if isinstance(values, Variable) else pt.as_tensor(np.asarray(values, float))


def known_values(values: Any) -> np.ndarray | None:
    """The numbers that `values` holds, or None if they depend on the model's variables."""
    if isinstance(values, SharedVariable):
        return np.asarray(values.get_value(), float)
    if isinstance(values, Constant):
        return np.asarray(values.data, float)
    return None if values is None or isinstance(values, Variable) else np.asarray(values, float)


def require(name: str, argument: str, holds: Callable[..., Any], problem: str, *values: Any) -> None:
    """Refuse the first of `values` where it is not finite or `holds(*values)` is false, if all are known numbers."""
    known = [array for array in map(known_values, values) if array is not None]
    if len(known) < len(values):
        return
    try:
        arrays = np.broadcast_arrays(*known)
    except ValueError:
        shapes = " and ".join(str(array.shape) for array in known)
        raise DataError(f'"{name}": its arguments have the shapes {shapes}. Give them equal lengths.') from None
    if (bad := np.flatnonzero(~(np.isfinite(arrays[0]) & holds(*arrays)))).size:
        place = f"[{bad[0]}]" if arrays[0].ndim else ""
        raise DataError(f'"{name}": {argument}{place} is {arrays[0].flat[bad[0]]:g}, {problem}.')
