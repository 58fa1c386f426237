"""A checked table of events and exposure. Nothing here imports PyMC."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from bafta_pymc.cells.cohorts import bounds_of
from bafta_pymc.cells.data import CellData
from bafta_pymc.cells.declarations import Fixed
from bafta_pymc.cells.grid import POPULATION
from bafta_pymc.cells.links import Log
from bafta_pymc.cells.observed import Array, Observed
from bafta_pymc.cells.reading import CellOptions, People, read_grid
from bafta_pymc.cells.terms import Defaults, Terms
from bafta_pymc.errors import DataError
from bafta_pymc.incidence import withheld
from bafta_pymc.incidence.sharing import drop_totals_of_events, shared_dimensions
from bafta_pymc.tables.columns.dimensions import is_age
from bafta_pymc.tables.columns.spare import Others
from bafta_pymc.tables.reading import Source, open_matched
from bafta_pymc.tables.table import Names
from bafta_pymc.tables.values import outliers, units
from bafta_pymc.utilities.lazy import deferred

if TYPE_CHECKING:
    import pytensor.tensor as pt

    from bafta_pymc.blocks import counts
else:  # checking a table does not wait for PyMC
    counts, pt = deferred("bafta_pymc.blocks.counts"), deferred("pytensor.tensor")

COLUMNS: Names = {
    "events": ("deaths", "births", "cases", "injuries", "nOffspring", "observed"),
    "exposure": ("person years", "years at risk", "population", "popn", "pop", "expected", "nParents"),
}
# The one source's name, and that of its table in a saved fit.
EVENTS = "events"
# The default intercept is centred on the log of the crude rate, so that it follows the exposure's units.
_DEFAULTS = Defaults(intercept=Fixed(2.0), are_smooth=True)


class PoissonSource(Observed):
    columns: ClassVar[Names] = COLUMNS

    @property
    def divisor(self) -> np.ndarray:
        return self.size

    @property
    def has_whole_values(self) -> bool:
        return not (self.value % 1).any()

    @staticmethod
    def logp(p: Array, value: Array, size: Array, unit: Array, bias: Array, noise: Array) -> Array:
        return counts.poisson_logp(value, pt.log(p) + pt.log(size))

    @staticmethod
    def draw(p: Array, size: Array, unit: Array, bias: Array, noise: Array, rng: np.random.Generator) -> np.ndarray:
        return counts.draw_poisson(rng, p * size)

    def variance_of_direct(self, p: np.ndarray) -> np.ndarray:
        return np.asarray(p / self.size)

    def clipped_direct(self) -> np.ndarray:
        return np.asarray((self.value + 0.5) / self.size)


class WithheldSource(PoissonSource):
    """Some of its counts are the least of a range. Its `unit` is how much more each may be."""

    @property
    def logp(self) -> Any:  # type: ignore[override]
        return _logp_up_to(int(max(self.spec["withheld"][1] - self.spec["withheld"][0], self.unit.max())))

    @property
    def direct(self) -> np.ndarray:
        return np.asarray((self.value + self.unit / 2) / self.size)

    def draw(  # type: ignore[override]
        self, p: Array, size: Array, unit: Array, bias: Array, noise: Array, rng: np.random.Generator
    ) -> np.ndarray:
        return counts.as_published(counts.draw_poisson(rng, p * size), *self.spec["withheld"])

    def with_values(self, values: np.ndarray) -> pd.DataFrame:
        least, most = self.spec["withheld"]
        return self.rows.assign(events=values, withheld=(values == least) * (most - least))

    def clipped_direct(self) -> np.ndarray:
        return np.asarray(self.direct + 0.5 / self.size)


@functools.cache
def _logp_up_to(widest: int) -> Any:
    def logp(p: Array, value: Array, size: Array, width: Array, bias: Array, noise: Array) -> Array:
        return counts.log_chance_within(value, width, pt.log(p) + pt.log(size), widest)

    return logp


class IncidenceData(CellData):
    """Its population is the exposure, which is zero where it is unknown."""

    link = Log()
    data_models: ClassVar[Mapping[str, type[Observed]]] = {"poisson": PoissonSource, "withheld": WithheldSource}
    quantity = "rate"

    def observed(self, name: str, rows: pd.DataFrame) -> Observed:
        source = super().observed(name, rows)
        return replace(source, unit=rows["withheld"].to_numpy(float)) if isinstance(source, WithheldSource) else source

    @property
    def rows(self) -> pd.DataFrame:
        return self.tables[EVENTS]

    @rows.setter
    def rows(self, rows: pd.DataFrame) -> None:
        self.tables[EVENTS] = rows
        vars(self).pop("sources", None)


def prepare(
    table: Source,
    *,
    events: str | None = None,
    exposure: str | None = None,
    dimensions: Sequence[str] | None = None,
    time: str | None = None,
    terms: Terms = None,
    covariates: str | Sequence[str] | None = None,
    random_effects: str | Sequence[str] | None = None,
    cell_noise: bool = True,
    sigma_scale: float = 1.0,
    forecast: Sequence[Any] | None = None,
    shared_exposure: str | Sequence[str] | None = None,
    suppressed: Sequence[int] | None = None,
    columns: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
) -> IncidenceData:
    """Check the arguments of `bp.incidence.fit`."""
    named = {name: title for name, title in {"events": events, "exposure": exposure}.items() if title is not None}
    checked = open_matched(table, COLUMNS, {**(columns or {}), **named}, sheet)
    checked.require(*COLUMNS)
    if checked.found["events"] == checked.found["exposure"]:
        raise DataError(f'{checked.place}: events and exposure are both "{checked.found["events"]}". Name two columns.')
    ranges = withheld.take_out(checked, suppressed)
    drop_totals_of_events(checked, shared_exposure)
    options = CellOptions(dimensions, time, terms, covariates, cell_noise, sigma_scale, forecast, random_effects)
    data, _ = read_grid(IncidenceData, People(checked, list(COLUMNS)), options, _DEFAULTS)
    # The table's own rows come before any for forecasts.
    rows = data.tables[POPULATION].iloc[: len(checked)].set_axis(checked.frame.index)
    at_risk = rows["count"].to_numpy()
    seen = units.events(checked, "events", "exposure", at_risk, whole=False)
    widths = np.zeros(len(seen))
    if ranges is None:
        withheld.remark_on_blanks(checked, seen, at_risk)
    else:
        periods = rows[data.spec.time] if data.spec.time else np.zeros(len(rows))
        seen, widths = withheld.put_back(checked, ranges, seen, periods, suppressed is not None)
    remedy = f"but {checked.found['exposure']} is zero or missing there. Correct one of the two, or remove the row"
    checked.fault((seen > 0) & (at_risk == 0), "events", remedy)
    checked.raise_faults()
    used = (at_risk > 0) & ~np.isnan(seen)
    if not used.any():
        raise DataError(f"{checked.place} has no row with both a count of events and some exposure. Fill them in.")
    if not used.all():
        checked.note(
            f"{checked.where(~used)}: {(~used).sum():,} row(s) have no count or no exposure. "
            "Their rates were estimated from the other rows."
        )
    data.spec.sources[EVENTS] = {"kind": "poisson", "dims": data.dims, "scale": "rate"}
    data.tables[EVENTS] = rows[data.dims].assign(events=seen, exposure=at_risk)[used]
    if widths[used].any():
        usual = [float(seen[widths.argmax()]), float((seen + widths)[widths.argmax()])]
        data.spec.sources[EVENTS] |= {"kind": "withheld", "withheld": usual}
        data.tables[EVENTS] = data.tables[EVENTS].assign(withheld=widths[used])
    seen = seen + widths / 2
    data.spec.shared_exposure = shared_dimensions(data, shared_exposure, checked)
    if not isinstance(terms, Mapping) or terms.get("intercept") is None:
        data.centre_on(float(np.log((seen[used].sum() + 0.5) / at_risk[used].sum())))
    odd = outliers.unlike_their_levels(seen, at_risk * used, list(data.codes_of(rows, data.dims).values()))
    for age in filter(is_age, data.dims):  # infants die far more often than children do
        odd &= (rows[age] != data.spec.labels[age][0]).to_numpy() | (bounds_of(data.spec.labels[age])[0][0] != 0)
    outliers.remark_on_rates(checked, seen, at_risk * used, "the rate", odd)
    data.others = Others.of(checked)
    data.notes = list(dict.fromkeys(checked.notes))
    return data
