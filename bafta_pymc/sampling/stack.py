"""The one module that knows ArviZ 0.x (PyMC 5) from ArviZ 1 (PyMC 6)."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces ArviZ 1 on import
    import arviz

az: Any = arviz
_LEGACY = az.__version__.startswith("0.")

# nutpie's own option for a mass matrix with correlations was renamed at the same time.
LOW_RANK: dict[str, Any] = {"low_rank_modified_mass_matrix": True} if _LEGACY else {"adaptation": "low_rank"}


def container(groups: Mapping[str, xr.Dataset]) -> Any:
    """The installed ArviZ's own container."""
    return az.InferenceData(**groups) if _LEGACY else xr.DataTree.from_dict(dict(groups))


def group(data: Any, name: str) -> xr.Dataset:
    """One group of such a container."""
    return data[name] if _LEGACY else data[name].to_dataset()  # type: ignore[no-any-return]


def power_scaling(posterior: xr.Dataset, log_density: np.ndarray) -> xr.Dataset:
    """Each variable's sensitivity to a power of the component whose log density is (chain, draw)."""
    component = xr.Dataset({"total": (("chain", "draw"), log_density)}, {d: posterior[d] for d in ("chain", "draw")})
    data = container({"posterior": posterior, "log_prior": component})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return az.psens(data, component="prior") if _LEGACY else az.psense(data, group="prior")
