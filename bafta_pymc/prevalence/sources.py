"""The data models, each declared once: its columns and faults, its block, and its normal approximation."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bafta_pymc.cells.declarations import Exchangeable
from bafta_pymc.cells.observed import Array, Fault, Observed
from bafta_pymc.errors import DataError, unknown_name
from bafta_pymc.modelling.covariates import as_list
from bafta_pymc.prevalence.declarations import ScaledInvChi2
from bafta_pymc.tables.table import Names, Table
from bafta_pymc.utilities.lazy import deferred

if TYPE_CHECKING:
    from bafta_pymc.blocks import sources as blocks
else:  # checking a table does not wait for PyMC
    blocks = deferred("bafta_pymc.blocks.sources")


class EstimateSource(Observed):
    """Estimates of a prevalence, or of a number of cases."""

    def faults(self, used: np.ndarray) -> list[Fault]:
        remedy = (
            "above the whole population. Correct it"
            if self.spec["scale"] == "count"
            else 'but a prevalence is at most 1. Divide percentages by 100, or set scale="count"'
        )
        return [(used & (self.value > self.unit), self.value_column, remedy)]

    def clipped_direct(self) -> np.ndarray:
        return np.asarray(np.clip(self.direct, 1e-12, 1 - 1e-3))


class BinomialSource(Observed):
    columns: ClassVar[Names] = {
        "successes": ("cases", "positive", "positives", "events"),
        "trials": ("n", "total", "tested", "sample size"),
    }
    sees_probability = True

    @property
    def divisor(self) -> np.ndarray:
        return self.size

    @property
    def is_absent(self) -> np.ndarray:
        return np.asarray(np.isnan(self.value + self.size) | ((self.size == 0) & (self.value == 0)))

    @property
    def has_whole_values(self) -> bool:
        return not (self.value % 1).any() and not (self.size % 1).any()

    @staticmethod
    def read(table: Table, column: str) -> np.ndarray:
        return table.counts(column, whole=False, blank=True)

    def faults(self, used: np.ndarray) -> list[Fault]:
        return [(self.value > self.size, "successes", "which is more cases than trials. Correct one of the two")]

    @staticmethod
    def logp(p: Array, value: Array, size: Array, unit: Array, bias: Array, noise: Array) -> Array:
        return blocks.binomial_logp(value, size, p)

    @staticmethod
    def draw(p: Array, size: Array, unit: Array, bias: Array, noise: Array, rng: np.random.Generator) -> np.ndarray:
        return blocks.draw_binomial(rng, p, size)

    def variance_of_direct(self, p: np.ndarray) -> np.ndarray:
        return np.asarray(p * (1 - p) / self.size)

    def clipped_direct(self) -> np.ndarray:
        return np.asarray((self.value + 0.5) / (self.size + 1))


class NormalSource(EstimateSource):
    columns: ClassVar[Names] = {"estimate": ("mean", "prevalence", "value"), "sd": ("se", "standard error")}

    def faults(self, used: np.ndarray) -> list[Fault]:
        return [
            (used & ~(self.size > 0), "sd", "but an SD must be positive. Correct it, or remove the row"),
            *super().faults(used),
            (used & (self.value < 0), "estimate", "but it cannot be negative. Correct it"),
        ]

    @staticmethod
    def logp(p: Array, value: Array, size: Array, unit: Array, bias: Array, noise: Array) -> Array:
        return blocks.normal_logp(value, unit * p, size)

    @staticmethod
    def draw(p: Array, size: Array, unit: Array, bias: Array, noise: Array, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(unit * p + size * rng.standard_normal(p.shape))

    def variance_of_direct(self, p: np.ndarray) -> np.ndarray:
        return np.asarray((self.size / self.unit) ** 2)

    def clipped_direct(self) -> np.ndarray:
        margin = np.minimum(self.size / self.unit / 2, 0.1)
        return np.asarray(np.clip(self.direct, margin, 1 - np.maximum(margin, 1e-3)))


class LogNormalSource(EstimateSource):
    columns: ClassVar[Names] = {"estimate": ("mean", "prevalence", "value")}
    has_noise = True

    @staticmethod
    def options(name: str, declared: Any, dims: list[str]) -> dict[str, Any]:
        for dim in as_list(declared.bias):
            if dim not in dims:
                raise DataError(
                    f'The source "{name}" cannot be biased by "{dim}". {unknown_name("dimension", dim, dims)}'
                )
        noise = declared.noise if isinstance(declared.noise, ScaledInvChi2) else Exchangeable(declared.noise)
        return {
            "bias": None if declared.bias is None else [dim for dim in dims if dim in as_list(declared.bias)],
            "bias_scale": Exchangeable(declared.bias_scale).scale,
            "noise": dataclasses.asdict(noise),
        }

    def faults(self, used: np.ndarray) -> list[Fault]:
        no_log = "which has no logarithm. Remove the row, merge cells, or use Binomial"
        return [(used & (self.value <= 0), "estimate", no_log), *super().faults(used)]

    @staticmethod
    def logp(p: Array, value: Array, size: Array, unit: Array, bias: Array, noise: Array) -> Array:
        return blocks.lognormal_logp(value, unit * p, bias, noise)

    @staticmethod
    def draw(p: Array, size: Array, unit: Array, bias: Array, noise: Array, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(unit * p * np.exp(bias + noise * rng.standard_normal(p.shape)))


SOURCES: dict[str, type[Observed]] = {"binomial": BinomialSource, "normal": NormalSource, "lognormal": LogNormalSource}
