"""R's data files: .RData, .rda and .rds."""

from __future__ import annotations

import codecs
import itertools
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, listed
from bafta_pymc.tables.formats.binary import one_of
from bafta_pymc.tables.headers import DAYS_IN, read_header

_DEEPEST_LIST = 5
_DIFFTIME_DAYS = {"secs": 1 / 86_400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1.0, "weeks": 7.0}


def is_r_data(content: bytes) -> bool:
    return content.startswith((b"RDX", b"RDA2\n", b"RDA3\n", b"X\n\0", b"A\n2\n", b"A\n3\n"))


def r_frame(content: bytes, place: str, name: str | None, notes: list[str]) -> pd.DataFrame:
    import rdata

    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _dates, "POSIXct": _times, "integer64": _long_integers}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about classes it does not know, such as tibbles
            parsed = rdata.parser.parse_data(content, extension=".rda" if content.startswith(b"RD") else ".rds")
            # Only the data frame is converted, since a workspace's functions and models may not be convertible.
            frames = _data_frames(parsed.object)
            if not frames:
                raise DataError(
                    f"{place} holds no data frame. In R, convert the object with as.data.frame and save it again."
                )
            chosen = frames[_chosen(list(frames), name, place)]
            encoding = _encoding(parsed.extra.encoding)
            names = _pairs(chosen.attributes)["names"]
            _without_lists(chosen, names, place, notes)
            titles = [str(title) for title in rdata.conversion.convert(names, default_encoding=encoding)]
            # The converter keeps only the last column of a name.
            for position, node in enumerate(names.value):
                node.value = str(position).encode()
            frame = rdata.conversion.convert(chosen, classes, default_encoding=encoding)
            for position, column in enumerate(chosen.value):
                key, title = frame.columns[position], titles[position]
                if "difftime" in _strings_of(column, "class"):
                    frame[key], titles[position] = _duration(frame[key], column, title, place, notes)
                elif "POSIXct" in _strings_of(column, "class") and not any(_strings_of(column, "tzone")[:1]):
                    notes.append(
                        f"{place}: {title} has no time zone, so it was read in this computer's, as R would. If the "
                        'file comes from elsewhere, dates may be a day off: set attr(x, "tzone") in R, or save Dates.'
                    )
    except DataError:
        raise
    except Exception as error:  # the parser fails in many ways on a bad file
        raise DataError(f"{place} cannot be read as R data ({error!r}). Save it from R with write.csv.") from None
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1)).set_axis(titles, axis="columns")


def _chosen(names: list[str], wanted: str | None, place: str) -> str:
    """A frame within a list also goes by its own name, and is not chosen over a single one at the top."""
    top = [name for name in names if "$" not in name]
    if wanted is None and len(top) == 1:
        return top[0]
    ending = [name for name in names if name.endswith(f"${wanted}")]
    return ending[0] if len(ending) == 1 and wanted not in names else one_of(names, wanted, "data frame", place)


def _encoding(declared: str | None) -> str:
    """The file's own encoding. R in the C locale declares ASCII, whatever bytes it holds."""
    try:
        name = codecs.lookup(declared or "utf8").name
    except LookupError:
        return "utf8"
    return "utf8" if name == "ascii" else name


def _duration(values: pd.Series, node: Any, title: str, place: str, notes: list[str]) -> tuple[np.ndarray, str]:
    """A difftime's values, and a title that gives their unit."""
    own, stated = _strings_of(node, "units")[0], read_header(title).time_unit
    unit = stated or (own[:-1] if own[:-1] in DAYS_IN else "day")
    titled = title if stated else f"{title} ({unit}s)"
    notes.append(f'{place}: {title} is a difftime in {own}, and was read in {unit}s as "{titled}".')
    return values.to_numpy(float, na_value=np.nan) * (_DIFFTIME_DAYS[own] / DAYS_IN[unit]), titled


def _data_frames(node: Any, path: str = "", depth: int = 0) -> dict[str, Any]:
    """The data frames of a workspace, of lists within lists, or of a file that holds just one."""
    if _is_data_frame(node):
        return {path: node}
    members = _pairs(node)
    if node.info.type.name == "VEC" and depth < _DEEPEST_LIST:
        names = _strings_of(node, "names") or [""] * len(node.value)
        members = {
            name or str(place): each for place, (name, each) in enumerate(zip(names, node.value, strict=False), 1)
        }
    # A frame at the top needs no path, and a fitted model's own copy of its data does not compete with it.
    if not depth and (found := {name: each for name, each in members.items() if _is_data_frame(each)}):
        lists = {name: each for name, each in members.items() if not _strings_of(each, "class")}
        return found | {
            key: frame for name, each in lists.items() for key, frame in _data_frames(each, name, 1).items()
        }
    within = (_data_frames(each, f"{path}${name}" if path else name, depth + 1) for name, each in members.items())
    return {key: frame for frames in within for key, frame in frames.items()}


def _without_lists(frame: Any, names: Any, place: str, notes: list[str]) -> None:
    """Take out the columns whose cells are no single values, such as sf's outlines."""
    shapes = [_pairs(column.attributes).get("dim") for column in frame.value]
    nested = [
        column.info.type.name == "VEC" or (shape is not None and np.prod(shape.value[1:]) > 1)
        for column, shape in zip(frame.value, shapes, strict=True)
    ]
    if any(nested):
        titles = listed(_text(name) for name in itertools.compress(names.value, nested))
        notes.append(f"{place}: {titles} holds outlines, lists or a matrix, and was left out.")
        kept = [not is_nested for is_nested in nested]
        frame.value = list(itertools.compress(frame.value, kept))
        names.value = list(itertools.compress(names.value, kept))


def _is_data_frame(node: Any) -> bool:
    return node.info.type.name == "VEC" and "data.frame" in _strings_of(node, "class")


def _pairs(node: Any) -> dict[str, Any]:
    """The members of one of R's linked lists, which hold workspaces and attributes."""
    members = {}
    while node is not None and node.info.type.name == "LIST":
        if node.tag is not None:
            members[_text((node.tag.referenced_object or node.tag).value)] = node.value[0]
        node = node.value[1]
    return members


def _strings_of(node: Any, attribute: str) -> list[str]:
    strings = _pairs(node.attributes).get(attribute)
    return [] if strings is None else [_text(each) for each in strings.value]


def _text(node: Any) -> str:
    return str((node.value or b"").decode(errors="replace"))


def _floats(values: Any) -> np.ndarray:
    numbers = np.ma.filled(np.ma.asarray(values).astype(float), np.nan)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _dates(days: Any, attributes: Mapping[str, Any]) -> Any:
    return pd.to_datetime(np.floor(_floats(days)) * 86_400, unit="s").array


def _times(seconds: Any, attributes: Mapping[str, Any]) -> Any:
    zone = str(next(iter(attributes.get("tzone", ())), "")) or "tzlocal()"
    return pd.to_datetime(_floats(seconds), unit="s", utc=True).tz_convert(zone).tz_localize(None).array


def _long_integers(bits: Any, attributes: Mapping[str, Any]) -> Any:
    """The package bit64 keeps each integer in the bytes of a float, with the least integer for NA."""
    integers = np.ascontiguousarray(bits, dtype=np.float64).view(np.int64)
    return pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)
