"""Correlations as pooled products of row scores."""

import numpy as np

from .sums import Pair, Sums


def product_sums(Z: np.ndarray, *, with_fourth: bool = False) -> Sums:
    """For genes j and k, over the rows with both: the sums of Z_j Z_k, 1, Z_j^2 and (Z_j Z_k)^2."""
    squared = Z * Z
    squares = squared.sum(axis=0, dtype=float)[:, None]
    weight: np.ndarray | float = float(len(Z))
    if (has_gap := np.isnan(squares[:, 0])).any():
        seen = ~np.isnan(Z[:, has_gap])
        Z = np.nan_to_num(Z)
        squared = Z * Z
        # Only the genes with gaps need a product: the others are seen with any gene that is.
        n_seen = np.full(Z.shape[1], float(len(Z)))
        n_seen[has_gap] = seen.sum(axis=0)
        weight = np.minimum.outer(n_seen, n_seen)
        squares = np.tile(squared.sum(axis=0, dtype=float)[:, None], Z.shape[1])
        seen = seen.astype(float)
        weight[np.ix_(has_gap, has_gap)] = seen.T @ seen
        squares[:, has_gap] = squared.T @ seen
    sums = Sums((Z.T @ Z).astype(float, copy=False), weight, squares)
    if with_fourth:
        sums.fourth = (squared.T @ squared).astype(float, copy=False)
    return sums


def paired_sums(Z: np.ndarray, gene_pairs: np.ndarray) -> np.ndarray:
    """For these 2 x pairs genes alone, over the rows with both: Z_j Z_k, Z_j^2 and Z_k^2."""
    columns, parts = np.ascontiguousarray(Z.T), []
    has_gaps = bool(np.isnan(columns).any())
    for j, k in np.array_split(gene_pairs, 1 + gene_pairs.shape[1] * len(Z) // 2**18, axis=1):
        x, y = columns[j], columns[k]  # copies, few enough to stay in the processor's cache
        if has_gaps:
            is_gap = np.isnan(x + y)
            x[is_gap] = y[is_gap] = 0
        parts.append([np.einsum("ij,ij->i", *factors) for factors in ((x, y), (x, x), (y, y))])
    return np.hstack(parts).astype(float)


def product_correlation(sums: Sums) -> np.ndarray:
    """NaN for a pair that no row has."""
    spread = np.sqrt(sums.squares)
    with np.errstate(invalid="ignore", divide="ignore"):
        R = sums.total / (spread * spread.T)
    np.fill_diagonal(R, np.where(np.isnan(R.diagonal()), np.nan, 1.0))
    return R


def gap_weights(pair: Pair) -> np.ndarray | None:
    """Each difference's standard error by its number of rows, over the least; None if equal."""
    with np.errstate(divide="ignore"):
        variance = np.divide(1.0, pair[0].weight) + np.divide(1.0, pair[1].weight)
    least = np.min(variance)
    return np.sqrt(variance / least) if np.max(variance) > least else None
