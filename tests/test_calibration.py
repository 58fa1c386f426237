"""Simulation-based calibration passes a right model, and catches a wrong one."""

import pymc as pm
import pytest
from support import example

import bafta_pymc as bp

SMALL = {"draws": 200, "tune": 150, "workers": 1, "seed": 1}
OVERDISPERSED = {"curve": "quadratic", "priors": {"alpha": pm.LogNormal.dist(-3, 0.5)}}


@pytest.mark.long
def test_a_right_model_passes():
    result = bp.calibrate("fertility", example("aggregated"), simulations=40, **OVERDISPERSED, **SMALL)
    assert result.passed
    assert result.summary()["coverage90"].min() > 0.75
    assert len(result.plot().axes) == 4


def test_a_wrong_likelihood_is_caught():
    with pytest.warns(bp.BaftaWarning, match="NOT calibrated"):
        result = bp.calibrate(
            bp.fertility,
            example("aggregated"),
            simulations=25,
            fit_with={"likelihood": "poisson", "priors": None},
            **OVERDISPERSED,
            **SMALL,
        )
    assert not result.passed
    assert result.summary()["coverage90"].max() < 0.7


def test_a_larger_study_teaches_more():
    plans = [bp.vital_rates.simulate(individuals=count, seed=1) for count in (10, 160)]
    few, many = (
        bp.calibrate("vital_rates", plan, survived="survived", pooled=True, simulations=10, **SMALL).summary()
        for plan in plans
    )
    assert few.loc["mean_s", "width90"] / many.loc["mean_s", "width90"] == pytest.approx(4, rel=0.2)
