"""How vital rates are sampled: by NUTS on the marginal model, or by Gibbs."""

from __future__ import annotations

from bafta_pymc.blocks.priors import Priors
from bafta_pymc.sampling.run import Draws, Settings, Strategy, draw
from bafta_pymc.tables import limits
from bafta_pymc.vital_rates.data import VitalData
from bafta_pymc.vital_rates.factory import vital_rates_model
from bafta_pymc.vital_rates.gibbs import sample_by_gibbs


def sample_posterior(
    data: VitalData, pooled: bool, method: str, priors: Priors, settings: Settings
) -> tuple[Draws, list[str]]:
    """The draws, and the names of the parameters."""
    size = len(data.rows) * len(data.rates) * settings.chains * settings.draws * (not pooled)
    limits.check("The posterior", "values", size, limits.POSTERIOR_VALUES, "Take fewer draws.")
    model = vital_rates_model(data, pooled, priors, collapsed=True)
    parameters = [
        f"{name}_{rate}" for rate in data.rates for name in (["mean"] if pooled else ["alpha", "beta", "mean"])
    ]
    if method == "gibbs":
        return sample_by_gibbs(data, model, priors, settings, parameters), parameters
    return draw(model, settings, Strategy(parameters, searches=4, label="vital rates")), parameters
