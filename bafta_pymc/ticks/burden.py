"""The expected number of ticks, written once for the factory, the `Fit` and simulation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bafta_pymc.blocks.classes import classed_logp
from bafta_pymc.blocks.numeric import Tensor, Tensors
from bafta_pymc.tables import covariates as cov
from bafta_pymc.ticks.data import Spec

# The names of the covariates' coefficients, and of the random effects.
Names = tuple[tuple[str, ...], tuple[str, ...]]


def names(spec: Spec) -> Names:
    """The paper's names for the paper's columns, and gamma_<column> for any other."""
    labels = cov.labels(spec.covariates)
    second = [label for label in labels if label in ("temperature", "density")]
    paper = {"humidity": "gammah"} | ({second[0]: "gamman"} if len(second) == 1 else {})
    effects = ("gammahab" if name == "habitat" else f"gamma_{name}" for name in spec.random_effects)
    return tuple(paper.get(label, f"gamma_{label}") for label in labels), tuple(effects)


def design(rows: pd.DataFrame, spec: Spec) -> dict[str, np.ndarray]:
    arrays = {"surface": np.asarray(rows["bsa"], float) if "bsa" in rows else np.ones(len(rows))}
    if "age" in rows:
        age = rows["age"].to_numpy(float)
        arrays |= {"age": age, "young": np.minimum(age, spec.change_day or np.inf), "mean_age": np.array(spec.mean_age)}
    if spec.years and "year" in rows:
        arrays["year"] = cov.codes(rows["year"], spec.years)
    arrays |= {f"covariate_{place}": column for place, column in enumerate(cov.design_matrix(rows, spec.covariates).T)}
    factors = enumerate(spec.random_effects.items())
    return arrays | {
        f"factor_{place}": cov.codes(rows[name], levels) for place, (name, levels) in factors if name in rows
    }


def typical_surface(theta: Tensors, d: Tensors) -> Tensor:
    centred = d["age"] - d["mean_age"]
    return theta["beta0p"] + theta["beta1p"] * centred + theta["beta2p"] * centred**2


def exposure(theta: Tensors, d: Tensors) -> Tensor:
    """Body surface integrated from birth to capture, with the days after the change discounted."""
    if "age" not in d:
        return d["surface"]

    def integral(t: Tensor) -> Tensor:
        # The animal's own curve is the typical one, moved to pass through its measured surface.
        total = d["surface"] * t
        if "beta1p" in theta:
            mean, centred = d["mean_age"], d["age"] - d["mean_age"]
            total += theta["beta1p"] * (t**2 / 2 - d["age"] * t)
            total += theta["beta2p"] * (((t - mean) ** 3 + mean**3) / 3 - centred**2 * t)
        return total

    early = integral(d["young"])
    total = early + pt.exp(theta["gammav"]) * (integral(d["age"]) - early) if "gammav" in theta else early
    return pt.maximum(total, 1e-12 * d["surface"])


def log_mean(theta: Tensors, d: Tensors, called: Names) -> Tensor:
    log_rate = theta["delta_u"][d["year"]] if "year" in d else theta["intercept"]
    for place, name in enumerate(called[0]):
        log_rate += theta[name] * d[f"covariate_{place}"]
    for place, name in enumerate(called[1]):
        if f"factor_{place}" in d:
            log_rate += theta[name][d[f"factor_{place}"]]
    return log_rate + pt.log(exposure(theta, d))


def log_mean_if_typical(theta: Tensors, d: Tensors, called: Names) -> Tensor:
    return log_mean(theta, {**d, "surface": typical_surface(theta, d)} if "beta0p" in theta else d, called)


def log_likelihood(theta: Tensors, d: Tensors, called: Names, cuts: Sequence[int]) -> Tensor:
    return classed_logp(d["observed"], log_mean(theta, d, called), theta["phi"], d["exact"], tuple(cuts))
