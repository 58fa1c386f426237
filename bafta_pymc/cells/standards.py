"""Published standard populations, and their people in any groups of age."""

from __future__ import annotations

import numpy as np

from bafta_pymc.errors import choose

_FIVES = list(range(5, 105, 5))
# The first age of each group, and its people. The last group is open.
STANDARDS: dict[str, tuple[list[int], list[float]]] = {
    # Ahmad and others (2001), Age standardization of rates: a new WHO standard. GPE Discussion Paper 31.
    "WHO": (
        [0, *_FIVES],
        [
            *(8860, 8690, 8600, 8470, 8220, 7930, 7610, 7150, 6590, 6040, 5370),
            *(4550, 3720, 2960, 2210, 1520, 910, 440, 150, 40, 5),
        ],
    ),
    # Eurostat (2013), Revision of the European Standard Population.
    "ESP2013": (
        [0, 1, *_FIVES[:19]],
        [
            *(1000, 4000, 5500, 5500, 5500, 6000, 6000, 6500, 7000, 7000, 7000),
            *(7000, 6500, 6000, 5500, 5000, 4000, 2500, 1500, 800, 200),
        ],
    ),
    # The year 2000 standard million of the US National Center for Health Statistics (Anderson and Rosenberg 1998).
    "US2000": (
        [0, 1, *_FIVES[:17]],
        [
            *(13818, 55317, 72533, 73032, 72169, 66478, 64529, 71044, 80762, 81851),
            *(72118, 62716, 48454, 38793, 34264, 31773, 26999, 17842, 15508),
        ],
    ),
}
# An open group that must be split is spread over so many years.
_OPEN_YEARS = 10


def regrouped(name: str, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, bool]:
    """The people between these ages, and whether any of the standard's groups had to be split evenly."""
    ages, people = STANDARDS[choose("standard", name, STANDARDS)]
    edges = [*ages, ages[-1] + _OPEN_YEARS]
    younger = np.append(0, np.cumsum(people))
    is_split = not np.isin([*starts, *ends], [*ages, np.inf]).all()
    return np.interp(ends, edges, younger) - np.interp(starts, edges, younger), is_split
