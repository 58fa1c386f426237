"""One large job in a fresh process: python benchmarks/scale.py JOB SIZE. It prints a line of JSON."""

import json
import resource
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from workloads import FIELD, path_of, peak_megabytes

import bafta_pymc as bp

sys.path.append(str(Path(__file__).parents[1] / "models"))


def finish(fit) -> dict:
    fit.criteria()
    return {"ess": fit.summary()["ess"].min(), "converged": fit.converged}


def rows(count: str) -> dict:
    return finish(
        bp.fertility.fit(bp.fertility.simulate(data_type="indivSimple", parents=int(count) // 16, seed=1), seed=1)
    )


def histories(parents: str) -> dict:
    table = bp.fertility.simulate(data_type="indivExtended", parents=int(parents), gestation=1, seed=1)
    return finish(bp.fertility.fit(table, gestation=1, chains=2, draws=500, seed=1)) | {"rows": len(table)}


def whole(fit) -> dict:
    fit.idata.posterior_predictive  # noqa: B018
    return finish(fit) | {"retries": fit.settings["retries"]}


def curves(name: str) -> dict:
    """Each curve's median refit over the quadratic's, and the retries of all three refits."""
    table, seconds, retries, converged = FIELD / f"{name}.csv" if FIELD.is_dir() else path_of("lion"), {}, 0, True
    for curve in (curve for curve in bp.fertility.curves() if curve != "spline"):
        whole(bp.fertility.fit(table, curve=curve, draws=20, tune=20, chains=1, seed=0))
        times = []
        for seed in (1, 2, 3):
            began = time.perf_counter()
            result = whole(bp.fertility.fit(table, curve=curve, seed=seed))
            times.append(time.perf_counter() - began)
            retries, converged = retries + result["retries"], converged and result["converged"]
        seconds[curve] = float(np.median(times))
    ratios = {curve: time / seconds["quadratic"] for curve, time in seconds.items()}
    return ratios | {"quadratic": seconds["quadratic"], "retries": retries, "converged": converged}


def births(name: str) -> dict:
    return whole(bp.fertility.fit(FIELD / f"{name}_births.csv", seed=1))


def splines(year: str) -> dict:
    table = pd.read_csv(FIELD / "korea_regions.csv").query(f"year == {year}")
    return whole(bp.fertility.fit(table, group="region", curve="spline", seed=1))


def korea(_: str) -> dict:
    return finish(bp.fertility.fit(FIELD / "korea_regions.csv", group=["region", "year"], seed=1))


def regions(count: str) -> dict:
    cells = pd.MultiIndex.from_product(
        [range(8), range(int(count)), range(2010, 2016)], names=["age", "region", "year"]
    )
    survey = bp.prevalence.simulate(population=cells.to_frame(index=False).assign(count=50_000), seed=1)["survey"]
    fit = bp.prevalence.fit(survey, terms=["age", "region", "year", "age:year"], seed=1)
    fit.estimates("year")
    return finish(fit)


def thai(number: str) -> dict:
    import thai_obesity

    fit = thai_obesity.fit_model(int(number), seed=1)
    return {"ess": fit.summary()["ess"].min(), "converged": fit.converged}


def thai_plain(number: str) -> dict:
    """The non-centred model with every effect, on the same sampler. It is slow, so the run is short."""
    import thai_obesity

    from bafta_pymc.sampling.diagnostics import summarise

    kind, multiplier = thai_obesity.MODELS[int(number)]
    model = bp.prevalence.build_model(**thai_obesity.specification(kind, thai_obesity.published_trend(multiplier)))
    posterior = bp.sample(model, draws=150, tune=150, chains=2, seed=1).posterior
    names = [name for name in posterior.data_vars if "tau" in name or name.endswith(("_sd", "_phi", "sigma"))]
    return {"ess": summarise(posterior, names)["ess"].min(), "converged": False}


def country_years(count: str) -> dict:
    """`megabytes` is the peak of the process that gathers the fits, and `worker` that of its largest worker."""
    rng = np.random.default_rng(1)

    def table() -> pd.DataFrame:
        truth = {"b0": rng.uniform(1.2, 5), "b1": rng.uniform(5, 9), "b2": rng.uniform(1.5, 2.2)}
        return bp.fertility.simulate(
            curve="gamma", parameters=truth, ages=range(15, 50), parents=1e5, likelihood="constant_dispersion", seed=rng
        )

    tables = {number: table() for number in range(int(count))}
    import loky

    with (
        tempfile.TemporaryDirectory() as folder,
        loky.ProcessPoolExecutor(2) as pool,
        warnings.catch_warnings(record=True) as remarks,
    ):
        warnings.simplefilter("always", bp.BaftaWarning)
        batch = bp.fit_many(tables, ["gamma"], executor=pool, directory=folder, chains=2, draws=500, tune=300, seed=1)
    converged = not any("did not converge" in str(remark.message) for remark in remarks)
    own, worker = (resource.getrusage(who).ru_maxrss / 1024 for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return {"failures": len(batch.failures), "converged": converged, "megabytes": own, "worker": worker}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    result = globals()[sys.argv[1]](sys.argv[2])
    print(json.dumps({"finished": time.time(), "megabytes": peak_megabytes()} | result))
