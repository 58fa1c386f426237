"""Tables of sightings, in which nobody's fate is known."""

from __future__ import annotations

import re

from bafta_pymc.errors import DataError, listed
from bafta_pymc.tables.headers import words
from bafta_pymc.tables.table import Table

_OF_A_LIFE = re.compile(r"\b(?:age|time|futime|birth|death|deaths|died|entry|exit|x)\b")
_FEWEST_OCCASIONS = 3


def refuse_capture_histories(table: Table) -> None:
    """They are one column of strings such as "0110", or numbered columns of 0 and 1."""
    titles = table.frame.columns[~table.frame.columns.duplicated(keep=False)]
    if table.said.pairs or any(_OF_A_LIFE.search(words(title)) and not title[-1:].isdigit() for title in titles):
        return
    texts = {title: table.distinct(title, most=50)[1] for title in titles}
    strings = [
        t for t in titles if all(re.fullmatch("[01]+", x) for x in texts[t]) and max(map(len, texts[t]), default=0) > 2
    ]
    occasions = [title for title in titles if title[-1:].isdigit() and set(texts[title]) <= {"0", "1"}]
    if found := strings or occasions * (len(occasions) >= _FEWEST_OCCASIONS):
        raise DataError(
            f"{table.place} holds capture histories ({listed(found, 3)}), but bp.survival.fit needs known fates: an "
            "animal's last sighting is not its death. Use bp.blocks.capture_histories with bp.fit_model, as lesson 12 "
            "of the course does."
        )
