import numpy as np
import pytest

import dnpn
from tests.helpers import fit, small
from tests.oracles import edge_set


def test_each_segment_is_counted_from_its_own_edges():
    adata = small()
    path, truth = fit(adata, max_edges=66).path, edge_set(adata.varp["truth"])
    table = dnpn.precision_recall(path, adata.varp["truth"])
    assert table["n_edges"].max() == 66
    for row in table.itertuples():
        found = edge_set(path.delta(row.lam))
        assert (row.precision, row.recall) == (
            len(found & truth) / len(found),
            len(found & truth) / 6,
        )


def test_average_precision_of_a_known_order():
    B, truth = np.eye(8), np.zeros((8, 8))
    for k, size in enumerate([0.04, 0.03, 0.02]):
        B[2 * k, 2 * k + 1] = B[2 * k + 1, 2 * k] = size
    truth[0, 1] = truth[5, 4] = truth[6, 7] = 1  # found first, found third, never found
    path = dnpn.solve_path(np.eye(8), B)
    assert dnpn.average_precision(path, truth) == pytest.approx((1 + 2 / 3) / 3)
    with pytest.raises(ValueError, match="no edge"):
        dnpn.average_precision(path, np.eye(8))
    with pytest.raises(ValueError, match="8 genes"):
        dnpn.average_precision(path, np.ones((3, 3)))
