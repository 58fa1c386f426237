"""What the user said of a table's columns, and how to say more."""

from __future__ import annotations

import json
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bafta_pymc.tables.headers import simplified


@dataclass(frozen=True)
class Said:
    """What the user said of the columns, in `columns=`."""

    # As it was given, so that a remedy can add to it.
    pairs: Mapping[str, Any] = field(default_factory=dict)
    unused: tuple[str, ...] = ()
    # By standard name: the title, a unit of time as in "FollowUp (days)", and the codes in "status=2".
    titles: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    codes: Mapping[str, frozenset[str]] = field(default_factory=dict)

    def remedy(self, pairs: Mapping[str, str] | None = None, unused: Sequence[str] = ()) -> str:
        """The `columns=` that adds these to what the user has said already, and the command's flags for it."""
        pairs = dict(pairs or {})
        replaced = {simplified(name) for name in pairs}
        taken = {*pairs.values(), *unused}
        kept = {a: b for a, b in self.pairs.items() if simplified(a) not in replaced and not {a, b} & taken}
        set_aside = [*(title for title in self.unused if title not in taken), *unused]
        whole = kept | pairs | ({"unused": set_aside} if set_aside else {})
        flags = [*(kept | pairs).items(), *(("unused", title) for title in set_aside)]
        command = " ".join(f"--column {shlex.quote(f'{name}={title}')}" for name, title in flags)
        return f"columns={json.dumps(whole, ensure_ascii=False)} ({command})"
