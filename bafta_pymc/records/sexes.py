"""The females among some lives."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bafta_pymc.records.lives import Lives

FEMALES_ONLY = "Sex (females only)"


def female_share(lives: Lives) -> float | None:
    """Among those of known sex who were born within the study; None if the records hold one sex only."""
    sexes = lives.sex[(lives.birth >= lives.start) & (lives.birth < lives.end)]
    females, males = (sexes == "F").sum(), (sexes == "M").sum()
    return float(females / (females + males)) if females and males else None


def females_of(lives: Lives, share: float) -> Lives:
    """Those who die young often go unsexed. Leaving them out would flatter survival, so `share` of them are kept."""
    unsexed = np.flatnonzero((lives.sex == "U") & ~lives.is_parent & lives.is_seen)
    unsexed = unsexed[np.lexsort((lives.died[unsexed], (lives.exit - lives.birth)[unsexed]))]
    kept = unsexed[np.diff(np.floor(share * np.arange(len(unsexed) + 1) + 0.5)) > 0]
    is_female = lives.is_parent | np.isin(np.arange(len(lives.sex)), kept)
    note = (
        f"Survival is that of the females, with {len(kept)} of the {len(unsexed)} unsexed, evenly spread by their ages."
    )
    unseen = replace(lives, exit=np.where(is_female, lives.exit, -np.inf), died=lives.died & is_female)
    notes = [*lives.notes, note if len(unsexed) else "Survival is that of the females."]
    columns = {title: FEMALES_ONLY if role == "Sex" else role for title, role in lives.columns.items()}
    return replace(unseen, notes=notes, columns=columns)
