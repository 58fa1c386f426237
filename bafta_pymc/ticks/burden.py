"""The expected number of ticks, written once for the factory, the results and simulation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bafta_pymc import blocks
from bafta_pymc.blocks.classes import classed_logp
from bafta_pymc.blocks.numeric import Tensor, Tensors
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.modelling.names import model_name
from bafta_pymc.ticks.data import EXPOSURES, TicksSpec

Array = Any  # or a tensor


@dataclass(frozen=True)
class BurdenForm:
    """What decides the shape of the graph."""

    # The names of the covariates' coefficients, and of the random effects.
    coefficients: tuple[str, ...]
    effects: tuple[str, ...]
    change_day: float | None
    cuts: tuple[int, ...]

    @classmethod
    def of(cls, spec: TicksSpec) -> BurdenForm:
        """The paper's names for the paper's columns, and gamma_<column> for any other."""
        labels = cov.labels(spec.covariates)
        second = [label for label in labels if label in ("temperature", "density")]
        paper = {"humidity": "gammah"} | ({second[0]: "gamman"} if len(second) == 1 else {})
        effects = tuple(
            "gammahab" if name == "habitat" else f"gamma_{model_name(name)}" for name in spec.random_effects
        )
        return cls(
            tuple(paper.get(label, f"gamma_{model_name(label)}") for label in labels),
            effects,
            spec.change_day,
            tuple(spec.cuts),
        )


@dataclass(frozen=True)
class Animals:
    """Rows as arrays. None stands for what the table lacks, and makes a year's or a level's effect typical."""

    surface: Array
    age: Array
    mean_age: Array
    year: Array
    covariates: tuple[Array, ...]
    levels: tuple[Array, ...]

    @classmethod
    def of(cls, rows: pd.DataFrame, spec: TicksSpec) -> Animals:
        exposed_by = [name for name in EXPOSURES[spec.exposure] if name in rows]
        return cls(
            np.asarray(rows["bsa"], float) if "bsa" in exposed_by else np.ones(len(rows)),
            rows["age"].to_numpy(float) if "age" in exposed_by else None,
            spec.mean_age,
            cov.codes(rows["year"], spec.years) if spec.years and "year" in rows else None,
            tuple(cov.design_matrix(rows, spec.covariates).T),
            tuple(
                cov.codes(rows[name], levels) if name in rows else None for name, levels in spec.random_effects.items()
            ),
        )


def typical_surface(theta: Tensors, animals: Animals) -> Tensor:
    centred = animals.age - animals.mean_age
    return theta["beta0p"] + theta["beta1p"] * centred + theta["beta2p"] * centred**2


def log_rate(theta: Tensors, animals: Animals, form: BurdenForm) -> Tensor:
    """Of infestation: the year's effect, which includes the intercept, plus covariates and random effects."""
    total = theta["intercept"] if animals.year is None else theta["delta_u"][animals.year]
    total += sum(theta[name] * values for name, values in zip(form.coefficients, animals.covariates, strict=True))
    return total + sum(theta[name][at] for name, at in zip(form.effects, animals.levels, strict=True) if at is not None)


def exposure(theta: Tensors, animals: Animals, form: BurdenForm) -> Tensor:
    if animals.age is None:
        return animals.surface
    return blocks.exposure_integral(
        animals.age,
        animals.surface,
        growth=(theta["beta1p"], theta["beta2p"]) if "beta1p" in theta else None,
        centre=animals.mean_age,
        change_day=form.change_day,
        gammav=theta["gammav"] if form.change_day else 0.0,
    )


def log_mean(theta: Tensors, animals: Animals, form: BurdenForm) -> Tensor:
    return log_rate(theta, animals, form) + pt.log(exposure(theta, animals, form))


def log_mean_if_typical(theta: Tensors, animals: Animals, form: BurdenForm) -> Tensor:
    return log_mean(
        theta, replace(animals, surface=typical_surface(theta, animals)) if "beta0p" in theta else animals, form
    )


def log_likelihood(theta: Tensors, seen: tuple[Animals, Array, Array], form: BurdenForm) -> Tensor:
    """`seen` holds the animals, their classes or counts, and which are counts."""
    animals, observed, exact = seen
    return classed_logp(observed, log_mean(theta, animals, form), theta["phi"], exact, form.cuts)
