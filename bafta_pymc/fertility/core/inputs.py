"""What a factory of fertility is given as its data."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd
import pytensor.tensor as pt

from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.priors import Priors, of_part, with_defaults
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.fertility.core import parameters
from bafta_pymc.fertility.core.data import FertilityData, centres
from bafta_pymc.fertility.core.design import Design, nodes
from bafta_pymc.fertility.core.rate import RateForm, log_rate
from bafta_pymc.modelling.inputs import Groups, Inputs, Levels, held, picked
from bafta_pymc.modelling.predictor import Predictor
from bafta_pymc.modelling.terms import with_age

_LOG_OF_NOTHING = -800.0


class Offspring(Inputs):
    """Offspring by age, for a factory: the columns Age and nOffspring, and those of its kind of data.

    Attributes:
        likelihood: The `Likelihood` that was asked for.
        predictor: The covariates, the random effects and any normal effects of parents that are sampled.
            `predictor.effects(priors, age)` is their sum for each row.
        origin: The age at which the curve starts.
        has_frailty: Whether each parent has the lasting effect u on its counts.
    """

    def __init__(self, data: FertilityData) -> None:
        spec = data.spec
        parents = {"parent": data.rows["indID"].unique().tolist()} if "parent" in data.kind.units else {}
        super().__init__(data.rows, data.dim, {data.dim: data.labels, **parents})
        self._data = data
        self.likelihood = data.likelihood.declared
        self.origin = spec.origin
        self.has_frailty = spec.frailty
        middle = spec.origin + spec.mean_x - spec.width / 2
        self.predictor = Predictor(
            data.rows, data.dim, spec.covariates, "level_effect", spec.factors, "level_", middle, self._with_middles
        )

    def log_curve(self, curve: Curve, age: Tensor, priors: Priors) -> Tensor:
        """Add the curve's parameters to the model in context, and give log g for each row.

        Each row has its own group's curve, stretched by any `timing` covariates. It is taken at the middle of the
        interval that starts at `age`, or averaged over that interval if it is wide.

        Args:
            curve: The factory's curve.
            age: Each row's real age.
            priors: The factory's `Priors`.
        """
        data, spec = self._data, self._data.spec
        start = age - priors.number(spec.origin)
        width = self.column("ageWidth", usual=spec.width) if "ageWidth" in self.rows else spec.width
        x = nodes(start, width) if spec.averaged else start + width / 2
        # No table has rows before the origin, but `pm.set_data` may ask for them.
        is_fertile = (x[-1] if spec.averaged else x) >= -1e-9
        x = x if spec.width else pt.maximum(x, spec.first)
        theta = parameters.curve_parameters(data, curve, priors)
        if spec.timing:
            timing = replace(
                self.predictor, codings=spec.timing, coefficients="timing_effect", prefix="timing_", factors={}
            )
            x = x * pt.exp(-timing.effects(priors))
        group = Groups(spec.group, spec.groups, spec.pooling, self).index() if spec.group else None
        design = Design(x, priors.number(spec.span), priors.number(spec.first), group)
        return pt.switch(is_fertile, log_rate(theta, design, RateForm(curve, data.likelihood)), _LOG_OF_NOTHING)

    def of_parent(self, effects: Tensor, typical: float = 0.0, of: Inputs | None = None) -> Tensor:
        """Each row's own parent's effect.

        Args:
            effects: A tensor with the dimension "parent".
            typical: What an unknown parent has.
            of: Another table, such as the intervals between births. By default this one.
        """
        name, table = (f"{of.dim}_parent_index", of) if of else ("parent_index", self)
        encode = Levels("indID", self.coords["parent"], dim="parent")
        return picked(effects, held(name, encode, table.rows, table.dim), typical)

    def part(self, prefix: str, priors: Priors) -> tuple[Offspring, Priors]:
        """The data and the priors of one of a hurdle's two curves.

        Args:
            prefix: What the names of its variables begin with: "" or "litter_".
            priors: Those that the factory was given.
        """
        parts = self._data.kind.modelling().parts(self._data)
        defaults = parameters.default_priors(parts[prefix])
        return Offspring(parts[prefix]), with_defaults(of_part(priors, prefix, parts), defaults)

    def _with_middles(self, rows: pd.DataFrame) -> pd.DataFrame:
        return with_age(rows, centres(rows, self._data.spec), self._data.spec.covariates)
