"""Choose the default trend's scales by backtests: the table in docs/validation.md.

python benchmarks/trend_scale.py [--fits N]

Short surveys of 1,500 people are drawn from known series, and each candidate forecasts the truth one to four
periods on. The grid is searched with a normal approximation on the logit scale, in which one set of weighted draws
of the hyperparameters serves every candidate. `--fits` then checks the default with so many real fits of each kind.
"""

import argparse
import itertools
import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

import bafta_pymc as bp

TRIALS, HORIZON, DRAWS, LENGTH = 1500, 4, 6000, 24
SCALES, FIRST_DRIFTS = (0.01, 0.02, 0.05, 0.1, 0.2, 1.0), (0.05, 0.1, 0.2, 0.5, 1.0)


def simulated(rng: np.random.Generator) -> np.ndarray:
    """Logits that are flat, drift, wander, bend or jump, slowly or fast, and with or without passing noise."""
    t, size = np.arange(LENGTH), rng.choice([0.02, 0.05, 0.15, 0.3])
    shapes = [
        0 * t,
        size * rng.choice([-1, 1]) * t,
        np.cumsum(rng.normal(0, size, LENGTH)),
        np.cumsum(np.cumsum(rng.normal(0, size / 3, LENGTH))),
        4 * size * (t > rng.integers(LENGTH)),
    ]
    logits = shapes[rng.integers(len(shapes))] + rng.normal(0, rng.choice([0, size / 2]), LENGTH)
    return rng.uniform(-3, 0) + logits - logits[:10].mean()


def cases(count: int, rng: np.random.Generator) -> dict[str, list[tuple[np.ndarray, np.ndarray, np.ndarray]]]:
    """By kind: the periods surveyed, their successes, and the true logits in the periods after."""
    series = {"simulated": [simulated(rng) for _ in range(count)]}
    try:
        who = bp.datasets.published("who_obesity").query("sex != 'Both sexes' and year > 1992").dropna()
        who = who.sort_values("year").groupby(["country", "sex"])["estimate"]
        usable = [special.logit(p.to_numpy()) for _, p in who if len(p) == LENGTH and p.min() >= 0.02]
        series["WHO"] = [usable[i] for i in rng.permutation(len(usable))[:count]]
    except bp.DataError as error:
        print(f"Without the WHO series: {error}")

    def surveyed(logits: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        times = np.arange(rng.choice([4, 6, 10])) * rng.choice([1, 2])
        return times, rng.binomial(TRIALS, special.expit(logits[times])), logits[times[-1] + 1 :][:HORIZON]

    return {kind: [surveyed(logits) for logits in each] for kind, each in series.items()}


def forecasts(times, successes, hyper, first_drift, rng) -> tuple[np.ndarray, np.ndarray]:
    """For each draw of the hyperparameters: its log-likelihood, and a forecast."""
    (sigma, tau_beta, tau_alpha, tau_delta, phi), seen = hyper[:, :, None, None], len(times)
    steps = np.append(times, times[-1] + 1 + np.arange(HORIZON))
    lag = np.maximum(steps[:, None] - np.arange(steps[-1]), 0)
    drift = (1 - phi**lag) / (1 - phi) * np.where(np.arange(steps[-1]) == 0, first_drift, tau_delta)
    k = 100 + drift @ drift.transpose(0, 2, 1) + tau_alpha**2 * np.minimum.outer(steps, steps)
    k += (sigma**2 + tau_beta**2) * np.eye(len(steps))
    p = (successes + 0.5) / (TRIALS + 1)
    root = np.linalg.cholesky(k + np.diag(np.append(1 / (TRIALS * p * (1 - p)), np.zeros(HORIZON))))
    scores = np.linalg.solve(root[:, :seen, :seen], special.logit(p)[None, :, None])[..., 0]
    log_likelihood = -(scores**2 / 2 + np.log(np.diagonal(root, 0, 1, 2)[:, :seen])).sum(axis=1)
    scores = np.hstack([scores, rng.standard_normal((DRAWS, HORIZON))])
    return log_likelihood, (root[:, seen:] @ scores[..., None])[..., 0]


def scored(lower: np.ndarray, upper: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The coverage, and Gneiting and Raftery's interval score, of 95% intervals of logits."""
    missed = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return np.stack([(missed == 0).mean(axis=-1), (upper - lower + 40 * missed).mean(axis=-1)], axis=-1)


def search(tests: dict, rng: np.random.Generator) -> pd.DataFrame:
    sds = np.exp(rng.uniform(np.log(0.002), np.log(1.5), (4, DRAWS)))
    hyper, grid = np.vstack([sds, 0.8 + 0.2 * rng.beta(2, 2, DRAWS)]), list(itertools.product(SCALES, SCALES))
    log_priors = np.array(
        [
            (stats.halfnorm.logpdf(sds, scale=np.c_[[1, level, level, drift]]) + np.log(sds)).sum(axis=0)
            for level, drift in grid
        ]
    )
    rows = {}
    for first, (kind, each) in itertools.product(FIRST_DRIFTS, tests.items()):
        results = []
        for times, successes, truth in each:
            log_likelihood, drawn = forecasts(times, successes, hyper, first, rng)
            weights, order = special.softmax(log_priors + log_likelihood, axis=1), np.argsort(drawn, axis=0)
            below = np.cumsum(weights[:, order], axis=1)
            ends = (np.take_along_axis(np.sort(drawn, axis=0), (below < q).sum(axis=1), 0) for q in (0.025, 0.975))
            results.append(scored(*ends, truth))
        for scales, (coverage, score) in zip(grid, np.mean(results, axis=0), strict=True):
            rows.setdefault((*scales, first), {}).update({f"{kind} coverage": coverage, f"{kind} score": score})
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(
        ["tau_beta, tau_alpha", "tau_delta", "first_drift_sd"]
    )
    return table.assign(score=table.filter(like="score").mean(axis=1)).sort_values("score")


def really_fitted(times, successes, truth, terms) -> np.ndarray:
    table = pd.DataFrame({"year": times, "successes": successes, "trials": TRIALS})
    later = list(times[-1] + 1 + np.arange(HORIZON))
    fit = bp.prevalence.fit(table, terms=terms, forecast=later, chains=2, draws=500, seed=1, progress=False)
    return scored(*special.logit(fit.estimates("year")[["lower95", "upper95"]].to_numpy()[-HORIZON:].T), truth)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=0)
    count = parser.parse_args().fits
    warnings.simplefilter("ignore", bp.BaftaWarning)
    if not count:
        found = search(cases(150, np.random.default_rng(1)), np.random.default_rng(2))
        print(pd.concat([found.head(25), found.loc[[(1.0, 1.0, 1.0)]]]).round(3).to_string())
    for kind, each in cases(count, np.random.default_rng(3)).items() if count else ():
        for name, terms in {"default": None, "Trend()": {"year": bp.prevalence.Trend()}}.items():
            coverage, score = np.mean([really_fitted(*case, terms) for case in each], axis=0)
            print(f"{kind}, {name}: coverage {coverage:.3f}, interval score {score:.3f}", flush=True)
