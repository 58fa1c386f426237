"""Running nutpie."""

import numpy as np
import pymc as pm
from support import assert_agrees

import bafta_pymc as bp
from bafta_pymc.sampling import nuts


def test_a_stuck_chain_is_tuned_again_on_its_own(monkeypatch):
    sample, runs = nuts._Chain._sample, []

    def stuck_at_first(chain):
        runs.append(chain)
        trace = sample(chain)
        stuck = {"z": 0 * trace["z"] + 3, "diverging": np.ones_like(trace["diverging"])}
        return trace | stuck if len(runs) == 1 else trace

    monkeypatch.setattr(nuts._Chain, "_sample", stuck_at_first)
    with pm.Model() as model:
        pm.Normal("x", 0, 1)
    assert_agrees(bp.sample(model, seed=1).posterior["x"], {"mean": 0, "sd": 1})
    assert len(runs) == 5
