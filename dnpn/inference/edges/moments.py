"""Each condition's correlations of the row scores, and the parts of them that regressions need.

`Moments` takes one pass over the rows. With w their weights, and each sum over the rows that have
both genes,

    r_jk = sum(w z_j z_k) / sqrt(sum(w z_j^2) sum(w z_k^2))

For counts, most of each gene's noise is taken off the diagonal. Regressions on this matrix
therefore condition on the genes themselves, and not on their noisy scores.

`Variables` adds the factors to the genes, and gives each regression its `Terms`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...methods.products import CrossProducts, cross_products
from ..comparison import Comparison
from ..row_scores import ScoreBlock

# What is left of a noisy gene without its noise is a small difference of large estimates. So the
# share sqrt(this / rows) of the noise stays in. From 100 to 1,600, the simulations hardly differ.
_ROWS_TO_REMOVE_NOISE = 400
# Rows of each condition that must have both genes, where there are gaps. Fewer would test more
# pairs, with errors that are barely known.
_FEWEST_ROWS = 10
_TINY = 1e-30  # for a denominator whose numerator is zero too
# Without its noise, a covariance matrix can be singular or worse. Noise is put back until the least
# eigenvalue, in units of the noise, is this many times sqrt(terms / rows). Chance moves it by two.
# More shrinks the estimates further, and less lets nearly singular regressions through.
_LEAST_EIGENVALUE = 3.0
_LEAST_NOISE = 0.02  # as a share of a term's variance, so that the above also serves exact copies


@dataclass(frozen=True)
class Moments:
    """What the edge test knows of its genes. A first axis of length 2 runs over the conditions."""

    genes: np.ndarray  # positions among the fitted genes, ascending
    correlation: np.ndarray  # 2 x genes x genes
    pooled: np.ndarray  # genes x genes: the correlation of all rows, with each gap filled by zero
    overlap: np.ndarray  # 2 x genes x genes: the share of the weight whose rows have both genes
    n_rows: np.ndarray  # 2: as many rows of equal weight would be as informative
    n_replicates: np.ndarray  # 2: the independent units that a regression can draw on
    noise_left: np.ndarray  # the share of each gene's variance that is noise, and is left in

    @classmethod
    def of(cls, comparison: Comparison, genes: np.ndarray) -> "Moments":
        replicates, scores = comparison.replicates, comparison.scores
        condition, weight = replicates.condition, np.abs(replicates.coefficient)
        weight = weight / np.bincount(condition, weight)[condition]
        weights = weight * (condition == [[0], [1]])
        products, squares, overlap = scores.total(_sums, weights, genes=genes)
        n_rows = 1 / np.bincount(condition, weight**2)

        pooled = np.tensordot(n_rows, products, 1)
        spread = np.sqrt(np.maximum(pooled.diagonal(), _TINY))
        pooled /= np.outer(spread, spread)

        overlap = np.broadcast_to(overlap, products.shape)
        correlation = CrossProducts(products, squares, squares.mT, overlap).correlation
        # A pair that one condition never measures must add no difference.
        correlation = np.where(overlap > 0, correlation, correlation[::-1])
        noise = 1 - np.clip(scores.reliability[genes], 0, 1)
        taken_out = 1 - min(1, np.sqrt(_ROWS_TO_REMOVE_NOISE / n_rows.min()))
        for matrix in correlation:
            np.fill_diagonal(matrix, 1 - taken_out * noise)

        # Few donors' variances are moderated by their rows', so there the rows count.
        units = np.arange(len(condition)) if comparison.donors else replicates.unit
        n_replicates = np.bincount(np.unique(2 * units + condition) % 2)
        return cls(
            genes, correlation, pooled, overlap, n_rows, n_replicates, (1 - taken_out) * noise
        )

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


@dataclass(frozen=True)
class WeightedSums:
    """Many weighted sums of a few genes and of the factors, such as all genes' residuals.

    Kept as a sparse and a narrow matrix, they cost far less for each row than a dense one.
    """

    of_genes: sparse.csr_array  # sums x genes
    of_factors: np.ndarray  # sums x factors
    factors: np.ndarray  # genes x factors: each factor's own weights

    def of(self, values: np.ndarray) -> np.ndarray:
        """Sums x rows, from genes x rows values."""
        result = self.of_genes @ values
        if self.factors.size:
            result += self.of_factors @ (self.factors.T @ values)
        return result

    def written_out(self) -> np.ndarray:
        """Sums x genes: each gene's whole weight, with its part in the factors."""
        return self.of_genes.toarray() + self.of_factors @ self.factors.T

    def times(self, scale: np.ndarray) -> "WeightedSums":
        """With each gene's whole weight multiplied by its `scale`."""
        scale = scale.astype(np.float32)
        of_genes = sparse.csr_array(self.of_genes * scale)
        return WeightedSums(of_genes, self.of_factors, self.factors * scale[:, None])


