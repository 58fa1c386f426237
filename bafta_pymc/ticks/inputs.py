"""What the factory of tick burdens is given as its data."""

from __future__ import annotations

import numpy as np

from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.modelling.inputs import Encoder, Inputs, Levels, held, picked
from bafta_pymc.modelling.names import Factor, model_name
from bafta_pymc.modelling.predictor import Predictor
from bafta_pymc.tables.reading import row_labels
from bafta_pymc.ticks.burden import BurdenForm
from bafta_pymc.ticks.data import EXPOSURES, TicksData


class Burdens(Inputs):
    """Animals and their ticks, for a factory.

    Attributes:
        predictor: The covariates and random effects. `predictor.effects(priors)` is their sum for each animal.
        cuts: The least count of each class after the first.
        has_years: Whether there are year effects.
        has_ages: Whether ticks build up over the column age.
        has_growth: Whether the body surface is modelled as growing with age.
        mean_age: Where that growth is centred.
        change_day: The age after which the rate changes, or None.
    """

    def __init__(self, data: TicksData, priors: Priors) -> None:
        spec = data.spec
        form = BurdenForm.of(data.spec)
        times = {name: labels for name, labels in {"year": spec.years, "period": spec.periods}.items() if labels}
        super().__init__(data.rows, "row", {"row": row_labels(data.rows), **times})
        self._spec = spec
        self.cuts = spec.cuts
        self.has_years = bool(spec.years)
        self.has_ages = data.is_exposed_by_age
        self.has_growth = spec.has_growth
        self.mean_age = priors.number(spec.mean_age)
        self.change_day = spec.change_day
        effects = zip(form.effects, map(Factor.of, spec.random_effects), spec.random_effects.values(), strict=True)
        factors = {Factor(name, usual.sd, usual.column, usual.dim): levels for name, usual, levels in effects}
        # A coefficient that has the paper's name also goes by its column's.
        by_column = (f"gamma_{model_name(label)}" for label in cov.labels(spec.covariates))
        aliases = {name: other for name, other in zip(form.coefficients, by_column, strict=True) if name != other}
        self.predictor = Predictor(data.rows, self.dim, spec.covariates, form.coefficients, factors, aliases=aliases)

    @property
    def surface(self) -> Tensor:
        """Each animal's body surface, or 1 where that is no part of the exposure."""
        is_used = "bsa" in EXPOSURES[self._spec.exposure] and "bsa" in self.rows
        return self._held("surface", lambda rows: np.asarray(rows["bsa"], float) if is_used else np.ones(len(rows)))

    @property
    def is_exact(self) -> Tensor:
        """1 where the ticks were counted, and 0 where only their class is known."""
        return self._held("is_exact", lambda rows: rows["count"].notna().to_numpy(float))

    @property
    def burden(self) -> Tensor:
        """The count, or else the class."""
        return self._held("burden", lambda rows: np.asarray(rows["count"].fillna(rows["ticks"]), np.int64))

    def sd_of_years(self, priors: Priors) -> Tensor:
        """Add sigma_u to the model in context. With periods, each year has its own period's.

        Args:
            priors: The factory's `Priors`.
        """
        if not self._spec.periods:
            return priors.variable("sigma_u")
        periods = held("period_of_year", lambda _: np.array(self._spec.period_of_year), self.rows, "year")
        return priors.variable("sigma_u", "period")[periods]

    def of_year(self, effects: Tensor) -> Tensor:
        """Each animal's own year's effect; 0 for a year that is not known.

        Args:
            effects: A tensor with the dimension "year".
        """
        return picked(effects, self._held("year_index", Levels("year", self._spec.years, dim="year")))

    def _held(self, name: str, encode: Encoder) -> Tensor:
        return held(name, encode, self.rows, self.dim)
