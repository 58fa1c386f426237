"""`bafta tabulate`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from bafta_pymc.cli import options as o
from bafta_pymc.cli.terminal import say
from bafta_pymc.errors import DataError, choose
from bafta_pymc.utilities.files import write_atomically, write_csv


@o.with_groups_of_flags
def tabulate(
    file: o.File,
    *,
    table: Annotated[str, Option(help="aggregated, individual, births or lifespans.")] = "aggregated",
    out: Annotated[Path | None, Option(metavar="CSV", help="By default FILE's name plus the table's.")] = None,
    width: Annotated[float | None, Option(help="Of each interval of age; by default 1.")] = None,
    by: Annotated[
        list[str] | None, Option(metavar="period|cohort|COLUMN", help="Split the aggregated table. Repeatable.")
    ] = None,
    plot: Annotated[Path | None, Option(metavar="PNG", help="Also draw the Lexis diagram.")] = None,
    births: o.Births = None,
    study: o.StudyFlags,
    reading: o.Reading,
) -> None:
    """Turn a studbook, or other dated lives and births, into a table of exposure and offspring."""
    from bafta_pymc.cli import inputs

    takes = {"aggregated": ("width", "by"), "individual": ("width",), "births": (), "lifespans": ()}
    table = choose("table", table, takes)
    options = {n: v for n, v in {"width": width, "by": by}.items() if v is not None}
    for name in options.keys() - set(takes[table]):
        raise DataError(f"--{name} does not apply to --table {table}. Leave it out.")
    out = out or Path(f"{file.stem}-{table}.csv")
    if out.resolve() in [each.resolve() for each in (file, births) if each]:
        raise DataError(f"--out is {out}, which would overwrite the records. Give another name.")
    records = inputs.Input(file, reading, study, births).records(reserved=by or ())
    rows = getattr(records, table)(**options)
    say(f"{records}\n\nThe {len(rows):,} rows are in {write_csv(out, rows)}")
    if plot:
        from bafta_pymc.reports.plots import png

        say(f"The Lexis diagram is in {write_atomically(plot, png(records.plot()))}")
