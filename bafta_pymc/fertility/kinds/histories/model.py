"""The PyMC model of birth histories."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bafta_pymc import blocks
from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.priors import Prior, Priors, half_normal, log_normal
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.fertility.core.data import FertilityData, FertilitySpec
from bafta_pymc.fertility.core.inputs import Offspring
from bafta_pymc.fertility.kinds.parent_terms import shift_of_rows
from bafta_pymc.fertility.kinds.parents import of_unknown_age, shift_bounds, shift_index
from bafta_pymc.modelling.inputs import Inputs, held


class Histories(Offspring):
    """Births, for a factory. It has all that `Offspring` has.

    Attributes:
        intervals: A table of the times between births, with the columns IBI and is_open; or None.
        first_births: A table with the column first_birth_age; or None.
        gestation: The least possible interval.
    """

    def __init__(self, data: FertilityData) -> None:
        super().__init__(data)
        rows, spec = data.rows, data.spec
        self.gestation = spec.gestation
        waits = Intervals.of(rows, spec)
        ended = rows.iloc[waits.row].assign(IBI=waits.length, is_open=waits.is_open.astype(float))
        first = rows[rows["First"] == 1].rename(columns={"Age": "first_birth_age"})
        self.intervals = self._table("wait", ended) if spec.has_intervals else None
        self.first_births = self._table("first", first) if spec.has_first_births else None

    def age_shift(self, priors: Priors, of: Inputs | None = None) -> Tensor:
        """How far the age in each row is out. It is 0 for known ages.

        Args:
            priors: The factory's `Priors`.
            of: Another table, such as `intervals`. By default the births.
        """
        if self._data.spec.age_prior_sd is None:
            return 0.0
        model = pm.modelcontext(None)
        table = of or self
        shifts = (
            model["age_shift"] if model.name_for("age_shift") in model.named_vars else age_shifts(self._data, priors)[0]
        )
        encode = functools.partial(shift_index, unknown_parents=model.coords["unknown_parent"])
        return shift_of_rows(
            shifts, held(f"{of.dim}_shift_index" if of else "shift_index", encode, table.rows, table.dim)
        )

    def _table(self, dim: str, rows: pd.DataFrame) -> Inputs:
        self.coords[dim] = np.arange(len(rows))
        return Inputs(rows, dim, {})


def birth_history_model(data: Histories, curve: Curve, priors: Priors) -> pm.Model:
    """Counts around g(x) exp(u); a first birth at rate kappa; later ones at rate eta exp(v).

    offspring ~ NB(mean p g(x) exp(u + effects), size alpha)      u ~ Normal(0, sigma_u)
    interval - gestation ~ Exponential(rate eta exp(v))           v ~ Normal(0, sigma_v)
    x at the first birth ~ Exponential(rate kappa)
    """
    with pm.Model(coords=data.coords) as model:
        age = data.column("Age") + data.age_shift(priors)
        log_fertility = data.log_curve(curve, age, priors) + data.predictor.effects(priors, age)
        if data.has_frailty:
            log_fertility += data.of_parent(blocks.normal_effects("u", priors.variable("sigma_u"), dims="parent"))
        offspring = data.column("nOffspring")
        watched = data.column("obsProp", usual=1.0)
        trials = data.column("nTrials", usual=1.0)
        data.likelihood.observe(
            "offspring", log_fertility, offspring, priors, parents=trials, share=watched, dims="row"
        )
        if waits := data.intervals:
            pace = blocks.normal_effects("v", priors.variable("sigma_v"), dims="parent")
            rate = priors.variable("eta") * pt.exp(data.of_parent(pace, of=waits))
            length, is_open = waits.columns("IBI", "is_open")
            blocks.interbirth_intervals(
                "interval", rate, length, gestation=data.gestation, is_open=is_open, dims="wait"
            )
        if first := data.first_births:
            start = data.origin - data.age_shift(priors, of=first)
            first_age = first.column("first_birth_age")
            blocks.first_birth("first_birth", priors.variable("kappa"), first_age, origin=start, dims="first")
    return model


def default_priors(data: FertilityData) -> dict[str, Prior]:
    rate = log_normal(10 / data.spec.span, 2.0)
    quality = {"sigma_u": half_normal(0.5)} if data.spec.frailty else {}
    return quality | {"eta": rate, "sigma_v": half_normal(0.5), "kappa": rate}


def age_shifts(data: FertilityData, priors: Priors) -> tuple[Tensor, np.ndarray]:
    """Add the shift of each parent of unknown age to the model in context. Also gives the rows' `shift_index`."""
    bounds = shift_bounds(data.rows[of_unknown_age(data.rows)], data.spec.origin)
    pm.modelcontext(None).add_coord("unknown_parent", bounds.index)
    sd, lower, upper = map(priors.number, (data.spec.age_prior_sd, bounds["lower"], bounds["upper"]))
    shifts = pm.TruncatedNormal("age_shift", 0.0, sd, lower=lower, upper=upper, dims="unknown_parent")
    return shifts, shift_index(data.rows, bounds.index.to_numpy())


@dataclass(frozen=True)
class Intervals:
    """Those that end in a birth, then those from a parent's last birth to the end of its observation."""

    # The birth that each ends in or, if it is open, starts from.
    row: np.ndarray
    length: np.ndarray
    is_open: np.ndarray

    @classmethod
    def of(cls, rows: pd.DataFrame, spec: FertilitySpec) -> Intervals:
        is_last = rows["Age"] == rows.groupby("indID")["Age"].transform("max")
        lengths = np.stack([rows["IBI"].to_numpy(float), (rows.get("LastAge", np.nan) - rows["Age"]).where(is_last)])
        # An open interval that ends within the gestation says nothing.
        is_open, row = np.nonzero(lengths > np.array([[0], [spec.gestation]]))
        return cls(row, lengths[is_open, row], is_open > 0)
