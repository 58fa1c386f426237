"""The tape gives what PyTensor gives, or declines."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.raise_op import CheckAndRaise

from bafta_pymc.engine.lowering import Unsupported, lower

x = pt.dvector("x")


@pytest.mark.parametrize(
    "term",
    [
        pt.maximum(x[0], x[1]),
        pt.minimum(x[0], x[1]),
        x.max(),
        x.min(),
        pt.stack([x, x])[:0].max(axis=1).sum(),
        pt.all(x - 1).astype("float64"),
        pt.sign(x[1]),
        pt.clip(x[0], 2.0, x[1]),
        pt.erf(1e-20 * x[0]),
        pt.specify_shape(x, 2).sum(),
    ],
)
def test_edge_cases_equal_pytensor(term):
    points = np.array([[1, np.nan], [np.nan, 1], [3, -1], [-2, 0.5]])
    function = pytensor.function([x], term, mode=pytensor.Mode("py", None))
    np.testing.assert_allclose(lower(term, [x], [(2,)], {}).at_each(points), [function(p) for p in points], rtol=1e-14)


@pytest.mark.parametrize(
    "term",
    [(x > 0).astype("int8") * np.int8(100) * np.int8(2), x + pt.random.normal(), x.astype("float32")],
)
def test_what_might_differ_is_declined(term):
    with pytest.raises(Unsupported):
        lower(term.sum(), [x], [(2,)], {})


def test_a_false_check_on_the_data_raises_its_own_error():
    data = pt.dscalar("data")
    logp = CheckAndRaise(KeyError, "must be positive")(x.sum(), data > 0)
    lower(logp, [x], [(2,)], {data: np.array(1.0)})
    with pytest.raises(KeyError, match="must be positive"):
        lower(logp, [x], [(2,)], {data: np.array(-1.0)})


@pytest.mark.parametrize("name", ["exp", "log", "log1p"])
def test_elementary_functions_are_within_two_ulps(name):
    rng = np.random.default_rng(1)
    sizes = [*10 ** rng.uniform(-323, 308, 20_000), *rng.uniform(0, 3, 20_000), *rng.uniform(0, 750, 20_000)]
    sizes += [0, 1, 5e-324, 709.78, 709.79, 745.1, 745.2, 1.7e308, np.inf, np.nan]
    points = np.repeat(np.concatenate([sizes, np.negative(sizes)])[:, None], 37, axis=1)
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(points[:, 0])
    ordinary = np.isfinite(expected)
    for place in (0, -1):  # in the vectorised part of the loop, and in its remainder
        found = lower(getattr(pt, name)(x)[place], [x], [(37,)], {}).at_each(points)
        np.testing.assert_array_equal(found[~ordinary], expected[~ordinary])
        np.testing.assert_array_max_ulp(found[ordinary], expected[ordinary], 2)
