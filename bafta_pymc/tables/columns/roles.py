"""Which column plays which role: by what the user says, then by its title. Every column is accounted for."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from bafta_pymc.errors import DataError, listed, unknown_name
from bafta_pymc.tables.headers import names_without_unit, read_header, simplified
from bafta_pymc.tables.table import Names, Table

# The user's `columns=`: standard names paired with titles, and under "unused" the titles that have no role.
Columns: TypeAlias = Mapping[str, Any] | None
# By title, a column's role or `UNUSED`.
Roles = dict[str, str]
UNUSED = "unused"
NOT_USED = ": not used: "


def pairs_in(columns: Columns) -> dict[str, str]:
    """The pairs alone, without the unused titles."""
    if columns is not None and not isinstance(columns, Mapping):
        raise DataError(f'columns is {columns!r}, but it must be a dictionary, such as {{"Age": "years"}}.')
    pairs = {str(key): value for key, value in (columns or {}).items() if key != UNUSED}
    for key, value in pairs.items():
        if not isinstance(value, str | int):
            raise DataError(f'columns gives {value!r} for "{key}", but it must be the title of one column.')
    return {key: str(value) for key, value in pairs.items()}


def unused_in(columns: Columns) -> list[str]:
    given = (columns or {}).get(UNUSED, ())
    return [given] if isinstance(given, str) else [str(title) for title in given]


def mentioned(columns: Columns) -> list[str]:
    """Both sides of every pair."""
    return [side for pair in pairs_in(columns).items() for side in pair]


def match(table: Table, names: Names, columns: Columns = None, reserved: Sequence[str] = ()) -> None:
    """Find the standard columns. `reserved` titles have another use, and are taken for no synonym."""
    _as_said(table, names, columns)
    for name in names:
        if name not in table and (titles := _free(table, name)):
            table.found[name] = table.only(name, _counts_first(titles))
    for name, synonyms in names.items():
        titles = [title for synonym in synonyms for title in _free(table, synonym) if title not in reserved]
        if name not in table and titles:
            table.take(table.only(name, _counts_first(list(dict.fromkeys(titles)))), name)
    for name, synonyms in names.items():
        known = {simplified(each) for each in (name, *synonyms)}
        titles = [title for title in table.spare if title not in reserved and known & names_without_unit(title)]
        if name not in table and titles:
            table.take(table.only(name, _counts_first(titles)), name)


def account(table: Table, uses: Mapping[str, Iterable[str]], *, noted: bool = True) -> Roles:
    """The role of each of the user's columns, with one note of those that have none.

    `uses` lists by role, such as "covariate", the columns that the user named in other options.
    """
    checked = {title: f"checked against {other}" for title, other in table.checked.items()}
    standard = {title: name for name, title in table.found.items()}
    roles = dict.fromkeys(table.frame.columns, UNUSED) | checked | standard
    if table.origin:
        roles = {title: roles.get(title, role) if role == UNUSED else role for title, role in table.origin.items()}
    named: dict[str, list[str]] = {}
    for role, names in uses.items():
        for name in names:
            titles = [name] if name in roles else [title for title in roles if simplified(title) == simplified(name)]
            if titles and roles[titles[0]] == UNUSED:
                named.setdefault(titles[0], []).append(role)
    roles = roles | {title: ", ".join(dict.fromkeys(each)) for title, each in named.items()}
    if noted:
        remark_on_unused(table, roles)
    return roles


def remark_on_unused(table: Table, roles: Roles) -> None:
    if unused := [title for title, role in roles.items() if role == UNUSED and title not in table.said.unused]:
        table.note(f"{table.place}{NOT_USED}{listed((title or '(no title)' for title in unused), 12)}.")


def joined(by_place: Mapping[str, Roles]) -> Roles:
    """Those of several tables. A title that has different roles in them is followed by its table's name."""
    found: Roles = {}
    for place, roles in by_place.items():
        for title, role in roles.items():
            found[title if found.get(title, role) == role else f"{title} ({place})"] = role
    return found


def in_words(roles: Roles) -> str:
    """Such as "years (Age), Died; unused: mass"."""
    used = (title if title == role else f"{title} ({role})" for title, role in roles.items() if role != UNUSED)
    unused = [title for title, role in roles.items() if role == UNUSED]
    return "; ".join(filter(None, [listed(used, 20), unused and f"{UNUSED}: {listed(unused, 20)}"]))  # type: ignore[list-item]


def _as_said(table: Table, names: Names, columns: Columns) -> None:
    """A pair may be written either way round."""
    pairs = pairs_in(columns)
    standard = {simplified(name): name for name in names}
    titles = dict(table.said.titles)
    units = dict(table.said.units)
    codes = dict(table.said.codes)
    for key, value in pairs.items():
        if simplified(key) in standard and (table.titled(value) or simplified(value) not in standard):
            role, title = key, value
        elif simplified(value) in standard:
            role, title = value, key
        else:
            raise unknown_name("standard column", key, [*names, UNUSED])
        name = standard[simplified(role)]
        if title not in table.frame and "=" in title and table.titled(title.rpartition("=")[0]):
            title, _, values = title.rpartition("=")
            codes[name] = frozenset(code.strip().lower() for code in values.split(","))
        if unit := read_header(role).time_unit if "(" in role else None:
            units[name] = unit
        table.found[name] = titles[name] = table.column(title)
    unused = [title for name in unused_in(columns) for title in table.titled(name) or [table.column(name)]]
    if both := [title for title in unused if title in titles.values()]:
        raise DataError(f'columns gives "{both[0]}" a role, and also lists it as unused. Leave one of the two out.')
    table.said = replace(
        table.said,
        pairs={**table.said.pairs, **pairs},
        unused=tuple(dict.fromkeys([*table.said.unused, *unused])),
        titles=titles,
        units=units,
        codes=codes,
    )


def _free(table: Table, name: str) -> list[str]:
    return [title for title in table.titled(name) if title not in (*table.found.values(), *table.said.unused)]


def _counts_first(titles: list[str]) -> list[str]:
    """Of "cases" and "cases (%)", the first is the one meant."""
    return [title for title in titles if not read_header(title).is_rate] or titles
