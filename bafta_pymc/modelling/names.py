"""Names for a model's variables and dimensions, made from the user's titles and labels."""

from __future__ import annotations

from dataclasses import dataclass


def model_name(text: str) -> str:
    """PyMC and xarray give a slash, and PyMC a double colon, a meaning of their own."""
    return text.replace("/", "_").replace("::", "_")


@dataclass(frozen=True)
class Factor:
    """Normal effects, one for each level of a column: the names of the effects, their SD and their dimension."""

    effect: str
    sd: str
    column: str
    dim: str
    # Whether each effect is a slope on age.
    is_slope: bool = False

    @classmethod
    def of(cls, column: str, suffix: str = "") -> Factor:
        name = model_name(column)
        return cls(f"{name}_effect{suffix}", f"sigma_{name}{suffix}", column, f"{name}_level")
