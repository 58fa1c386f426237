"""What a survival fit is checked for: its deaths by age, group and covariate, given the time that was lived there."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np
import pandas as pd

from bafta_pymc.blocks.numeric import Arrays
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.results.misfits import Check, Pattern
from bafta_pymc.results.pointwise import Outcome
from bafta_pymc.survival.data import SurvivalData

# (draws, rows, an age for each) -> (draw, row)
Cumulative = Callable[[Arrays, pd.DataFrame, np.ndarray], np.ndarray]
_MOST_LIVES, _CLASSES = 2000, 8
_ALLOWS = {"Siler": "deaths of the young", "logistic": "a plateau"}


def death_checks(data: SurvivalData, outcome: Outcome, cumulative: Cumulative, law: str) -> list[Check]:
    rows, spec = data.rows, data.spec
    others = " and ".join(f'law="{name}" allows for {what}' for name, what in _ALLOWS.items() if name != law)
    other_law = f"Try another law: {others}."
    remedies = {"Age": other_law}
    if spec.group:
        remedies[spec.group] = "Try another law" + ', or pooling="none"' * (spec.pooling != "none") + "."
    for name, coding in cov.columns_of(spec.covariates).items():
        apart = f"fit each {name} apart" if spec.group else f'try group="{name}"'
        remedy = apart if "levels" in coding else f'add a term such as "I({name} ** 2)"'
        remedies[name] = f"Its effect is not as the model has it: {remedy}."
    if spec.is_aggregated:
        patterns = [
            Pattern(name, rows[name].to_numpy(), remedy, rows[name].dtype.kind in "if")
            for name, remedy in remedies.items()
        ]
        return [Check(outcome, "deaths", other_law, "Its intervals are then too narrow.", "", patterns=patterns)]
    rows = rows.iloc[np.sort(np.random.default_rng(0).permutation(len(rows))[:_MOST_LIVES])]
    noun = "deaths" if len(rows) == len(data.rows) else f"deaths among {len(rows):,} of the lives"
    checks = []
    for name, remedy in remedies.items():
        spells, place, labels = _by_age(rows) if name == "Age" else (rows, *_classes(rows[name]))
        pattern = Pattern("age" if name == "Age" else name, np.arange(len(labels)), remedy, labels=labels)
        checks.append(Check(_deaths(spells, place, labels, cumulative), noun, remedy, "", "", patterns=[pattern]))
    return checks


def _deaths(spells: pd.DataFrame, place: np.ndarray, labels: list[str], cumulative: Cumulative) -> Outcome:
    """The deaths in each class. Whatever the censoring, they are near Poisson around the hazard that was run there."""
    within = np.eye(len(labels))[place]
    ages = spells.get("From", spells["Entry"]), spells["Age"], spells["Age"] + spells["ageWidth"]

    def replicate(draws: Arrays, units: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        first, last = (cumulative(draws, spells, each.to_numpy(float)) if each.any() else 0.0 for each in ages[:2])
        run = last - first
        if spells["ageWidth"].any():  # one that died within an interval ran only part of its hazard
            rest = np.clip(cumulative(draws, spells, ages[2].to_numpy(float)) - last, 1e-9, 50)
            run = run + 1 - rest / np.expm1(rest)
        expected = np.asarray(run) @ within
        return np.asarray(rng.poisson(np.clip(np.nan_to_num(expected[:, units]), 0, 1e15)))

    return Outcome(
        "deaths", "class", np.array(labels), np.arange(len(labels)), spells["Died"].to_numpy() @ within, replicate
    )


def _by_age(rows: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray, list[str]]:
    """Each life cut into its spells in classes of age that have about as many deaths."""
    dead = rows["Age"][rows["Died"] == 1]
    inner = np.quantile(dead, np.arange(1, _CLASSES) / _CLASSES, method="nearest") if len(dead) else []
    edges = np.unique([0, *inner, np.inf])
    life, place = np.nonzero((rows[["Entry"]].to_numpy() < edges[1:]) & (rows[["Age"]].to_numpy() >= edges[:-1]))
    spells = rows.iloc[life]
    is_last = spells["Age"].to_numpy() < edges[place + 1]
    ends = {name: spells[name] * is_last for name in ("Died", "ageWidth")}
    spells = spells.assign(
        From=np.maximum(spells["Entry"], edges[place]), Age=np.minimum(spells["Age"], edges[place + 1]), **ends
    )
    return (
        spells,
        place,
        [f"{a:.3g} to {b:.3g}".replace("to inf", "and over") for a, b in itertools.pairwise(edges)],
    )


def _classes(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    is_measured = column.dtype.kind in "if" and column.nunique() > _CLASSES
    place, labels = pd.factorize(pd.qcut(column, _CLASSES, duplicates="drop") if is_measured else column, sort=True)
    return place, [str(label) for label in labels]
