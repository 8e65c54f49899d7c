"""Does a pair's correlation change in the same direction in the second cohort?

The statistic is that of `dnpn.tl.significance`, with its sign. Only the listed pairs are computed,
so the cost grows with their number, and not with the square of the genes.
"""

import numpy as np

from .._core.messages import warn
from .._core.threads import checkpoint
from ..inference.comparison import Comparison
from ..inference.pvalues import PairTests
from ..inference.row_scores import ScoreBlock
from ..modules.bins import Bins
from . import _kernels
from .cohort import Cohort
from .table import Retests, one_sided_pvalues

_SUMS_AT_ONCE = 2**21  # bins x pairs in one pass over the rows, which bounds the memory


def retest_pairs(tests: PairTests, cohort: Cohort, fdr: float) -> Retests:
    """Test the significant pairs. An effect is the group's correlation minus the reference's."""
    found = np.flatnonzero(tests.qvalue <= fdr)
    if len(found) == len(tests.qvalue) < tests.n_tested:
        warn(
            f"More pairs may pass than the {len(found):,} strongest, which are all that a result "
            "keeps. Only these are tested in the other cohort."
        )
    gene_pairs, (reference, group) = tests.gene_pairs[:, found], tests.correlations[:, found]
    a, b = cohort.genes.to_numpy()[gene_pairs]
    retests = Retests.untested("pair", a, b, group - reference, cohort.pair_obstacles(gene_pairs))
    if len(some := retests.testable):
        in_other = cohort.position[gene_pairs[:, some]]
        z = _z_statistics(cohort.comparison, in_other)
        retests.pvalue[some] = one_sided_pvalues(z, retests.effect[some])
        reference, group = cohort.estimator.correlations_at(in_other)
        retests.effect_other[some] = group - reference
    return retests


def _z_statistics(comparison: Comparison, gene_pairs: np.ndarray) -> np.ndarray:
    """Pairs x draws, positive where the group's correlation is larger. The first is observed."""
    bins, parts = Bins.of(comparison), []
    step = max(1, _SUMS_AT_ONCE // len(bins))
    for start in range(0, gene_pairs.shape[1], step):
        genes, local = np.unique(gene_pairs[:, start : start + step], return_inverse=True)
        arguments = local.reshape(2, -1), bins.of_row, len(bins)
        sums = comparison.scores.total(_pair_sums, *arguments, genes=genes)
        parts.append(bins.correlation_changes(*sums).z)
    return np.concatenate(parts)


def _pair_sums(
    block: ScoreBlock, gene_pairs: np.ndarray, bin_of_row: np.ndarray, n_bins: int
) -> np.ndarray:
    """4 x bins x pairs: over the rows with both genes, the sums of x y, x^2, y^2 and 1."""
    sums, own = np.zeros((4, n_bins, gene_pairs.shape[1])), bin_of_row[block.rows]
    for rows in np.array_split(np.arange(len(own)), 1 + len(own) * gene_pairs.shape[1] // 2**26):
        checkpoint()
        _kernels.add_pair_sums(np.ascontiguousarray(block.Z[rows]), gene_pairs, own[rows], sums)
    return sums
