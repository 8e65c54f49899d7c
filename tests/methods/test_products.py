import numpy as np
import pytest

from dnpn.methods.products import cross_products


@pytest.mark.parametrize("gap", [np.nan, 0])
@pytest.mark.parametrize("gappy", [(), (0, 2), (4,), (1, 2, 4, 5)])
@pytest.mark.parametrize("right", [None, slice(3, None)])
def test_cross_products_use_the_rows_that_have_both_columns(gap, gappy, right):
    rng = np.random.default_rng(0)
    Z, seen = rng.normal(size=(30, 7)), np.ones((30, 7), bool)
    seen[:, gappy] = rng.random((30, len(gappy))) < 0.6
    seen[:15, gappy[:1]] = False  # one condition never has this column
    weights = rng.random(30) * (np.arange(30) // 15 == [[0], [1]])
    given = np.where(seen, Z, gap)
    sums = cross_products(given[:, :3], right and given[:, right], weights=weights, gap=gap)
    columns = range(7)[right or slice(3)]
    for side, j, k in np.ndindex(2, 3, len(columns)):
        x, y = Z[:, j], Z[:, columns[k]]
        w = weights[side] * seen[:, j] * seen[:, columns[k]]
        expected = w @ (x * y), w @ x**2, w @ y**2, w.sum()
        found = [part[side, j, k] for part in np.broadcast_arrays(*sums)]
        np.testing.assert_allclose(found, expected, atol=1e-12)
        r = expected[0] / np.sqrt(expected[1] * expected[2]) if w.any() else 0
        assert sums.correlation[side, j, k] == pytest.approx(r)
