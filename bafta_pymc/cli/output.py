"""What a subcommand prints and writes."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bafta_pymc.cli.terminal import say
from bafta_pymc.errors import DataError, quiet
from bafta_pymc.families.entries import package
from bafta_pymc.utilities.files import file_name, write_atomically, write_csv

if TYPE_CHECKING:
    from bafta_pymc.results.fit import Fit

_MOST_PRINTED_ROWS = 40
_PRINTED_TABLES = ("quantities", "breaks", "class_shares", "variance_parts", "overall")


def directory(out: Path | None, file: Path) -> Path:
    chosen = out or Path(f"{file.stem}-results")
    if chosen.exists() and not chosen.is_dir():
        raise DataError(f"{chosen} is a file, but the results need a folder. Give another with --out.")
    return chosen


def fit_and_write(family: str, table: Any, options: dict[str, Any], out: Path, name: str | None = None) -> Any:
    with quiet():  # the printed fit has its notes
        fit = package(family).fit(table, **options)
    say(fit)
    fit.save(out / f"{name or family}.nc")
    write_results(fit, out, name or family)
    say_where(out)
    return fit


def write_results(fit: Fit, out: Path, name: str, comparison: pd.DataFrame | None = None) -> None:
    from bafta_pymc.results.fit import Results

    results = Results.of(fit)
    tables, pictures = results.tables, results.pictures
    for title in _PRINTED_TABLES:
        if title in tables:
            shown = tables[title].to_string(
                max_rows=_MOST_PRINTED_ROWS, float_format="{:.4g}".format, index=any(tables[title].index.names)
            )
            say(f"\n{title.replace('_', ' ').capitalize()}{'' if comparison is None else f' of {name}'}:\n{shown}")
    write_csv(out / f"{name}_summary.csv", fit.summary(), "parameter")
    write_csv(out / f"{name}_criteria.csv", fit.criteria().to_frame("value"), "criterion")
    for title, table in tables.items():
        write_csv(out / f"{name}_{file_name(title)}.csv", table)
    for kind, image in pictures.items():
        write_atomically(out / f"{name}_{kind}.png", image)
    write_atomically(out / "report.html", results.page(comparison))


def say_where(out: Path) -> None:
    say(f"\nThe fit, plots, tables and report.html are in {out}")
