"""The subcommands. Each imports the library when it runs, so that --help is instant."""

import atexit
import gc
import os
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from bafta_pymc.cli import lives, tabulating
from bafta_pymc.cli import options as o
from bafta_pymc.cli.incidence import incidence
from bafta_pymc.cli.terminal import say, show_only_notes
from bafta_pymc.errors import DataError, choose
from bafta_pymc.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def main() -> None:
    # Nearly all that a short run makes are modules, so looking for garbage among them, now or at exit, is wasted.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    # PyTensor notes which line made each variable, which helps only those who write a model.
    os.environ["PYTENSOR_FLAGS"] = "traceback__limit=0," + os.environ.get("PYTENSOR_FLAGS", "")
    with warnings.catch_warnings():
        show_only_notes()
        try:
            app(prog_name="bafta")
        except (DataError, OSError) as error:
            named = isinstance(error, OSError) and error.filename
            say(f"Error: {error.filename}: {error.strerror}." if named else f"Error: {error}", error=True)  # type: ignore[union-attr]
            sys.exit(1)
        except MemoryError:
            say("Error: there is not enough memory. Take fewer draws, or a smaller table.", error=True)
            sys.exit(1)


def _show_version(asked: bool) -> None:
    if asked:
        say(f"bafta-pymc {__version__}")
        raise typer.Exit


