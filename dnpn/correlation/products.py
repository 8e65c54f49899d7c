"""Correlations as pooled products of row scores."""

import numpy as np

from .method import Pair
from .sums import Sums


def product_sums(Z: np.ndarray, *, with_fourth: bool = False) -> Sums:
    """For genes j and k, over the rows with both: the sums of Z_j Z_k, 1, Z_j^2 and (Z_j Z_k)^2."""
    present = ~np.isnan(Z)
    is_whole = present.all()
    Z = Z if is_whole else np.where(present, Z, 0.0)
    squared = Z * Z
    if is_whole:
        sums = Sums(Z.T @ Z, float(len(Z)), squared.sum(axis=0)[:, None])
    else:
        seen = present.astype(float)
        sums = Sums(Z.T @ Z, seen.T @ seen, squared.T @ seen)
    if with_fourth:
        sums.fourth = squared.T @ squared
    return sums


def product_correlation(sums: Sums) -> np.ndarray:
    """NaN for a pair that no row has."""
    spread = np.sqrt(sums.squares)
    with np.errstate(invalid="ignore", divide="ignore"):
        R = sums.total / (spread * spread.T)
    np.fill_diagonal(R, np.where(np.isnan(R.diagonal()), np.nan, 1.0))
    return R


def gap_weights(pair: Pair) -> np.ndarray | None:
    """The standard error of each difference, for its rows alone, over the smallest; None if equal."""
    with np.errstate(divide="ignore"):
        variance = np.divide(1.0, pair[0].weight) + np.divide(1.0, pair[1].weight)
    return np.sqrt(variance / variance.min()) if np.ptp(variance) else None
