"""Whether a difference is broad, so that the significant edges are a few of many."""

import numpy as np

from .edges import EdgeTester, EdgeTests
from .pvalues import LEVEL, GeneTests, PairTests
from .refit import Refit

_MOST_PAIRS = 200  # that are looked at, evenly spaced among the significant ones
_MANY_PAIRS, _MANY_GENES = 20, 10


def is_broad(tester: EdgeTester, edges: EdgeTests, genes: GeneTests, pairs: PairTests) -> bool:
    """Whether many correlations differ that the significant edges do not account for.

    One edge can change many correlations. It accounts for a pair's difference if it leaves less
    than half of it. Where no pair can be singled out, many rewired genes say the same.
    """
    found = edges.entries[edges.qvalue <= LEVEL]
    links = np.array([tester.path.rows[found], tester.path.columns[found]])
    if pairs.n_significant < _MANY_PAIRS:
        unlinked = np.setdiff1d(np.flatnonzero(genes.qvalue <= LEVEL), links)
        return len(unlinked) >= max(_MANY_GENES, links.size)
    if not len(found):
        return True
    ends = pairs.ends[:, pairs.qvalue <= LEVEL]
    ends = np.hstack([links, ends[:, :: -(-ends.shape[1] // _MOST_PAIRS)]])
    used, local = np.unique(ends, return_inverse=True)
    links, (j, k) = np.split(local.reshape(2, -1), [len(found)], axis=1)
    refit = Refit(tester.scores, used, tester.replicates, None)
    A, B = refit.plain.A, refit.plain.B
    explained = A @ refit.difference(links, refit.plain) @ B
    share = np.mean(np.abs(A - B - (explained + explained.T) / 2)[j, k] > np.abs(A - B)[j, k] / 2)
    return bool(share > 1 / 3 and share * pairs.n_significant >= max(_MANY_PAIRS, len(found)))
