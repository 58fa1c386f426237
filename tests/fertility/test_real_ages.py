"""A parameter that is counted from the origin is also shown as a real age."""

import numpy as np
import pandas as pd
import pytest

import bafta_pymc as bp

AGES = np.arange(12, 30)


def table(rate, seed=3):
    return pd.DataFrame({"Age": AGES, "nParents": 4000, "nOffspring": np.random.default_rng(seed).poisson(4000 * rate)})


def shown(fit, name):
    (line,) = [line for line in str(fit).splitlines() if line.startswith(f"{name} as an age")]
    return float(line.split()[4])


@pytest.mark.filterwarnings("ignore::bafta_pymc.BaftaWarning")
@pytest.mark.parametrize(("curve", "name"), [("quadratic", "b2"), ("PeristeraKostaki", "b3"), ("threshold", "b3")])
def test_a_peak_is_shown_at_its_real_age(curve, name):
    fit = bp.fertility.fit(table(0.5 * np.exp(-0.02 * (AGES + 0.5 - 21) ** 2)), curve=curve, draws=300, seed=1)
    assert shown(fit, name) == pytest.approx(21, abs=0.5)
    assert shown(fit, name) == pytest.approx(fit.summary().loc[name, "mean"] + 12, abs=0.06)
    assert f"{name} as an age" in fit._repr_html_()


@pytest.mark.filterwarnings("ignore::bafta_pymc.BaftaWarning")
def test_an_estimated_origin_is_added_draw_by_draw():
    x = AGES + 0.5 - 8
    fit = bp.fertility.fit(
        table(x**-1.5 * np.exp(-4 * (x - 11) ** 2 / (11 * x)) * 15), curve="Hadwiger", origin="estimated", seed=1
    )
    assert shown(fit, "b2") == pytest.approx(19, abs=0.3)
