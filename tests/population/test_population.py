"""Population growth against eigenvalues, Euler-Lotka and simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import example, quick_fit

import bafta_pymc as bp

AGES = np.arange(18)


@pytest.mark.parametrize(("census", "delay"), [("pre", 0), ("post", 1), ("continuous", 0.5)])
def test_the_growth_rate_is_the_eigenvalue_and_solves_euler_lotka(census, delay):
    fit = quick_fit("aggregated")
    growth = bp.population_growth(fit, 0.85, census=census, female_share=0.5, newborn_survival=0.6)
    for draw in (0, 57):
        rate = growth.draws["growth_rate"].values.ravel()[draw]
        maternity = 0.5 * fit.fertility(AGES + 0.5).values.reshape(200, -1)[draw] * 0.6 * 0.85 ** (AGES + delay - 1)
        assert max(np.linalg.eigvals(growth.leslie(draw)).real) == pytest.approx(rate, rel=1e-9)
        # Births all year round are split between two steps, which matches to second order.
        assert maternity @ rate ** -(AGES + delay) == pytest.approx(
            1, rel=1e-9 if delay != 0.5 else np.log(rate) ** 2 / 7
        )
        assert growth.draws["R0"].values.ravel()[draw] == pytest.approx(maternity.sum())
        assert growth.draws["generation_time"].values.ravel()[draw] == pytest.approx(
            maternity @ (AGES + delay) / maternity.sum()
        )
    assert growth.p_decline == (growth.draws["R0"] < 1).mean()


def test_every_form_of_life_table_agrees():
    forms = [
        0.8,
        *(
            pd.DataFrame({"Age": range(20), name: v})
            for name, v in {"lx": 1000 * 0.8 ** np.arange(20), "px": 0.8, "qx": 0.2}.items()
        ),
    ]
    rates = [
        bp.population_growth(quick_fit("aggregated"), form, census="post", female_share=0.5).draws["growth_rate"]
        for form in forms
    ]
    np.testing.assert_allclose(rates[1:], [rates[0]] * 3)


def test_lasting_variation_in_survival_raises_net_reproduction():
    fertility, survival = quick_fit("aggregated"), quick_fit("vital_rates")
    growth = bp.population_growth(fertility, survival, census="pre", female_share=1)
    posterior = survival.idata.posterior
    own = stats.beta.rvs(
        posterior["alpha_s"].values.ravel(), posterior["beta_s"].values.ravel(), size=(500, 200), random_state=1
    )
    expected = (own[..., None] ** AGES).mean(axis=(0, 1)) @ fertility.fertility(AGES + 0.5).mean(
        ("chain", "draw")
    ).values
    assert float(growth.draws["R0"].mean()) == pytest.approx(expected, rel=0.02)
    assert (growth.draws["R0"] > growth.without_variation["R0"]).all()
    assert "Probability of decline" in repr(growth)
    assert growth.plot().axes


@pytest.mark.parametrize(
    ("kind", "survival", "message"),
    [
        ("aggregated", 1.2, "survival is 1.2"),
        ("regions", 0.8, "Choose one with group="),
        ("aggregated", example("life_table").tail(9), "from age 0"),
    ],
)
def test_bad_input_is_named(kind, survival, message):
    with pytest.raises(bp.DataError, match=message):
        bp.population_growth(quick_fit(kind), survival, census="pre", female_share=0.5)
