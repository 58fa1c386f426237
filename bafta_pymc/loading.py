"""Open a saved fit as its own family's kind of `Fit`."""

from __future__ import annotations

import importlib
from typing import Any

from bafta_pymc.errors import DataError
from bafta_pymc.families import RESTORERS
from bafta_pymc.files import PathLike
from bafta_pymc.results.record import Record
from bafta_pymc.storage import migrations, netcdf


def load(path: PathLike) -> Any:
    """The fit that `fit.save(path)` wrote. Nothing is sampled, and no code in the file is run."""
    saved = netcdf.read(path)
    family = saved.description.get("family")
    if family not in RESTORERS:
        raise DataError(
            f'{path} holds a fit of the family "{family}", which this bafta-pymc lacks. Upgrade bafta-pymc.'
        )
    try:
        return importlib.import_module(RESTORERS[family]).restore(Record.from_saved(migrations.migrated(saved)))
    except (KeyError, TypeError) as error:
        raise netcdf.damaged(path, error) from error
