"""Open a saved fit as its own family's kind of `Fit`."""

from __future__ import annotations

from typing import Any

from bafta_pymc.errors import DataError
from bafta_pymc.families import FAMILIES, package
from bafta_pymc.files import PathLike
from bafta_pymc.results import saving
from bafta_pymc.storage import netcdf as storage


def load(path: PathLike) -> Any:
    """The fit that `fit.save(path)` wrote. Nothing is sampled, and no code in the file is run."""
    saved = storage.read(path)
    family = saved.description.get("family")
    if family not in FAMILIES:
        raise DataError(
            f'{path} holds a fit of the family "{family}", which this bafta-pymc lacks. Upgrade bafta-pymc.'
        )
    try:
        return saving.restore(getattr(package(family), FAMILIES[family]), saved)
    except (KeyError, TypeError) as error:
        raise storage.damaged(path, error) from error
