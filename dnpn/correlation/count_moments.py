"""Latent correlations of counts, under the Poisson measurement model of Su et al. (2023).

Cell i's count of gene j is Poisson with mean `depth_i * z_ij`, and z has mean `mu_j`. With
`m_ij = depth_i * mu_j`, the residual `r_ij = x_ij / m_ij - 1` has mean 0 and

    E[r_ij r_ik] = theta_jk,    E[r_ij^2] = theta_jj + 1 / m_ij,

where theta is z's covariance over the product of its means. Neither a gene's level nor a cell's
depth enters theta. For a log-normal z, `log(1 + theta)` is the covariance of log z.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .sums import Sums

_LEAST_DISPERSION = 0.05  # a floor, since noise can make an estimated variance negative


@dataclass(frozen=True)
class CountModel:
    """One source's gene means per unit of depth, and the dispersion that its genes share."""

    means: np.ndarray  # 0 for a gene that the source never detects, or lacks
    dispersion: float
    n_cells: int

    @classmethod
    def fit(cls, parts: Iterable[tuple[sparse.csr_array, np.ndarray]]) -> "CountModel":
        """Fit by moments, from the source's counts and depths in any number of parts."""
        moments, n_cells = 0.0, 0
        for X, depth in parts:
            X = X.astype(float)
            absent = X.copy()
            absent.data = np.isnan(X.data).astype(float)
            X.data = np.nan_to_num(X.data)
            exposure = [np.sum(depth**k) - absent.T @ depth**k for k in (1, 2)]
            moments += np.array([X.sum(axis=0), (X * X).sum(axis=0), *exposure])
            n_cells += len(depth)
        total, squares, depth, squared_depth = np.asarray(moments)
        seen = total > 0
        means = np.divide(total, depth, out=np.zeros(len(total)), where=seen)
        theta = (squares - total)[seen] / (squared_depth * means**2)[seen] - 1
        dispersion = float(np.median(theta)) if seen.any() else 0.0
        return cls(means, max(dispersion, _LEAST_DISPERSION), n_cells)

    def sums(self, X: np.ndarray, depth: np.ndarray) -> Sums:
        """Products of residuals, each residual weighted by the inverse of its variance."""
        expected = np.outer(depth, self.means)
        missing = np.isnan(X)
        if missing.any():
            X, expected = np.where(missing, 0, X), np.where(missing, 0, expected)
        shrink = 1 / (1 + self.dispersion * expected)
        residuals, weights = (X - expected) * shrink, expected * shrink
        # Fitting the means used up one cell's worth of the source.
        total = residuals.T @ residuals * (self.n_cells / (self.n_cells - 1))
        total[np.diag_indices_from(total)] -= np.einsum("ij,ij,ij->j", X, shrink, shrink)
        return Sums(total, weights.T @ weights)


def count_correlation(pooled: Sums) -> np.ndarray:
    """The correlation of log z, which noise can take beyond 1. NaN for a pair never seen."""
    spread = np.sqrt(_log_variances(pooled))
    correlation = np.log1p(np.maximum(pooled.mean(), -0.99))
    correlation /= np.outer(spread, spread)
    np.fill_diagonal(correlation, spread / spread)
    return correlation


def gene_noise(pooled: Sums) -> np.ndarray:
    """Each gene's factor of the standard error: that of a correlation is the product of two."""
    return (np.sqrt(np.diagonal(pooled.weight)) * _log_variances(pooled)) ** -0.5


def _log_variances(pooled: Sums) -> np.ndarray:
    theta = Sums(np.diagonal(pooled.total), np.diagonal(pooled.weight)).mean()
    return np.log1p(np.maximum(theta, _LEAST_DISPERSION))
