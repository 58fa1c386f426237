"""All that a fit consists of, and the ways to and from its saved form."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

import cloudpickle
import pandas as pd
import xarray as xr

from bafta_pymc.blocks.priors import Priors
from bafta_pymc.results.factories import Factory, source_of
from bafta_pymc.results.prior_checks import pulled_effects
from bafta_pymc.sampling.records import Draws, Settings
from bafta_pymc.storage import distributions
from bafta_pymc.storage.netcdf import Saved
from bafta_pymc.tables.columns.roles import NOT_USED, UNUSED
from bafta_pymc.version import __version__

Tables = Mapping[str, pd.DataFrame]


@functools.cache
def _versions() -> dict[str, str]:
    packages = ("pymc", "pytensor", "nutpie", "arviz", "numpy")
    return {"bafta-pymc": __version__} | {name: version(name) for name in packages}


@dataclass
class Record:
    tables: Tables
    # The family's resolved options, as plain values.
    options: dict[str, Any]
    settings: Settings
    draws: Draws
    notes: list[str]
    priors_in_words: dict[str, str]
    # The user's priors. None where a file could keep them in words only.
    given_priors: Mapping[str, Any] | None
    versions: dict[str, str] = field(default_factory=lambda: dict(_versions()))
    # Results that came from a file, or that cannot be computed again.
    stored: dict[str, xr.Dataset] = field(default_factory=dict)
    # LOO terms from exact refits, by row.
    exact_terms: dict[int, float] = field(default_factory=dict)
    # Formulas that the user wrote, and the unused columns. They cross between processes, but no file holds them.
    formulas: dict[str, Any] = field(default_factory=dict)
    # The role of each column of the user's tables.
    columns: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, tables: Tables, options: Mapping[str, Any], settings: Settings, draws: Draws, priors: Priors) -> Record:
        """Of a fit that has just been sampled."""
        notes = [*draws.priors.notes, *draws.notes, *pulled_effects(draws.posterior, draws.priors)]
        resolved = {"parameters": draws.parameters, **options}
        return cls(tables, resolved, settings, draws, notes, draws.priors.words, dict(priors.given))

    @classmethod
    def of_family(
        cls, data: Any, settings: Settings, draws: Draws, priors: Priors, factory: Factory | None, **options: Any
    ) -> Record:
        """With what a family's data know: their tables, options, notes and columns. `factory` is any of the user's."""
        tables = getattr(data, "tables", None) or {"data": data.rows}
        record = cls.of(tables, options | {"spec": dataclasses.asdict(data.spec)}, settings, draws, priors)
        record.notes[:0] = [note for note in data.notes if factory is None or NOT_USED not in note]
        record.columns = dict(data.roles)
        record.formulas |= {"others": data.others} if data.others else {}
        if factory is not None:
            record.formulas["factory"] = factory
            record.options["factory"] = {"name": getattr(factory, "__name__", "factory"), "code": source_of(factory)}
            record.columns |= {title: "given to the factory" for title, role in data.roles.items() if role == UNUSED}
        return record

    @classmethod
    def from_saved(cls, saved: Saved) -> Record:
        about = saved.description
        groups = dict(saved.groups)
        draws = Draws(groups.pop("posterior"), groups.pop("sample_stats"), groups.pop("mode", None))
        draws.problems = about["problems"]
        draws.record = about["sampling"]
        draws.log_prior = groups.pop("log_prior")
        draws.parameters = about["options"]["parameters"]
        return cls(
            saved.tables,
            about["options"],
            Settings(**about["settings"]),
            draws,
            about["notes"],
            about["priors"],
            distributions.decode(about["given_priors"]),
            about["versions"],
            groups,
            dict(about["exact_terms"]),
            columns=about["columns"],
        )

    def to_saved(self, family: str, groups: Mapping[str, xr.Dataset]) -> Saved:
        """`groups` holds the posterior, and any results that are kept beside it."""
        sampled = {"sample_stats": self.draws.sample_stats, "mode": self.draws.mode, "log_prior": self.draws.log_prior}
        description = {
            "family": family,
            "options": self.options,
            "settings": dataclasses.asdict(self.settings),
            "sampling": self.draws.record,
            "notes": self.notes,
            "columns": self.columns,
            "problems": self.draws.problems,
            "priors": self.priors_in_words,
            "given_priors": distributions.encode(self.given_priors),
            "versions": self.versions,
            "exact_terms": list(self.exact_terms.items()),
        }
        kept = {name: group for name, group in {**groups, **sampled}.items() if group is not None}
        return Saved(description, dict(self.tables), kept)

    def __getstate__(self) -> dict[str, Any]:
        """Plain pickle cannot carry a formula, which is often a lambda."""
        return vars(self) | {name: cloudpickle.dumps(vars(self)[name]) for name in ("formulas", "given_priors")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state | {name: cloudpickle.loads(state[name]) for name in ("formulas", "given_priors")})
