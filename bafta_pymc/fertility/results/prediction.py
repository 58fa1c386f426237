"""A fitted curve at any age, group and covariates."""

from __future__ import annotations

import zlib
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bafta_pymc.blocks.numeric import Arrays, Tensor, Tensors, over_draws
from bafta_pymc.errors import DataError, listed, unknown_name
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.fertility.catalogue.scale import Scale
from bafta_pymc.fertility.core.design import Design
from bafta_pymc.fertility.core.rate import log_rate
from bafta_pymc.fertility.core.terms import Terms
from bafta_pymc.fertility.results.schedules import At
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.modelling.pooling import along_walk
from bafta_pymc.modelling.terms import ages_in


def fitted_rates(
    terms: Terms, draws: Arrays, seed: int, realised: bool, ages: np.ndarray, group: Any, at: At, new: bool
) -> np.ndarray:
    spec = terms.spec
    x = ages - spec.origin
    values = cov.at_values([*spec.covariates, *spec.timing], at, own=ages_in(spec.covariates))
    rows = pd.DataFrame({"Age": ages, "ageWidth": 0.0, **values})
    design = replace(Design.of(rows, spec), x=np.maximum(x, 1e-9 * spec.span))
    needed = ["level_effect", "timing_effect", *(terms.form.curve.names if terms.form.curve else ["log_fertility"])]
    theta = {name: draws[name] for name in needed if name in draws}
    if new:
        rng = np.random.default_rng([seed, zlib.crc32(str(group).encode())])
        theta |= _new_group(terms, draws, group, rng, seed)
    elif spec.group:
        if group not in spec.groups:
            raise DataError(
                f"{unknown_name('group', group, map(str, spec.groups))} For one that is not in the data, add new=True."
            )
        design = replace(design, group=np.full(len(ages), spec.groups.index(group)))
    log_g = terms.evaluate(log_rate, theta, design)
    rates = terms.realised(draws, np.maximum(x, 0), log_g) if realised else terms.typical(draws, log_g)
    return np.where(x < spec.lead, 0.0, rates)


def _new_group(terms: Terms, draws: Arrays, group: Any, rng: np.random.Generator, seed: int) -> dict[str, np.ndarray]:
    curve, spec = terms.form.curve, terms.spec
    if curve is None:
        raise DataError("A new group needs the curve's formula. Register the curve, then load the fit again.")
    if spec.pooling == "none":
        raise DataError('Unpooled groups say nothing about a new one. Fit again with pooling="partial".')
    centre = draws["z_typical"]
    steps = rng.standard_normal(draws["z_typical"].shape)
    if spec.pooling == "smooth":
        if isinstance(group, str):
            raise DataError(f"group is {group!r}, but smooth groups are numbers such as {listed(spec.groups, 3)}.")
        centre, steps = along_walk(draws["z_group"], np.array(spec.groups, float), group, rng, seed)
    values = over_draws(_from_scores, {"z": centre + draws["sigma_group"] * steps}, terms.data.scale, curve)
    return dict(zip(curve.names, values.T, strict=True))


def _from_scores(theta: Tensors, scale: Scale, curve: Curve) -> Tensor:
    return pt.stack(list(curve.from_pooled(vars(scale), theta["z"]).values()))