@dataclass(frozen=True)
class Terms:
    """The variables of one regression: its `genes`, with the response first, then all factors."""

    genes: np.ndarray
    columns: np.ndarray  # of `Variables.covariance`
    basis: np.ndarray  # columns x terms: takes the first one or two genes out of the factors
    covariance: np.ndarray  # 2 x terms x terms, to be solved
    observed: np.ndarray  # 2 x terms x terms, with all the noise that the rows have
    shrinkage: float  # the largest share by which a gene's variance was raised


@dataclass(frozen=True)
class Variables:
    """The genes, then the factors. A first axis of length 2 runs over the conditions."""

    factors: np.ndarray  # genes x factors: the weights U
    covariance: np.ndarray  # 2 x variables x variables
    noise: np.ndarray  # 2 x variables, as in `Moments`
    n_rows: np.ndarray

    @classmethod
    def of(cls, moments: Moments, scale: np.ndarray, factors: np.ndarray) -> "Variables":
        """With each gene divided by its `scale` in each condition."""
        genes = moments.correlation / scale[:, :, None] / scale[:, None]
        across, noise = genes @ factors, moments.noise / scale**2
        covariance = np.block([[genes, across], [across.swapaxes(1, 2), factors.T @ across]])
        covariance = np.ascontiguousarray(covariance)
        return cls(factors, covariance, np.hstack([noise, noise @ factors**2]), moments.n_rows)

    def terms(self, apart: Sequence[int], others: np.ndarray) -> Terms:
        """The genes `apart`, which the factors leave out, then the `others`, then the factors."""
        genes = np.concatenate([apart, others]).astype(np.int64)
        columns = np.concatenate([genes, np.arange(len(self.factors), self.noise.shape[1])])
        basis = np.eye(len(columns))
        basis[: len(apart), len(genes) :] = -self.factors[list(apart)]
        flat = self.covariance.reshape(2, -1)  # from which `take` is several times faster
        raw = flat.take(columns[:, None] * self.noise.shape[1] + columns, axis=1)
        covariance, variance = basis.T @ raw @ basis, np.abs(raw.diagonal(axis1=1, axis2=2))

        noise = self.noise[:, columns] + _LEAST_NOISE * variance
        wanted = min(1.0, _LEAST_EIGENVALUE * np.sqrt(len(columns) / self.n_rows.min()))
        in_units = covariance / np.sqrt(noise[:, None] * noise[:, :, None])
        added, identity = _shortfall(in_units, wanted) * noise, np.eye(len(columns))
        return Terms(
            genes=genes,
            columns=columns,
            basis=basis,
            covariance=covariance + identity * added[:, None],
            observed=covariance + identity * np.maximum(self.noise[:, columns], added)[:, None],
            shrinkage=float((added / variance)[:, : len(genes)].max()),
        )

    def sums(self, genes: list[np.ndarray], weights: list[np.ndarray]) -> list[WeightedSums]:
        """Each condition's sums, from the genes of each and its 2 x (genes, factors) weights."""
        parts = [np.hsplit(w, [len(own)]) for own, w in zip(genes, weights, strict=True)]
        of_genes = np.hstack([part for part, _ in parts]).astype(np.float32)
        of_factors = np.stack([part for _, part in parts], axis=1).astype(np.float32)
        columns, starts = np.concatenate(genes), np.cumsum([0, *map(len, genes)])
        shape, factors = (len(genes), len(self.factors)), self.factors.astype(np.float32)
        return [
            WeightedSums(sparse.csr_array((a, columns, starts), shape), b, factors)
            for a, b in zip(of_genes, of_factors, strict=True)
        ]

    def covariance_with_genes(self, terms: Terms, weights: np.ndarray) -> np.ndarray:
        """2 x genes: the covariance of each gene with the sums that have these `weights`."""
        rows = self.covariance.take(terms.columns, axis=1)
        return ((weights @ terms.basis.T)[:, None] @ rows)[:, 0, : len(self.factors)]


def _shortfall(matrices: np.ndarray, least: float) -> float:
    """By how much their smallest eigenvalue is below `least`. Mostly it is not, which is quick."""
    try:
        np.linalg.cholesky(matrices - least * np.eye(matrices.shape[-1]))
    except np.linalg.LinAlgError:
        return max(least - np.linalg.eigvalsh(matrices).min(), 0)
    return 0.0
