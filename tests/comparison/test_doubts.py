"""Where a ranking spends its refits."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from bafta_pymc import BaftaWarning
from bafta_pymc.comparison.doubts import settled
from bafta_pymc.utilities.crew import Crew


def hopeful_and_exact(rng):
    """Three rows of each fit are too hopeful, by no more than the rule allows for."""
    elpd = rng.normal(-3, 0.3, 10)
    is_shaky = np.arange(10) < 3
    hopeful = pd.DataFrame({"lppd": elpd + 1, "elpd_loo": elpd, "reliable": ~is_shaky, "refitted": False})
    return hopeful, hopeful.assign(elpd_loo=elpd - is_shaky * rng.uniform(0, 2), reliable=True, refitted=is_shaky)


def totals(terms):
    return pd.Series({name: rows["elpd_loo"].sum() for name, rows in terms.items()})


@pytest.fixture(scope="module")
def crew():
    with Crew(1) as crew:
        yield crew


@pytest.mark.parametrize("seed", range(12))
def test_the_best_three_are_found_with_few_refits_whoever_does_them(seed, crew):
    rng = np.random.default_rng(seed)
    pairs = {name: hopeful_and_exact(rng) for name in "abcdefghi"}
    hopeful, exact = ({name: pair[side] for name, pair in pairs.items()} for side in (0, 1))
    refits = {name: partial(pd.DataFrame, rows) for name, rows in exact.items()}
    alone, shared = (settled(hopeful, refits, 6, each) for each in (Crew(), crew))
    assert totals(alone).nlargest(3).index.equals(totals(exact).nlargest(3).index)
    assert totals(shared).equals(totals(alone))


def test_lower_places_get_no_more_than_the_limit():
    rng = np.random.default_rng(0)
    pairs = {name: hopeful_and_exact(rng) for name in "abcdefghi"}
    hopeful = {name: pair[0] for name, pair in pairs.items()}
    hopeful |= {f"far ahead {n}": hopeful["a"].assign(elpd_loo=n, reliable=True) for n in range(3)}
    with pytest.warns(BaftaWarning, match="too few refits to settle the places"):
        terms = settled(hopeful, {name: pair[1].copy for name, pair in pairs.items()}, 7, Crew())
    assert sum(rows["refitted"].sum() for rows in terms.values()) == 6
