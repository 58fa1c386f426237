"""A small fit of every family and every kind of data."""

import dataclasses
import functools

import numpy as np
import pytest
from support import QUICK, ROOT, example, with_unknown_ages

import bafta_pymc as bp
from bafta_pymc.cli import spec


def lives():
    return example("lifespans").iloc[::3].assign(mass=lambda t: 25 + 3 * np.cos(t.index), nest=lambda t: t.index % 8)


def deaths():
    return {"Age": range(0, 40, 5), "Deaths": [9, 12, 20, 28, 45, 50, 41, 20], "Exposure": np.arange(1200, 0, -150)}


def small_deaths():
    return example("deaths").query("district < 'D06' and year > 2020")


def sources():
    declared, options = spec.read(ROOT / "data" / "simulated_prevalence.toml")
    return bp.prevalence, declared, options | {"terms": ["age", "region"]}


def vital():
    return example("vital_rates").assign(mass=lambda t: np.cos(t.index), site=lambda t: t.index % 5)


# For each: the family, its table and its options.
CASES = {
    "aggregated": lambda: (bp.fertility, example("aggregated"), {"curve": "gamma"}),
    "poisson": lambda: (bp.fertility, example("aggregated"), {"curve": "quadratic", "likelihood": "poisson"}),
    "regions": lambda: (
        bp.fertility,
        example("regions").query("region < 'D'"),
        {"curve": "quadratic", "group": "region", "covariates": "rainfall", "likelihood": "constant_dispersion"},
    ),
    "seasons": lambda: (bp.fertility, example("individual").head(150), {"curve": "quadratic", "frailty": True}),
    "ewes": lambda: (
        bp.fertility,
        example("ewes").head(200),
        {"curve": "quadratic", "covariates": "mass + habitat:age", "random_effects": ["Year"], "frailty": "normal"},
    ),
    "hurdle": lambda: (bp.fertility, example("ewes").head(200), {"curve": "quadratic", "likelihood": "hurdle"}),
    "births": lambda: (bp.fertility, with_unknown_ages(example("births").head(80)), {"gestation": 1, "min_age": 2}),
    "lifespans": lambda: (bp.survival, lives(), {"covariates": "mass + sex"}),
    "nests": lambda: (
        bp.survival,
        lives(),
        {"law": "Weibull", "group": "sex", "pooling": "none", "random_effects": "nest"},
    ),
    "deaths": lambda: (bp.survival, deaths(), {}),
    "vital_rates": lambda: (bp.vital_rates, example("vital_rates"), {}),
    "pooled": lambda: (bp.vital_rates, example("vital_rates"), {"pooled": True}),
    "vital_effects": lambda: (bp.vital_rates, vital(), {"covariates": "mass", "random_effects": "site"}),
    "ticks": lambda: (bp.ticks, example("ticks").iloc[::5], {"covariates": "humidity + I((humidity - 75) ^ 2)"}),
    "survey": lambda: (bp.prevalence, example("survey"), {"terms": ["age", "region"]}),
    "sources": sources,
    "incidence": lambda: (
        bp.incidence,
        small_deaths(),
        {"terms": ["age"], "covariates": "deprivation", "random_effects": "district"},
    ),
}
ONE_OF_EACH = {"aggregated", "lifespans", "vital_rates", "ticks", "survey", "incidence"}
every_case = pytest.mark.parametrize(
    "case", [pytest.param(c, marks=[pytest.mark.long] * (c not in ONE_OF_EACH)) for c in CASES]
)


def run(case, call="fit", **further):
    family, table, options = CASES[case]()
    return getattr(family, call)(table, **options | further)


def within_reach(case, call="fit", **further):
    """For NUTS on the model as written, which cannot cross the funnel of a register whose noise may be zero."""
    if case != "sources":
        return run(case, call, **further)
    family, declared, options = sources()
    noisy = dataclasses.replace(declared["register"], noise=bp.prevalence.ScaledInvChi2(400, 0.3**2))
    return getattr(family, call)(declared | {"register": noisy}, **options | further)


@functools.cache
def built_in(case):
    return run(case, **QUICK)


def copied(fit):
    namespace = {}
    exec(fit.code(), namespace)
    return namespace[fit.factory.__name__]
