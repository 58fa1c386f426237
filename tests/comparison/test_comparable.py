"""What is refused, and what the table says of itself."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from cases import CASES, built_in, run
from scipy import stats
from support import QUICK, example

import bafta_pymc as bp

COUNTS = np.array([3, 0, 5, 2, 8, 1, 4, 2])
AGES, DIED = np.array([2.0, 5, 3, 9, 4, 7, 1, 6]), np.array([1, 1, 0, 1, 1, 0, 1, 1])


def own(observe):
    with pm.Model():
        observe(pm.Beta("p", 2, 2))
        return bp.fit_model(**QUICK)


def lives(died=DIED, entry=0.5):
    with pm.Model():
        bp.survival.laws()["Gompertz"].observe("lifespan", AGES, died, entry=entry)
        return bp.fit_model(**QUICK)


def rates(exposure):
    table = pd.DataFrame({"area": range(8), "events": COUNTS, "exposure": exposure})
    return bp.incidence.fit(table, dimensions=["area"], terms=[], **QUICK)


def shares(trials):
    table = pd.DataFrame({"area": range(8), "successes": COUNTS, "trials": trials})
    return bp.prevalence.fit(table, dimensions=["area"], terms=[], **QUICK)


def censored(died=DIED, entry=None):
    def observe(rate):
        life = pm.Exponential.dist(rate)
        life = life if entry is None else pm.Truncated.dist(life, lower=entry)
        pm.Censored("y", life, lower=None, upper=np.where(died, np.inf, AGES), observed=AGES)

    return own(observe)


UNLIKE = {
    "their censoring": lambda: (censored(), censored(1 - DIED)),
    "in their censoring": lambda: (lives(entry=0.0), own(lambda p: pm.Exponential("y", p, observed=AGES))),
    "at entry": lambda: (censored(), censored(entry=AGES / 2)),
    "density": lambda: (
        own(lambda p: pm.Poisson("y", 9 * p, observed=COUNTS)),
        own(lambda p: pm.Exponential("y", p, observed=COUNTS)),
    ),
    "censoring": lambda: (lives(), lives(died=1 - DIED)),
    "entry": lambda: (lives(), lives(entry=0.0)),
    "trials": lambda: tuple(own(lambda p, n=n: pm.Binomial("y", n, p, observed=COUNTS)) for n in (10, 20)),
    "upper bounds": lambda: tuple(
        own(lambda p, top=top: pm.Truncated("y", pm.Exponential.dist(p), upper=top, observed=AGES))
        for top in (1e3, AGES + 1)
    ),
    "other trials": lambda: tuple(
        own(lambda p, n=n: pm.Truncated("y", pm.Binomial.dist(n, p), lower=1, observed=COUNTS + 1))
        for n in map(pytensor.shared, (11, 20))  # so that one compiled model serves both
    ),
    "exposure": lambda: (rates(100.0), rates(200.0)),
    "trials or exposure": lambda: (shares(10), shares(20)),
}


# A truncated binomial cannot be taped, so it waits for a compiler.
@pytest.mark.parametrize("reason", [pytest.param(r, marks=[pytest.mark.long] * (r == "other trials")) for r in UNLIKE])
def test_fits_of_other_things_are_refused_with_the_reason(reason):
    one, other = UNLIKE[reason]()
    with pytest.raises(bp.DataError, match=reason):
        bp.compare({"one": one, "other": other})
    assert len(bp.compare({"one": one, "again": one})) == 2


def test_the_same_censoring_and_entry_are_comparable_however_they_are_written():
    assert len(bp.compare({"block": lives(entry=AGES / 2), "pymc": censored(entry=AGES / 2)})) == 2


def test_a_file_keeps_what_its_fit_was_out_of(tmp_path):
    one, other = (bp.load(fit.save(tmp_path / f"{n}.nc")) for n, fit in enumerate(UNLIKE["censoring"]()))
    with pytest.raises(bp.DataError, match="censoring"):
        bp.compare({"one": one, "other": other})


def test_a_covariate_made_from_the_outcome_is_refused():
    table = example("ewes").head(200)
    made = bp.fertility.fit(table, curve="quadratic", selective=["first_age"], **QUICK)
    with pytest.raises(bp.DataError, match=r"first_age.*worked out from the offspring"):
        bp.compare({"made": made, "plain": bp.fertility.fit(made.table, curve="quadratic", **QUICK)})


@pytest.mark.parametrize("ic", ["loo", "waic", "dic"])
def test_unreliable_figures_are_shown_with_the_call_that_mends_them(ic):
    with pm.Model():
        pm.Normal("y", pm.Normal("mean", 0, 30), 1, observed=[0.1, -0.3, 0.4, 7.5])
        fit = bp.fit_model(seed=1, chains=2)
    with pytest.warns(UserWarning, match=r"bp.compare\(fits, refit=True\)"):
        assert bp.compare({"fit": fit}, ic=ic)["n_high_k"].iloc[0] >= 1
    assert bp.compare({"fit": fit}, refit=True)["n_high_k"].iloc[0] == 0
    exact = stats.norm.logpdf(7.5, 0.2 / 3, np.sqrt(4 / 3))
    assert fit.pointwise(refit=True)["elpd_loo"].iloc[-1] == pytest.approx(exact, abs=0.5)


def test_seeds_repeat_and_decide_the_folds():
    fits = {"fit": built_in("lifespans")}
    first, again, other = (bp.compare(fits, ic="kfold", folds=2, seed=seed)["elpd_kfold"].iloc[0] for seed in (3, 3, 4))
    assert first == again != other


def test_prevalence_fits_are_compared_on_a_source_that_they_share():
    both = built_in("sources")
    _, sources, options = CASES["sources"]()
    alone = bp.prevalence.fit({"survey": sources["survey"]}, **options, **QUICK)
    with pytest.raises(bp.DataError, match="source="):
        bp.compare({"both": both, "alone": alone})
    table = bp.compare({"both": both, "alone": alone}, source="survey")
    assert table.loc["alone", "elpd_loo"] == pytest.approx(alone.criteria()["elpd_loo"])
    assert len(bp.compare({"both": both, "alone": alone}, source="survey", ic="kfold", folds=2)) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ic": "kfold", "by": "colour"}, "colour"),
        ({"ic": "future"}, "no column of time"),
        ({"ic": "kfold", "folds": 1}, "folds"),
        ({"ic": "waic", "refit": True}, "corrects LOO"),
        ({"source": "survey"}, "no source"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(bp.DataError, match=message):
        bp.compare({"fit": built_in("lifespans")}, **options)


def test_the_plots_points_add_up_to_the_difference():
    fits = {"gamma": built_in("aggregated"), "$poisson$": run("poisson", **QUICK)}
    [panel] = [ax for ax in bp.plot_comparison(fits).axes if ax.collections]
    assert panel.collections[0].get_offsets()[:, 1].sum() == pytest.approx(bp.compare(fits)["elpd_diff"].max())


@pytest.mark.long
def test_no_source_shows_a_refit_the_future():
    _, sources, options = CASES["sources"]()
    register = bp.datasets.example("register")
    changed = register.assign(estimate=register["estimate"].mask(register["year"] >= 2020, 1.5 * register["estimate"]))
    options |= {"terms": {"age": bp.prevalence.Exchangeable(), "year": bp.prevalence.RandomWalk()}}
    fits = {
        name: bp.prevalence.fit(sources | {"register": bp.prevalence.LogNormal(table)}, **options, **QUICK)
        for name, table in {"same": register, "changed": changed}.items()
    }
    assert bp.compare(fits, source="survey", ic="future", last=1)["elpd_diff"].max() == pytest.approx(0, abs=1e-6)
