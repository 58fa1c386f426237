"""Write files so that no failure damages what was there, and no label becomes a formula."""

from __future__ import annotations

import contextlib
import hashlib
import os
import re
import secrets
import stat
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]
# Windows keeps these names for devices.
_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


def write_atomically(path: PathLike, content: bytes | memoryview) -> Path:
    """After a crash or a full disk, `path` holds all of the old content or all of the new."""
    path = Path(path).expanduser()
    target = path.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        with open(draft, "xb") as file:
            # Before any content is there, so that a private file is never readable by others.
            with contextlib.suppress(FileNotFoundError):
                os.chmod(draft, stat.S_IMODE(target.stat().st_mode))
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
    """A label as part of a file's name. One that is not plain text gets a digest, so that no two collide."""
    is_plain = isinstance(label, str) and re.fullmatch(r"[\w-]{1,80}", label) and not _DEVICE.fullmatch(label)
    return str(label) if is_plain else _with_digest(label)


def file_names(labels: Iterable[Hashable]) -> dict[Hashable, str]:
    """The same for a set of labels, which stay apart on a disk that ignores letter case and accents' encoding."""
    # A whole number is plain too, as long as no other label is spelt like it.
    names = {label: file_name(str(label) if isinstance(label, Integral) else label) for label in labels}
    counts = Counter(map(_folded, names.values()))
    return {label: name if counts[_folded(name)] == 1 else _with_digest(label) for label, name in names.items()}


def _with_digest(label: object) -> str:
    text = "_".join(map(str, label)) if isinstance(label, tuple) else str(label)
    return re.sub(r"[^\w-]+", "_", text)[:60] + "-" + hashlib.sha256(repr(label).encode()).hexdigest()[:12]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()
