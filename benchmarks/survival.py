"""Survival: a refit of BaSTA's census beside a lion refit and JAGS, and then a million lifespans.

python benchmarks/survival.py
"""

import functools
import resource
import shutil
import statistics
import time
import warnings

import peer_jags
import workloads

import bafta_pymc as bp


@functools.cache
def lives():
    real = workloads.FIELD / "census_lifespans.csv"
    return bp.read_records(real) if real.exists() else bp.datasets.example("lifespans").rename(columns={"sex": "Sex"})


def census(seed: int) -> bp.Fit:
    fit = bp.survival.fit(lives(), group="Sex", pooling="none", seed=seed, progress=False)
    fit.criteria(), fit.idata
    return fit


def refit_seconds(job) -> float:
    def once(seed: int) -> float:
        began = time.perf_counter()
        job(seed)
        return time.perf_counter() - began

    return statistics.median([once(seed) for seed in range(6)][1:])


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.BaftaWarning)
    lions = workloads.table_of("lion")
    ours, lion = refit_seconds(census), refit_seconds(lambda seed: workloads.ours("lion", lions, seed))
    fit = census(1)
    rate = fit.summary()["ess"].min() / ours
    print(f"A refit takes {ours:.2f} s, {ours / lion:.1f} lion refits, at {rate:.0f} effective draws a second")
    if shutil.which("jags"):
        began, peer = time.time(), peer_jags.job("census", fit.table, 1)
        theirs = peer["ess"] / (peer["finished"] - began)
        print(f"JAGS makes {theirs:.0f} a second, so the ratio is {rate / theirs:.0f}")
    lives = bp.survival.simulate(law="Siler", individuals=1_000_000, latest_entry=2, follow_up=15, seed=1)
    for law in ("Gompertz", "Siler"):
        began, fit = time.perf_counter(), bp.survival.fit(lives, law=law, seed=1, progress=False)
        seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
        print(f"A million lives, {law}: {seconds:.1f} s, peak {peak:.0f} MB, converged: {fit.converged}")
