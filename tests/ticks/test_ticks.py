"""Tick burdens."""

import numpy as np
import pytest
from scipy import integrate, stats
from support import QUICK, assert_agrees, assert_recovers, example, quick_fit

import bafta_pymc as bp


def test_likelihood_equals_the_integrated_exposure_in_scipy():
    fit = quick_fit("ticks")
    rows, draw = fit.table, fit.idata.posterior.isel(chain=0, draw=0)
    b1, b2, phi = (float(draw[name]) for name in ("beta1p", "beta2p", "phi"))
    for place in range(0, len(rows), 9):
        row = rows.iloc[place]

        def rate(t, row=row):
            growth = np.polyval([b2, b1, 0], np.array([t, row["age"]]) - rows["age"].mean())
            return (row["bsa"] + growth[0] - growth[1]) * np.exp(float(draw["gammav"]) * (t > 5))

        log_rate = float(
            draw["delta_u"].sel(year=row["year"]) + draw["gammah"] * (row["humidity"] - rows["humidity"].mean())
        )
        mean = np.exp(log_rate) * integrate.quad(rate, 0, row["age"], points=[5])[0]
        shares = np.diff([0, *stats.nbinom.cdf([9, 20], phi, phi / (phi + mean)), 1])
        assert fit.log_likelihood()[0, 0, place] == pytest.approx(np.log(shares[int(row["ticks"]) - 1]))


@pytest.mark.long
def test_parameters_are_recovered_from_other_cuts_mixed_with_counts():
    table = bp.ticks.simulate(cuts=(1, 5, 30), change_day=3, exact_share=0.2, seed=1)
    fit = bp.ticks.fit(
        table.rename(columns={"bsa": "skin"}),
        covariates=["humidity"],
        cuts=(1, 5, 30),
        change_day=3,
        columns={"bsa": "skin"},
        draws=280,
        tune=300,
        chains=2,
        seed=1,
    )
    assert_recovers(fit, {name: value for name, value in table.attrs["parameters"].items() if np.ndim(value) == 0})
    assert fit.class_shares()["inside"].all()
    assert fit.class_shares("year")["inside"].mean() > 0.85


def test_the_checks_agree_with_the_replicates():
    fit = quick_fit("ticks")
    observed, replicates = (
        fit.table["ticks"].to_numpy(),
        fit.idata.posterior_predictive["ticks"].values.reshape(200, -1),
    )
    assert float(fit.rank_correlation().mean()) == pytest.approx(
        np.mean([stats.spearmanr(observed, r)[0] for r in replicates]), abs=0.03
    )
    np.testing.assert_allclose(
        fit.classification()["mean"], [(replicates[:, observed == k] == k).mean() for k in (1, 2, 3)], atol=0.03
    )
    assert (fit.expected_ticks([1, 3, 5]).diff("age") > 0).all()
    assert fit.plot("predictive", by="age").axes


def test_the_model_reduces_and_notes_rows_left_out():
    table = bp.ticks.simulate(animals=120, exact_share=1, seed=1)[["count", "humidity"]].assign(
        habitat=list("abc") * 40
    )
    table.loc[4, "humidity"] = np.nan
    fit = bp.ticks.fit(table, covariates=["humidity"], random_effects=["habitat"], **QUICK)
    assert fit.settings["parameters"] == ["intercept", "phi", "gammah", "sigma_habitat", "gammahab"]
    assert any("row 4: humidity is missing" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("ticks", 4, "row 3: ticks is 4"),
        ("period", 2, "row 3: .*year 2001 in two periods"),
        ("age", 0, "row 3: age is 0"),
    ],
)
def test_faults_name_their_rows(column, value, message):
    table = example("ticks")
    table.loc[3, column] = value
    with pytest.raises(bp.DataError, match=message):
        bp.ticks.fit(table)


@pytest.mark.long
def test_the_samplers_coordinates_leave_the_posterior_as_it_is():
    table = example("ticks").iloc[::4][["ticks", "year"]]
    ours = bp.ticks.fit(table, seed=1).idata.posterior
    plain = bp.sample(bp.ticks.build_model(table), draws=2000, seed=1).posterior
    for name in ("intercept", "sigma_u", "delta_u"):
        for one, other in zip(
            ours[name].values.reshape(4000, -1).T, plain[name].values.reshape(8000, -1).T, strict=True
        ):
            assert_agrees(one, {"mean": other.mean(), "sd": other.std()}, name)
