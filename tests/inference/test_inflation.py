"""With unrelated genes in small sources, the observed squares are as large as the permuted ones."""

import numpy as np
import pytest
from scipy import stats

from dnpn.data.design import members
from dnpn.inference.contrast import Shuffled
from dnpn.inference.replicates import Replicates

N_GENES = 150


def observed_over_permuted(n_reference, n_group, n_batches):
    """The ratio of the mean squared z statistics, over all pairs."""
    rng, size = np.random.default_rng(0), n_reference + n_group
    rows = np.arange(size * n_batches)
    stratum, condition = rows // size, (rows % size >= n_reference).astype(int)
    Z, leverage = rng.normal(size=(len(rows), N_GENES)).astype("f4"), np.empty(len(rows))
    for source in members(2 * stratum + condition):
        Z[source], leverage[source] = stats.zscore(Z[source]), 1 / len(source)
    replicates = Replicates(rows, condition, stratum, rows, np.zeros(len(rows), bool))
    contrast, squares = Shuffled.of(replicates, leverage, 19, rng), 0
    for _, sums, discount in contrast.sums(Z, Z, np.triu(np.ones((N_GENES,) * 2, bool), 1)):
        z = contrast.draw(sums)
        z[:, 0] *= discount
        squares += np.square(z).sum(axis=0)
    return squares[0] / squares[1:].mean()


@pytest.mark.parametrize(
    "sizes", [(27, 13, 48), (27, 13, 9), (60, 6, 30), (200, 12, 10), (12, 12, 300), (6, 6, 160)]
)
def test_small_sources_neither_inflate_nor_hide_a_difference(sizes):
    error = np.sqrt(2 / (N_GENES * (N_GENES - 1) / 2))  # of a mean of that many squares
    assert 0.93 < observed_over_permuted(*sizes) < 1 + 2.5 * error
