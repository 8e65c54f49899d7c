"""The estimators that made results of format 1, which those use whenever they read their data.

Counts were estimated by moments, under the Poisson measurement model of Su et al. (2023).
Cell i's count of gene j is Poisson with mean `depth_i * z_ij`, and z has mean `mu_j`. With
`m_ij = depth_i * mu_j`, the residual `r_ij = x_ij / m_ij - 1` has mean 0 and

    E[r_ij r_ik] = theta_jk,    E[r_ij^2] = theta_jj + 1 / m_ij,

where theta is z's covariance over the product of its means. Neither a gene's level nor a cell's
depth enters theta. For a log-normal z, `log(1 + theta)` is the covariance of log z.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Self

import numpy as np
from scipy import sparse

from ..data.settings import Settings
from ..methods.base import Method, Noise
from ..methods.kendall.method import Kendall
from ..methods.pieces import Piece, Pieces
from ..methods.products import Pair, Sums
from .format_2 import Format2Counts

_NOISE_FLOOR = 0.2  # noise well under this makes no difference to the penalty
_LEAST_DISPERSION = 0.05  # a floor, since noise can make an estimated variance negative


@dataclass(frozen=True)
class _Moments:
    """One source's gene means per unit of depth, and the dispersion that its genes share."""

    means: np.ndarray  # 0 for a gene that the source never detects, or lacks
    dispersion: float
    n_cells: int

    @classmethod
    def fit(cls, parts: Iterable[Piece]) -> "_Moments":
        """Fit by moments, from the source's counts and depths in any number of parts."""
        moments, n_cells = 0.0, 0
        for part in parts:
            X, depth = sparse.csr_array(part.X.astype(float)), part.depth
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


@dataclass(frozen=True)
class CountMoments(Format2Counts):
    """Its row scores, and so its tests, are those of `Counts`."""

    models: tuple[_Moments, ...] = ()

    has_paired_sums = False

    def learn(self, pieces: Pieces) -> Self:
        """A source's dispersion depends on which genes are read, so the fit's is kept."""
        models = [_Moments.fit(parts) for _, parts in groupby(pieces, lambda p: p.place.source)]
        known = self.dispersions
        known = np.array([model.dispersion for model in models]) if known is None else known
        models = [replace(m, dispersion=d) for m, d in zip(models, known, strict=True)]
        return replace(super().learn(pieces), models=tuple(models), dispersions=known)

    def prepare(self, piece: Piece) -> Piece:
        return piece

    def sums(self, piece: Piece, kept: np.ndarray, n_threads: int) -> Sums:
        return self.models[piece.place.source].sums(piece.dense(kept), piece.depth[kept])

    def correlation(self, sums: Sums) -> np.ndarray:
        spread = np.sqrt(_log_variances(sums))
        correlation = np.log1p(np.maximum(sums.mean(), -0.99))
        correlation /= np.outer(spread, spread)
        np.fill_diagonal(correlation, spread / spread)
        return correlation

    def gene_weights(self, noise: np.ndarray) -> np.ndarray:
        scale = np.hypot(noise, _NOISE_FLOOR)
        return scale / np.median(scale)

    def noise(self, pair: Pair) -> Noise:
        genes = _noise(pair)
        scale = self.gene_weights(genes)
        return Noise(genes, np.outer(scale, scale))

    def describe(self, n_split: int) -> str:
        return f"counts, by the moments of dnpn 0.1, with depth from {self.depth_origin}"


class UnweightedKendall(Kendall):
    """A pair's penalty did not depend on how many rows have it."""

    def noise(self, pair: Pair) -> Noise:
        return Noise()


class Format1Settings(Settings):
    """The settings of a fit that was stored in format 1."""

    @property
    def estimator(self) -> Method:
        kind = {"kendall": UnweightedKendall, "counts": CountMoments}[self.method]
        return kind(self.ties, self.psd, self.exact, self.seed, self.depth_key)


def _noise(pair: Pair) -> np.ndarray:
    """Each gene's factor of the standard error, over both conditions."""
    each = ((np.sqrt(np.diagonal(sums.weight)) * _log_variances(sums)) ** -0.5 for sums in pair)
    return np.sqrt(np.hypot(*(noise**2 for noise in each)))


def _log_variances(pooled: Sums) -> np.ndarray:
    theta = Sums(np.diagonal(pooled.total), np.diagonal(pooled.weight)).mean()
    return np.log1p(np.maximum(theta, _LEAST_DISPERSION))
