"""`bafta survival` and `bafta life-history`."""

from typing import Annotated, Any

from typer import Context, Option

from bafta_pymc.cli import options as o
from bafta_pymc.utilities.lazy import expect_a_fit

Laws = Annotated[list[str] | None, Option(metavar="NAME|all", help="Of mortality. Several, or all, are ranked.")]


@o.with_groups_of_flags
def survival(
    context: Context,
    file: o.File,
    *,
    law: Laws = None,
    out: o.Out = None,
    group: o.Group = None,
    pooling: Annotated[str, Option(help="Across groups: partial, none or smooth.")] = "partial",
    covariate: o.Terms = None,
    random_effect: o.RandomEffect = None,
    precision: Annotated[float | None, Option(help="A death came between its Age and so much later.")] = None,
    study: o.StudyFlags,
    reading: o.Reading,
    sampling: o.Sampling,
    scheduler: o.Scheduler = None,
) -> None:
    """Fit a law of mortality over age (by default Gompertz's), or rank several."""
    from bafta_pymc.cli.cores import crew_for

    crew = context.with_resource(crew_for(file, law or [], sampling.cores, scheduler))
    from bafta_pymc.cli import inputs, output, ranking

    given = inputs.Input(file, reading, study)
    table = given.source("survival", covariates=[group, covariate, random_effect])
    model: dict[str, Any] = {"group": group, "pooling": pooling, "covariates": covariate, "precision": precision}
    model["random_effects"] = random_effect
    model["columns"] = given.columns_of(table)
    notes = inputs.prepare("survival", table, **model).notes
    job = ranking.Job("survival", table, notes, model | vars(sampling), output.directory(out, file), crew, scheduler)
    ranking.fit_and_rank(job, law or ["Gompertz"])


@o.with_groups_of_flags
def life_history(
    context: Context,
    file: o.File,
    *,
    out: o.Out = None,
    curve: Annotated[list[str] | None, Option(metavar="NAME", help="The curves to rank; by default all.")] = None,
    law: Annotated[list[str] | None, Option(metavar="NAME", help="The laws to rank; by default all.")] = None,
    female_share: Annotated[float | None, Option(help="Of the newborn; by default as in the records.")] = None,
    births: o.Births = None,
    study: o.StudyFlags,
    reading: o.Reading,
    sampling: o.Sampling,
) -> None:
    """From a studbook to one report: ranked fertility curves, ranked laws of mortality, and population growth."""
    from bafta_pymc.cli.cores import crew_for

    curves = curve or ["all"]
    laws = law or ["all"]
    crew = context.with_resource(crew_for(file, [*curves, *laws], sampling.cores))
    from bafta_pymc.cli import inputs, output

    records = inputs.Input(file, reading, study, births).records()
    expect_a_fit()
    from bafta_pymc.cli.life_history import report

    report(records, curves, laws, female_share, vars(sampling), output.directory(out, file), crew)
