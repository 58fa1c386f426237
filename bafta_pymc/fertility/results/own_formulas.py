"""A file cannot hold a user's curve or likelihood. It holds their values, which also identify a registered one."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from bafta_pymc.blocks.numeric import Arrays, over_draws
from bafta_pymc.errors import DataError
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.fertility.catalogue.curves import BUILT_IN
from bafta_pymc.fertility.catalogue.likelihood import Formulas, Likelihood
from bafta_pymc.fertility.catalogue.likelihoods import built_in_likelihoods
from bafta_pymc.fertility.catalogue.origins import with_free_origin
from bafta_pymc.fertility.catalogue.thresholds import with_breaks
from bafta_pymc.fertility.core.data import FertilityData, FertilitySpec
from bafta_pymc.fertility.core.design import Design
from bafta_pymc.fertility.core.rate import RateForm, grid_x, log_rate
from bafta_pymc.fertility.core.terms import of_part, terms_of
from bafta_pymc.results.record import Record
from bafta_pymc.sampling.records import Draws, flat
from bafta_pymc.utilities import registries


class LostLikelihood(Formulas):
    """In the place of one that this process does not know, or knows as something else."""

    def __init__(self, name: str) -> None:
        def refuse() -> Any:
            raise DataError(f'This needs the formula of the likelihood "{name}". Register it, then load the fit again.')

        super().__init__(Likelihood(name, refuse, refuse))


def as_fitted(curve: Curve, spec: FertilitySpec) -> Curve:
    """With any breaks fixed, and any origin set free."""
    curve = with_breaks(curve, [age - spec.origin for age in spec.breaks])
    return with_free_origin(curve, spec.lead) if spec.has_free_origin else curve


def curve_of(record: Record, data: FertilityData) -> Curve | None:
    if "curve" in record.formulas:
        return record.formulas["curve"]  # type: ignore[no-any-return]
    # A file holds the values of a user's formula, and so tells it from a built-in one of the same name.
    name = record.options["curve"]
    curve = registries.registered("curve").get(name) if "curve" in record.stored else BUILT_IN.get(name)
    if curve is None or curve.is_built_in:
        return curve and as_fitted(curve, data.spec)
    curve = as_fitted(curve.frozen(), data.spec)
    one = _first_draw(record)
    saved = record.stored["curve"]["log_fertility"][0, 0]
    return curve if set(curve.names) <= set(one) and np.allclose(_grid(one, data, curve), saved, 1e-4, 1e-4) else None


def likelihood_of(record: Record, spec: FertilitySpec) -> Formulas:
    """By its name alone, where the fit came from a file."""
    known = registries.registered("likelihood") if "terms" in record.stored else built_in_likelihoods(spec.data_type)
    if "factory" in record.options:
        known = registries.registered("likelihood") | built_in_likelihoods(spec.data_type)
    found = record.formulas.get("likelihood") or known.get(spec.likelihood)
    if found is None or not (found.is_built_in or set(found.parameters) <= set(record.draws.posterior)):
        return LostLikelihood(spec.likelihood)
    return Formulas.of(found if "likelihood" in record.formulas else found.frozen()).with_link(spec.link)


def confirmed_likelihood(record: Record, data: FertilityData, curve: Curve | None, stored_values: Arrays) -> Formulas:
    """`data`'s likelihood, unless it fails to give the saved terms."""
    if "terms" not in record.stored or "factory" in record.options or isinstance(data.likelihood, LostLikelihood):
        return data.likelihood
    terms = terms_of(data, curve).log_likelihood("row")
    units, back = np.unique(terms.units_in(0), return_inverse=True)
    found = terms.evaluate(_first_draw(record) | {name: values[:1] for name, values in stored_values.items()}, units)[
        0, back
    ]
    tolerance = 1e-6 if curve else 0.05
    same = np.allclose(found, record.stored["terms"]["by_row"][0, 0, : len(back)], tolerance, tolerance)
    return data.likelihood if same else LostLikelihood(data.spec.likelihood)


def curve_grids(draws: Draws, data: FertilityData, curve: Curve) -> dict[str, xr.Dataset]:
    groups = {}
    for name, posterior in {"curve": draws.posterior, "curve_at_mode": draws.mode}.items():
        if posterior is not None:
            shape = (posterior.sizes["chain"], posterior.sizes["draw"], -1)
            groups[name] = xr.Dataset()
            for prefix in data.kind.modelling().parts(data):
                values = _grid(of_part(flat(posterior), prefix), data, curve).reshape(shape)
                groups[name][f"{prefix}log_fertility"] = ("chain", "draw", "grid"), values.astype("float32")
    return groups


def _first_draw(record: Record) -> dict[str, np.ndarray]:
    return flat(record.draws.posterior.isel(chain=[0], draw=[0]))


def _grid(draws: Arrays, data: FertilityData, curve: Curve) -> np.ndarray:
    spec = data.spec
    x = grid_x(data.spec.span)
    count = max(len(data.spec.groups), 1)
    design = Design(
        np.tile(x, count), spec.span, spec.first, np.repeat(np.arange(count), len(x)) if spec.group else None
    )
    values = over_draws(log_rate, {name: draws[name] for name in curve.names}, design, RateForm(curve, data.likelihood))
    return np.asarray(np.clip(np.nan_to_num(values, nan=-800.0), -800.0, 800.0))
