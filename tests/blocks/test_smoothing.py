"""Random walks, AR1 and BYM2 against their definitions."""

import numpy as np
import pymc as pm
import pytest
from scipy import linalg, stats

import bafta_pymc as bp
from bafta_pymc import blocks
from bafta_pymc.blocks.numeric import uncompiled

X = np.array([0.3, -0.2, 0.5, 0.9, 0.4, -0.7])


def logp(block, x=X):
    with pm.Model():
        return uncompiled([], [pm.logp(block(), x)])()[0]


@pytest.mark.parametrize(
    ("block", "terms"),
    [
        (lambda: blocks.random_walk("x", range(6), 0.4), stats.norm.logpdf(np.diff(X, prepend=0), 0, 0.4)),
        (
            lambda: blocks.random_walk("x", [0, 1, 5, 6, 8, 9], 0.4),
            stats.norm.logpdf(np.diff(X, prepend=0), 0, 0.4 * np.sqrt([1, 1, 4, 1, 2, 1])),
        ),
        (
            lambda: blocks.random_walk("x", range(6), 0.4, order=2, first_slope_sd=2),
            stats.norm.logpdf([X[0], X[1] - X[0], *np.diff(X, 2)], 0, [0.4, 2, 0.4, 0.4, 0.4, 0.4]),
        ),
        (
            lambda: blocks.random_walk("x", range(6), 0.4, centred=True),
            stats.norm.logpdf([X.mean(), *np.diff(X)], 0, [0.4 / 6**0.5, *[0.4] * 5]),
        ),
        (
            lambda: blocks.random_walk("x", range(6), 0.4, order=2, centred=True),
            stats.norm.logpdf(
                [X.mean(), np.polyfit(range(6), X, 1)[0], *np.diff(X, 2)], 0, [0.4 / 6**0.5, 1, *[0.4] * 4]
            ),
        ),
        (
            lambda: blocks.ar1("x", range(6), 0.4, -0.6),
            stats.norm.logpdf(X, [0, *(-0.6 * X[:-1])], [0.4, *[0.4 * 0.8] * 5]),
        ),
    ],
)
def test_series_have_the_density_of_their_steps(block, terms):
    assert logp(block) == pytest.approx(terms.sum())


def test_bym2_scales_each_piece_and_leaves_an_island_alone():
    def smooth(laplacian):
        inverse = np.linalg.pinv(laplacian)
        return inverse / stats.gmean(np.diag(inverse))

    pieces = smooth([[1, -1, 0], [-1, 2, -1], [0, -1, 1]]), smooth([[1, -1], [-1, 1]])
    covariance = 0.5**2 * linalg.block_diag(0.7 * linalg.block_diag(*pieces) + 0.3 * np.eye(5), 1)
    found = logp(lambda: blocks.bym2("x", [(0, 1), (1, 0), (2, 1), (3, 4)], 6, 0.5, 0.7))
    assert found == pytest.approx(stats.multivariate_normal.logpdf(X, cov=covariance))


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (lambda: blocks.bym2("x", [(0, 3)], 3, 1, 0.5), "is 3, but the areas are numbered from 0 to 2"),
        (lambda: blocks.random_walk("x", [1, 2], 1, order=3), "order is 3"),
        (lambda: blocks.ar1("x", [2, 1], 1, 0.5), "must rise in whole steps"),
        (lambda: blocks.ar1("x", [1, 2], 1, 1.0), "phi is 1"),
    ],
)
def test_bad_arguments_are_named(block, message):
    with pm.Model(), pytest.raises(bp.DataError, match=message):
        block()
