"""Capture histories, against a sum over every hidden state."""

import itertools
import runpy

import numpy as np
import pymc as pm
import pytest
from support import FIELD, ROOT, interpreted, needs_shared

import bafta_pymc as bp
from bafta_pymc.comparison.folds import random_folds

EVERY = np.array(list(itertools.product([0, 1], repeat=4))[1:])


def over_hidden_states(history, survival, detection):
    first, total = history.argmax(), 0.0
    for states in itertools.product([0, 1], repeat=len(history) - 1 - first):
        chance = 1.0
        for t, (before, alive) in enumerate(itertools.pairwise([1, *states]), first):
            chance *= survival[t] * before if alive else 1 - survival[t] * before
            chance *= detection[t] * alive if history[t + 1] else 1 - detection[t] * alive
        total += chance
    return total


@pytest.mark.parametrize("shape", [(), (3,), (15, 1), (15, 3)])
def test_the_density_and_the_draws(shape):
    survival, detection = np.random.default_rng(1).uniform(0.2, 0.9, (2, *shape))
    full = [np.broadcast_to(each, (15, 3)) for each in (survival, detection)]
    expected = np.array([over_hidden_states(*each) for each in zip(EVERY, *full, strict=True)])
    with pm.Model(), interpreted():
        seen = bp.blocks.capture_histories("seen", survival, detection, ["".join(map(str, row)) for row in EVERY])
        np.testing.assert_allclose(np.exp(pm.logp(seen, 1.0 * EVERY).eval()), expected)
        drawn = pm.draw(seen, 2000, random_seed=1)
    assert (drawn.argmax(axis=2) == EVERY.argmax(axis=1)).all()
    np.testing.assert_allclose((drawn == EVERY).all(axis=2).mean(axis=0), expected, atol=4 * 0.5 / 2000**0.5)


def test_counts_are_animals():
    counts = np.arange(15) % 4
    with pm.Model():
        bp.blocks.capture_histories("seen", pm.Beta("phi", 1, 1), 0.8, EVERY, counts, dims="bird")
        fit = bp.fit_model(seed=1, chains=2)
    survival = np.full(3, float(fit.idata["posterior"]["phi"][0, 0]))
    chances = [over_hidden_states(history, survival, [0.8] * 3) for history in np.repeat(EVERY, counts, axis=0)]
    np.testing.assert_allclose(np.exp(fit.log_likelihood()[0, 0]), chances)
    by_refits = bp.compare({"fit": fit}, ic="kfold", folds=3)["elpd_kfold"].item()
    animals, grid = np.repeat(EVERY, counts, axis=0), np.linspace(0.0025, 0.9975, 200)
    chances = np.array([[over_hidden_states(history, [phi] * 3, [0.8] * 3) for history in animals] for phi in grid])
    exact = 0.0
    for fold in random_folds(np.arange(len(animals)), 3, seed=0):
        weights = np.delete(chances, fold.rows, axis=1).prod(axis=1)
        exact += np.log(weights @ chances[:, fold.rows] / weights.sum()).sum()
    assert by_refits == pytest.approx(exact, abs=0.5)
    assert not any("PyMC's own compiler" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("histories", "survival", "message"),
    [
        (["010", "000"], 0.5, r"histories\[1\] is 000"),
        ([110, 11], 0.5, "leading zeros"),
        (EVERY, [0.5] * 4, "3 intervals"),
    ],
)
def test_bad_input(histories, survival, message):
    with pm.Model(), pytest.raises(bp.DataError, match=message):
        bp.blocks.capture_histories("seen", survival, 0.5, histories)


@pytest.mark.parametrize(
    "table", [{"ch": ["0110", "1000"], "sex": ["F", "M"]}, {"y1": [1, 0], "y2": [0, 1], "y3": [1, 0]}]
)
def test_survival_points_to_the_block(table):
    with pytest.raises(bp.DataError, match=r"bp.blocks.capture_histories"):
        bp.survival.fit(table)


@needs_shared
@pytest.mark.long
def test_the_dippers_agree_with_maximum_likelihood():
    fits = runpy.run_path(ROOT / "models" / "dippers.py")["fit_all"](FIELD / "dipper.csv")
    reference = {
        ("constant", "survival[always]"): (0.560, 0.025),
        ("constant", "detection"): (0.903, 0.029),
        ("floods", "survival[normal]"): (0.607, 0.031),
        ("floods", "survival[flood]"): (0.469, 0.043),
    }
    for (model, name), (estimate, error) in reference.items():
        assert fits[model].summary().loc[name, "mean"] == pytest.approx(estimate, abs=error / 2)
    assert bp.compare(fits).index[0] == "floods"


@pytest.mark.parametrize(("survival", "detection"), [(1.2, 0.5), (0.5, 4.0), (-0.1, 0.5)])
def test_a_chance_that_is_none_is_impossible(survival, detection):
    with pm.Model() as model, interpreted():
        bp.blocks.capture_histories("seen", pm.Flat("phi"), pm.Flat("p"), ["1110", "0110"])
        assert model.compile_logp()({"phi": survival, "p": detection}) == -np.inf


def test_observing_other_first_captures_gives_their_density():
    other = np.array([[0, 0, 1, 1], [0, 1, 1, 0]])
    with pm.Model() as model:
        bp.blocks.capture_histories("seen", pm.Flat("phi"), 0.6, ["1100", "1010"])
    with interpreted():
        found = pm.observe(model, {"seen": 1.0 * other}).compile_logp()({"phi": 0.7})
    assert found == pytest.approx(sum(np.log(over_hidden_states(row, [0.7] * 3, [0.6] * 3)) for row in other))


@pytest.mark.parametrize(("counts", "message"), [([3], "2 histories and 1 count"), ([3, -1], "Losses on capture")])
def test_counts_that_cannot_be_used_are_refused(counts, message):
    with pm.Model(), pytest.raises(bp.DataError, match=message):
        bp.blocks.capture_histories("seen", 0.5, 0.5, [["110"], ["101"]], counts)


@pytest.mark.long
@pytest.mark.parametrize(("third", "misfit"), [(0.6, ""), (0.1, "by seen_occasion")])
def test_sorted_histories_are_checked_by_occasion_and_plotted_so(third, misfit):
    counts = [round(300 * over_hidden_states(row, [0.7] * 3, [0.6, third, 0.6])) for row in EVERY]
    with pm.Model():
        bp.blocks.capture_histories("seen", pm.Beta("phi", 1, 1), pm.Beta("p", 1, 1), EVERY, counts, dims="bird")
        fit = bp.fit_model(seed=1, chains=2, draws=300)
    assert len(fit.misfits) == bool(misfit)
    assert misfit in "".join(fit.misfits)
    assert fit.plot("predictive").axes[0].get_ylim()[1] >= (np.array(counts) @ EVERY).max()


def test_a_file_of_marks_does_not_lose_its_first_row_as_names(tmp_path):
    (path := tmp_path / "birds.inp").write_text("0110 3;\n1010 2;\n0011 5;\n")
    with pytest.raises(bp.DataError, match="row 1: this holds numbers, not column names"):
        bp.read_table(path)
