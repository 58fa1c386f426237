"""Many fits at once, on local processes or any executor."""

from bafta_pymc.batch.grid import Batch, fit_many

__all__ = ["Batch", "fit_many"]
