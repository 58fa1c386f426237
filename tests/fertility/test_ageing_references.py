"""Four regressions on real data against glmmTMB: within half a standard error, and 15% on the SDs of effects."""

import numpy as np
import pandas as pd
import pytest
from support import FIELD, needs_shared, reference

import bafta_pymc as bp

pytestmark = needs_shared
BRED = {"likelihood": "bernoulli", "link": "logit", "frailty": "normal", "random_effects": ["Year"]}


def as_polynomial(draws):
    b0, b1, b2 = (draws[name] for name in ("b0", "b1", "b2"))
    return {"(Intercept)": np.log(b0) - b1 * b2**2, "x": 2 * b1 * b2, "I(x^2)": -b1}


def assert_matches(fit, name, effects):
    expected, summary = reference("ageing")[name], fit.summary()["mean"]
    assert fit.converged and effects.keys() == expected["effects"].keys()
    for term, draws in effects.items():
        mean, sd = (expected["effects"][term][key] for key in ("mean", "sd"))
        assert abs(draws.mean() - mean) < sd / 2, term
        assert float(draws.std()) == pytest.approx(sd, rel=0.15), term
    for column, sd in dict(expected["random_sd"]).items():
        assert summary["sigma_u" if column == "indID" else f"sigma_{column}"] == pytest.approx(sd, rel=0.15)


@pytest.mark.parametrize("likelihood", ["poisson", "conway_maxwell"])
def test_the_ewes_counts(likelihood):
    fit = bp.fertility.fit(FIELD / "soay_ewes.csv", curve="quadratic", likelihood=likelihood, seed=1)
    assert_matches(fit, f"ewes_{likelihood}", as_polynomial(fit.idata["posterior"]))
    assert fit.criteria()["elpd_loo"] == pytest.approx(-reference("ageing")[f"ewes_{likelihood}"]["aic"] / 2, abs=2)
    assert any("conway_maxwell" in note for note in fit.notes) == (likelihood == "poisson")


@pytest.mark.slow
def test_whether_the_ewes_bred():
    table = pd.read_csv(FIELD / "soay_ewes.csv").assign(nOffspring=lambda rows: rows["nOffspring"] > 0)
    fit = bp.fertility.fit(table, curve="quadratic", selective="last_age", **BRED, seed=1)
    draws = fit.idata["posterior"]
    effects = as_polynomial(draws) | {"last_age": draws["level_effect"].sel(level_covariate="last_age")}
    effects["(Intercept)"] -= effects["last_age"] * fit.table["last_age"].mean()
    assert_matches(fit, "ewes_bred_selective", effects)


@pytest.mark.slow
def test_the_seals_threshold():
    fit = bp.fertility.fit(FIELD / "elephant_seals.csv", breaks=11.5, **BRED, seed=1)
    draws = fit.idata["posterior"]
    effects = {"(Intercept)": np.log(draws["b0"]), "before": draws["b1"], "after": draws["b2"]}
    assert_matches(fit, "seals_threshold", effects)
