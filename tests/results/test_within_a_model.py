"""What is called inside a user's `with pm.Model():`."""

import numpy as np
import pymc as pm
import pytest
from cases import ONE_OF_EACH, built_in, every_case, run
from support import QUICK


@pytest.mark.long
@pytest.mark.parametrize("case", sorted(ONE_OF_EACH))
def test_a_fit_leaves_the_model_in_context_alone(case):
    with pm.Model() as mine:
        pm.Normal("b0")
        fit = run(case, **QUICK)
        assert fit.model.parent is None
        assert fit.idata["observed_data"].sizes == built_in(case).idata["observed_data"].sizes
        assert pm.modelcontext(None) is mine
    assert list(mine.named_vars) == ["b0"]
    np.testing.assert_allclose(fit.summary(), built_in(case).summary())


@every_case
def test_two_built_models_can_be_parts_of_one(case):
    with pm.Model() as joint:
        for name in ("north", "south"):
            with pm.Model(name):
                run(case, "build_model")
    alone = run(case, "build_model")
    assert len(joint.free_RVs) == 2 * len(alone.free_RVs)
    assert len(joint.observed_RVs) == 2 * len(alone.observed_RVs)
    assert len(joint.data_vars) == 2 * len(alone.data_vars)
