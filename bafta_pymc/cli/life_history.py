"""What `bafta life-history` fits, prints and writes."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bafta_pymc.cli import inputs, ranking
from bafta_pymc.cli.terminal import say
from bafta_pymc.errors import DataError, quiet, warn
from bafta_pymc.families.entries import FAMILIES
from bafta_pymc.population import life_history, population_growth
from bafta_pymc.population.growth import Growth, sources_in_words
from bafta_pymc.population.survival import probability
from bafta_pymc.records.records import Records, lives_of, summary_of
from bafta_pymc.records.sexes import female_share
from bafta_pymc.reports.page import Section, page_of_sections
from bafta_pymc.reports.plots import png
from bafta_pymc.results.fit import Fit, tables_of
from bafta_pymc.sampling.diagnostics import describe
from bafta_pymc.utilities.crew import Crew
from bafta_pymc.utilities.files import write_atomically, write_csv

_OF_GROWTH = {
    "growth": "Daughters per newborn female (R0), the generation time, and the growth rate for one unit of age.",
    "stable_age_distribution": "The ages of the females, if these rates were to last.",
    "reproductive_value": "What a female of each age adds to the population's future, against a newborn.",
    "elasticities": "The percentage by which growth rises for 1% more fertility, or survival, at each age.",
}


def report(
    records: Records,
    curves: list[str],
    laws: list[str],
    share: float | None,
    sampling: dict[str, Any],
    out: Path,
    crew: Crew,
) -> None:
    lives = lives_of(records)
    share = female_share(lives) if share is None else probability("--female-share", share)
    if share is None:
        raise DataError(
            f"{lives.place} does not show the sexes of the newborn. Give --female-share: 1 if only daughters are "
            "recorded, and else usually 0.5."
        )
    tables = {"fertility": records, "survival": records.females(share)}
    jobs = [
        ranking.Job(
            family, table, inputs.prepare(family, table).notes, sampling, out / family, crew, is_origin_free=True
        )
        for family, table in tables.items()
    ]
    names = [ranking.names_of(job, asked) for job, asked in zip(jobs, (curves, laws), strict=True)]
    for note in (notes := list(dict.fromkeys(note for job in jobs for note in job.notes))):
        warn(note)
    rankings = list(map(_ranked, jobs, names))
    best = [each.fit for each in rankings]
    with quiet():
        growth = population_growth(*best, census="continuous", female_share=share)
    counts = life_history.counted(lives).table()
    comparison = _against_the_count(growth, counts)
    say(f"\nGrowth, with {share:.0%} of the newborn female:\n{growth}\n\n{counts.round(4).to_string()}\n{comparison}")

    by_age = {
        "stable_age_distribution": growth.stable_age_distribution(),
        "reproductive_value": growth.reproductive_value(),
    }
    written = {"growth": growth.summary(), "elasticities": describe(growth.elasticities())} | {
        n: describe(v) for n, v in by_age.items()
    }
    for name, table in written.items():
        write_csv(out / f"{name}.csv", table, "quantity")
    assert growth.uncertainty is not None
    lines = [
        f"These come from the best curve and the best law, with {share:.0%} of the newborn female. The probability of "
        f"decline is {growth.p_decline:.2f}. {sources_in_words(growth.uncertainty)}",
        comparison,
    ]
    estimates = {
        "Estimates": growth.summary().drop(columns="without_variation").rename_axis("quantity"),
        "The counted population": counts,
    }
    pages = [
        Section("Growth", lines, estimates, {caption: png(growth.plot(kind)) for kind, caption in _OF_GROWTH.items()}),
        *map(_section, jobs, rankings),
        Section(
            "The records",
            [f"{name}: {text}" for name, text in summary_of(lives).items()],
            {},
            {"The females' lives.": png(records.plot())},
        ),
        Section("What was dropped or assumed", notes, {}, {}),
    ]
    doubts = [f"{fit.family.capitalize()}: {doubt}" for fit in best for doubt in (*fit.problems, *fit.misfits)]
    write_atomically(out / "report.html", page_of_sections(f"Life history of {lives.place}", doubts, pages).encode())
    say(f"\nThe fits, tables and report.html are in {out}")


class _Ranked(NamedTuple):
    table: pd.DataFrame
    # The best of the fits that converged, if any did.
    name: str
    fit: Fit
    failures: list[str]


def _ranked(job: ranking.Job, names: list[str]) -> _Ranked:
    batch = ranking.fit_all(job, names)
    failures = [f"{name} could not be fitted. {why}" for (_, name), why in batch.failures.items()]
    if not (fits := batch.fits()):
        raise DataError(failures[0])
    table = ranking.rank(fits, job)
    name = table["converged"].idxmax()
    return _Ranked(table, name, fits[name], failures)


def _section(job: ranking.Job, ranked: _Ranked) -> Section:
    table, name, fit, failures = ranked
    choice = FAMILIES[job.family].choice
    lines = [
        f"The {name} {choice} predicts best. "
        "A difference of less than twice its standard error (dse) is no clear difference."
    ]
    tables = {
        f"{choice.capitalize()}s ranked by LOO": table.rename_axis(choice),
        "Parameters": fit.summary().rename_axis("parameter"),
    }
    tables |= {title.replace("_", " ").capitalize(): each for title, each in tables_of(fit).items()}
    job.crew.finish()
    pictures = {
        f"The {name} {choice}.": (job.out / f"{name}_{job.family}.png").read_bytes(),
        f"Every {choice}, best first.": (job.out / f"{choice}s.png").read_bytes(),
    }
    return Section(job.family.capitalize(), [*lines, *failures], tables, pictures)


def _against_the_count(growth: Growth, counts: pd.DataFrame) -> str:
    seen, (lower, upper) = counts.loc["Females", "growth_rate"], growth.summary().loc["growth_rate", ["lower", "upper"]]
    if not np.isfinite(seen):
        return "No female was present at the start, so there is no counted growth to compare. Give a later --start."
    where = "within" if lower <= seen <= upper else "outside"
    return (
        f"The counted females grew at a rate of {seen:.4f}, which is {where} "
        f"the model's 95% interval of {lower:.4f} to {upper:.4f}. The two differ if there is migration, or if the "
        "ages at the start were far from their stable distribution."
    )
