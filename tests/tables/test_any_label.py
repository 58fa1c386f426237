"""Whatever a column or a level is called, it fits, saves and loads."""

import datetime

import numpy as np
import pandas as pd
import pytest
from support import QUICK, example

import bafta_pymc as bp
from bafta_pymc.results.fit import tables_of

NAME, LEVELS = "race/ethnicity", np.array(["town/fringe", "rural", "50% a:b"])


def labelled(table, levels=LEVELS):
    return table.assign(**{NAME: np.resize(levels, len(table)), "kg/m": np.cos(np.arange(len(table)))})


def cells(**counts):
    grid = pd.MultiIndex.from_product([LEVELS, range(2010, 2014)], names=[NAME, "year"]).to_frame(index=False)
    return grid.assign(**counts, **{"a/b": np.resize(["x/y", "z"], 12)})


def lives():
    return example("lifespans").head(120)


def ewes():
    return labelled(example("ewes").head(200))


FITS = {
    "fertility": lambda: bp.fertility.fit(ewes(), covariates="kg/m", random_effects=[NAME], **QUICK),
    "survival": lambda: bp.survival.fit(labelled(lives()), covariates=[NAME, "kg/m"], **QUICK),
    "ticks": lambda: bp.ticks.fit(
        labelled(example("ticks").head(90)), covariates=["kg/m"], random_effects=[NAME], **QUICK
    ),
    "incidence": lambda: bp.incidence.fit(cells(events=np.arange(20, 32), exposure=900), covariates=["a/b"], **QUICK),
    "prevalence": lambda: bp.prevalence.fit(cells(successes=np.arange(20, 32), trials=90), covariates=["a/b"], **QUICK),
}


@pytest.mark.parametrize("family", FITS)
@pytest.mark.long
def test_a_slash(family, tmp_path):
    fit = FITS[family]()
    loaded = bp.load(fit.save(tmp_path / "fit.nc"))
    assert any(NAME in label or "race_ethnicity" in label for label in fit.summary().index)
    assert all(fit.plot(kind).axes for kind in fit.plots if kind not in ("prior", "traces", "density"))
    assert repr(loaded) == repr(fit)
    assert loaded.columns == fit.columns
    assert all(len(table) for table in tables_of(loaded).values())
    assert set(loaded.idata["posterior"].data_vars) >= {variable.name for variable in fit.model.free_RVs}


@pytest.mark.parametrize(
    "levels",
    [
        pd.cut([1.0, 5, 9], 3),
        pd.Categorical(pd.to_datetime(["2001-01-01", "2002-06-01", "2003-01-01"])),
        pd.Categorical([datetime.date(2001, 1, 1), datetime.date(2002, 6, 1), datetime.date(2003, 1, 1)]),
        pd.Categorical(pd.period_range("2020Q1", periods=3, freq="Q")),
    ],
    ids=["intervals", "timestamps", "dates", "periods"],
)
def test_groups_that_are_no_text(levels, tmp_path):
    fit = bp.survival.fit(lives().assign(band=levels.take(np.arange(120) % 3)), group="band", **QUICK)
    loaded = bp.load(fit.save(tmp_path / "fit.nc"))
    assert repr(loaded) == repr(fit)
    np.testing.assert_allclose(loaded.life_expectancy(group=levels[1]), fit.life_expectancy(group=levels[1]))
    assert list(loaded.summary().index) == list(fit.summary().index)


@pytest.mark.parametrize("title", ["score_raw", "dose_signed", "road_noise_sd"])
@pytest.mark.long
def test_a_covariate_may_end_as_the_samplers_own_variables_do(title):
    table = cells(events=np.arange(20, 32), exposure=900, plain=np.cos(np.arange(12))).drop(columns="a/b")
    usual = bp.incidence.fit(table, covariates="plain", **QUICK)
    renamed = bp.incidence.fit(table.rename(columns={"plain": title}), covariates=title, **QUICK)
    np.testing.assert_allclose(renamed.summary(), usual.summary())


def test_a_random_effect_may_end_as_the_walk_of_smooth_groups_does():
    table = ewes().assign(cohort=np.arange(200) % 4, quiz_group=np.arange(200) % 5)
    fit = bp.fertility.fit(table, group="cohort", pooling="smooth", random_effects="quiz_group", **QUICK)
    posterior = fit.idata["posterior"]
    np.testing.assert_allclose(posterior["z_step"].cumsum("group"), posterior["z_group"])
