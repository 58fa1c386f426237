"""The model families by name, for the parts that serve them all."""

from __future__ import annotations

import importlib
from typing import Any

from bafta_pymc.errors import choose

FAMILIES = ("fertility", "survival", "vital_rates", "ticks", "prevalence", "incidence")
# For each kind of saved fit, the module whose `restore` makes a `Fit` of its record.
RESTORERS = {
    "fertility": "bafta_pymc.fertility.restoring",
    "survival": "bafta_pymc.survival.result",
    "vital_rates": "bafta_pymc.vital_rates.result",
    "ticks": "bafta_pymc.ticks.result",
    "prevalence": "bafta_pymc.prevalence.result",
    "incidence": "bafta_pymc.incidence.result",
    "model": "bafta_pymc.results.own_model",
}
# The option that a list of names is given to.
CHOICES = {"fertility": "curve", "survival": "law"}


def family_name(family: Any) -> str:
    """From a name or the family's module."""
    return choose("family", str(getattr(family, "__name__", family)).split(".")[-1].replace("-", "_"), FAMILIES)


def package(family: Any) -> Any:
    return importlib.import_module(f"bafta_pymc.{family_name(family)}")
