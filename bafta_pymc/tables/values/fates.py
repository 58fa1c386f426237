"""Columns that say whether an individual died, in whatever words or codes."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np

from bafta_pymc.errors import listed
from bafta_pymc.tables import numbers
from bafta_pymc.tables.headers import simplified
from bafta_pymc.tables.table import Table

_DEAD = re.compile(
    r"d|(?:found )?dead(?: .*)?|death|died(?: .*)?|deceased|killed"
    r"|culled|euthan\w+|predated|still ?born|sacrificed|event"
)
_LIVING = re.compile(
    r"[ac]|(?:still )?alive|living|live|surviv\w+|censored|lost(?: .*)?|ltf|emigrated|transfer(?:red)?(?: .*)?|released"
    r"|sold|shipped|exported|loaned|escaped|departed|moved|withdrawn|withdrew"
)
_YES = {"1", "1.0", "yes", "y", "true", "t"}
_NO = {"0", "0.0", "no", "n", "false", "f"}
# Titles that say what a 1 means, and those that only suggest that the column is about deaths.
_PLAIN_TITLES = {"died": "Died", "dead": "Died", "death": "Died", "alive": "Alive", "censored": "Alive"}
_VAGUE_TITLES = ("event", "status", "fate")
_ROLES = ("Died", "DepartType", "Alive")
_UNKNOWN = -1.0
_MOST_WORDS = 20
# The living outlive the oldest death by this factor only by a rare chance, once there are so many deaths.
_FAR_OLDER, _LEAST_DEATHS = 1.5, 10


def role_of(table: Table) -> str | None:
    """The standard column that says who died, if there is one. The user's own choice comes first."""
    return next((name for among in (table.said.titles, table) for name in _ROLES if name in among), None)


def candidates(table: Table, reserved: Iterable[str] = ()) -> list[str]:
    """The spare columns that speak of death by their titles or their words, the plainest first."""
    order = [*_PLAIN_TITLES, *_VAGUE_TITLES]
    spare = [title for title in table.spare if title not in reserved and len(_cells(table, title)) < _MOST_WORDS]
    titled = sorted((t for t in spare if simplified(t) in order), key=lambda title: order.index(simplified(title)))
    worded = [title for title in spare if title not in titled and has_words(table, title)]
    return sorted([*titled, *worded], key=lambda title: not is_plain(table, title))


def role_by_title(title: str) -> str:
    return _PLAIN_TITLES.get(simplified(title), "Died")


def is_plain(table: Table, title: str) -> bool:
    """Whether a column can only be about death."""
    return simplified(title) in _PLAIN_TITLES or has_words(table, title)


def has_words(table: Table, title: str) -> bool:
    """Whether it is a column of a few words, such as "dead" and "alive". A lone D may as well be a site."""
    cells = _cells(table, title)
    has_both = any(map(_LIVING.fullmatch, cells)) or len(cells) == 1
    return len(cells) < _MOST_WORDS and has_both and any(_DEAD.fullmatch(cell) and len(cell) > 1 for cell in cells)


def are_flags(table: Table, title: str) -> bool:
    """Whether a column says only whether, and not when."""
    cells = _cells(table, title)
    if any(re.match(r"\d\d|\d[-/.]\d+[-/.]", cell) for cell in cells):
        return False
    are_known = all(cell in _YES | _NO or _LIVING.fullmatch(cell) for cell in cells)
    return bool(cells) and (are_known or cells == {"1", "2"} or any(map(_DEAD.fullmatch, cells)))


def died(table: Table, name: str, *, blank: bool = False) -> np.ndarray:
    """1 for the dead, 0 for the others, and NaN for a gap. Yes means alive in a column that is titled so."""
    title = table.found[name]
    flags = flags_in(table, title, name)
    if name not in table.said.codes and _is_coded_as_in_r(table, title, name):
        table.note(
            f'{table.place}: "{title}" holds 1 and 2, so as in R, 2 was taken as a death. '
            f"If 1 is, give {table.remedy({'Died': f'{title}=1'})}."
        )
    cells = sorted(_cells(table, title))
    if cells == ["1"] and simplified(title) in _VAGUE_TITLES:
        table.note(
            f'{table.place}: "{title}" is 1 in every row, which was taken as a death. In R\'s coding it is none.'
        )
    if (flags == _UNKNOWN).any():
        plain = ",".join(filter(_DEAD.fullmatch, cells))
        codes = [plain] if plain else [cell for cell in cells[::-1] if cell not in _NO][:4]
        readings = {f"only {code} means dead": f"{title}={code}" for code in codes}
        readings |= {f'"{other}" says who died': other for other in candidates(table)[:2]}
        remedy = " ".join(f"If {what}, give {table.remedy({'Died': said})}." for what, said in readings.items())
        remedy += " Several codes take commas between them"
        problem = f"but it must be 1 or 0, or dead or alive. It holds {listed(cells)}. {remedy}"
        table.fault(flags == _UNKNOWN, name, problem, is_doubt=True)
    if not blank:
        table.fault(np.isnan(flags), None, f"{title} is missing. Fill it in, or remove the row")
    return np.asarray(flags.clip(0), float)


