"""The outlines of areas, from GeoJSON."""

from __future__ import annotations

import json
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.errors import ShapelyError
from shapely.geometry import shape

from bafta_pymc.errors import DataError, choose, listed
from bafta_pymc.tables import limits
from bafta_pymc.tables.headers import simplified
from bafta_pymc.tables.table import cell_text
from bafta_pymc.utilities.files import PathLike


@dataclass(frozen=True)
class Outlines:
    dim: str
    # By each label that has an outline.
    by_label: dict[Any, shapely.MultiPolygon]
    # Those that are of no label.
    others: list[shapely.MultiPolygon]
    notes: list[str]


def is_a_map(source: Any) -> bool:
    if isinstance(source, str | os.PathLike):
        return Path(source).suffix.lower() in (".geojson", ".json")
    return hasattr(source, "__geo_interface__") or (isinstance(source, Mapping) and "features" in source)


def read_outlines(geojson: PathLike | Any, candidates: Mapping[str, Sequence[Any]], key: str | None) -> Outlines:
    """Matched to the labels of one of the dimensions in `candidates`, by the property `key` or the one that fits."""
    place, features = _features(geojson)
    shapes = [_polygons(each.get("geometry"), f"{place}, feature {n}") for n, each in enumerate(features, 1)]
    if not any(shapes):
        raise DataError(f"{place} has no polygon, so it shows no area. Give each a Polygon or a MultiPolygon.")
    properties = [{"id": feature.get("id"), **(feature.get("properties") or {})} for feature in features]
    code = code_for(candidates.values())
    keys = list(dict.fromkeys(name for each in properties for name, value in each.items() if value is not None))
    texts = {name: [code(each.get(name)) for each in properties] for name in keys}
    labels = {dim: {code(label): label for label in values} for dim, values in candidates.items()}
    of_areas = [each for each, polygons in zip(properties, shapes, strict=True) if polygons]
    counting = [name for name in keys if key is None and _counts_rows([each.get(name) for each in of_areas])]
    dim, name = _join(place, labels, texts if key is None else {key: texts[choose("property", key, keys)]}, counting)
    parts = defaultdict[Any, list[Any]](list)
    others = []
    for text, polygons in zip(texts[choose("property", name, keys)], shapes, strict=True):
        if polygons and text in labels[dim]:
            parts[labels[dim][text]] += polygons
        elif polygons:
            others.append(shapely.MultiPolygon(polygons))
    notes = [f'{place} was joined to {dim} by its property "{name}". For another, give key=.'] * (key is None)
    if lacking := [label for label in candidates[dim] if label not in parts]:
        notes.append(
            f"{place} has no outline whose {name} is {listed(lacking)}, so it leaves out {len(lacking):,} area(s)."
        )
    return Outlines(dim, {label: shapely.MultiPolygon(each) for label, each in parts.items()}, others, notes)


def touching(outlines: Outlines) -> list[tuple[Any, Any]]:
    """The pairs of areas that share a border or a corner, allowing for the rounding of coordinates."""
    labels, shapes = list(outlines.by_label), list(outlines.by_label.values())
    slack = 1e-4 * float(np.median(np.sqrt(shapely.area(shapes))))
    pairs = shapely.STRtree(shapes).query(shapes, predicate="dwithin", distance=slack).T
    return [(labels[first], labels[second]) for first, second in pairs if first < second]


def code_for(sets_of_labels: Iterable[Sequence[Any]]) -> Callable[[Any], str]:
    """How labels are written for matching: without leading zeros, unless that would merge some."""
    are_distinct = all(len(set(map(_unpadded, values))) == len(values) for values in sets_of_labels)
    return _unpadded if are_distinct else cell_text


def _join(
    place: str, labels: Mapping[str, Mapping[str, Any]], texts: Mapping[str, list[str]], counting: list[str]
) -> tuple[str, str]:
    """The dimension and the property. One with the dimension's title comes first, and then the one that fits most."""
    matches = {(dim, name): len(labels[dim].keys() & set(texts[name])) for dim in labels for name in texts}
    matches = {pair: count for pair, count in matches.items() if count}
    if not matches:
        raise DataError(
            f"{place}: no property ({listed(texts) or 'there is none'}) holds labels of {' or '.join(labels)}, such as "
            f"{listed(next(iter(labels.values()), ''), 3)}. Name the areas in it as the table does."
        )
    named = {pair: count for pair, count in matches.items() if simplified(pair[0]) == simplified(pair[1])}
    telling = {pair: count for pair, count in matches.items() if pair[1] not in counting}
    if not (chosen := named or telling) or (not named and max(telling.values()) < max(matches.values()) / 2):
        name = max(matches, key=matches.__getitem__)[1]
        raise DataError(
            f'{place}: only "{name}" fits the labels, and it merely counts the features. If that is how the table '
            f'numbers its areas, give key="{name}".'
        )
    best = [pair for pair, count in chosen.items() if count == max(chosen.values())]
    if rivals := [other for _, other in best if texts[other] != texts[best[0][1]]]:
        raise DataError(f"{place}: {listed([best[0][1], *rivals])} could each name the areas. Choose one with key=.")
    return best[0]


def _counts_rows(values: list[Any]) -> bool:
    """Whether they count upwards from the first feature, but for a few that were deleted."""
    texts = list(map(cell_text, values))
    if not all(text.isdigit() and text == _unpadded(text) for text in texts):
        return False
    return bool((np.diff(numbers := list(map(int, texts))) > 0).all() and numbers[-1] <= 1.2 * len(texts) + 1)


def _unpadded(label: Any) -> str:
    """A spreadsheet turns the code 01001 into 1001."""
    text = cell_text(label)
    return (text.lstrip("0") or "0") if text.isdigit() else text


def _features(geojson: Any) -> tuple[str, list[Mapping[str, Any]]]:
    place = "The GeoJSON"
    content = getattr(geojson, "__geo_interface__", geojson)
    if isinstance(geojson, str | os.PathLike):
        path = Path(geojson).expanduser()
        place = path.name
        try:
            limits.check(place, "bytes", path.stat().st_size, limits.FILE_BYTES, "Simplify its outlines.")
            content = json.loads(path.read_bytes())
        except OSError as error:
            raise DataError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
        except (ValueError, RecursionError) as error:
            raise DataError(f"{place} is not GeoJSON ({error}). Export the map in that format.") from None
    features = content.get("features") if isinstance(content, Mapping) else None
    if not isinstance(features, list | tuple) or not all(
        isinstance(each, Mapping) and isinstance(each.get("properties") or {}, Mapping) for each in features
    ):
        raise DataError(f"{place} is no FeatureCollection. Give one, with a feature for each area.")
    return place, list(features)


def _polygons(geometry: Any, place: str) -> list[shapely.Polygon]:
    """Points and lines are passed over."""
    try:
        parts = [] if geometry is None else [shapely.force_2d(shape(geometry))]
    except (ShapelyError, AttributeError, KeyError, TypeError, ValueError, IndexError):
        raise DataError(f"{place}: its geometry is not made of rings of points. Export the map again.") from None
    while any(hasattr(part, "geoms") for part in parts):
        parts = list(shapely.get_parts(parts))
    if parts and not np.isfinite(shapely.get_coordinates(parts)).all():
        raise DataError(f"{place}: its geometry has a point that is no number. Export the map again.")
    return [part for part in parts if isinstance(part, shapely.Polygon) and not part.is_empty]
