"""A fit that contradicts its data says so, and a right one does not."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from support import KINDS, QUICK, example, quick_fit

import bafta_pymc as bp
from bafta_pymc.results.misfits import Check, Pattern, misfits
from bafta_pymc.results.pointwise import Outcome


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "individual"])
def test_a_right_model_has_none(kind):
    assert quick_fit(kind).misfits == []


def test_a_wrong_shape_is_found_though_the_spread_swallows_it(tmp_path):
    age = np.arange(15, 50)
    rate = 0.1 * np.exp(-(((age - 20) / 3) ** 2)) + 0.1 * np.exp(-(((age - 33) / 5) ** 2)) + 0.002
    table = pd.DataFrame({"Age": age, "nParents": 2000, "nOffspring": np.random.default_rng(1).poisson(2000 * rate)})
    fit = bp.fertility.fit(table, curve="quadratic", **QUICK)
    assert "pattern by age" in fit.misfits[0]
    fit.report(tmp_path / "page.html")
    fit.save(tmp_path / "fit.nc")
    assert "pattern by age" in (tmp_path / "page.html").read_text()
    assert "pattern by age" in str(fit)
    assert bp.load(tmp_path / "fit.nc").misfits == fit.misfits


def test_too_much_and_too_little_spread_are_found():
    wide = bp.fertility.simulate(data_type="indivSimple", parents=40, parameters={"b0": 3, "alpha": 1}, seed=1)
    found = " ".join(bp.fertility.fit(wide, likelihood="poisson", **QUICK).misfits)
    assert "vary more" in found
    assert "misses the zeros" in found
    assert 'likelihood="negative_binomial"' in found
    narrow = wide.assign(nOffspring=np.random.default_rng(1).integers(4, 6, len(wide)))
    assert "vary less" in " ".join(bp.fertility.fit(narrow, **QUICK).misfits)


def test_a_prior_that_overrules_the_data_misses_the_total():
    table = pd.DataFrame({"offspring": [1, 0, 0, 2] * 10, "exposure": 400.0})
    fit = bp.vital_rates.fit(table, pooled=True, priors={"mean_b": pm.Normal.dist(0.02, 0.0001)}, **QUICK)
    assert "the offspring add up to 30," in fit.misfits[0]


def test_ages_that_are_no_exposure_are_found_with_the_remedy():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"age": rng.integers(1, 13, 300), "count": rng.negative_binomial(3, 0.2, 300)})
    assert 'exposure="none"' in " ".join(bp.ticks.fit(table, **QUICK).misfits)
    assert bp.ticks.fit(table, exposure="none", **QUICK).misfits == []


def test_a_missing_term_is_named():
    table = example("survey")
    table["successes"] *= np.where(table["age"] == "old", 3, 1)
    assert 'Add "age" to terms=' in " ".join(bp.prevalence.fit(table, terms=["region"], **QUICK).misfits)


def test_parents_who_never_breed_are_found_though_the_spread_swallows_their_zeros():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"offspring": rng.poisson(8, 150) * (rng.random(150) > 0.3)})
    assert bp.vital_rates.fit(table, **QUICK).misfits


def verdicts(observed, mean, size, seed):
    """On a long table, for a model that is known. Also how many replicates were asked for."""
    rows, asked = np.arange(len(observed)), []

    def some_draws(count):
        asked.append(count)
        return {"any": np.zeros(count)}

    def replicate(draws, units, rng):
        return rng.negative_binomial(size, size / (size + mean[units]), (len(draws["any"]), len(units)))

    patterns = [Pattern("age", rows % 20, "", is_ordered=True), Pattern("mother", rows // 5, "")]
    check = Check(Outcome("y", "row", rows, rows, observed, replicate), "young", "", ".", ".", ".", ".", patterns)
    return [sentence.split(":")[0] for sentence in misfits([check], some_draws, np.random.default_rng(seed))], asked


@pytest.mark.parametrize("size", [0.2, 3.0])
@pytest.mark.long
def test_few_replicates_give_the_verdicts_of_many_on_skewed_counts(size, monkeypatch):
    rng, mean = np.random.default_rng(1), np.tile(np.geomspace(0.05, 6, 20), 250)
    tables = [rng.negative_binomial(size, size / (size + times * mean)) for times in (1, 1, 1, 4)]
    found, asked = zip(*(verdicts(table, mean, size, 1) for table in tables), strict=True)
    assert "The model misses the total" in found[-1]
    assert max(asked[-1]) < 800
    monkeypatch.setattr("bafta_pymc.results.misfits._FEWEST_REPLICATES", 800)
    for table, sentences in zip(tables, found, strict=True):
        assert [each[:35] for each in verdicts(table, mean, size, 1)[0]] == [each[:35] for each in sentences]


def test_one_wild_count_among_thousands_is_found():
    rng, mean = np.random.default_rng(1), np.full(5000, 2.0)
    observed = np.append(150, rng.negative_binomial(3, 0.6, 4999))
    assert "The young vary more than the model allows" in verdicts(observed, mean, 3.0, 1)[0]


def test_a_long_table_of_rare_values_that_are_no_counts_raises_no_alarm():
    rows, chances = np.arange(5000), np.tile([0.002, 0.02, 0.3, 0.0], 1250)

    def replicate(draws, units, rng):
        return 1.0 * (rng.random((len(draws["any"]), len(units))) < chances[units])

    observed = replicate({"any": [0]}, rows, np.random.default_rng(1))[0]
    check = Check(Outcome("y", "row", rows, rows, observed, replicate), "values", ".", ".", ".")
    assert misfits([check], lambda count: {"any": np.zeros(count)}, np.random.default_rng(2)) == []
