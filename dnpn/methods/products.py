"""Correlations as pooled products of row scores."""

import numpy as np

from .base import Pair
from .sums import Sums


def product_sums(Z: np.ndarray, *, with_fourth: bool = False) -> Sums:
    """For genes j and k, over the rows with both: the sums of Z_j Z_k, 1, Z_j^2 and (Z_j Z_k)^2."""
    present = ~np.isnan(Z)
    is_whole = present.all()
    Z = Z if is_whole else np.where(present, Z, 0.0)
    squared = Z * Z
    total = (Z.T @ Z).astype(float, copy=False)
    if is_whole:
        sums = Sums(total, float(len(Z)), squared.sum(axis=0, dtype=float)[:, None])
    else:
        seen = present.astype(float)
        sums = Sums(total, seen.T @ seen, squared.T @ seen)
    if with_fourth:
        sums.fourth = (squared.T @ squared).astype(float, copy=False)
    return sums


def paired_sums(Z: np.ndarray, gene_pairs: np.ndarray) -> np.ndarray:
    """For these 2 x pairs genes alone, over the rows with both: Z_j Z_k, Z_j^2 and Z_k^2."""
    parts = []
    for j, k in np.array_split(gene_pairs, 1 + gene_pairs.shape[1] * len(Z) // 2**22, axis=1):
        x, y = Z[:, j], Z[:, k]
        parts.append([np.nansum(term, axis=0) for term in (x * y, x * x + 0 * y, y * y + 0 * x)])
    return np.hstack(parts)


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
