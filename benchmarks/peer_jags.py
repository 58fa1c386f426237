"""Each family in JAGS: four chains, two at a time. It is spared diagnostics, LOO and predictive draws."""

import resource
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

FERTILITY = """
for (i in 1:n) {
  mu[i] <- parents[i] * b0 * exp(-b1 * (x[i] - b2)^2)
  y[i] ~ dnegbin(parents[i] * alpha / (parents[i] * alpha + mu[i]), parents[i] * alpha)
}
b0 ~ dlnorm(0, 1); b1 ~ dlnorm(log(8 / span^2), 1 / 1.5^2); b2 ~ dlnorm(log(0.4 * span), 1 / 0.7^2)
log_alpha ~ dnorm(1, 1 / 2.5^2); alpha <- exp(log_alpha)  # alpha itself would hardly move in its long tail
"""
TICKS = """
for (i in 1:n) {
  bsa[i] ~ dnorm(beta0p + beta1p * (age[i] - m) + beta2p * (age[i] - m)^2, 1 / sigma_s^2)
  for (k in 1:2) {
    area[i, k] <- bsa[i] * t[i, k] + beta1p * (t[i, k]^2 / 2 - age[i] * t[i, k])
      + beta2p * (((t[i, k] - m)^3 + m^3) / 3 - (age[i] - m)^2 * t[i, k])
  }
  exposure[i] <- max(area[i, 1] + exp(gammav) * (area[i, 2] - area[i, 1]), 1e-9)
  q[i] <- phi / (phi + exp(delta[year[i]] + gammah * humidity[i]) * exposure[i])
  p[i, 1] <- pnegbin(9, q[i], phi); below[i] <- pnegbin(20, q[i], phi)
  p[i, 2] <- below[i] - p[i, 1]; p[i, 3] <- 1 - below[i]
  y[i] ~ dcat(p[i, ])
}
for (j in 1:length(period)) { delta[j] ~ dnorm(intercept, 1 / sigma_u[period[j]]^2) }
for (j in 1:max(period)) { sigma_u[j] ~ dunif(0, 100) }
intercept ~ dnorm(0, 0.0025); gammah ~ dnorm(0, 0.0025); gammav ~ dnorm(0, 0.0025)
beta0p ~ dnorm(0, 0.0025); beta1p ~ dnorm(0, 0.0025); beta2p ~ dnorm(0, 0.0025)
phi ~ dunif(0, 100); sigma_s ~ dunif(0, 100)
"""
VITAL_RATES = """
for (i in 1:n) {
  b[i] ~ dgamma(alpha_b, beta_b); offspring[i] ~ dpois(b[i] * exposure[i])
  s[i] ~ dbeta(alpha_s, beta_s) T(1e-9, 0.999999999); survived[i] ~ dbin(s[i], trials[i])
}
alpha_b ~ dexp(1); beta_b ~ dgamma(0.1, 1); alpha_s ~ dgamma(1, 0.1); beta_s ~ dgamma(1, 0.1)
"""
PREVALENCE = """
for (i in 1:n) {
  eta[i] ~ dnorm(intercept + a[age[i]] + r[region[i]] + t[year[i]], 1 / sigma^2)
  successes[i] ~ dbin(ilogit(eta[i]), trials[i])
}
for (j in 1:max(age)) { a[j] ~ dnorm(0, 1 / tau[1]^2) }
for (j in 1:max(region)) { r[j] ~ dnorm(0, 1 / tau[2]^2) }
for (j in 1:max(year)) { t[j] ~ dnorm(0, 1 / tau[3]^2) }
for (j in 1:3) { tau[j] ~ dnorm(0, 1) T(0, ) }
intercept ~ dnorm(0, 0.01); sigma ~ dnorm(0, 1) T(0, )
"""
# By the trick of observing a Poisson zero. It is spared the ranges of birth dates too.
SURVIVAL = """
for (i in 1:n) {
  lived[i] <- exp(b0[sex[i]]) / b1[sex[i]] * (exp(b1[sex[i]] * Age[i]) - exp(b1[sex[i]] * Entry[i]))
  zero[i] ~ dpois(100 + lived[i] - Died[i] * (b0[sex[i]] + b1[sex[i]] * Age[i]))
}
for (j in 1:2) { b0[j] ~ dnorm(-2.5, 1 / 2^2); b1[j] ~ dnorm(0.15, 1 / 0.3^2) }
"""
ITERATIONS = {"census": 5000, "lion": 5000, "soay_ewes": 1000, "ticks": 700, "vital_rates": 10_000, "prevalence": 2000}


