"""R's data files: .RData, .rda and .rds."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError
from bafta_pymc.tables.binary import one_of


def is_r_data(content: bytes) -> bool:
    return content.startswith((b"RDX", b"RDA2\n", b"RDA3\n", b"X\n\0", b"A\n2\n", b"A\n3\n"))


def r_frame(content: bytes, place: str, name: str | None) -> pd.DataFrame:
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
            chosen = frames[one_of(list(frames), name, "data frame", place)]
            frame = rdata.conversion.convert(chosen, classes, default_encoding="utf8")
    except DataError:
        raise
    except Exception as error:  # the parser fails in many ways on a bad file
        raise DataError(f"{place} cannot be read as R data ({error!r}). Save it from R with write.csv.") from None
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1)).rename(columns=str)


def _data_frames(root: Any) -> dict[str, Any]:
    """The data frames of a workspace, of a named list, or of a file that holds just one."""
    if _is_data_frame(root):
        return {"": root}
    objects = _pairs(root)
    if root.info.type.name == "VEC":
        objects = dict(zip(_strings_of(root, "names"), root.value, strict=False))
    return {name: value for name, value in objects.items() if _is_data_frame(value)}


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
    zone = str(next(iter(attributes.get("tzone", ())), "")) or "UTC"
    return pd.to_datetime(_floats(seconds), unit="s", utc=True).tz_convert(zone).tz_localize(None).array


def _long_integers(bits: Any, attributes: Mapping[str, Any]) -> Any:
    """The package bit64 keeps each integer in the bytes of a float, with the least integer for NA."""
    integers = np.ascontiguousarray(bits, dtype=np.float64).view(np.int64)
    return pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)
