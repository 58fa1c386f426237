"""The curves and priors of the R package BaFTA 1.0.0, where they differ from its tutorial."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm

from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.priors import Priors, root_of_inverse_gamma
from bafta_pymc.fertility.catalogue.curves import ELEVEN, by_mean_age, log_beta_density, log_gamma_density, log_mixture
from bafta_pymc.modelling.parameter import built_in

PRIOR_SD = 5.0
# Its names for two of our parameters.
R_NAMES = {"alpha": "gamma", "sigma_v": "vSd"}
_tutorial = {curve.name: curve for curve in ELEVEN}
_changes: dict[str, Any] = {
    # A rate where the tutorial has a scale.
    "gamma": {"log_shape": lambda x, b1, b2: log_gamma_density(x, b1, 1 / b2)},
    "gammaMixture": {
        "log_shape": lambda x, b1, b2, b3, b4, b5: log_mixture(
            b1, log_gamma_density(x, b2, 1 / b3), log_gamma_density(x, b4, 1 / b5)
        ),
        "relabel": by_mean_age(lambda shape, rate: shape / rate),
    },
    "ColcheroMuller": {"log_shape": lambda x, b1, b2, b3: -b1 * (x - b2) ** 2 + b3 / (x + 1)},
    "beta": {
        "log_shape": lambda x, b1, b2, span: log_beta_density(x, b1, b2, 0.0, span),
        "parameters": dict.fromkeys(("b1", "b2"), _tutorial["beta"].parameters["b1"]),
    },
}
# These priors can sit far from the data, so every curve gets a wider search.
R_CURVES = {
    name: built_in(replace(curve, searches=3 * curve.searches, **_changes.get(name, {})))
    for name, curve in _tutorial.items()
}


def curve_priors(name: str, x_max: float) -> dict[str, list[float]]:
    """Mean, SD, lower and upper bound of each parameter's truncated normal."""
    means = {
        "quadratic": (1, 0.025, 10),
        "PeristeraKostaki": (1, 5, 15, x_max / 2),
        "ColcheroMuller": (1, 0.005, 0.0001, -1),
        "Hadwiger": (15, 1, 20),
        "gamma": (2, 2, 0.1),
        "beta": (10, 1.5, 2.5),
        "skewNormal": (5, 20, 5, 5),
        "gammaMixture": (20, 0.2, 1.5, 0.25, 4, 0.2),
        "HadwigerMixture": (1, 0.2, 1, 10, 1.25, 30),
        "skewSymmetric": (5, 10, 20, 1, -0.5),
        "skewLogistic": (5, 10, 20, 1, -0.5),
    }[name]
    bounds = {
        ("PeristeraKostaki", 3): (0, x_max),
        ("ColcheroMuller", 3): (-np.inf, np.inf),
        ("gammaMixture", 1): (0, 1),
        ("HadwigerMixture", 1): (0, 1),
        ("skewSymmetric", 4): (-np.inf, np.inf),
        ("skewLogistic", 4): (-np.inf, np.inf),
    }
    return {
        f"b{k}": [float(mean), PRIOR_SD, *map(float, bounds.get((name, k), (0, np.inf)))]
        for k, mean in enumerate(means)
    }


def r_priors(priors: Mapping[str, Sequence[float]]) -> Priors:
    """From the mean, SD and bounds of each truncated normal."""

    def one(mean: float, sd: float, lower: float, upper: float) -> Tensor:
        if np.isinf(lower):
            return pm.Normal.dist(mean, sd)
        return pm.TruncatedNormal.dist(mean, sd, lower=lower, upper=None if np.isinf(upper) else upper)

    given = {name: one(*map(np.float64, values)) for name, values in priors.items()}
    pace = root_of_inverse_gamma("vVariance", 1.0, 0.1, "the root of an InverseGamma(1, 0.1)")
    return Priors(given, defaults={"sigma_v": pace}, names=R_NAMES)
