"""The model families, for the parts that serve them all: loading, batches, calibration and the command."""

from __future__ import annotations

import importlib
from dataclasses import dataclass
from typing import Any

from bafta_pymc.errors import choose


@dataclass(frozen=True)
class Family:
    """It names its parts, so that listing the families imports none of them."""

    name: str
    # Where its `Fit` is, and what that is called.
    module: str
    result: str
    # The option that a list of names is given to, and the module whose `comparison` plots several such fits.
    choice: str = ""
    plots: str = ""

    @property
    def package(self) -> Any:
        return _imported(self.name)

    @property
    def result_class(self) -> Any:
        return getattr(_imported(self.module), self.result)

    def comparison_plot(self, fits: Any) -> Any:
        return _imported(self.plots).comparison(fits)


FAMILIES = {
    family.name: family
    for family in (
        Family("fertility", "fertility.results.result", "FertilityFit", "curve", "fertility.results.plots"),
        Family("survival", "survival.result", "SurvivalFit", "law", "survival.plots"),
        Family("vital_rates", "vital_rates.result", "VitalRatesFit"),
        Family("ticks", "ticks.result", "TicksFit"),
        Family("prevalence", "prevalence.result", "PrevalenceFit"),
        Family("incidence", "incidence.result", "IncidenceFit"),
    )
}
# A file may also hold the fit of a user's own model.
SAVED = FAMILIES | {"model": Family("model", "results.model_fit", "ModelFit")}


def family_name(family: Any) -> str:
    """From a name or the family's module."""
    return choose("family", str(getattr(family, "__name__", family)).split(".")[-1].replace("-", "_"), FAMILIES)


def package(family: Any) -> Any:
    return FAMILIES[family_name(family)].package


def _imported(module: str) -> Any:
    return importlib.import_module(f"bafta_pymc.{module}")