def inputs(case: str, table: pd.DataFrame) -> tuple[str, dict, dict]:
    """The model, its data, and the starting values of the parameters that are monitored."""
    if case == "vital_rates":
        return (
            VITAL_RATES,
            dict(table[["offspring", "exposure", "survived", "trials"]]),
            dict.fromkeys(["alpha_b", "beta_b", "alpha_s", "beta_s"], 2),
        )
    if case == "census":
        data = {"sex": pd.factorize(table["Sex"])[0] + 1, "zero": np.zeros(len(table))}
        return SURVIVAL, data | dict(table[["Entry", "Age", "Died"]]), {"b0": [-2, -2], "b1": [0.1, 0.1]}
    if case == "prevalence":
        codes = {dim: pd.factorize(table[dim])[0] + 1 for dim in ("age", "region", "year")}
        return PREVALENCE, codes | dict(table[["successes", "trials"]]), {"sigma": 0.1, "tau": [0.5] * 3}
    if case == "ticks":
        age, period = table["age"], pd.factorize(table.groupby("year")["period"].first())[0] + 1
        data = {"y": table["ticks"], "bsa": table["bsa"], "age": age, "m": age.mean(), "period": period}
        data |= {"t": np.column_stack([np.minimum(age, 5), age]), "year": pd.factorize(table["year"], sort=True)[0] + 1}
        start = {"intercept": 3, "gammah": 0, "gammav": -1, "beta0p": 0.18, "beta1p": 0, "beta2p": 0, "phi": 1}
        return (
            TICKS,
            data | {"humidity": table["humidity"] - table["humidity"].mean()},
            start | {"sigma_s": 0.02, "sigma_u": [0.5] * period.max()},
        )
    x = table["Age"] - table["Age"].min() + 0.5
    data = {"x": x, "span": x.max() + 0.5, "y": table["nOffspring"], "parents": table.get("nParents", np.ones(len(x)))}
    return FERTILITY, data, {"b0": 1, "b1": 0.03, "b2": x.median(), "log_alpha": 0}


def dumped(values: dict) -> str:
    def text(value) -> str:
        array = np.asarray(value, float)
        numbers = f"c({', '.join(map(repr, array.ravel('F').tolist()))})"
        return f"structure({numbers}, .Dim = c{array.shape})" if array.ndim == 2 else numbers

    return "".join(f'"{name}" <- {text(value)}\n' for name, value in values.items())


def job(case: str, table: pd.DataFrame, seed: int) -> dict:
    model, data, start = inputs(case, table)

    def chain(number: int) -> np.ndarray:
        script = [
            "load glm" * (case == "prevalence"),
            'model in "model"',
            'data in "data"',
            "compile",
            'parameters in "start"',
            "initialize",
        ]
        script += [
            f"update {ITERATIONS[case] // 5}",
            *(f"monitor {name}" for name in start),
            f"update {ITERATIONS[case]}",
            "coda *",
            "",
        ]
        rng = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {10 * seed + number}\n'
        files = {
            "model": f"model {{{model}}}",
            "data": dumped(data | {"n": len(table)}),
            "start": dumped(start) + rng,
            "run": "\n".join(script),
        }
        with tempfile.TemporaryDirectory() as folder:
            for name, text in files.items():
                Path(folder, name).write_text(text)
            subprocess.run(["jags", "run"], cwd=folder, check=True, capture_output=True)
            return np.loadtxt(Path(folder, "CODAchain1.txt"))[:, 1].reshape(-1, ITERATIONS[case])

    with ThreadPoolExecutor(2) as pool:
        draws = np.stack(list(pool.map(chain, range(4))), axis=1)
    # Judging the draws is no cost of JAGS's.
    spent = {"finished": time.time(), "megabytes": resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024}
    from bafta_pymc.sampling.mixing import bulk_ess_and_rhat

    ess, rhat = bulk_ess_and_rhat(np.array(draws))
    return spent | {"ess": ess.min(), "converged": bool(ess.min() >= 400 and rhat.max() <= 1.01)}
