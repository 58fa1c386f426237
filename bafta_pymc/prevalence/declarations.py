"""The data models that a user can declare for a source."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from bafta_pymc.cells.declarations import Positive
from bafta_pymc.tables.reading import Source


@dataclass(frozen=True)
class ScaledInvChi2(Positive):
    """A prior on a variance that, unlike a half-normal on the SD, keeps it away from zero.

    Args:
        df: The degrees of freedom: how many observations the prior is worth.
        scale_squared: The variance that those observations would have shown.
    """

    df: float
    scale_squared: float


@dataclass(frozen=True, eq=False)
class Binomial:
    """A source of (effective) counts: successes ~ Binomial(trials, prevalence).

    Args:
        table: A file or a DataFrame.
        successes: The column of cases, if its title is not a usual one.
        trials: Likewise, of the people tested.
        sheet: The Excel sheet or R data frame.
    """

    table: Source
    _: KW_ONLY
    successes: str | None = None
    trials: str | None = None
    sheet: str | int | None = None


@dataclass(frozen=True, eq=False)
class Normal:
    """A source of unbiased estimates with known SDs.

    Args:
        table: A file or a DataFrame.
        estimate: The column of estimates, if its title is not a usual one.
        sd: Likewise, of their SDs.
        scale: What they estimate: a "prevalence", or a "count" of cases.
        sheet: The Excel sheet or R data frame.
    """

    table: Source
    _: KW_ONLY
    estimate: str | None = None
    sd: str | None = None
    scale: str = "prevalence"
    sheet: str | int | None = None


@dataclass(frozen=True, eq=False)
class LogNormal:
    """A source whose log is the log of the truth, plus a bias, plus noise.

    Args:
        table: A file or a DataFrame.
        estimate: Its column of estimates.
        bias: The dimensions by which the bias differs: () for one bias, None for none.
        bias_scale: The half-normal scale of the biases' SD.
        noise: The half-normal scale of the noise's SD, or a `ScaledInvChi2` for its variance.
        scale: Whether the estimates are of a "prevalence" or of a "count" of cases.
        sheet: The Excel sheet or R data frame.
    """

    table: Source
    _: KW_ONLY
    estimate: str | None = None
    bias: Sequence[str] | None = ()
    bias_scale: float = 1.0
    noise: float | ScaledInvChi2 = 1.0
    scale: str = "prevalence"
    sheet: str | int | None = None


DataModel = Binomial | Normal | LogNormal
DATA_MODELS: dict[str, Any] = {"binomial": Binomial, "normal": Normal, "lognormal": LogNormal}
