"""The two tests of fixed modules: of each one's strength, and of each pair's correlation.

A module's *strength* is the mean correlation of its m genes, each with the sign s of its weight.
In a row with scores z, the products of all its pairs of genes add up to

    (sum s z)^2 - sum z^2,

so no m x m matrix is needed. A *pair* of modules has the correlation of their scores.

The tests hold for modules that were chosen without these rows' labels: in the pooled rows, or in
another cohort. The modules must hold scored genes only, and at least two each.

The correlations among each module's leading genes in each condition, which plots show.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..inference.comparison import Comparison
from ..inference.pvalues import pooled_pvalues
from ..inference.row_scores import RowScores, ScoreBlock
from ..methods.products import CrossProducts, cross_products
from .bins import Bins, Changes, ratio, sum_by
from .module import Module, weight_matrix

_LEAST_LOADING = 0.1  # of the largest; it keeps the spread positive where a module is absent


def module_bins(comparison: Comparison) -> Bins:
    """The bins in which this comparison's modules are tested.

    With few donors, the comparison borrows each variance from a prior that it fitted to pairs of
    genes. A module averages the cells' noise away and keeps the donors', so that prior would be
    far too small. Each statistic therefore gets the variance of its own donors alone.
    """
    if comparison.donors is not None:
        comparison = replace(comparison, contrast=replace(comparison.donors, prior_df=0.0))
    return Bins.of(comparison)


def strength_changes(scores: RowScores, bins: Bins, modules: Sequence[Module]) -> Changes:
    """Each module's strength in both conditions, and the test of its change."""
    modules = _with_loadings(scores, modules)
    genes, weights = _used_weights(modules, scores)
    sums = scores.total(_strength_sums, weights, bins.of_row, len(bins), genes=genes)
    changes = bins.ratio_changes(*(part.astype(float) for part in sums))
    # The spread counts each pair by the product of its loadings, which a plain mean does not.
    scale = [_mean_product(np.abs(module.weights)) for module in modules]
    return Changes(changes.values * scale, changes.errors * scale, changes.z)


def pair_changes(
    scores: RowScores, bins: Bins, modules: Sequence[Module], pairs: np.ndarray
) -> Changes:
    """The correlation of the scores of these 2 x pairs modules, and the test of its change.

    A module that loses strength has a noisier score, which correlates less with every other. So a
    second test divides the covariance by the variance that each module's genes share, in which
    their noise has no part. The observed z is the smaller of the two, or 0 if their signs differ
    or if a module's genes share nothing in one condition.
    """
    genes, weights = _used_weights(modules, scores)
    sums = scores.total(_pair_sums, weights, pairs, bins.of_row, len(bins), genes=genes)
    cross, squares, shared, present = (part.astype(float) for part in sums)
    squares, shared = np.hsplit(squares, 2), np.hsplit(shared, 2)
    changes = bins.correlation_changes(cross, squares[0], squares[1], present)
    first, second = (bins.inverse_means(part, present) for part in shared)
    product, common = cross * np.sqrt(first * second), (shared[0] * first + shared[1] * second) / 2
    excess = product - common * ratio(product.sum(axis=0), common.sum(axis=0))
    # A small stratum's shared variance may be near zero, so the squares centre each stratum.
    corrected = bins.draw(excess, squares[0] * first + squares[1] * second, present)[:, 0]
    plain, corrected = changes.z[:, 0], corrected * (first * second).all(axis=0)
    changes.z[:, 0] = np.median([plain, corrected, np.zeros(len(plain))], axis=0)
    return changes


def two_sided_pvalues(changes: Changes) -> np.ndarray:
    """Each test against the draws of all these tests; NaN where there is no test."""
    sizes, pvalue = np.abs(changes.z[changes.is_tested]), np.full(len(changes.z), np.nan)
    pvalue[changes.is_tested] = pooled_pvalues(sizes[:, 0], sizes[:, 1:])
    return pvalue


def module_scores(scores: RowScores, modules: Sequence[Module]) -> np.ndarray:
    """Compared rows x modules: each score, or NaN in a row that has under two of the genes."""
    table = np.empty((scores.n_rows, len(modules)), np.float32)
    genes, weights = _used_weights(modules, scores)
    for rows, part in scores.map(_row_scores, weights, genes=genes):
        table[rows] = part
    return table


def _used_weights(
    modules: Sequence[Module], scores: RowScores
) -> tuple[np.ndarray, sparse.csr_array]:
    """The genes of any module, and their rows of the weights."""
    genes = np.unique(np.concatenate([module.genes for module in modules]))
    return genes, weight_matrix(modules, scores.n_genes).tocsr()[genes]


