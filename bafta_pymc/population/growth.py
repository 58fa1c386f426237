"""Net reproduction, generation time and the growth rate, draw by draw."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp, softmax

from bafta_pymc.errors import DataError, choose, warn
from bafta_pymc.fertility.results.schedules import At, Schedules, curves_of
from bafta_pymc.population.fertility import in_one_chain, of_a_fit, of_a_table
from bafta_pymc.population.survival import Survival, log_survivorship, probability
from bafta_pymc.population.whom import shared_out
from bafta_pymc.results.fit import Fit, analysis_of
from bafta_pymc.sampling.diagnostics import describe
from bafta_pymc.tables.reading import Source

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# How many steps past their recorded age the parents of a class are when they give birth.
_AGE_AT_BIRTH = {"pre": 0.0, "continuous": 0.5, "post": 1.0}


def population_growth(
    fertility: Schedules | Source,
    survival: Survival | None = None,
    *,
    census: str,
    female_share: float,
    newborn_survival: float | None = None,
    group: Any = None,
    at: At = None,
    survival_group: Any = None,
) -> Growth:
    """Join fertility and survival into posteriors of R0, generation time and the growth rate.

    A step is one unit of age, or one interval of individual data with discrete ages.

    Args:
        fertility: A fertility fit, a stacked average, or a table with Age and mx.
        survival: A survival fit; a vital-rates fit or a number, for one step at any age; or a life table with
            Age and one of lx, px and qx. By default the table that has mx. Of a fit by sex, the females' is taken.
        census: When the parents were counted and aged: "pre" just before a birth pulse, "post"
            just after the last one, or "continuous" where births happen all year.
        female_share: The share of the counted offspring that are daughters; 1 if only they were counted.
        newborn_survival: Survival through the first step, in place of that in `survival`.
        group: One group, for a fit that has groups.
        at: Covariate values. Each fit takes those that it has, and each category must be set.
        survival_group: The survival fit's group, such as the females, where that is not `group`.

    Returns:
        A `Growth`, with draws of R0, generation time and the growth rate.

    Raises:
        DataError: If a group or a category must be chosen, or the two fits have different units of age.

    Example:
        >>> table = {"Age": [0, 1, 2], "lx": [1, 0.5, 0], "mx": [0, 4, 0]}
        >>> growth = bp.population_growth(table, census="pre", female_share=0.5)
        >>> round(float(growth.draws["growth_rate"].mean()), 3)
        1.0

    Reference:
        Caswell (2001), Matrix Population Models, chapter 2.
    """
    census = choose("census timing", census, _AGE_AT_BIRTH)
    is_fit = isinstance(fertility, Schedules)
    if isinstance(fertility, Fit) and not is_fit:
        raise DataError(f"fertility is a {type(fertility).__name__}. Give a fit made by bp.fertility.fit, or a table.")
    if is_fit and survival is None:
        raise DataError("survival is missing. Give a survival fit, a life table or a number.")
    survival = fertility if survival is None else survival  # type: ignore[assignment]
    spec = curves_of(fertility).data.spec if isinstance(fertility, Schedules) else None
    for_fertility, for_survival = shared_out(spec, survival, group, survival_group, at or {})
    births = of_a_fit(fertility, census, **for_fertility) if isinstance(fertility, Schedules) else of_a_table(fertility)
    step = births.step
    part = births.part
    classes = np.arange(births.rates.shape[1])
    daughters = probability("female_share", female_share) * part * births.rates
    if not is_fit and isinstance(survival, Fit):
        daughters = np.tile(daughters[0], (analysis_of(survival).draw_count, 1))
    if census == "pre" and daughters[:, 0].any():
        raise DataError(
            'Parents of age 0 give birth, which a census just before the births cannot show. Use census="post".'
        )
    if not all(getattr(fit, "converged", True) for fit in (fertility, survival)):
        warn("A fit behind this growth rate did not converge, so it should not be relied on.")

    ages = (classes + _AGE_AT_BIRTH[census]) * part
    schedules = []
    rng = np.random.default_rng(0)
    for log_alive in log_survivorship(survival, np.append(1.0, ages), step, len(daughters), rng, **for_survival):
        first, log_alive = log_alive[:, :1], log_alive[:, 1:]
        if newborn_survival is not None:
            log_alive = log_alive + np.minimum(ages, 1) * (
                np.log(probability("newborn_survival", newborn_survival)) - first
            )
        schedules.append(log_alive)
    projections = [_projection(daughters, log_alive, census) for log_alive in schedules]
    # Each input in turn varies while the other stays at its mean.
    typical_alive = np.broadcast_to(np.log(np.exp(schedules[0]).mean(axis=0)), daughters.shape)
    alone = {"fertility": (daughters, typical_alive), "survival": (daughters.mean(axis=0), schedules[0])}
    rates_alone = {
        name: _rates(_projection(*pair, census)[0], step, part)["growth_rate"] for name, pair in alone.items()
    }
    variances = pd.Series({name: np.round(values.var(), 24) for name, values in rates_alone.items()})
    shares = variances / variances.sum() if variances.sum() else None
    return Growth(fertility, step, *projections, census=census, part=part, uncertainty=shares)


class Growth:
    """Made by `bp.population_growth`.

    Attributes:
        draws: R0, generation_time (the mean age of net maternity), growth_rate (lambda, for one
            step) and intrinsic_rate (its log, per unit of age), each as (chain, draw).
        without_variation: The same if every individual had the mean survival.
        p_decline: The probability that the growth rate is below 1.
        uncertainty: The shares of the growth rate's variance that come from fertility and from survival.
    """

    def __init__(
        self,
        fertility: Schedules | Source,
        step: float,
        varied: _Projection,
        alike: _Projection,
        *,
        census: str = "post",
        part: float = 1.0,
        uncertainty: pd.Series | None = None,
    ) -> None:
        self._projection, self.uncertainty = varied, uncertainty
        self._by_chain = curves_of(fertility).by_chain if isinstance(fertility, Schedules) else in_one_chain
        self._ages = part * step * (np.arange(varied[0].shape[1]) + (census == "pre"))
        self._part = part
        self.draws, self.without_variation = (
            xr.Dataset({name: self._by_chain(values) for name, values in _rates(maternity, step, part).items()})
            for maternity, _ in (varied, alike)
        )
        self.p_decline = float((self.draws["growth_rate"] < 1).mean())

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """A row a quantity, with its mean if individual variation were ignored.

        Args:
            level: The probability of the intervals.
        """
        return describe(self.draws, level=level).assign(without_variation=describe(self.without_variation)["mean"])

    def leslie(self, draw: int = 0) -> np.ndarray:
        """The Leslie matrix of one draw, counting through the chains. Its classes are those that the census sees.

        Args:
            draw: Its place among all the draws, from 0.
        """
        maternity, log_present = (values[draw] for values in self._projection)
        matrix = np.diag(np.exp(np.diff(log_present)), k=-1)
        matrix[0] = maternity * np.exp(log_present[0] - log_present)
        return matrix

    def stable_age_distribution(self) -> xr.DataArray:
        """The share of each class of the Leslie matrix in the long run, as (chain, draw, age)."""
        return self._by_age(softmax(self._projection[1] - self._log_discount(), axis=1), "share")

    def reproductive_value(self) -> xr.DataArray:
        """What an individual of each class adds to the population's future, where one of the first class adds 1."""
        present = self._projection[1] - self._log_discount()
        ahead = np.logaddexp.accumulate(self._log_contributions()[:, ::-1], axis=1)[:, ::-1]
        return self._by_age(np.exp(ahead + present[:, :1] - present), "reproductive_value")

    def elasticities(self) -> xr.Dataset:
        """The percentage by which growth rises for 1% more `fertility` or `survival` in a class. They add up to 1.

        These are the Leslie matrix's top row, and the entries below its diagonal.
        """
        shares = np.exp(self._log_contributions())
        shares /= (shares @ np.arange(1, shares.shape[1] + 1))[:, None]
        later = np.cumsum(shares[:, ::-1], axis=1)[:, ::-1] - shares
        return xr.Dataset({"fertility": self._by_age(shares), "survival": self._by_age(later.clip(0))})

    def plot(self, kind: str = "growth") -> Figure:
        """A matplotlib Figure.

        Args:
            kind: "growth", "stable_age_distribution", "reproductive_value" or "elasticities".
        """
        from bafta_pymc.population import plots

        kinds = {
            "growth": lambda: plots.growth(self.draws),
            "stable_age_distribution": lambda: plots.by_age(
                {"Share of the population": self.stable_age_distribution()}
            ),
            "reproductive_value": lambda: plots.by_age({"Reproductive value": self.reproductive_value()}),
            "elasticities": lambda: plots.by_age({f"Elasticity to {n}": v for n, v in self.elasticities().items()}),
        }
        return kinds[choose("plot", kind, kinds)]()

    def __repr__(self) -> str:
        lines = [f"{self.summary().round(4).to_string()}\n", f"Probability of decline: {self.p_decline:.3f}"]
        return "\n".join([*lines, *([] if self.uncertainty is None else [sources_in_words(self.uncertainty)])])

    def _log_discount(self) -> np.ndarray:
        """(draw, class): the log of the growth over that many steps, and one more."""
        return np.asarray(
            self._part * np.log(self.draws["growth_rate"].values.reshape(-1, 1)) * np.arange(1, len(self._ages) + 1)
        )

    def _log_contributions(self) -> np.ndarray:
        """The terms of Euler and Lotka's sum, which add up to 1."""
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(self._projection[0]) - self._log_discount())

    def _by_age(self, values: np.ndarray, name: str | None = None) -> xr.DataArray:
        return self._by_chain(values, {"age": self._ages}).rename(name)


def sources_in_words(shares: pd.Series) -> str:
    if not shares["survival"]:
        return "All of the uncertainty comes from fertility, because survival was taken as known."
    return (
        "Of the growth rate's variance, {fertility:.0%} comes from fertility and {survival:.0%} from survival.".format(
            **shares
        )
    )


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


def _rates(maternity: np.ndarray, step: float, part: float) -> dict[str, np.ndarray]:
    """Each class is this `part` of a step wide."""
    lags = part * np.arange(1, maternity.shape[1] + 1)
    log_maternity = np.log(maternity + 1e-300)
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
