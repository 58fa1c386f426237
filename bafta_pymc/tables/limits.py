"""Sizes far above real use, beyond which input is refused before it can exhaust memory."""

from __future__ import annotations

from bafta_pymc.errors import DataError

FILE_BYTES = 200_000_000  # compressed files, once unpacked
ROWS = 5_000_000
COLUMNS = 2_000
CELLS = 30_000_000
AGE_INTERVALS = 100_000
PERIODS = 10_000
# Groups, levels of a factor, or other effects that the sampler must move.
EFFECTS = 20_000
PARENT_EFFECTS = 100_000
# Draws times the values that each holds.
POSTERIOR_VALUES = 500_000_000


def check(place: str, what: str, size: float, limit: int, remedy: str) -> None:
    if size > limit:
        raise DataError(f"{place} has {size:,.0f} {what}, above the limit of {limit:,}. {remedy}")
