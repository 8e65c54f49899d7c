"""Does a direct link change in the same direction in the second cohort?

The test is that of `dnpn.tl.significance`, with the candidates fixed and the p-values one-sided.
What a link is conditioned on is chosen anew in the second cohort, among the genes that it has.
"""

import numpy as np
from scipy import stats

from ..inference.edges.tester import confirm_edges
from ..result.record import Record
from .cohort import Cohort
from .table import Retests


def retest_edges(result: Record, cohort: Cohort, fdr: float) -> Retests:
    """Test the significant edges. An effect is the group's precision minus the reference's."""
    found = result.edges(fdr=fdr)
    a, b = found["gene_a"], found["gene_b"]
    gene_pairs = np.array([result.genes.get_indexer(a), result.genes.get_indexer(b)])
    obstacles = cohort.pair_obstacles(gene_pairs)
    retests = Retests.untested("edge", a, b, found["delta_refit"], obstacles)
    if len(testable := retests.testable):
        in_other = cohort.position[gene_pairs[:, testable]]
        tests = confirm_edges(cohort.comparison, in_other)
        # The tests come in an order of their own, and without the pairs that too few rows have.
        row_of = dict(zip(map(frozenset, in_other.T.tolist()), testable, strict=True))
        rows = np.array([row_of[frozenset(pair)] for pair in tests.gene_pairs.T.tolist()], int)
        t = np.divide(tests.estimate, tests.error, out=np.zeros(len(tests)), where=tests.error > 0)
        retests.effect_other[rows] = tests.estimate
        retests.pvalue[rows] = stats.t.sf(
            t * np.sign(retests.effect[rows]), tests.degrees_of_freedom
        )
    return retests
