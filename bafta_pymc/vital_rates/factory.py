"""The PyMC models of vital rates (Clark 2003)."""

from __future__ import annotations

import pymc as pm
import pytensor.tensor as pt

from bafta_pymc import blocks
from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.modelling.inputs import Inputs, held
from bafta_pymc.modelling.names import Factor
from bafta_pymc.modelling.predictor import Predictor
from bafta_pymc.results.factories import Factory, built
from bafta_pymc.vital_rates.data import RATES, VitalData
from bafta_pymc.vital_rates.priors import shapes
from bafta_pymc.vital_rates.rates import BY_LETTER


class Individuals(Inputs):
    """Individuals' counts, for a factory: the columns exposure and trials.

    Attributes:
        rates: "b" if there are offspring, and "s" if there are survivors.
    """

    def __init__(self, data: VitalData) -> None:
        super().__init__(data.rows, "individual", {"individual": data.individuals})
        self._spec = data.spec
        self.rates = data.rates

    def observed(self, name: str) -> Tensor:
        """The counts that a rate explains.

        Args:
            name: "offspring" or "survived".
        """
        return held(f"observed_{name}", lambda rows: rows[name].to_numpy(float), self.rows, self.dim)

    def shapes(self, rate: str, priors: Priors) -> tuple[Tensor, Tensor]:
        """Add a rate's parameters to the model in context, and give its alpha and beta.

        Args:
            rate: "b" for fecundity, or "s" for survival.
            priors: The factory's `Priors`.
        """
        return shapes(BY_LETTER[rate], priors)

    def effects(self, rate: str, priors: Priors) -> Tensor:
        """The sum of a rate's covariates and random effects, for each individual.

        Args:
            rate: "b" or "s".
            priors: The factory's `Priors`.
        """
        factors = {Factor.of(name, f"_{rate}"): levels for name, levels in self._spec.random_effects.items()}
        return Predictor(self.rows, self.dim, self._spec.covariates, f"effect_{rate}", factors).effects(priors)


def varying_model(data: Individuals, priors: Priors) -> pm.Model:
    """Each individual has its own fecundity b and survival s. Effects multiply the mean of b, and the odds of s.

    offspring ~ Poisson(exposure b)        b ~ Gamma(alpha_b, rate beta_b / exp(effects))
    survived ~ Binomial(trials, s)         s ~ Beta(alpha_s exp(effects), beta_s)
    """
    with pm.Model(coords=data.coords) as model:
        if "b" in data.rates:
            alpha, beta = data.shapes("b", priors)
            beta = beta / pt.exp(data.effects("b", priors))
            blocks.gamma_poisson(
                "offspring", alpha, beta, data.column("exposure"), data.observed("offspring"), dims=data.dim
            )
        if "s" in data.rates:
            alpha, beta = data.shapes("s", priors)
            alpha = alpha * pt.exp(data.effects("s", priors))
            blocks.beta_binomial(
                "survived", alpha, beta, data.column("trials"), data.observed("survived"), dims=data.dim
            )
    return model


def pooled_model(data: Individuals, priors: Priors) -> pm.Model:
    """All individuals have one fecundity and one survival, but for any effects.

    offspring ~ Poisson(exposure mean_b exp(effects))        survived ~ Binomial(trials, s)
    logit s = logit mean_s + effects
    """
    with pm.Model(coords=data.coords) as model:
        if "b" in data.rates:
            log_rate = pt.log(priors.variable("mean_b")) + data.effects("b", priors)
            blocks.poisson("offspring", log_rate, data.column("exposure"), data.observed("offspring"), dims=data.dim)
        if "s" in data.rates:
            survival = pm.math.invlogit(pm.math.logit(priors.variable("mean_s")) + data.effects("s", priors))
            blocks.binomial_source(
                "survived", survival, data.column("trials"), data.observed("survived"), dims=data.dim
            )
    return model


def factory_for(pooled: bool) -> Factory:
    return pooled_model if pooled else varying_model


def vital_rates_model(data: VitalData, pooled: bool, priors: Priors, factory: Factory | None = None) -> pm.Model:
    return built(factory or factory_for(pooled), [RATES[rate][0] for rate in data.rates], Individuals(data), priors)
