"""Each condition's own sparse network, from the correlations that the fit compared.

`path.precision` estimates a precision matrix P for each condition. A link's *partial correlation*
is then `-P_ij / sqrt(P_ii P_jj)`. Both conditions get the same penalty, weights and diagonal, so
that a link that is the same in both is shrunk alike. Equal numbers of links would instead fill a
network that has lost some with false ones.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse, stats

from .._core.threads import interruptible
from ..methods.base import Noise
from ..path.precision import trace_precision_path
from ..path.solver import Limits
from .estimator import Estimator
from .problem import Genes, Problem

_MOST_LINKS = 500  # by default, as on the fit's own path


@dataclass(frozen=True)
class ConditionNetworks:
    """The links of either condition's network."""

    gene_pairs: np.ndarray  # 2 x links: positions among the fitted genes, the smaller one first
    partial: np.ndarray  # 2 x links: the reference's and the group's, 0 where it lacks the link
    penalty: float


def estimate_networks(estimator: Estimator, n_links: int | None) -> ConditionNetworks:
    """Both networks at the smallest penalty at which neither has more than `n_links` links.

    By default that is one link for each gene, and the penalty stays above the level of noise.
    """
    n_genes, n_rows = len(estimator.store.genes), int(np.bincount(estimator.design.condition).min())
    matrices, weights, noise = _correlations(estimator, n_rows)
    lam = 0.0
    if n_links is None:
        # A first link enters at the penalty |S_ij| / S_ii, and the diagonal may have been raised.
        lam = _chance_correlation(n_genes, n_rows, noise) / np.median(matrices[0].diagonal())
        n_links = min(n_genes, _MOST_LINKS)
    paths = []
    for S in matrices:
        paths.append(interruptible(trace_precision_path, S, weights, Limits(n_links, lam)))
        lam = float(paths[-1].knots[-1])
    partials = [_partial_correlations(path.delta(lam)) for path in paths]
    gene_pairs = np.array((abs(partials[0]) + abs(partials[1])).nonzero(), np.int64)
    partial = np.zeros(gene_pairs.shape)
    if gene_pairs.size:
        partial[:] = [values[tuple(gene_pairs)] for values in partials]
    return ConditionNetworks(gene_pairs, partial, lam)


def _correlations(
    estimator: Estimator, n_rows: int
) -> tuple[list[np.ndarray], np.ndarray | None, Noise]:
    """Both conditions' positive definite matrices, the penalty's weights, and the genes' noise."""
    sums = estimator.sums([estimator.all_rows])
    noise = estimator.method.noise(sums[0])
    loss = Problem(estimator, Genes(np.arange(len(estimator.store.genes)), None), noise).loss(sums)
    # The ridge is far below the noise of a correlation. It gives the loss a minimum at every
    # penalty, even with more genes than rows, or with a gene that copies another.
    diagonal = np.maximum(loss.A.diagonal(), loss.B.diagonal()) + 1 / n_rows
    for S in loss.A, loss.B:
        np.fill_diagonal(S, diagonal)
    if loss.weights is None:
        return [loss.A, loss.B], None, noise
    # Noisier pairs keep their larger weights, and pairs that no source measures stay barred.
    weights = np.where(np.isinf(loss.weights), np.inf, 1.0)
    if noise.weights is not None:
        weights *= noise.weights / np.median(noise.weights[np.isfinite(noise.weights)])
    return [loss.A, loss.B], weights, noise


def _chance_correlation(n_genes: int, n_rows: int, noise: Noise) -> float:
    """The size that about one pair of unrelated genes exceeds, in the noisier condition."""
    error = n_rows**-0.5
    if noise.genes is not None:  # which describe the difference of two correlations
        error = max(error, float(np.median(noise.genes)) ** 2 / 2**0.5)
    return float(stats.norm.isf(0.5 / math.comb(n_genes, 2)) * error)


def _partial_correlations(P: sparse.csr_array) -> sparse.csr_array:
    """The upper triangle. P need not be positive definite, so they are kept within -1 and 1."""
    links, spread = sparse.triu(P, 1, "coo"), np.sqrt(np.abs(P.diagonal()))
    values = np.clip(-links.data / (spread[links.row] * spread[links.col]), -1, 1)
    return sparse.csr_array((values, (links.row, links.col)), shape=P.shape)