def _with_loadings(scores: RowScores, modules: Sequence[Module]) -> list[Module]:
    """The modules with the same signs, and weights in proportion to the genes' loadings here.

    The given weights may come from another cohort, or be shrunk by gaps.
    """
    genes, weights = _used_weights(modules, scores)
    loadings, loaded = ratio(*scores.total(_loading_sums, weights, genes=genes)), []
    for module, column in zip(modules, loadings.T, strict=True):
        own = column[np.searchsorted(genes, module.genes)].astype(float)
        sizes = np.maximum(ratio(own, own.max()), _LEAST_LOADING)
        loaded.append(Module(module.genes, np.sign(module.weights) * sizes))
    return loaded


def _loading_sums(block: ScoreBlock, weights: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Genes x modules: a gene's signed products with the others, and those others' weights."""
    Z, is_known = block.Z, (block.Z != 0).astype(np.float32)
    signs, sizes = weights.sign(), abs(weights)
    products = (Z.T @ (Z @ signs)) * signs.toarray() - np.square(Z).sum(axis=0)[:, None]
    others = is_known.T @ (is_known @ sizes) - is_known.sum(axis=0)[:, None] * sizes.toarray()
    return products, others


def _mean_product(values: np.ndarray) -> float:
    """Over all pairs of different values."""
    return (values.sum() ** 2 - values @ values) / (len(values) * (len(values) - 1))


def _strength_sums(
    block: ScoreBlock, weights: sparse.csr_array, of_row: np.ndarray, n_bins: int
) -> tuple[np.ndarray, ...]:
    """The bins' products, spreads and rows present.

    In the spread a pair counts by the product of its loadings, which is about its correlation. So
    a condition that lacks the weakest genes more often does not seem stronger.
    """
    squares, is_known = np.square(block.Z), (block.Z != 0).astype(np.float32)
    signs, sizes = weights.sign(), abs(weights)
    n_known, n_genes = is_known @ abs(signs), abs(signs).sum(axis=0)
    product = np.square(block.Z @ signs) - squares @ abs(signs)
    spread = (squares @ sizes) * (is_known @ sizes) - squares @ sizes.power(2)
    # A row's influence shrinks with its share of the pairs, and its variance with the square.
    present = np.square(n_known * (n_known - 1) / (n_genes * (n_genes - 1)))
    parts = product, spread, present
    return tuple(sum_by(of_row[block.rows], n_bins, part * (n_known > 1)) for part in parts)


def _scores_and_shared(
    Z: np.ndarray, weights: sparse.csr_array
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows x modules: the scores, their squares without each gene's own, and whether they exist.

    A score is the least-squares estimate of f in `z = weights f`, from the genes that the row has.
    """
    is_known, squared = (Z != 0).astype(np.float32), weights.power(2)
    is_present = is_known @ abs(weights.sign()) > 1
    total, norm = Z @ weights, (is_known @ squared) * is_present
    shared = ratio(total**2 - np.square(Z) @ squared, norm**2 - is_known @ weights.power(4))
    return ratio(total, norm), shared, is_present


def _row_scores(block: ScoreBlock, weights: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    score, _, is_present = _scores_and_shared(block.Z, weights)
    return block.rows, np.where(is_present, score, np.nan)


def _pair_sums(
    block: ScoreBlock, weights: sparse.csr_array, pairs: np.ndarray, of_row: np.ndarray, n_bins: int
) -> tuple[np.ndarray, ...]:
    """Over the rows with both scores. Squares and shared parts have a column for each end."""
    score, shared, is_present = _scores_and_shared(block.Z, weights)
    own, other = pairs.ravel(), pairs[::-1].ravel()
    parts = (
        score[:, pairs[0]] * score[:, pairs[1]],
        np.square(score)[:, own] * is_present[:, other],
        shared[:, own] * is_present[:, other],
        is_present[:, pairs[0]] & is_present[:, pairs[1]],
    )
    return tuple(sum_by(of_row[block.rows], n_bins, part) for part in parts)


N_SHOWN = 30  # leading genes of a module whose correlations are kept: as many as a plot can name


def gene_correlations(scores: RowScores, bins: Bins, modules: Sequence[Module]) -> list[np.ndarray]:
    """For each module, conditions x genes x genes."""
    leading = [module.genes[:N_SHOWN] for module in modules]
    genes = np.unique(np.concatenate(leading))
    columns = [np.searchsorted(genes, own) for own in leading]
    weights = np.maximum(np.outer([-1, 1], bins.balance[bins.of_row]), 0)
    sums = scores.total(_cross_products, columns, weights, genes=genes)
    return [CrossProducts(*parts).correlation.astype("f4") for parts in sums]


def _cross_products(
    block: ScoreBlock, columns: list[np.ndarray], weights: np.ndarray
) -> tuple[np.ndarray, ...]:
    """For each set of columns, the parts of `CrossProducts`, each conditions x genes x genes."""
    each = (
        cross_products(block.Z[:, own], weights=weights[:, block.rows], gap=0) for own in columns
    )
    return tuple(np.array(np.broadcast_arrays(*parts)) for parts in each)
