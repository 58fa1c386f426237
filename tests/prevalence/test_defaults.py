"""Default trends and weights on short series without a population."""

import numpy as np
import pandas as pd
import pytest

import bafta_pymc as bp

SAMPLING = {"chains": 2, "draws": 290, "tune": 300, "seed": 1}


def survey(shares, trials, years):
    table = pd.MultiIndex.from_product([["young", "old"], years], names=["age", "year"]).to_frame(index=False)
    table["trials"] = np.ravel(np.broadcast_to(trials, (2, len(years))))
    shares = np.ravel(np.broadcast_to(shares, (2, len(years))))
    return table.assign(successes=np.random.default_rng(1).binomial(table["trials"], shares))


def test_a_steady_series_has_a_useful_forecast_and_a_users_trend_keeps_its_meaning():
    table = survey(0.2, 1500, range(2006, 2021, 2))
    default = bp.prevalence.fit(table, forecast=[2024], **SAMPLING)
    assert (
        0.14
        < default.estimates("year")["lower95"].iloc[-1]
        < 0.2
        < default.estimates("year")["upper95"].iloc[-1]
        < 0.27
    )
    own = bp.prevalence.fit(table, terms={"year": bp.prevalence.Trend()}, **SAMPLING)
    assert own.priors["year_tau_delta"] == "HalfNormal(1)"


@pytest.mark.long
def test_the_default_trend_follows_a_fast_rise():
    logits = -3 + 0.4 * np.arange(9)
    shares = 1 / (1 + np.exp(-logits))
    last = bp.prevalence.fit(survey(shares[:-1], 1500, range(2010, 2018)), forecast=[2018], **SAMPLING).estimates(
        "year"
    )
    assert shares[-2] < last["lower95"].iloc[-1] < shares[-1] < last["upper95"].iloc[-1]


def test_a_sample_that_grows_older_shows_no_rise():
    old = np.linspace(400, 1600, 5).astype(int)
    with pytest.warns(bp.BaftaWarning, match="fixed over time.*population="):
        fit = bp.prevalence.fit(survey([[0.05], [0.35]], [2000 - old, old], range(2010, 2015)), **SAMPLING)
    np.testing.assert_allclose(fit.estimates("year")["mean"], 0.2, atol=0.02)
    assert any("fixed over time" in text.get_text() for text in fit.plot("prevalence", by="year").findobj(is_text))


def is_text(artist):
    return hasattr(artist, "get_text")
