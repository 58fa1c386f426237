"""Open a saved fit as its own family's kind of `Fit`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from bafta_pymc.errors import DataError
from bafta_pymc.families.entries import SAVED
from bafta_pymc.results.fit import analysis_of, fit_of
from bafta_pymc.results.record import Record
from bafta_pymc.storage import migrations, netcdf
from bafta_pymc.utilities.files import PathLike


def load(path: PathLike, *, factory: Callable[..., Any] | None = None) -> Any:
    """The fit that `fit.save(path)` wrote. Nothing is sampled, and no code in the file is run.

    Args:
        path: The file.
        factory: For a fit that was made with `factory=`, that function. Without it the fit has its summary, criteria
            and replicates, but cannot predict.

    Returns:
        A fit of the family that was saved.

    Raises:
        DataError: If the file is no fit, is damaged or is from a newer release; or if `factory` is not the fit's.

    Example:
        >>> import tempfile
        >>> fit = bp.fertility.fit(bp.datasets.example("aggregated"), seed=1, progress=False)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = fit.save(f"{folder}/fit.nc")
        ...     bp.load(f"{folder}/fit.nc").summary().equals(fit.summary())
        True
    """
    saved = netcdf.read(path)
    family = saved.description.get("family")
    if family not in SAVED:
        raise DataError(
            f'{path} holds a fit of the family "{family}", which this bafta-pymc lacks. Upgrade bafta-pymc.'
        )
    try:
        record = Record.from_saved(migrations.migrated(saved))
        if factory is not None and "factory" not in record.options:
            raise DataError(f"{path} holds a fit of the built-in model. Leave factory out.")
        record.formulas |= {} if factory is None else {"factory": factory}
        fit = fit_of(SAVED[family].result_class, record)
    except (KeyError, TypeError) as error:
        raise netcdf.damaged(path, error) from error
    if factory is not None:
        analysis_of(fit).check_factory()
    return fit
