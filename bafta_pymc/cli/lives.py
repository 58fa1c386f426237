"""`bafta survival` and `bafta life-history`."""

from typing import Annotated, Any

from typer import Option

from bafta_pymc.cli import options as o

Laws = Annotated[list[str] | None, Option(metavar="NAME|all", help="Of mortality. Several, or all, are ranked.")]


def survival(
    file: o.File,
    law: Laws = None,
    out: o.Out = None,
    group: o.Group = None,
    pooling: Annotated[str, Option(help="Across groups: partial, none or smooth.")] = "partial",
    covariate: o.Terms = None,
    random_effect: o.RandomEffect = None,
    precision: Annotated[float | None, Option(help="A death came between its Age and so much later.")] = None,
    start: o.Start = None,
    end: o.End = None,
    dates: o.Dates = None,
    unit: o.Unit = None,
    lenient: o.Lenient = False,
    column: o.Column = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
    seed: o.Seed = None,
    draws: o.Draws = 1000,
    tune: o.Tune = 500,
    chains: o.Chains = 4,
    cores: o.Cores = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Fit a law of mortality over age (by default Gompertz's), or rank several."""
    from bafta_pymc.cli import inputs, output, ranking

    given = inputs.Input(file, column, sheet, encoding, decimal, study=inputs.Study(start, end, dates, unit, lenient))
    table = given.source("survival", covariates=[group, covariate, random_effect])
    model: dict[str, Any] = {"group": group, "pooling": pooling, "covariates": covariate, "precision": precision}
    model["random_effects"] = random_effect
    model["columns"] = given.columns_of(table)
    notes, sampling = (
        inputs.prepare("survival", table, **model).notes,
        {"seed": seed, "draws": draws, "tune": tune, "chains": chains},
    )
    job = ranking.Job("survival", table, notes, model | sampling, output.directory(out, file), cores, scheduler)
    ranking.fit_and_rank(job, law or ["Gompertz"])


def life_history(
    file: o.File,
    out: o.Out = None,
    curve: Annotated[list[str] | None, Option(metavar="NAME", help="The curves to rank; by default all.")] = None,
    law: Annotated[list[str] | None, Option(metavar="NAME", help="The laws to rank; by default all.")] = None,
    female_share: Annotated[float | None, Option(help="Of the newborn; by default as in the records.")] = None,
    births: o.Births = None,
    start: o.Start = None,
    end: o.End = None,
    dates: o.Dates = None,
    unit: o.Unit = None,
    lenient: o.Lenient = False,
    column: o.Column = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
    seed: o.Seed = None,
    draws: o.Draws = 1000,
    tune: o.Tune = 500,
    chains: o.Chains = 4,
    cores: o.Cores = None,
) -> None:
    """From a studbook to one report: ranked fertility curves, ranked laws of mortality, and population growth."""
    from bafta_pymc.cli import inputs, output

    study = inputs.Study(start, end, dates, unit, lenient)
    records = inputs.Input(file, column, sheet, encoding, decimal, study=study, births=births).records()
    from bafta_pymc.cli.life_history import report

    sampling = {"seed": seed, "draws": draws, "tune": tune, "chains": chains}
    report(records, curve or ["all"], law or ["all"], female_share, sampling, output.directory(out, file), cores)
