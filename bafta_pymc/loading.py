"""Open a saved fit as its own family's kind of `Fit`."""

from __future__ import annotations

import importlib
from typing import Any

from bafta_pymc.errors import DataError
from bafta_pymc.files import PathLike
from bafta_pymc.inference import storage

_FIT_CLASSES = {
    "fertility": "FertilityFit",
    "vital_rates": "VitalRatesFit",
    "ticks": "TicksFit",
    "prevalence": "PrevalenceFit",
}


def load(path: PathLike) -> Any:
    """The fit that `fit.save(path)` wrote. Nothing is sampled, and no code in the file is run."""
    saved = storage.read(path)
    family = saved.description.get("family")
    if family not in _FIT_CLASSES:
        raise DataError(
            f'{path} holds a fit of the family "{family}", which this bafta-pymc lacks. Upgrade bafta-pymc.'
        )
    try:
        return getattr(importlib.import_module(f"bafta_pymc.{family}"), _FIT_CLASSES[family])._restore(saved)
    except (KeyError, TypeError) as error:
        raise storage.damaged(path, error) from error
