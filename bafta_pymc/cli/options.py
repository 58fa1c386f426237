"""The flags that several subcommands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

_READING, _SAMPLING, _AGEING = "Reading the file", "Sampling", "Ageing in individuals"

File = Annotated[Path, Argument(metavar="FILE", help="A CSV, TSV, Excel or R data file.", show_default=False)]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="Where to write the results; by default FILE's name plus -results.")
]

Group = Annotated[list[str] | None, Option(metavar="COLUMN", help="A curve for each of its values. Repeatable.")]
Covariate = Annotated[list[str] | None, Option(metavar="COLUMN", help="A covariate on the log rate. Repeatable.")]
Terms = Annotated[
    list[str] | None, Option(metavar="COLUMN", help='A covariate, or a formula such as "mass * habitat". Repeatable.')
]
RandomEffect = Annotated[list[str] | None, Option(metavar="COLUMN", help="A random effect of its levels. Repeatable.")]

_RECORDS = "Records of dated lives"
Births = Annotated[
    Path | None, Option(metavar="FILE", help="A second table, with Mother and Birth.", rich_help_panel=_RECORDS)
]

Link = Annotated[str | None, Option(help="logit makes the curve the odds of a success.", rich_help_panel=_AGEING)]
Trials = Annotated[str | None, Option(metavar="COLUMN", help="A binomial's trials.", rich_help_panel=_AGEING)]
Breaks = Annotated[
    list[float] | None,
    Option("--break", metavar="AGE", help="Fix a threshold curve's break. Repeatable.", rich_help_panel=_AGEING),
]
NormalFrailty = Annotated[
    bool, Option("--normal-frailty", help="A normal effect for each parent.", rich_help_panel=_AGEING)
]
RandomSlope = Annotated[bool, Option("--random-slope", help="A slope on age for each parent.", rich_help_panel=_AGEING)]
Selective = Annotated[
    list[str] | None,
    Option(metavar="last_age|first_age", help="An effect of that age. Repeatable.", rich_help_panel=_AGEING),
]
Terminal = Annotated[bool, Option("--terminal", help="An effect of the last attempt.", rich_help_panel=_AGEING)]
Alive = Annotated[
    str | None, Option(metavar="COLUMN", help="1 for parents who outlived the study.", rich_help_panel=_AGEING)
]

Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Fit the curves on this Dask scheduler.", rich_help_panel=_SAMPLING)
]


@dataclass(frozen=True)
class Reading:
    column: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=COLUMN",
            help="The file's name for a standard column, or unused=COLUMN. Repeatable.",
            rich_help_panel=_READING,
        ),
    ] = None
    sheet: Annotated[str | None, Option(help="The Excel sheet or R data frame.", rich_help_panel=_READING)] = None
    encoding: Annotated[
        str | None, Option(help="The text encoding, where the guess is wrong.", rich_help_panel=_READING)
    ] = None
    decimal: Annotated[
        str | None, Option(help="The decimal mark, where 1,234 is ambiguous.", rich_help_panel=_READING)
    ] = None


@dataclass(frozen=True)
class FertilityDatabase:
    exposure: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="The Human Fertility Database's exposure file; FILE is then its births.",
            rich_help_panel=_READING,
        ),
    ] = None
    year: Annotated[int | None, Option(help="With --exposure: one year.", rich_help_panel=_READING)] = None
    country: Annotated[str | None, Option(help="With --exposure: the country's code.", rich_help_panel=_READING)] = None


@dataclass(frozen=True)
class StudyFlags:
    start: Annotated[str | None, Option(metavar="TIME", help="When the study began.", rich_help_panel=_RECORDS)] = None
    end: Annotated[str | None, Option(metavar="TIME", help="When it ended.", rich_help_panel=_RECORDS)] = None
    dates: Annotated[
        str | None, Option(help='"day first", "month first", "year first", excel or numbers.', rich_help_panel=_RECORDS)
    ] = None
    unit: Annotated[
        str | None, Option(help="Of age, for dates: year, month, week or day.", rich_help_panel=_RECORDS)
    ] = None
    lenient: Annotated[
        bool, Option("--lenient", help="Leave out impossible rows, and list them.", rich_help_panel=_RECORDS)
    ] = False


@dataclass(frozen=True)
class Sampling:
    seed: Annotated[int | None, Option(help="The same seed gives the same draws.", rich_help_panel=_SAMPLING)] = None
    draws: Annotated[int, Option(help="Draws kept from each chain.", rich_help_panel=_SAMPLING)] = 1000
    tune: Annotated[int, Option(help="Iterations that each chain spends adapting.", rich_help_panel=_SAMPLING)] = 500
    chains: Annotated[int, Option(help="How many chains.", rich_help_panel=_SAMPLING)] = 4
    cores: Annotated[int | None, Option(help="The most cores to use.", rich_help_panel=_SAMPLING)] = None


def with_groups_of_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Typer sees a flag for each field of an argument that is one of the classes above."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {name: each.annotation for name, each in own.items() if is_dataclass(each.annotation)}
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @functools.wraps(command, assigned=("__name__", "__doc__"))
    def run(**flags: Any) -> None:
        grouped = {name: groups[name](**{flag: flags.pop(flag) for flag in each}) for name, each in members.items()}
        command(**flags, **grouped)

    flags = [flag for name, each in own.items() for flag in members.get(name, {name: each}).values()]
    run.__signature__ = inspect.Signature([flag.replace(kind=flag.KEYWORD_ONLY) for flag in flags])  # type: ignore[attr-defined]
    run.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return run
