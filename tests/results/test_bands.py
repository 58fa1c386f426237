import numpy as np
import pytest

from bafta_pymc.reports import plots


@pytest.mark.parametrize("count", [1, 2, 41, 400])
@pytest.mark.parametrize("kind", [float, int])
def test_intervals_are_numpys_quantiles(count, kind):
    draws = np.random.default_rng(count).gamma(2, 9, (count, 3)).astype(kind)
    before = draws.copy()
    _, (ax,) = plots.panels()
    plots.intervals(ax, np.arange(3), draws)
    for lines, shares in zip(ax.collections, ([0.025, 0.975], [0.25, 0.75]), strict=True):
        np.testing.assert_allclose(np.array(lines.get_segments())[..., 1].T, np.quantile(draws, shares, axis=0))
    np.testing.assert_array_equal(draws, before)


def test_a_band_has_a_gap_where_a_draw_is_undefined():
    _, (ax,) = plots.panels()
    plots.band(ax, [0, 1], np.array([[1, np.nan], [2, 5], [3, 6]]))
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), [2, np.nan])
