"""The outlines of areas, from GeoJSON."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bafta_pymc.errors import DataError, choose, listed, warn
from bafta_pymc.tables import limits
from bafta_pymc.tables.table import cell_text
from bafta_pymc.utilities.files import PathLike

Polygons = list[list[np.ndarray]]


@dataclass(frozen=True)
class Outlines:
    dim: str
    # By each label that has an outline.
    by_label: dict[Any, Polygons]
    # Those that are of no label.
    others: list[Polygons]


def read_outlines(geojson: PathLike | Any, candidates: Mapping[str, Sequence[Any]], key: str | None) -> Outlines:
    """Matched to the labels of one of the dimensions in `candidates`, by the property `key` or the one that fits."""
    place, features = _features(geojson)
    properties = [{"id": feature.get("id"), **(feature.get("properties") or {})} for feature in features]
    keys = list(dict.fromkeys(name for each in properties for name, value in each.items() if value is not None))
    keys = keys if key is None else [choose("property", key, keys)]
    are_distinct = all(len(set(map(_unpadded, values))) == len(values) for values in candidates.values())
    code = _unpadded if are_distinct else cell_text
    texts = {name: [code(each.get(name)) for each in properties] for name in keys}
    labels = {dim: {code(label): label for label in values} for dim, values in candidates.items()}
    matches = {(dim, name): len(labels[dim].keys() & set(texts[name])) for dim in labels for name in keys}
    if not any(matches.values()):
        raise DataError(
            f"{place}: no property ({listed(keys) or 'there is none'}) holds labels of {' or '.join(labels)}, such as "
            f"{listed(next(iter(labels.values()), ''), 3)}. Name the areas in it as the table does."
        )
    best = [pair for pair, count in matches.items() if count == max(matches.values())]
    dim, name = best[0]
    if rivals := [other for _, other in best if texts[other] != texts[name]]:
        raise DataError(f"{place}: {listed([name, *rivals])} could each name the areas. Choose one with key=.")
    found = Outlines(dim, {}, [])
    for text, feature in zip(texts[name], features, strict=True):
        polygons = _polygons(feature.get("geometry"), f'{place}, {name} "{text}"')
        if polygons and text in labels[dim]:
            found.by_label.setdefault(labels[dim][text], []).extend(polygons)
        elif polygons:
            found.others.append(polygons)
    if not found.by_label:
        raise DataError(f"{place}: no area has a geometry. Give each a Polygon or a MultiPolygon.")
    if lacking := [label for label in candidates[dim] if label not in found.by_label]:
        warn(
            f"{place} has no outline whose {name} is {listed(lacking)}, so the map leaves out {len(lacking):,} area(s)."
        )
    return found


def _unpadded(label: Any) -> str:
    """A spreadsheet turns the code 01001 into 1001."""
    text = cell_text(label)
    return (text.lstrip("0") or "0") if text.isdigit() else text


def _features(geojson: Any) -> tuple[str, list[Mapping[str, Any]]]:
    place, content = "The GeoJSON", getattr(geojson, "__geo_interface__", geojson)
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


def _polygons(geometry: Any, place: str) -> Polygons:
    if geometry is None:
        return []
    try:
        kind = geometry["type"]
        if kind == "GeometryCollection":
            return [polygon for part in geometry["geometries"] for polygon in _polygons(part, place)]
        nested = {"Polygon": [geometry["coordinates"]], "MultiPolygon": geometry["coordinates"]}.get(kind)
        polygons = [[np.array(ring, float)[:, [0, 1]] for ring in polygon] for polygon in nested or () if polygon]
    except DataError:
        raise
    except (KeyError, TypeError, ValueError, IndexError):
        raise DataError(f"{place}: its geometry is not made of rings of points. Export the map again.") from None
    if nested is None:
        raise DataError(f"{place}: its geometry is a {kind}, which has no area. Give a Polygon or a MultiPolygon.")
    if not all(len(ring) > 2 and np.isfinite(ring).all() for polygon in polygons for ring in polygon):
        raise DataError(f"{place}: a ring has under three points, or one that is no number. Export the map again.")
    return polygons
