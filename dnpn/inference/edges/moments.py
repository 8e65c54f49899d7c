"""Each condition's correlations of the row scores.

`Moments` takes at most one pass over the rows. With w their weights, and each sum over the rows
that have both genes,

    r_jk = sum(w z_j z_k) / sqrt(sum(w z_j^2) sum(w z_k^2))

For counts, most of each gene's noise is taken off the diagonal. Regressions on this matrix
therefore condition on the genes themselves, and not on their noisy scores.
"""

from dataclasses import dataclass

import numpy as np

from ...methods.products import cross_products
from ..comparison import Comparison
from ..permutations import PermutationSummary
from ..row_scores import ScoreBlock

# What is left of a noisy gene without its noise is a small difference of large estimates, so the
# share sqrt(this / rows) of the noise stays in. With less, real genes get such uncertain scales
# that few edges are found. With more, the regressions condition on ever noisier genes.
_ROWS_TO_REMOVE_NOISE = 400
# Rows of each condition that must have both genes, where there are gaps. Fewer would test more
# pairs, with errors that are barely known.
_FEWEST_ROWS = 10
_TINY = 1e-30  # for a denominator whose numerator is zero too


@dataclass(frozen=True)
class Moments:
    """What the edge test knows of its genes. A first axis of length 2 runs over the conditions."""

    genes: np.ndarray  # positions among the fitted genes, ascending
    correlation: np.ndarray  # 2 x genes x genes
    filled: np.ndarray  # the same with all the noise, and each gap filled by zero: semi-definite
    overlap: np.ndarray  # 2 x genes x genes: the share of the weight whose rows have both genes
    n_rows: np.ndarray  # 2: as many rows of equal weight would be as informative
    n_replicates: np.ndarray  # 2: the independent units that a regression can draw on
    noise_left: np.ndarray  # the share of each gene's variance that is noise, and is left in

    @classmethod
    def of(
        cls, comparison: Comparison, genes: np.ndarray, summary: PermutationSummary | None = None
    ) -> "Moments":
        """The `summary` of the pair tests spares the pass, if it has the products."""
        replicates, scores = comparison.replicates, comparison.scores
        condition, weights = replicates.condition, replicates.weights
        if shared := summary and summary.cross_products(genes):
            products, squares, _, overlap = shared
        else:
            products, squares, overlap = scores.total(_sums, weights, genes=genes)
        n_rows = 1 / np.square(weights).sum(axis=1)

        filled = _scaled(products, products.diagonal(axis1=1, axis2=2)[:, :, None])
        correlation = _scaled(products, squares)
        if not overlap.all():  # a pair that one condition never measures must add no difference
            correlation = np.where(overlap > 0, correlation, correlation[::-1])
        overlap = np.broadcast_to(overlap, products.shape)
        noise = 1 - np.clip(scores.reliability[genes], 0, 1)
        noise_left = noise * min(np.sqrt(_ROWS_TO_REMOVE_NOISE / n_rows.min()), 1)
        for matrix in correlation:
            np.fill_diagonal(matrix, 1 - noise + noise_left)

        # Few donors' variances are moderated by their rows', so there the rows count.
        units = np.arange(len(condition)) if comparison.donors else replicates.unit
        n_replicates = np.bincount(np.unique(2 * units + condition) % 2)
        return cls(genes, correlation, filled, overlap, n_rows, n_replicates, noise_left)

    def __len__(self) -> int:
        return len(self.genes)

    @property
    def presence(self) -> np.ndarray:
        """2 x genes: the share of the weight whose rows have the gene."""
        return np.maximum(self.overlap.diagonal(axis1=1, axis2=2), 1e-6)

    @property
    def noise(self) -> np.ndarray:
        """2 x genes: the variance of a score divided by its `presence`, beyond the diagonal's."""
        return np.maximum(1 / self.presence - self.correlation.diagonal(axis1=1, axis2=2), 0)

    @property
    def is_testable(self) -> np.ndarray:
        """Genes x genes: whether enough rows of each condition have both."""
        needed = np.minimum(_FEWEST_ROWS / self.n_rows, 1) - 1e-4
        is_testable = (self.overlap >= needed[:, None, None]).all(axis=0)
        np.fill_diagonal(is_testable, val=False)
        return is_testable

    def most_terms(self, replicates_each: int) -> int:
        """How many terms of one kind a regression may have, if each takes so many replicates."""
        return int(self.n_replicates.min()) // replicates_each


def _sums(block: ScoreBlock, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each condition's sums of `w z_j z_k`, `w z_j^2` and `w`. Weights are conditions x rows."""
    products, squares, _, mass = cross_products(block.Z, weights=weights[:, block.rows], gap=0)
    return products, squares, mass


def _scaled(products: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """The correlations, in the single precision that the products were computed in."""
    unit, scaled = (1 / np.sqrt(np.maximum(squares, _TINY))).astype("f4"), products.astype("f4")
    scaled *= unit
    scaled *= unit.mT
    return scaled