def flags_in(table: Table, title: str, name: str) -> np.ndarray:
    """The same of any column, as if it had the role `name`, with -1 for what is not understood."""
    if (codes := table.said.codes.get(name)) and table.found.get(name) == title:
        return _by_codes(table, title, name, codes)
    if _is_coded_as_in_r(table, title, name):
        return table.parsed(title, lambda text: {"1": 0.0, "2": 1.0}.get(_plain(text), np.nan))
    words = simplified(title)
    means_dead = any(word in words for word in ("died", "dead", "death")) or not (name == "Alive" or "alive" in words)

    def meaning(text: str) -> float:
        if (cell := _plain(text)) in numbers.MISSING:
            return np.nan
        if cell in _YES | _NO:
            return float((cell in _YES) == means_dead)
        return 1.0 if _DEAD.fullmatch(cell) else 0.0 if _LIVING.fullmatch(cell) else _UNKNOWN

    return table.parsed(title, meaning)


def check_against_others(table: Table, name: str, flags: np.ndarray, reserved: Iterable[str] = ()) -> None:
    """Any further column that says who died must agree. One that does is given a role."""
    further = [table.found[role] for role in _ROLES if role in table and role != name]
    for title in [*further, *candidates(table, reserved)]:
        other = flags_in(table, title, role_by_title(title))
        differs = other + flags == 1
        if not (other >= 0).any():
            continue
        table.found = {role: each for role, each in table.found.items() if each != title}
        if not differs.any():
            table.checked[title] = table.found[name]
        elif name in table.said.titles or not is_plain(table, title):
            table.note(f'{table.where(differs)}: "{title}" disagrees with "{table.found[name]}", which was used.')
        else:
            remedy = f"Correct one of the two, or give {table.remedy(unused=[title])}"
            table.fault(differs, title, f'which disagrees with "{table.found[name]}". {remedy}')


def remark_on_the_living(table: Table, ages: np.ndarray, is_dead: np.ndarray, is_living: np.ndarray) -> None:
    """Those whose deaths were never recorded seem to live for ever."""
    if is_dead.sum() < _LEAST_DEATHS:
        return
    oldest = ages[is_dead].max()
    if oldest > 0 and (far := is_living & (ages > _FAR_OLDER * oldest)).any():
        table.note(
            f"{table.where(far)}: {far.sum():,} of the living reach ages up to {ages[far].max():.4g}, but the "
            f"oldest death is at {oldest:.4g}. If they died or left unrecorded, survival is too high: end each "
            "life when it was last seen."
        )


def _plain(text: str) -> str:
    return text.lower().removesuffix(".0")


def _cells(table: Table, title: str) -> set[str]:
    return {_plain(text) for text in table.distinct(title, most=40)[1]} - numbers.MISSING


def _is_coded_as_in_r(table: Table, title: str, name: str) -> bool:
    """Under a title such as "died", 1 and 2 are as likely to be a survey's yes and no."""
    is_neutral = simplified(title) not in _PLAIN_TITLES and name != "Alive"
    return is_neutral and _cells(table, title) in ({"1", "2"}, {"2"})


def _by_codes(table: Table, title: str, name: str, codes: frozenset[str]) -> np.ndarray:
    cells = {_plain(text) for text in table.distinct(title)[1]} - numbers.MISSING
    wanted = {_plain(code) for code in codes}
    if absent := wanted - cells:
        table.refuse(
            f'{table.place}: "{title}" holds {listed(sorted(cells))}, and no {listed(absent)}. Give one of those.'
        )
    # A column that only marks the dead is blank for the rest.
    gap = np.nan if cells - wanted else 0.0
    flags = table.parsed(title, lambda text: float(_plain(text) in wanted) if _plain(text) in cells else gap)
    return 1 - flags if name == "Alive" else flags
