"""What a factory of survival is given: its data, and its default priors."""

from __future__ import annotations

from dataclasses import replace

from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.priors import Priors, half_normal, with_defaults
from bafta_pymc.modelling.inputs import Groups, Inputs
from bafta_pymc.modelling.names import Factor
from bafta_pymc.modelling.pooling import prior_among_groups, prior_of_effects
from bafta_pymc.modelling.predictor import Predictor
from bafta_pymc.survival.data import SurvivalData, SurvivalSpec
from bafta_pymc.tables.reading import row_labels


class Deaths(Inputs):
    """Deaths by age, for a factory: the columns Age, ageWidth, Deaths and Exposure.

    Attributes:
        groups: For `Law.hazard`, or None.
        predictor: The covariates and random effects. `predictor.effects(priors)` is their sum for each row.
    """

    def __init__(self, data: SurvivalData) -> None:
        spec = data.spec
        super().__init__(data.rows, "row", {"row": row_labels(data.rows)})
        self.groups = Groups(spec.group, spec.groups, spec.pooling, self) if spec.group else None
        factors = {Factor.of(name): levels for name, levels in spec.random_effects.items()}
        self.predictor = Predictor(data.rows, self.dim, spec.covariates, "effect", factors)


class Lifespans(Deaths):
    """Lives, for a factory: the columns Entry, Age and Died, with `groups` and a `predictor` as for `Deaths`."""

    @property
    def width(self) -> Tensor:
        """The stretch of age within which each death came, or None if all are exact."""
        return self.column("ageWidth") if self.rows["ageWidth"].any() else None

    @property
    def age_range(self) -> tuple[Tensor, Tensor] | None:
        """MinAge and MaxAge, or None if every birth is known."""
        is_unsure = "MinAge" in self.rows and (self.rows["MaxAge"] > self.rows["MinAge"]).any()
        return (self.column("MinAge"), self.column("MaxAge")) if is_unsure else None


def priors_for(spec: SurvivalSpec, priors: Priors) -> Priors:
    defaults = {"sigma_group": prior_among_groups(spec.pooling), "effect": prior_of_effects(spec.covariates, 1.0)}
    defaults |= {Factor.of(name).sd: half_normal(1.0) for name in spec.random_effects}
    return with_defaults(replace(priors, scale=spec.scale), defaults)
