"""`bafta fertility`: one curve, or several and their ranking."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bafta_pymc.batch import fit_many
from bafta_pymc.cli import output
from bafta_pymc.cli.terminal import say
from bafta_pymc.errors import DataError, choose, quiet, warn
from bafta_pymc.fertility.core.data import FertilityData
from bafta_pymc.files import write_atomically, write_csv
from bafta_pymc.lazy import expect_a_fit
from bafta_pymc.records.records import Records
from bafta_pymc.tables.table import Table


@dataclass(frozen=True)
class Job:
    table: Table | Records
    data: FertilityData
    options: dict[str, Any]
    out: Path
    cores: int | None
    scheduler: str | None


def fit_and_rank(job: Job, asked: list[str], by: str, refit: bool) -> None:
    expect_a_fit()
    from bafta_pymc.fertility.catalogue.curves import ELEVEN, find_curve
    from bafta_pymc.sampling.nuts import available_cores
    from bafta_pymc.sampling.records import Settings

    Settings(**{name: job.options[name] for name in ("draws", "tune", "chains", "seed")}, cores=job.cores)
    by = choose("comparison unit", by, job.data.kind.units)
    names = list(
        dict.fromkeys(
            curve.name for name in asked for curve in (ELEVEN if name.lower() == "all" else [find_curve(name)])
        )
    )
    if len(names) == 1 and not job.scheduler and not refit:
        output.fit_and_write(
            "fertility", job.table, job.options | {"curve": names[0], "cores": job.cores}, job.out, names[0]
        )
        return
    for note in job.data.notes:
        warn(note)
    # A fit's chains run on threads, which need no second import. Processes serve only the cores beyond those.
    cores = job.cores or available_cores()
    workers = max(1, cores // job.options["chains"])
    options: dict[str, Any] = job.options | ({} if job.scheduler else {"cores": cores // workers})
    with _executor(job.scheduler) as executor, quiet():
        batch = fit_many({"data": job.table}, names, executor=executor, workers=workers, directory=job.out, **options)
    if batch.resumed:
        warn(f"{len(batch.resumed)} finished fit(s) in {job.out} had the same data and options, and were reused.")
    if fits := batch.fits():
        _rank(fits, job, by, refit)
    if batch.failures:
        raise DataError(
            "\n".join(f"{curve} could not be fitted. {reason}" for (_, curve), reason in batch.failures.items())
        )


def _rank(fits: dict[str, Any], job: Job, by: str, refit: bool) -> None:
    from bafta_pymc.fertility.results import plots
    from bafta_pymc.reports.plots import png
    from bafta_pymc.results.comparison import compare

    for name, fit in fits.items():
        for remark in [*fit.notes, *fit.problems, *fit.misfits]:
            if remark not in job.data.notes:
                warn(f"{name}: {remark}")
    ranking = compare(fits, by=by, refit=refit)
    say(f"Curves ranked by LOO, best first:\n{ranking.round(2).to_string()}")
    write_csv(job.out / "ranking.csv", ranking, "curve")
    write_atomically(job.out / "curves.png", png(plots.comparison({name: fits[name] for name in ranking.index})))
    for name in ranking.index[1:]:
        write_csv(job.out / f"{name}_summary.csv", fits[name].summary(), "parameter")
        write_atomically(job.out / f"{name}_fertility.png", png(fits[name].plot("fertility")))
    output.write_results(fits[ranking.index[0]], job.out, ranking.index[0], ranking)


@contextlib.contextmanager
def _executor(scheduler: str | None) -> Iterator[Any]:
    if scheduler is None:
        yield None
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
