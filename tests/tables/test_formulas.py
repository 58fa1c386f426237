"""A formula fits what was written."""

import numpy as np
import pandas as pd
import pytest

import bafta_pymc as bp
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.survival.data import prepare

NAMES = {"mass": "mass", "mass 2": "`mass 2`", "m^2": "`m^2`", "lambda": "lambda", "wing.1": "wing.1"}
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({name: RNG.uniform(1, 3, 40) for name in [*NAMES, "log(density)", "c"]})
TABLE = TABLE.assign(Age=RNG.uniform(5, 20, 40), Died=1, Year=np.resize([2001, 2002], 40))


def design(formula):
    data = prepare(TABLE, covariates=formula, columns={"Age": "Age"})
    return cov.design_matrix(data.rows, data.spec.covariates) + cov.centres(data.spec.covariates)


def expression(rng, depth):
    """Its text, and its value by NumPy."""
    if not depth:
        name = rng.choice(list(NAMES))
        return NAMES[name], TABLE[name].to_numpy()
    (a, x), (b, y) = expression(rng, depth - 1), expression(rng, rng.integers(depth))
    forms = [
        (f"({a} - 25)^2", (x - 25) ** 2),
        (f"log(abs({a}) + 1)**2", np.log(abs(x) + 1) ** 2),
        (f"({a}) * ({b})", x * y),
        (f"{a} - 2*({b})^2", x - 2 * y**2),
        (f"sqrt(abs({a}))/(1 + ({b})^2)", np.sqrt(abs(x)) / (1 + y**2)),
    ]
    return forms[rng.integers(len(forms))]


@pytest.mark.parametrize("seed", range(30))
def test_against_numpy(seed):
    text, values = expression(np.random.default_rng(seed), 1 + seed % 3)
    np.testing.assert_allclose(design(f"mass + I({text})"), np.column_stack([TABLE["mass"], values]), atol=1e-6)


def test_a_title_takes_no_functions_place():
    np.testing.assert_allclose(design("log(mass)")[:, 0], np.log(TABLE["mass"]))
    np.testing.assert_allclose(design("log(density) + mass"), TABLE[["log(density)", "mass"]])
    np.testing.assert_allclose(design("C(Year)")[:, 0], TABLE["Year"] == 2002)


@pytest.mark.parametrize(
    "formula", ["mass^2", "`m^2`^2 + c", "(mass - 25)^2", "c + mass - lambda", "c + I(mass", "2*mass"]
)
def test_what_would_fit_something_else_is_refused(formula):
    with pytest.raises(bp.DataError, match="formula"):
        design(formula)


def test_collinear_covariates_get_a_note():
    notes = prepare(TABLE, covariates="mass + c + I(2 * mass - c)", columns={"Age": "Age"}).notes
    assert any("I(2 * mass - c) is collinear with mass, c" in note for note in notes)
