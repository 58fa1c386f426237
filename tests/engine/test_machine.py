"""The tape gives what PyTensor gives, or declines."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.linalg import cholesky, solve_triangular
from pytensor.tensor.special import log_softmax, softmax
from scipy import special

from bafta_pymc.engine.lowering import Unsupported, lower
from bafta_pymc.engine.machine import GATHER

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
    for place in (0, -1):  # in whole lanes, and beside spare ones
        found = lower(getattr(pt, name)(x)[place], [x], [(37,)], {}).at_each(points)
        np.testing.assert_array_equal(found[~ordinary], expected[~ordinary])
        np.testing.assert_array_max_ulp(found[ordinary], expected[ordinary], 2)


@pytest.mark.parametrize(("lower_triangle", "b_ndim"), [(True, 1), (True, 2), (False, 1), (False, 2)])
def test_factors_and_solutions_have_pytensors_values_and_gradients(lower_triangle, b_ndim):
    root, right = x[:32].reshape((2, 4, 4)), x[32:].reshape((3, 1, 4) if b_ndim == 1 else (4, 3))
    factor = cholesky(root @ root.transpose(0, 2, 1) + np.eye(4))
    matrix = factor if lower_triangle else factor.transpose(0, 2, 1)
    term = pt.sin(solve_triangular(matrix, right, lower=lower_triangle, b_ndim=b_ndim)).sum() + pt.cos(factor).sum()
    point = np.random.default_rng(1).standard_normal(44)
    expected = pytensor.function([x], [term, pytensor.grad(term, x)], mode=pytensor.Mode("py", None))(point)
    found = lower(term, [x], [(44,)], {}).function(np.zeros(44), np.zeros((0, 0)))(point)
    np.testing.assert_allclose(np.append(*found), np.append(*expected), rtol=1e-10, atol=1e-12)


def test_a_product_that_is_switched_off_has_no_slope():
    x = pt.vector("x", shape=(4,))
    a, point = x.reshape((2, 2)), np.array([0.1, 0.2, 0.3, 0.4])
    term = pt.sum(pt.switch(a[0, 0] > 50, pt.exp(a + 800) @ a + a @ pt.exp(a + 900), a) ** 2)
    _, gradient = lower(term, [x], [(4,)], {}).function(np.zeros(4), np.zeros((0, 0)))(point)
    np.testing.assert_allclose(gradient, 2 * point)


def test_the_log_gamma_function_and_its_slope_are_scipys():
    rng = np.random.default_rng(1)
    points = np.concatenate([10 ** rng.uniform(-300, 300, 500), rng.uniform(0, 25, 500), rng.uniform(-5, 0, 50)])
    runner = lower(pt.gammaln(x).sum(), [x], [(1,)], {}).function(np.zeros(1), np.zeros((0, 0)))
    values, slopes = np.array([np.append(*runner(np.array([point]))) for point in points]).T
    np.testing.assert_allclose(values, special.gammaln(points), rtol=1e-13, atol=2e-14)
    np.testing.assert_allclose(slopes, special.digamma(points), rtol=1e-11, atol=1e-12)


ROWS = np.random.default_rng(1).permutation(840)


@pytest.mark.parametrize(
    "term",
    [
        pt.sin(pt.cumsum(x.reshape((4, 30)), axis=1)).sum() + pt.cos(pt.cumsum(x.reshape((60, 2)), axis=0)).sum(),
        pt.sin(pt.cumprod(x[:8, None] * x[None, 8:], axis=0).sum(axis=0)).sum(),
        sum(pt.sin(pt.cumprod(x[:k, None] * x[None, 8:], axis=0).sum(axis=0)).sum() for k in (2, 5, 7)),
        # Rows that repeat, and some that differ only in a constant.
        pt.sin(pt.exp(x[ROWS % 3] * (ROWS % 4)) / (2 + x[ROWS % 5]) + x[ROWS % 120] * (ROWS % 7)).sum(),
        pt.sin(pt.exp(x[ROWS[:120, None] % 3] * x[ROWS[:7] % 2]).T.cumsum(axis=0) + x[:7, None]).sum(),
        pt.switch(x[ROWS % 6] > 0, pt.log(x[ROWS % 6]), np.where(ROWS % 4, 1.0, -2.0) * x[9]).sum(),
        pt.sqrt(pt.minimum(x[:60], x[60:]) ** 2 / x[0] ** 2 + 1 * (x[60:] - x[1]) ** 2 + 0).sum(),
        sum(pt.sin(softmax(x.reshape((2, 60)), axis=axis) * 9).sum() for axis in (0, -1, None)),
        # Far beyond what an exponential can hold, and with ties for the greatest.
        pt.sin(log_softmax(900 + x[ROWS % 7].reshape((60, 14)), axis=1)).sum(),
    ],
)
def test_long_sums_and_series_have_pytensors_values_and_gradients(term):
    point = np.random.default_rng(1).uniform(-1, 1, 120)
    expected = pytensor.function([x], [term, pytensor.grad(term, x)], mode=pytensor.Mode("py", None))(point)
    function = lower(term, [x], [(120,)], {}).function(np.zeros(120), np.zeros((0, 0)))
    function(2 * point)  # which must leave nothing behind
    np.testing.assert_allclose(np.append(*function(point)), np.append(*expected), rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("seed", range(24))
def test_products_of_any_shape_have_numpys_values_and_slopes(seed):
    rng = np.random.default_rng(seed)
    batch, (rows, inner, columns) = rng.integers(1, 4), rng.choice([1, 2, 3, 4, 5, 8, 9, 18], 3)
    a, b, weights = (rng.normal(size=(batch, *shape)) for shape in [(rows, inner), (inner, columns), (rows, columns)])
    term = ((x[: a.size].reshape(a.shape) @ x[a.size :].reshape(b.shape)) * weights).sum()
    point = np.append(a, b)
    value, slopes = lower(term, [x], [point.shape], {}).function(0 * point, np.zeros((0, 0)))(point)
    assert value == pytest.approx((a @ b * weights).sum())
    np.testing.assert_allclose(slopes, np.append(weights @ b.swapaxes(1, 2), a.swapaxes(1, 2) @ weights), atol=1e-12)


def test_a_multiple_of_repeated_data_is_not_gathered():
    rng = np.random.default_rng(1)
    ages, point = rng.integers(1, 5, 300).astype(float), rng.normal(size=301)
    runner = lower(pt.sin(x[0] * ages + x[1:]).sum(), [x], [(301,)], {})
    value, slopes = runner.function(0 * point, np.zeros((0, 0)))(point)
    angles = point[0] * ages + point[1:]
    assert value == pytest.approx(np.sin(angles).sum())
    np.testing.assert_allclose(slopes, np.append(np.cos(angles) @ ages, np.cos(angles)))
    assert GATHER not in runner.code[:, 0]
