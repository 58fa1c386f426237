"""In every family, a fit that is too large is refused, and one that will be long says so."""

import sys
import tracemalloc

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from cases import ONE_OF_EACH, run
from scipy import stats
from support import python

import bafta_pymc as bp
from bafta_pymc.blocks.numeric import batched
from bafta_pymc.sampling import costs
from bafta_pymc.sampling.graphs.impossible import by_element
from bafta_pymc.sampling.graphs.program import for_numpy
from bafta_pymc.sampling.records import Settings

every_family = pytest.mark.parametrize("case", sorted(ONE_OF_EACH))


@every_family
@pytest.mark.parametrize("backend", ["fast", "pymc"])
def test_draws_that_would_not_fit_in_memory_are_refused(case, backend, monkeypatch):
    monkeypatch.setattr(costs, "spare_bytes", lambda: 1e9)
    with pytest.raises(bp.DataError, match=r"need about .* GB of memory, and 1.0 GB is free"):
        run(case, draws=10_000_000, backend=backend)


@pytest.mark.parametrize("backend", ["fast", "pymc"])
def test_a_long_table_is_refused_before_its_log_likelihood_is_made(backend, monkeypatch):
    monkeypatch.setattr(costs, "spare_bytes", lambda: 1e9)
    with pm.Model(), pytest.raises(bp.DataError, match="1 unknowns and 250,000 observed values need about"):
        pm.Normal("y", pm.Normal("mean"), 1, observed=np.zeros(250_000))
        bp.fit_model(backend=backend)


def test_data_that_a_graph_holds_as_constants_are_taken_a_few_draws_at_a_time():
    scale = pt.dscalar()
    function = batched([scale], [], [pt.exp(scale * np.ones(50_000)).sum()])
    tracemalloc.start()
    [sums] = function([np.zeros(400)], [])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (sums == 50_000).all()
    assert peak < 8 * 50_000 * 400 / 10


@every_family
def test_a_long_fit_is_announced_once_and_is_no_note(case, monkeypatch):
    monkeypatch.setattr(costs, "PATIENCE_SECONDS", 0)
    with pytest.warns(bp.BaftaWarning) as said:
        fit = run(case, draws=2, tune=1, chains=1)
    assert sum("To shorten it" in str(each.message) for each in said) == 1
    assert not any("roughly" in note for note in fit.notes)


def test_a_fit_that_turns_out_to_be_long_is_announced(recwarn):
    pace = costs.Pace(Settings(), ["try less"])
    pace.watch(2, 0.001)
    pace.watch(12, 0.5)
    assert not recwarn
    with pytest.warns(bp.BaftaWarning, match="roughly 4 minute.*try less"):
        pace.watch(12, 0.05)


def test_a_long_retry_says_so_before_it_runs(recwarn):
    pace = costs.Pace(Settings(), [])
    pace.watch(20, 0.99)
    pace.foresee_retry(2)
    assert not recwarn
    with pytest.warns(bp.BaftaWarning, match="roughly 2 minute"):
        pace.foresee_retry(6)


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_a_hundred_thousand_areas_under_a_cap_are_refused_and_do_not_abort():
    script = "import resource; resource.setrlimit(resource.RLIMIT_AS, (6 * 10**9,) * 2); import bafta_pymc as bp"
    script += "; bp.incidence.fit({'area': range(100_000), 'events': 3, 'exposure': 50}, dimensions=['area'])"
    assert "GB of memory" in python("-c", script).stderr.splitlines()[-1]


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_the_draws_that_a_refusal_suggests_fit_under_the_cap():
    script = """
import re, resource, numpy as np, bafta_pymc as bp
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)
table = {"area": range(10_000), "events": np.random.default_rng(0).poisson(20, 10_000), "exposure": 50}
try:
    bp.incidence.fit(table, dimensions=["area"], chains=2)
except bp.DataError as error:
    draws, tune = map(int, re.search(r"draws=([0-9]+) and tune=([0-9]+)", str(error)).groups())
    print(len(bp.incidence.fit(table, dimensions=["area"], chains=2, draws=draws, tune=tune).estimates()))
"""
    assert python("-c", script).stdout.strip() == "10000"


def test_a_column_of_means_is_spread_over_a_matrix_for_all_the_draws_at_once():
    logs, counts, draws = pt.dvector(), np.arange(6).reshape(3, 2), np.linspace(0, 1, 12).reshape(4, 3)
    graph = for_numpy(by_element(pm.logp(pm.Poisson.dist(pt.exp(logs)[:, None]), counts)))
    [terms] = batched([logs], [], graph)([draws], [])
    np.testing.assert_allclose(terms, stats.poisson.logpmf(counts, np.exp(draws)[..., None]))
