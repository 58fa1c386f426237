"""`bafta fertility` and `bafta survival`: one curve or law, or several and their ranking."""

from __future__ import annotations

import contextlib
import gc
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bafta_pymc.batch import Batch, fit_many
from bafta_pymc.cli import output
from bafta_pymc.cli.terminal import say
from bafta_pymc.errors import DataError, choose, quiet, warn
from bafta_pymc.families.entries import FAMILIES, package
from bafta_pymc.records.records import Records
from bafta_pymc.tables.table import Table
from bafta_pymc.utilities.crew import Crew
from bafta_pymc.utilities.files import write_atomically, write_csv
from bafta_pymc.utilities.lazy import expect_a_fit
from bafta_pymc.utilities.resources import available_cores

# Beyond this many, refits are left to --refit.
_MOST_REFITS = 12


@dataclass(frozen=True)
class Job:
    family: str
    table: Table | Records
    # Of the checked data, which all the fits share.
    notes: list[str]
    options: dict[str, Any]
    out: Path
    crew: Crew
    scheduler: str | None = None
    # Whether a ranking may give each curve the origin that suits it.
    is_origin_free: bool = False


def fit_and_rank(job: Job, asked: list[str], by: str = "row", refit: bool = False) -> None:
    names = names_of(job, asked)
    if len(names) == 1 and not job.scheduler and not refit:
        options = job.options | {FAMILIES[job.family].choice: names[0]}
        output.fit_and_write(job.family, job.table, options, job.out, names[0])
        return
    for note in job.notes:
        warn(note)
    batch = fit_all(job, names)
    if fits := batch.fits():
        ranking = rank(fits, job, by, refit)
        output.write_results(fits[ranking.index[0]], job.out, ranking.index[0], ranking)
        job.crew.finish()
        output.say_where(job.out)
    if batch.failures:
        raise DataError("\n".join(f"{name} could not be fitted. {why}" for (_, name), why in batch.failures.items()))


def names_of(job: Job, asked: list[str]) -> list[str]:
    """Also checks the sampler's settings, before any time is spent."""
    expect_a_fit()
    from bafta_pymc.sampling.records import Settings

    Settings(**{name: job.options[name] for name in ("draws", "tune", "chains", "seed", "cores")})
    if job.family == "fertility":
        from bafta_pymc.fertility.catalogue.curves import ELEVEN, curves

        every = [curve.name for curve in ELEVEN]
        known = list(curves())
    else:
        every = known = list(package(job.family).laws())
    chosen = (every if name.lower() == "all" else [choose(FAMILIES[job.family].choice, name, known)] for name in asked)
    return list(dict.fromkeys(itertools.chain(*chosen)))


def fit_all(job: Job, names: list[str]) -> Batch:
    _ = package(job.family).fit
    gc.freeze()  # all that is imported by now, among which there is no garbage to look for
    workers, cores = _workers_and_cores_each(job, len(names))
    options: dict[str, Any] = job.options | {"cores": cores}
    if job.family == "fertility" and len(names) > 1 and job.is_origin_free:
        options["origin"] = "estimated"
    with _executor(job) as executor, quiet():
        options |= {"family": job.family, "executor": executor, "workers": workers, "directory": job.out}
        batch = fit_many({"data": job.table}, names, **options)
    if batch.resumed:
        warn(f"{len(batch.resumed)} finished fit(s) in {job.out} had the same data and options, and were reused.")
    return batch


def _workers_and_cores_each(job: Job, fits: int) -> tuple[int, int]:
    limit = job.options["cores"]
    cores = limit or available_cores()
    if job.crew.others:
        workers = 1 + job.crew.others
        # With no limit, a slow fit may use the cores that the rest of the crew has finished with.
        return workers, cores // workers if limit else cores
    # A fit's chains run on threads, which need no second import. Processes serve only the cores beyond those.
    workers = max(1, min(fits, cores // job.options["chains"]))
    return workers, 1 if job.scheduler else cores // workers


def rank(fits: dict[str, Any], job: Job, by: str = "row", refit: bool = False) -> pd.DataFrame:
    """Print and write the ranking and each fit's estimates. The plots are written once the crew has finished."""
    from bafta_pymc.comparison.ranking import compare, compare_surely

    for name, fit in fits.items():
        job.crew.start(partial(_draw, job.out / f"{name}_{job.family}.png", fit.plot, job.family))
    for name, fit in fits.items():
        for remark in [*fit.notes, *fit.problems, *fit.misfits]:
            if remark not in job.notes:
                warn(f"{name}: {remark}")
    choice = FAMILIES[job.family].choice
    ranking = compare(fits, by=by, refit=True) if refit else compare_surely(fits, by, _MOST_REFITS, job.crew)
    if job.family == "fertility":
        ranking["origin"] = [_origin_of(fits[name]) for name in ranking.index]
    say(f"{choice.capitalize()}s ranked by LOO, best first:\n{ranking.round(2).to_string()}")
    write_csv(job.out / "ranking.csv", ranking, choice)
    ranked = {name: fits[name] for name in ranking.index}
    job.crew.start(partial(_draw, job.out / f"{choice}s.png", FAMILIES[job.family].comparison_plot, ranked))
    for name in ranking.index:
        write_csv(job.out / f"{name}_summary.csv", fits[name].summary(), "parameter")
    return ranking


def _draw(path: Path, plot: Callable[[Any], Any], subject: Any) -> None:
    from bafta_pymc.reports.plots import png

    write_atomically(path, png(plot(subject)))


def _origin_of(fit: Any) -> str:
    if "origin" in fit.settings["parameters"]:
        return f"{float(fit.summary(['origin'])['mean'].mean()):.3g} (estimated)"
    return f"{fit.settings['spec']['origin']:g}"


@contextlib.contextmanager
def _executor(job: Job) -> Iterator[Any]:
    if (scheduler := job.scheduler) is None:
        yield job.crew if job.crew.others else None
        return
    try:
        from distributed import Client
    except ImportError:
        raise DataError('--scheduler needs Dask. Install this package with its extra "dask".') from None
    try:
        client = Client(scheduler, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DataError(f"No Dask scheduler answers at {scheduler} ({error}). Check the address.") from None
    with client:
        yield client
