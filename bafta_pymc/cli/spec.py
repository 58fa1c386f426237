"""A model of prevalence or of rates as a TOML file. docs/prevalence.md and docs/incidence.md describe it."""

from __future__ import annotations

import dataclasses
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bafta_pymc.cells.declarations import TERM_PRIORS
from bafta_pymc.errors import DataError, choose, unknown_name
from bafta_pymc.prevalence.declarations import DATA_MODELS, ScaledInvChi2
from bafta_pymc.tables import limits
from bafta_pymc.tables.formats import text
from bafta_pymc.tables.reading import open_table

_SETTINGS: dict[str, Any] = {
    "dimensions": list,
    "time": str,
    "forecast": list,
    "shared_exposure": list,
    "suppressed": list,
    "sigma_scale": int | float,
    "columns": dict,
    "sheet": str | int,
    "terms": dict | list,
    "covariates": list,
    "cell_noise": bool,
}
# What each family takes besides.
_OWN_SETTINGS: dict[str, dict[str, Any]] = {
    "prevalence": {"population": str, "sources": dict},
    "incidence": dict.fromkeys(("file", "events", "exposure", "decimal", "encoding"), str),
}


def read(path: Path, family: str | None = None) -> tuple[Any, dict[str, Any]]:
    """The sources or the table, and the other arguments of the family's `fit`.

    Files are found from the spec's folder. By default a spec that names one `file` is of rates.
    """
    limits.check(path.name, "bytes", path.stat().st_size, limits.FILE_BYTES, "Give the spec, not the data.")
    try:
        options = tomllib.loads(text.decode(path.read_bytes(), path.name, None, []))
        return _arguments(options, path.parent, family or ("incidence" if "file" in options else "prevalence"))
    except tomllib.TOMLDecodeError as error:
        raise DataError(f"{path.name} is not valid TOML: {error}. Correct it there.") from None
    except DataError as error:
        raise DataError(f"{path.name}: {error}") from None


def _arguments(options: dict[str, Any], folder: Path, family: str) -> tuple[Any, dict[str, Any]]:
    settings = _OWN_SETTINGS[family] | _SETTINGS
    for name, value in options.items():
        if name not in settings:
            raise unknown_name("setting", name, settings)
        if not isinstance(value, settings[name]):
            raise DataError(f"{name} is {value!r}, which is the wrong kind of value. See the example in the manual.")
    if isinstance(options.get("terms"), dict):
        options["terms"] = {name: _term(f"terms.{name}", entry, folder) for name, entry in options["terms"].items()}
    if family == "incidence":
        return _table("the spec", options, folder), options
    if not options.get("sources"):
        raise DataError(
            'there is no source. Add a section such as [sources.survey], with model = "binomial" and file = '
            '"survey.csv".'
        )
    if "population" in options:
        options["population"] = folder / options["population"]
    return {name: _source(f"sources.{name}", entry, folder) for name, entry in options.pop("sources").items()}, options


def _term(place: str, entry: Any, folder: Path) -> Any:
    if entry == "default":
        return None
    entry = {"prior": entry} if isinstance(entry, str) else entry
    if isinstance(entry, dict) and isinstance(entry.get("neighbours"), str):
        entry = entry | {"neighbours": folder / entry["neighbours"]}
    return _declared(place, entry, "prior", TERM_PRIORS)


def _table(place: str, entry: Any, folder: Path) -> Any:
    """Take the file, and how to read it, out of `entry`."""
    if not isinstance(entry, dict) or not isinstance(entry.get("file"), str):
        raise DataError(f'{place} names no file. Add file = "..." to it.')
    path = folder / entry.pop("file")
    reading = {name: entry.pop(name) for name in ("decimal", "encoding") if name in entry}
    return open_table(path, **reading) if reading else path


def _source(place: str, entry: Any, folder: Path) -> Any:
    table = _table(f"[{place}]", entry, folder)
    entry = entry | {"table": table}
    if isinstance(entry.get("noise"), dict):
        entry["noise"] = _built(f"{place}.noise", ScaledInvChi2, entry["noise"])
    if entry.get("bias") is False:  # TOML has no None
        entry["bias"] = None
    return _declared(place, entry, "model", DATA_MODELS)


def _declared(place: str, entry: Any, key: str, kinds: Mapping[str, Any]) -> Any:
    if not isinstance(entry, dict) or key not in entry:
        raise DataError(f"[{place}] has no {key}. Set {key} to one of {', '.join(kinds)}.")
    kind = kinds[choose(key, str(entry[key]).replace("-", "").replace("_", ""), kinds)]
    return _built(place, kind, {name: value for name, value in entry.items() if name != key})


def _built(place: str, kind: Any, given: Mapping[str, Any]) -> Any:
    fields = {field.name: field for field in dataclasses.fields(kind)}
    for name in given.keys() - fields:
        raise DataError(f"[{place}]: {unknown_name('setting', name, (name for name in fields if name != 'table'))}")
    if lacking := [
        name for name, field in fields.items() if field.default is dataclasses.MISSING and name not in given
    ]:
        raise DataError(f"[{place}] lacks {' and '.join(lacking)}. Add it.")
    return kind(**given)