@app.callback()
def bafta(
    version: Annotated[
        bool, Option("--version", help="Print the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Bayesian demographic models: fertility, survival, vital rates, tick burdens, prevalence and rates."""


@app.command()
@o.with_groups_of_flags
def fertility(
    context: typer.Context,
    file: o.File,
    *,
    curve: Annotated[
        list[str] | None, Option(metavar="NAME|all", help="By default as in Python. Several, or all, are ranked.")
    ] = None,
    out: o.Out = None,
    data_type: Annotated[
        str | None, Option(help="aggregated, indivSimple or indivExtended; by default the columns tell.")
    ] = None,
    likelihood: Annotated[
        str | None,
        Option(
            help="negative_binomial, constant_dispersion, poisson, bernoulli, binomial, conway_maxwell, "
            "zero_inflated or hurdle."
        ),
    ] = None,
    min_age: Annotated[float | None, Option(help="The age at which the curve starts.")] = None,
    origin: Annotated[
        str | None, Option(metavar="AGE|estimated", help="Where x is counted from. A ranking by age estimates it.")
    ] = None,
    gestation: Annotated[float | None, Option(help="The least interval between births.")] = None,
    frailty: Annotated[bool | None, Option(help="Whether each parent has a lasting effect on its counts.")] = None,
    age_prior_sd: Annotated[float | None, Option(help="The SD of the prior around a guessed age.")] = None,
    group: o.Group = None,
    pooling: Annotated[str, Option(help="Across groups: partial, none or smooth.")] = "partial",
    covariate: o.Terms = None,
    timing: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="A covariate that stretches the age axis. Repeatable.")
    ] = None,
    random_effect: o.RandomEffect = None,
    by: Annotated[str, Option(help="What the ranking leaves out: a row, or a parent.")] = "row",
    refit: Annotated[bool, Option("--refit", help="Rank with exact refits where Pareto k is high.")] = False,
    reading: o.Reading,
    database: o.FertilityDatabase,
    sampling: o.Sampling,
    scheduler: o.Scheduler = None,
    link: o.Link = None,
    trials: o.Trials = None,
    breaks: o.Breaks = None,
    normal_frailty: o.NormalFrailty = False,
    random_slope: o.RandomSlope = False,
    selective: o.Selective = None,
    terminal: o.Terminal = False,
    alive: o.Alive = None,
    births: o.Births = None,
    study: o.StudyFlags,
) -> None:
    """Fit a fertility curve over age, or rank several."""
    from bafta_pymc.cli.cores import crew_for

    crew = context.with_resource(crew_for(file, curve or [], sampling.cores, scheduler))
    from bafta_pymc.cli import inputs, output, ranking
    from bafta_pymc.fertility.data import prepare

    given = inputs.Input(file, reading, study, births, database)
    table = given.source("fertility", covariates=[group, covariate, timing, random_effect])
    model: dict[str, Any] = {
        "data_type": data_type,
        "likelihood": likelihood,
        "min_age": min_age,
        "gestation": gestation,
    }
    if normal_frailty and frailty is False:
        raise DataError("--normal-frailty and --no-frailty contradict each other. Leave one of them out.")
    model |= {"frailty": "normal" if normal_frailty else frailty, "random_slope": random_slope}
    model |= {"age_prior_sd": age_prior_sd, "group": group, "pooling": pooling, "link": link, "trials": trials}
    model |= {"breaks": breaks, "selective": selective, "terminal": terminal, "alive": alive}
    model |= {
        "covariates": covariate,
        "timing": timing,
        "random_effects": random_effect,
        "columns": given.columns_of(table),
    }
    data = prepare(table, **model)
    model |= {} if origin is None else {"origin": float(origin) if origin.replace(".", "", 1).isdigit() else origin}
    is_free = origin is None and min_age is None and data.kind.name == "aggregated" and not group
    job = ranking.Job(
        "fertility", table, data.notes, model | vars(sampling), output.directory(out, file), crew, scheduler, is_free
    )
    ranking.fit_and_rank(job, curve or [data.default_curve], choose("comparison unit", by, data.kind.units), refit)


@app.command()
@o.with_groups_of_flags
def ticks(
    file: o.File,
    *,
    out: o.Out = None,
    covariate: o.Covariate = None,
    random_effect: o.RandomEffect = None,
    cuts: Annotated[
        str | None, Option(help="The least count of each class after the first; by default from the labels, or 10,21.")
    ] = None,
    change_day: Annotated[float, Option(help="The age after which the rate changes; 0 for never.")] = 5,
    exposure: Annotated[str, Option(help="What burdens are proportional to: age (in days), surface or none.")] = "age",
    reading: o.Reading,
    sampling: o.Sampling,
) -> None:
    """Fit tick burdens recorded in classes or as counts."""
    from bafta_pymc.cli import inputs, output

    table = inputs.Input(file, reading).opened("ticks")
    model = {
        "covariates": covariate,
        "random_effects": random_effect,
        "cuts": None if cuts is None else inputs.cuts(cuts),
        "change_day": change_day or None,
        "exposure": exposure,
    }
    output.fit_and_write(
        "ticks", table, model | vars(sampling) | {"columns": inputs.pairs(reading.column)}, output.directory(out, file)
    )


@app.command()
@o.with_groups_of_flags
def vital_rates(
    file: o.File,
    *,
    out: o.Out = None,
    offspring: Annotated[str | None, Option(metavar="COLUMN", help="Offspring counts.")] = None,
    exposure: Annotated[str | None, Option(metavar="COLUMN", help="The time in which they were born.")] = None,
    survived: Annotated[str | None, Option(metavar="COLUMN", help="Seasons survived.")] = None,
    trials: Annotated[str | None, Option(metavar="COLUMN", help="Seasons at risk.")] = None,
    pooled: Annotated[bool, Option("--pooled", help="Give every individual the same rate.")] = False,
    method: Annotated[str, Option(help="nuts or gibbs.")] = "nuts",
    clark: Annotated[bool, Option("--clark", help="Use Clark's priors, on the alphas and betas.")] = False,
    reading: o.Reading,
    sampling: o.Sampling,
) -> None:
    """Fit individuals' fecundity and survival."""
    from bafta_pymc.cli import inputs, output

    model: dict[str, Any] = {"offspring": offspring, "exposure": exposure, "survived": survived, "trials": trials}
    table = inputs.Input(file, reading).opened("vital_rates", filter(None, model.values()))
    model |= {
        "pooled": pooled,
        "method": method,
        "priors": "clark" if clark else None,
        "columns": inputs.pairs(reading.column),
    }
    output.fit_and_write("vital_rates", table, model | vars(sampling), output.directory(out, file))


@app.command()
@o.with_groups_of_flags
def prevalence(
    file: Annotated[
        Path, Argument(metavar="SPEC.toml", help="The sources and terms; or one table of successes and trials.")
    ],
    *,
    out: o.Out = None,
    reading: o.Reading,
    sampling: o.Sampling,
) -> None:
    """Estimate and forecast a prevalence from several sources."""
    from bafta_pymc.cli import inputs, output, spec

    if file.suffix.lower() != ".toml":
        sources = inputs.Input(file, reading).opened("prevalence")
        model = {"columns": inputs.pairs(reading.column)}
    elif reading != o.Reading():
        raise DataError(f"{file.name} names several files, so give the reading options in it, beside each source.")
    else:
        sources, model = spec.read(file, "prevalence")
    output.fit_and_write("prevalence", sources, model | vars(sampling), output.directory(out, file))


app.command()(incidence)


@app.command()
@o.with_groups_of_flags
def check(
    file: o.File,
    *,
    family: Annotated[
        str | None, Option(help="Such as fertility, survival or vital-rates; by default the columns tell.")
    ] = None,
    group: o.Group = None,
    reading: o.Reading,
    database: o.FertilityDatabase,
    births: o.Births = None,
    study: o.StudyFlags,
) -> None:
    """Say how a file is understood and what looks wrong, without fitting."""
    from bafta_pymc.cli import checking, inputs

    given = inputs.Input(file, reading, study, births, database)
    say(checking.account(given, family, group))


app.command()(tabulating.tabulate)
app.command()(lives.survival)
app.command()(lives.life_history)
