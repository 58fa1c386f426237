"""Each family as the obvious PyMC model, under default `pm.sample`."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt


def fertility(table: pd.DataFrame) -> list[str]:
    x, parents = (table["Age"] - table["Age"].min() + 0.5).to_numpy(), np.asarray(table.get("nParents", 1.0))
    span = x.max() + 0.5
    b0, b1, b2 = (
        pm.LogNormal("b0", 0, 1),
        pm.LogNormal("b1", np.log(8 / span**2), 1.5),
        pm.LogNormal("b2", np.log(0.4 * span), 0.7),
    )
    mean = parents * b0 * pt.exp(-b1 * (x - b2) ** 2)
    pm.NegativeBinomial("y", mu=mean, alpha=parents * pm.LogNormal("alpha", 1, 2.5), observed=table["nOffspring"])
    return ["b0", "b1", "b2", "alpha"]


def ticks(table: pd.DataFrame) -> list[str]:
    """Class probabilities through the negative binomial's distribution function, which is `betainc`."""
    age, surface, year = (
        table["age"].to_numpy(float),
        table["bsa"].to_numpy(),
        pd.factorize(table["year"], sort=True)[0],
    )
    period = pd.factorize(table.groupby("year")["period"].first())[0]
    vague = ["intercept", "gammah", "gammav", "beta0p", "beta1p", "beta2p"]
    intercept, gammah, gammav, b0, b1, b2 = (
        pm.Normal(n, 0, 20, initval=v) for n, v in zip(vague, (3.0, 0.0, -1.0, 0.18, 0.0, 0.0), strict=True)
    )
    phi, sigma_s = pm.Uniform("phi", 0, 100, initval=1), pm.Uniform("sigma_s", 0, 100, initval=0.02)
    sigma_u = pm.Uniform("sigma_u", 0, 100, initval=np.full(period.max() + 1, 0.5), shape=int(period.max()) + 1)
    effects = intercept + sigma_u[period] * pm.Normal("z", shape=len(period))
    centred = age - age.mean()
    pm.Normal("bsa", b0 + b1 * centred + b2 * centred**2, sigma_s, observed=surface)

    def integral(t):
        return (
            surface * t
            + b1 * (t**2 / 2 - age * t)
            + b2 * (((t - age.mean()) ** 3 + age.mean() ** 3) / 3 - centred**2 * t)
        )

    early = integral(np.minimum(age, 5))
    exposure = pt.maximum(early + pt.exp(gammav) * (integral(age) - early), 1e-9)
    mean = pt.exp(effects[year] + gammah * (table["humidity"] - table["humidity"].mean()).to_numpy()) * exposure
    few, some = (pt.betainc(phi, cut, phi / (phi + mean)) for cut in (10.0, 21.0))
    pm.Categorical("y", pt.stack([few, some - few, 1 - some], axis=1), observed=table["ticks"] - 1)
    return [*vague, "phi", "sigma_s", "sigma_u"]


def vital_rates(table: pd.DataFrame) -> list[str]:
    b = pm.Gamma("b", pm.Exponential("alpha_b", 1), pm.Gamma("beta_b", 0.1, 1), shape=len(table))
    s = pm.Beta("s", pm.Gamma("alpha_s", 1, 0.1), pm.Gamma("beta_s", 1, 0.1), shape=len(table))
    pm.Poisson("y", b * table["exposure"].to_numpy(), observed=table["offspring"])
    pm.Binomial("survived", table["trials"].to_numpy(), s, observed=table["survived"])
    return ["alpha_b", "beta_b", "alpha_s", "beta_s"]


def prevalence(table: pd.DataFrame) -> list[str]:
    logit = pm.Normal("intercept", 0, 10) + pm.HalfNormal("sigma") * pm.Normal("cell", shape=len(table))
    for dim in ("age", "region", "year"):
        logit += pm.HalfNormal(f"{dim}_tau") * pm.Normal(dim, shape=table[dim].nunique())[pd.factorize(table[dim])[0]]
    pm.Binomial("y", table["trials"].to_numpy(), logit_p=logit, observed=table["successes"])
    return ["sigma", "age_tau", "region_tau", "year_tau"]


MODELS = {
    "lion": fertility,
    "soay_ewes": fertility,
    "ticks": ticks,
    "vital_rates": vital_rates,
    "prevalence": prevalence,
}


def job(case: str, table: pd.DataFrame, seed: int) -> dict:
    with pm.Model():
        names = MODELS[case](table)
        idata = pm.sample(chains=4, cores=2, random_seed=seed, progressbar=False)
        pm.stats.compute_log_likelihood(idata, var_names=["y"], progressbar=False)
        pm.sample_posterior_predictive(idata, random_seed=seed, progressbar=False)
    az.loo(idata)
    summary = az.summary(idata, var_names=names, round_to=4)
    ess, sound = (
        summary["ess_bulk"].min(),
        summary["r_hat"].max() <= 1.01 and idata.sample_stats["diverging"].mean() <= 0.001,
    )
    return {"ess": float(ess), "converged": bool(sound and ess >= 400)}
