"""Random graphs give PyTensor's values and gradients, whatever their spare lanes hold."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.gradient import disconnected_grad
from pytensor.tensor.linalg import cholesky, solve_triangular

from bafta_pymc.engine.lowering import lower, lower_outputs

# Each makes a vector from two others of its length n, a number s, and a random generator.
STEPS = [
    lambda a, b, s, n, rng: a + b,
    lambda a, b, s, n, rng: a - b * s,
    lambda a, b, s, n, rng: a * b / (1 + abs(b)),
    lambda a, b, s, n, rng: s / (2 + a * a) + s,
    lambda a, b, s, n, rng: a * rng.normal(size=n) + rng.normal(size=n),
    lambda a, b, s, n, rng: pt.exp(-abs(a)) + pt.expm1(pt.minimum(b, 1.5)),
    lambda a, b, s, n, rng: pt.sqrt(1 + a * a) - pt.log1p(b * b),
    lambda a, b, s, n, rng: pt.maximum(a + 0.01, b),
    lambda a, b, s, n, rng: pt.switch(a > 0.1, pt.log(pt.switch(a > 0.1, a, 1)), b),
    lambda a, b, s, n, rng: pt.sin(a) * pt.erfc(b) + (1.5 + pt.cos(b)) ** pt.sin(a),
    lambda a, b, s, n, rng: pt.gammaln(1.5 + pt.cos(a)) + pt.gammaln(0.3 * pt.sin(b) - 1.5),
    lambda a, b, s, n, rng: disconnected_grad(a * b) * b,
    lambda a, b, s, n, rng: pt.concatenate([disconnected_grad(a), b])[:n] * s,
    lambda a, b, s, n, rng: pt.concatenate([a, b])[n // 2 : n // 2 + n] * b,
    lambda a, b, s, n, rng: a[rng.integers(n, size=n)] + b[::-1],
    lambda a, b, s, n, rng: a - b.mean() + a[-1] + pt.sum(b[n // 3 :]) / n,
    lambda a, b, s, n, rng: pt.zeros(5)[rng.integers(5, size=n)].inc(a)[rng.integers(5, size=n)] / n + b,
    # Without ties, for each of which PyTensor would count the gradient.
    lambda a, b, s, n, rng: a + pt.max(b + rng.normal(size=n)),
    lambda a, b, s, n, rng: pt.cumprod(pt.sin(s + np.arange(11.0))[:, None] * pt.sin(a)[None], axis=0).sum(axis=0),
    lambda a, b, s, n, rng: (pt.stack([a, b, a * b], axis=1) @ pt.stack([s, s * s, 1.0])[:, None])[:, 0],
    lambda a, b, s, n, rng: (pt.stack([s, 0.5])[None] @ pt.stack([a, b]))[0],
]


def random_graph(x, n, rng):
    vectors = [x[:n], x[n : 2 * n]]
    for step in rng.choice(STEPS, 14):
        a, b = (vectors[max(-len(vectors), -rng.geometric(0.5))] for _ in range(2))
        vectors.append(step(a, b, x[-1], n, rng))
    return vectors


@pytest.mark.parametrize("n", [1, 7, 8, 29, 768, 771, 1153])
def test_values_and_gradients_are_pytensors(n):
    rng = np.random.default_rng(n)
    x = pt.dvector("x")
    for _ in range(3):
        vectors = random_graph(x, n, rng)
        term = vectors[-1].sum() + pt.sin(vectors[rng.integers(len(vectors))]).sum() + x[-1]
        point = rng.uniform(-1, 1, 2 * n + 1)
        expected = pytensor.function([x], [term, pytensor.grad(term, x)], mode=pytensor.Mode("py", None))(point)
        function = lower(term, [x], [point.shape], {}).function(0 * point, np.zeros((0, 0)))
        function(np.full_like(point, np.nan))  # which must leave nothing behind
        np.testing.assert_allclose(np.append(*function(point)), np.append(*expected), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(("rows", "columns"), [(0, 2), (2, 0), (3, 3), (257, 3), (3, 257)])
def test_matrices_of_any_shape_stand_beside_long_vectors(rows, columns):
    x = pt.dvector("x")
    long = pt.sin(x) * x + 1
    square = long[:9].reshape((3, 3))
    root = cholesky(square @ square.T + np.eye(3))
    solved = solve_triangular(root, long[: 3 * columns].reshape((3, columns)), lower=True, b_ndim=2)
    term = pt.cos(pt.exp(-long)[: 3 * rows].reshape((rows, 3)) @ solved).sum() + (long * root[2, 1]).sum()
    point = np.random.default_rng(1).uniform(-1, 1, 771)
    expected = pytensor.function([x], [term, pytensor.grad(term, x)], mode=pytensor.Mode("py", None))(point)
    function = lower(term, [x], [point.shape], {}).function(0 * point, np.zeros((0, 0)))
    np.testing.assert_allclose(np.append(*function(point)), np.append(*expected), rtol=1e-9, atol=1e-9)


def test_every_step_of_a_long_graph_can_be_read():
    x = pt.dvector("x")
    points = np.random.default_rng(1).normal(size=(2, 1000))
    found = lower_outputs([x + 1, (x + 1) * 2, pt.exp((x + 1) * 2)], [x], [(1000,)], {})(points)
    np.testing.assert_allclose(found, [points + 1, 2 * points + 2, np.exp(2 * points + 2)])
