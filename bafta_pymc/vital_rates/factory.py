"""The PyMC models of vital rates (Clark 2003)."""

from __future__ import annotations

import pymc as pm

from bafta_pymc import blocks
from bafta_pymc.blocks.counts import log_exposed
from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.vital_rates.data import VitalData
from bafta_pymc.vital_rates.priors import shapes
from bafta_pymc.vital_rates.rates import FECUNDITY, SURVIVAL


def varying_model(data: VitalData, priors: Priors) -> pm.Model:
    """Offspring are Poisson(exposure b) and survivors Binomial(trials, s), with each one's gamma b and beta s.

    offspring ~ Poisson(exposure b)        b ~ Gamma(alpha_b, rate beta_b)
    survived ~ Binomial(trials, s)         s ~ Beta(alpha_s, beta_s)
    """
    with pm.Model(coords={"individual": data.individuals}) as model:
        if "offspring" in data.rows:
            alpha, beta = shapes(FECUNDITY, priors)
            blocks.gamma_poisson("offspring", alpha, beta, *_counts(data, "exposure", "offspring"), dims="individual")
        if "survived" in data.rows:
            alpha, beta = shapes(SURVIVAL, priors)
            blocks.beta_binomial("survived", alpha, beta, *_counts(data, "trials", "survived"), dims="individual")
    return model


def pooled_model(data: VitalData, priors: Priors) -> pm.Model:
    """The same with one b and one s for all."""
    with pm.Model(coords={"individual": data.individuals}) as model:
        if "offspring" in data.rows:
            exposure, offspring = _counts(data, "exposure", "offspring")
            log_mean = log_exposed(priors.variable("mean_b"), exposure)
            blocks.LogNegativeBinomial("offspring", log_mean, observed=offspring, dims="individual")
        if "survived" in data.rows:
            blocks.binomial_source(
                "survived", priors.variable("mean_s"), *_counts(data, "trials", "survived"), dims="individual"
            )
    return model


def vital_rates_model(data: VitalData, pooled: bool, priors: Priors) -> pm.Model:
    model = (pooled_model if pooled else varying_model)(data, priors)
    priors.check_all_used()
    return model


def _counts(data: VitalData, out_of: str, count: str) -> tuple[Tensor, Tensor]:
    return pm.Data(out_of, data.rows[out_of].to_numpy(float), dims="individual"), data.rows[count].to_numpy(float)
