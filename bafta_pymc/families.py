"""The model families by name, for the parts that serve them all."""

from __future__ import annotations

import importlib
from typing import Any

from bafta_pymc.errors import choose

# Each family's package, and the name of its kind of `Fit`.
FAMILIES = {
    "fertility": "FertilityFit",
    "vital_rates": "VitalRatesFit",
    "ticks": "TicksFit",
    "prevalence": "PrevalenceFit",
}


def family_name(family: Any) -> str:
    """From a name or the family's module."""
    return choose("family", str(getattr(family, "__name__", family)).split(".")[-1].replace("-", "_"), FAMILIES)


def package(family: Any) -> Any:
    return importlib.import_module(f"bafta_pymc.{family_name(family)}")
