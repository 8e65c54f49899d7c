"""Whether a difference is broad, so that the significant edges are a few of many."""

import numpy as np

from .edge_results import EdgeTests
from .edges import EdgeTester
from .pvalues import DEFAULT_FDR, GeneTests, PairTests
from .refit import Refit

_MOST_PAIRS = 200  # that are looked at, evenly spaced among the significant ones
_UNEXPLAINED = 0.4  # of their squared differences; noise alone leaves about half as much
_MANY_PAIRS, _MANY_GENES = 20, 10


def is_broad(tester: EdgeTester, edges: EdgeTests, genes: GeneTests, pairs: PairTests) -> bool:
    """Whether the edges leave many differing correlations unexplained, or one programme leads.

    A few edges can change many correlations, so their number alone says nothing. Where few pairs
    can be singled out, many rewired genes without an edge say the same.
    """
    links = edges.significant_pairs
    found = links[0]
    if pairs.n_significant < _MANY_PAIRS:
        unlinked = np.setdiff1d(np.flatnonzero(genes.qvalue <= DEFAULT_FDR), links)
        return len(unlinked) >= max(_MANY_GENES, links.size)
    if not len(found):
        return True
    gene_pairs = pairs.gene_pairs[:, pairs.qvalue <= DEFAULT_FDR]
    gene_pairs = np.hstack([links, gene_pairs[:, :: -(-gene_pairs.shape[1] // _MOST_PAIRS)]])
    used, local = np.unique(gene_pairs, return_inverse=True)
    links, (j, k) = np.split(local.reshape(2, -1), [len(found)], axis=1)
    refit = Refit(tester.scores, used, tester.replicates, None)
    A, B = refit.plain.A, refit.plain.B
    explained = A @ refit.difference(links, refit.plain) @ B
    left = (
        np.square(A - B - (explained + explained.T) / 2)[j, k].sum() / np.square(A - B)[j, k].sum()
    )
    # An edge moves the correlations along two directions alike, and a programme along one.
    second, first = np.sort(np.square(np.linalg.eigvalsh(A - B)))[-2:]
    is_programme = first > 2 * second and pairs.n_significant >= 10 * len(found)
    return bool(is_programme or (left > _UNEXPLAINED and left * pairs.n_significant >= _MANY_PAIRS))
