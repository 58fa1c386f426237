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


def eleven(_: str) -> dict:
    fits = bp.fit_many(path_of("lion"), [name for name in bp.fertility.curves() if name != "spline"], seed=1).fits()
    return {"converged": bool(bp.compare(fits)["converged"].all())}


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

    from bafta_pymc.sampling import stack

    kind, multiplier = thai_obesity.MODELS[int(number)]
    model = bp.prevalence.build_model(**thai_obesity.specification(kind, thai_obesity.published_trend(multiplier)))
    posterior = bp.sample(model, draws=150, tune=150, chains=2, seed=1).posterior
    names = [name for name in posterior.data_vars if "tau" in name or name.endswith(("_sd", "_phi", "sigma"))]
    return {"ess": min(stack.ess(posterior[name].values) for name in names), "converged": False}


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
