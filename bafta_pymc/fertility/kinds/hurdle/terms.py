"""A fitted hurdle over its draws. Its two parts are independent, so their terms add up and their counts multiply."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.blocks.numeric import Arrays
from bafta_pymc.fertility.catalogue.chances import BERNOULLI, LITTER
from bafta_pymc.fertility.core.data import FertilityData
from bafta_pymc.fertility.core.plan import SimulationPlan
from bafta_pymc.fertility.core.rate import RateForm
from bafta_pymc.fertility.core.terms import Terms, of_part
from bafta_pymc.fertility.kinds.hurdle.parts import LITTERS, parts_of
from bafta_pymc.fertility.kinds.seasons import simulation
from bafta_pymc.fertility.kinds.seasons.terms import SeasonTerms


class HurdleTerms(SeasonTerms):
    def __init__(self, data: FertilityData, form: RateForm) -> None:
        super().__init__(data, form)
        self.parent_effects = tuple(prefix + name for prefix in self.parts for name in self.parent_effects)

    @functools.cached_property
    def parts(self) -> dict[str, Terms]:
        return {
            prefix: SeasonTerms(part, RateForm.of(self.form.curve, part))
            for prefix, part in parts_of(self.data).items()
        }

    def independent_terms(self, draws: Arrays, places: np.ndarray) -> np.ndarray:
        return np.asarray(sum(self._each(SeasonTerms.independent_terms, draws, places)))

    def new_parent_terms(self, draws: Arrays, parents: np.ndarray) -> np.ndarray:
        return np.asarray(sum(self._each(SeasonTerms.new_parent_terms, draws, parents)))

    def replicates(self, draws: Arrays, places: np.ndarray, back: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(math.prod(self._each(SeasonTerms.replicates, draws, places, back, rng)))

    def means(self, draws: Arrays, places: np.ndarray) -> np.ndarray:
        return np.asarray(math.prod(self._each(SeasonTerms.means, draws, places)))

    def unseen(self, draws: Arrays, partial: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        places = np.flatnonzero(partial)
        litters = self.parts[LITTERS].replicates(of_part(draws, LITTERS), places, np.arange(len(places)), rng)
        return np.asarray(self.parts[""].unseen(draws, partial, rng) * litters)

    def rows_given(self, truth: dict[str, np.ndarray], rng: np.random.Generator) -> pd.DataFrame:
        bred, litters = self._each(SeasonTerms.rows_given, truth, rng)
        return self.rows.assign(nOffspring=bred["nOffspring"] * litters["nOffspring"])

    def _each(self, method: Callable[..., Any], draws: Arrays, *arguments: Any) -> list[Any]:
        return [method(part, of_part(draws, prefix), *arguments) for prefix, part in self.parts.items()]


def simulate(plan: SimulationPlan, rng: np.random.Generator) -> pd.DataFrame:
    own = {name.removeprefix(LITTERS): value for name, value in plan.parameters.items() if name.startswith(LITTERS)}
    others = {name: value for name, value in plan.parameters.items() if not name.startswith(LITTERS)}
    rows = simulation.simulate(replace(plan, likelihood=BERNOULLI.with_link("logit"), parameters=others), rng)
    litters = simulation.simulate(replace(plan, likelihood=LITTER, parameters=own, obs_prop=None), rng)
    rows["nOffspring"] *= litters["nOffspring"]
    rows.attrs["parameters"] |= {LITTERS + name: value for name, value in litters.attrs["parameters"].items()}
    return rows
