"""Write files so that no failure damages what was there, and no label becomes a formula."""

from __future__ import annotations

import os
import re
import secrets
import zlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]


def write_atomically(path: PathLike, content: bytes | memoryview) -> Path:
    """After a crash or a full disk, `path` holds all of the old content or all of the new."""
    path = Path(path).expanduser()
    target = path.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        with open(draft, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, f"{error.strerror}; nothing was changed", str(path)) from error
    finally:
        draft.unlink(missing_ok=True)
    return path


def write_csv(path: PathLike, table: pd.DataFrame, index: str | None = None) -> Path:
    """`index` names the column for an unnamed index; without either, the index is left out."""
    if index or any(table.index.names):
        table = (table if any(table.index.names) else table.rename_axis(index)).reset_index(allow_duplicates=True)
    table = table.map(_as_text).rename(columns=_as_text)
    # The byte-order mark is what tells Excel that accented labels are UTF-8.
    text = table.to_csv(index=False)
    return write_atomically(path, text.encode("ascii" if text.isascii() else "utf-8-sig"))


def _as_text(value: Any) -> Any:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n"))
    return f"'{value}" if is_formula else value


def file_name(label: object) -> str:
    """A label as part of a file's name. One that is not plain gets a digest, so that no two collide."""
    text = "_".join(map(str, label)) if isinstance(label, tuple) else str(label)
    plain = re.sub(r"[^\w-]+", "_", text)[:80]
    return text if plain == text and text else f"{plain}-{zlib.crc32(text.encode()):08x}"
