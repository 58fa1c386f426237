"""Which priors a model has, as they were noted while it was built."""

from __future__ import annotations

import contextlib
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import pymc as pm

from bafta_pymc.errors import unknown_name


@dataclass(frozen=True)
class Use:
    words: str
    # Where it is listed: the prefix of its part of the model, and its place there.
    place: tuple[str, int] = ("", -1)
    # For the user.
    note: str = ""
    # Of a default prior on covariates' effects, which is normal around zero.
    effect_sds: Any = None


@dataclass
class PriorsUsed:
    """By the name of each parameter, in the order of a summary."""

    uses: dict[str, Use] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return list(self.uses)

    @property
    def words(self) -> dict[str, str]:
        return {name: use.words for name, use in self.uses.items()}

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(use.note for use in self.uses.values() if use.note))

    def add(self, name: str, use: Use) -> None:
        self.uses = dict(sorted((self.uses | {name: use}).items(), key=lambda item: item[1].place))

    def check_has(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self.uses:
                raise unknown_name("parameter", name, self.uses)


_BY_MODEL: weakref.WeakKeyDictionary[Any, PriorsUsed] = weakref.WeakKeyDictionary()


def used_by(model: pm.Model | None = None) -> PriorsUsed:
    """By default, by the model in context."""
    return _BY_MODEL.setdefault(pm.modelcontext(model).root, PriorsUsed())


@contextlib.contextmanager
def used_apart() -> Iterator[PriorsUsed]:
    """Those that the model in context gains within this."""
    whole = used_by()
    before = whole.uses
    whole.uses = {}
    own = PriorsUsed()
    try:
        yield own
    finally:
        own.uses = whole.uses
        whole.uses = before | whole.uses
