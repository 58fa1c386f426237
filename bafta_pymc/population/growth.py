"""Net reproduction, generation time and the growth rate, draw by draw."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp, softmax

from bafta_pymc.errors import DataError, choose, warn
from bafta_pymc.fertility.results.schedules import At, Schedules, curves_of
from bafta_pymc.population.survival import Survival, log_survivorship, probability
from bafta_pymc.sampling.diagnostics import describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# How many steps past their recorded age the parents of a class are when they give birth.
_AGE_AT_BIRTH = {"pre": 0.0, "continuous": 0.5, "post": 1.0}
_MOST_CLASSES = 5000


def population_growth(
    fertility: Schedules,
    survival: Survival,
    *,
    census: str,
    female_share: float,
    newborn_survival: float | None = None,
    group: Any = None,
    at: At = None,
) -> Growth:
    """Join fertility and survival into posteriors of R0, generation time and the growth rate.

    A step is one unit of age, or one interval of individual data with discrete ages.

    Args:
        fertility: A fertility fit, or a stacked average.
        survival: A vital-rates fit or a number, for one step at any age; or a life table with
            Age and one of lx, px and qx.
        census: When the parents were counted and aged: "pre" just before a birth pulse, "post"
            just after the last one, or "continuous" where births happen all year.
        female_share: The share of the counted offspring that are daughters; 1 if only they were counted.
        newborn_survival: Survival through the first step, in place of that in `survival`.
        group: One group, for a fit that has groups.
        at: Covariate values.
    """
    if not isinstance(fertility, Schedules):
        raise DataError(
            f"fertility is a {type(fertility).__name__}. Give a fit made by bp.fertility.fit, or an average."
        )
    census, data = choose("census timing", census, _AGE_AT_BIRTH), curves_of(fertility).data
    spec, step = data.spec, data.kind.step(data.spec)
    if spec.group and group is None:
        raise DataError(f"The fertility fit has a curve for each {spec.group}. Choose one with group=.")
    classes = np.arange(np.ceil((spec.origin + spec.span) / step - 1e-9))
    if not 2 <= len(classes) <= _MOST_CLASSES:
        raise DataError(
            f"The ages make {len(classes):,} classes, but 2 to {_MOST_CLASSES:,} are needed. "
            "Measure age in another unit."
        )
    rates = fertility.realised_fertility((classes + 0.5) * step, group=group, at=at)
    daughters = probability("female_share", female_share) * rates.values.reshape(-1, len(classes))
    if census == "pre" and daughters[:, 0].any():
        raise DataError(
            'Parents of age 0 give birth, which a census just before the births cannot show. Use census="post".'
        )
    if not all(getattr(fit, "converged", True) for fit in (fertility, survival)):
        warn("A fit behind this growth rate did not converge, so it should not be relied on.")

    ages, schedules = classes + _AGE_AT_BIRTH[census], []
    for log_alive in log_survivorship(survival, np.append(1.0, ages), step, len(daughters), np.random.default_rng(0)):
        first, log_alive = log_alive[:, :1], log_alive[:, 1:]
        if newborn_survival is not None:
            log_alive = log_alive + np.minimum(ages, 1) * (
                np.log(probability("newborn_survival", newborn_survival)) - first
            )
        schedules.append(_projection(daughters, log_alive, census))
    return Growth(fertility, step, *schedules)


class Growth:
    """Made by `bp.population_growth`.

    Attributes:
        draws: R0, generation_time (the mean age of net maternity), growth_rate (lambda, for one
            step) and intrinsic_rate (its log, per unit of age), each as (chain, draw).
        without_variation: The same if every individual had the mean survival.
        p_decline: The probability that the growth rate is below 1.
    """

    def __init__(self, fertility: Schedules, step: float, varied: _Projection, alike: _Projection) -> None:
        self._projection = varied
        self.draws, self.without_variation = (
            xr.Dataset(
                {name: curves_of(fertility).by_chain(values) for name, values in _rates(maternity, step).items()}
            )
            for maternity, _ in (varied, alike)
        )
        self.p_decline = float((self.draws["growth_rate"] < 1).mean())

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """A row a quantity, with its mean if individual variation were ignored."""
        return describe(self.draws, level=level).assign(without_variation=describe(self.without_variation)["mean"])

    def leslie(self, draw: int = 0) -> np.ndarray:
        """The Leslie matrix of one draw, counting through the chains. Its classes are those that the census sees."""
        maternity, log_present = (values[draw] for values in self._projection)
        matrix = np.diag(np.exp(np.diff(log_present)), k=-1)
        matrix[0] = maternity * np.exp(log_present[0] - log_present)
        return matrix

    def plot(self) -> Figure:
        from bafta_pymc.reports import plots

        figure = plots.densities(
            [(str(name), self.draws[name].values) for name in ("R0", "generation_time", "growth_rate")]
        )
        for ax in figure.axes[::2]:
            if ax.get_xlim()[0] < 1 < ax.get_xlim()[1]:
                ax.axvline(1, color=plots.DATA, lw=0.8, ls="--")
        return figure

    def __repr__(self) -> str:
        return f"{self.summary().round(4).to_string()}\n\nProbability of decline: {self.p_decline:.3f}"


# Each as (draw, class): the daughters that a newborn can expect to have 1, 2, ... steps later,
# and the log of its chance of being counted in each class.
_Projection = tuple[np.ndarray, np.ndarray]


def _projection(daughters: np.ndarray, log_alive: np.ndarray, census: str) -> _Projection:
    maternity = daughters * np.exp(log_alive)
    if census == "pre":
        return maternity[:, 1:], log_alive[:, 1:]
    if census == "post":
        return maternity, np.pad(log_alive[:, :-1], [(0, 0), (1, 0)])
    # During a step, a class is half in its own age and half in the next.
    spread = (maternity + np.pad(maternity[:, 1:], [(0, 0), (0, 1)])) / 2
    spread[:, 0] += maternity[:, 0] / 2
    return spread, log_alive


def _rates(maternity: np.ndarray, step: float) -> dict[str, np.ndarray]:
    lags, log_maternity = np.arange(1, maternity.shape[1] + 1), np.log(maternity + 1e-300)
    # The log of Euler and Lotka's sum is convex in r, so Newton's method finds its one root.
    r = np.zeros(len(maternity))
    for _ in range(100):
        terms = log_maternity - r[:, None] * lags
        move = logsumexp(terms, axis=1) / (softmax(terms, axis=1) @ lags)
        r += move
        if np.abs(move).max() < 1e-13:
            break
    generation = step * softmax(log_maternity, axis=1) @ lags
    return {
        "R0": maternity.sum(axis=1),
        "generation_time": generation,
        "growth_rate": np.exp(r),
        "intrinsic_rate": r / step,
    }
