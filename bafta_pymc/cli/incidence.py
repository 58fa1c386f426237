"""`bafta incidence`. It imports the library when it runs, so that --help is instant."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from bafta_pymc.cli import options as o
from bafta_pymc.errors import DataError, quiet


@o.with_groups_of_flags
def incidence(
    file: Annotated[
        Path, Argument(metavar="FILE", help="A table of events and exposure; or a TOML spec that also gives priors.")
    ],
    *,
    out: o.Out = None,
    events: Annotated[str | None, Option(metavar="COLUMN", help="The counts of events.")] = None,
    exposure: Annotated[str | None, Option(metavar="COLUMN", help="The person-years, or the expected counts.")] = None,
    dimension: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="One that makes the cells; by default all. Repeatable.")
    ] = None,
    time: Annotated[str | None, Option(metavar="COLUMN", help="The dimension that trends run along.")] = None,
    term: Annotated[
        list[str] | None, Option(help="Such as age or age:year; by default all, up to pairs. Repeatable.")
    ] = None,
    covariate: o.Covariate = None,
    cell_noise: Annotated[bool | None, Option(help="Whether a cell may depart from the sum of the terms.")] = None,
    forecast: Annotated[list[str] | None, Option(metavar="PERIOD", help="A period to add. Repeatable.")] = None,
    geojson: Annotated[Path | None, Option("--map", metavar="FILE", help="The areas as GeoJSON, for a map.")] = None,
    reading: o.Reading,
    sampling: o.Sampling,
) -> None:
    """Estimate and forecast rates of deaths, births or disease by age, place and time."""
    from bafta_pymc.cells.outlines import read_outlines
    from bafta_pymc.cli import inputs, output, spec
    from bafta_pymc.reports.plots import png
    from bafta_pymc.utilities.files import write_atomically

    flags: dict[str, Any] = {"events": events, "exposure": exposure, "dimensions": dimension, "time": time}
    flags |= {"terms": term, "covariates": covariate, "cell_noise": cell_noise, "forecast": forecast}
    if file.suffix.lower() != ".toml":
        table = inputs.Input(file, reading).opened("incidence", filter(None, (events, exposure)))
        model: dict[str, Any] = {"columns": inputs.pairs(reading.column)}
    elif reading != o.Reading():
        raise DataError(f"{file.name} is a spec, so give the reading options in it, beside its file.")
    else:
        table, model = spec.read(file, "incidence")
    model |= {name: value for name, value in flags.items() if value is not None}
    if geojson:  # a fault in the map should not wait for the fit
        with quiet():
            read_outlines(geojson, inputs.prepare("incidence", table, **model).possible_areas(None), None)
    folder = output.directory(out, file)
    fit = output.fit_and_write("incidence", table, model | vars(sampling), folder)
    if geojson:
        write_atomically(folder / "incidence_map.png", png(fit.map(geojson)))
