"""Whether fits predict the same thing, so that their scores can be set side by side."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import numpy as np

from bafta_pymc.errors import DataError, listed, warn
from bafta_pymc.results.analysis import Analysis
from bafta_pymc.results.fit import Fit, analysis_of
from bafta_pymc.results.pointwise import Scored

_GIVEN = {"entry": "ages at entry", "died": "censoring", "width": "precision of the ages at death (width=)"}


def comparable(fits: Mapping[str, Fit], source: str | None = None) -> dict[str, np.ndarray]:
    """For each fit, the places of the rows that are scored. Raises `DataError` with the reason if they differ."""
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise DataError('compare takes fits by name, such as {"gamma": fit, "beta": other}.')
    analyses: dict[str, Analysis] = {name: analysis_of(fit) for name, fit in fits.items()}
    places = {name: _rows_of(name, analysis, source) for name, analysis in analyses.items()}
    scored = {name: analysis.scored_values() for name, analysis in analyses.items() if source is None}
    for (first, one), (second, other) in itertools.combinations(analyses.items(), 2):
        if source is None:
            reason = _difference(scored[first], scored[second]) or _within_a_family(one, other)
        else:
            reason = _unlike(one.observations()[places[first]], other.observations()[places[second]])
        if reason:
            raise DataError(f'"{first}" and "{second}" cannot be compared: {reason}')
        if made := set(one.made_from_outcome()) ^ set(other.made_from_outcome()):
            raise DataError(
                f'"{first}" and "{second}" cannot be compared: {listed(made)} is worked out from the offspring, so a '
                "fit that has it has seen the rows that it is to predict. Judge it by its effect's interval, or give "
                "it to both."
            )
    unknown = [name for name, each in scored.items() if each.is_density is None]
    if 0 < len(unknown) < len(scored):
        warn(
            f"Nothing shows whether {listed(unknown)} scores a density or a probability, and the two cannot be "
            'compared. If it has a pm.CustomDist of counts, give that dtype="int64".'
        )
    if len(sizes := {len(rows): name for name, rows in places.items()}) > 1:
        terms = listed([f"{name} has {size:,} terms" for size, name in sizes.items()])
        raise DataError(f"The fits group their observations differently: {terms}. Give each row one term in both.")
    return places


def _rows_of(name: str, analysis: Analysis, source: str | None) -> np.ndarray:
    count = len(analysis.terms(analysis.unit("row")).labels)
    if source is None:
        return np.arange(count)
    sources = analysis.scored_rows().get("source")
    if sources is None or source not in set(sources):
        known = "none" if sources is None else listed(sources.unique())
        raise DataError(f'"{name}" has no source "{source}"; it has {known}. Name one that all the fits have.')
    return np.flatnonzero(sources == source)


def _difference(one: Scored, other: Scored) -> str:
    if reason := _unlike(one.values, other.values):
        return reason
    for name, words in _GIVEN.items():
        if name in one.given and name in other.given and _unlike(one.given[name], other.given[name]):
            return f"they were fitted to different observations, which differ in their {words}. Give both the same."
    if _unlike(*(each.given.get("ceiling", np.full(len(one.values), np.inf)) for each in (one, other))):
        return "their observations are truncated at other upper bounds. Give both the same."
    if None not in (one.is_density, other.is_density) and one.is_density != other.is_density:
        return (
            "one scores a density and the other a probability, which are in different units. "
            "Give both a distribution of counts, or both a continuous one."
        )
    totals = [each.given.get("trials", each.given.get("exposure")) for each in (one, other)]
    if totals[0] is None or totals[1] is None or not _unlike(totals[0], totals[1]):
        return ""
    # An exposure of 1 may only mean that the model has put it in the rate.
    is_in_the_rate = any((each.given.get("exposure", np.zeros(1)) == 1).all() for each in (one, other))
    if is_in_the_rate and not any("trials" in each.given for each in (one, other)):
        return ""
    return "they were fitted to different observations, which are out of other trials or exposure. Give both the same."


def _within_a_family(one: Analysis, other: Analysis) -> str:
    """Fits of one family also share the ages, the parents and the like."""
    is_alike = one.family == other.family and one.family != "model"
    return _unlike(one.observations(), other.observations()) if is_alike else ""


def _unlike(one: np.ndarray, other: np.ndarray) -> str:
    if one.shape == other.shape and np.allclose(one, other, rtol=1e-9, atol=0, equal_nan=True):
        return ""
    sizes = f" ({len(one):,} rows and {len(other):,})" * (len(one) != len(other))
    return (
        f"they were fitted to different observations{sizes}. Fit both to the same rows, in the order of a built-in "
        "fit's .table. bp.fit_model's observed= picks variables, and source= here picks a source that both have."
    )
