"""Each gene's Poisson log-normal model: a mean in each source, slopes, and a spread `sigma`."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy import sparse

from ..pieces import Piece, Pieces
from .posterior import SIGMAS, likelihood_terms

_ROWS, _ROWS_OF_A_SOURCE = 16_384, 256  # that suffice for the model; products use all rows
_GENES_AT_ONCE = 64
_ITERATIONS = 5
_SIGMAS_DIFFER = 0.15  # a priori, as the standard deviation of a condition's log sigma


@dataclass(frozen=True)
class CountModel:
    means: np.ndarray  # sources x genes, in logarithms; NaN where a source never detects a gene
    slopes: np.ndarray  # conditions x covariates x genes
    sigma: np.ndarray  # conditions x genes

    @classmethod
    def fit(cls, pieces: Pieces, sigmas_differ: float = _SIGMAS_DIFFER) -> "CountModel":
        """Each gene on its own, so that the choice of the others changes nothing."""
        rows = _Rows.of(pieces)
        starts = range(0, rows.X.shape[1], _GENES_AT_ONCE)
        parts = [rows.fit(slice(start, start + _GENES_AT_ONCE), sigmas_differ) for start in starts]
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))

    def level(self, piece: Piece) -> np.ndarray:
        """Rows x genes: the logarithm of the median count."""
        with np.errstate(divide="ignore"):
            level = np.log(piece.depth)[:, None] + self.means[piece.place.source]
        if piece.covariates.size:
            level += piece.covariates @ self.slopes[piece.place.condition]
        return level


@dataclass(frozen=True)
class _Rows:
    """Evenly spaced rows of each source, in the order of the sources."""

    X: sparse.csc_array
    depth: np.ndarray
    covariates: np.ndarray
    source: np.ndarray
    sides: tuple[slice, slice]  # each condition's rows
    rates: np.ndarray  # sources x genes: counts per unit of depth, over all rows

    @classmethod
    def of(cls, pieces: Pieces) -> "_Rows":
        sizes = np.bincount([p.source for p in pieces.places], [len(p.rows) for p in pieces.places])
        strides = np.clip(sizes // _ROWS_OF_A_SOURCE, 1, max(1, sizes.sum() // _ROWS)).astype(int)
        taken, rates = [], []
        for source, parts in groupby(pieces, lambda piece: piece.place.source):
            counts = exposure = 0.0
            for piece in parts:
                X = piece.dense()
                counts += np.nansum(X, axis=0, dtype=float)
                exposure += piece.depth.sum() - (piece.depth @ (X != X) if (X != X).any() else 0)
                kept = np.flatnonzero(piece.depth > 0)[:: strides[source]]
                labels = np.tile([source, piece.place.condition], (len(kept), 1))
                X = sparse.csr_array(X[kept].astype(np.result_type(X, np.float32)))
                taken.append((X, piece.depth[kept], piece.covariates[kept], labels))
            rates.append(np.where(counts, counts, np.nan) / np.where(exposure, exposure, np.nan))
        matrices, *others = zip(*taken, strict=True)
        depth, covariates, labels = map(np.concatenate, others)
        split = np.count_nonzero(labels[:, 1] == 0)
        sides = slice(split), slice(split, None)
        X = sparse.csc_array(sparse.vstack(matrices))
        return cls(X, depth, covariates, labels[:, 0], sides, np.array(rates))

    def fit(self, genes: slice, sigmas_differ: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Maximum likelihood by Fisher's scoring."""
        X, C = self.X[:, genes].astype(float).toarray(order="C"), self.covariates
        sigma = np.full((2, X.shape[1]), 0.5)
        means = np.log(self.rates[:, genes]) - 0.5**2 / 2
        slopes = np.zeros((2, C.shape[1], X.shape[1]))
        in_source = sparse.csr_array(
            (np.ones(len(X)), (self.source, np.arange(len(X)))), (len(means), len(X))
        )
        side = np.zeros(len(means), int)
        side[self.source[self.sides[1]]] = 1
        for _ in range(_ITERATIONS):
            steps, information, unseen = np.empty((3, *sigma.shape))
            for k, rows in enumerate(self.sides):
                level = np.log(self.depth[rows, None]) + means[self.source[rows]]
                if C.size:
                    level += C[rows] @ slopes[k]
                score, v, excess = likelihood_terms(X[rows], level, sigma[k])
                # Sigma, at an unchanged mean count; it moves the median by what counts cannot see.
                information[k] = 2 * np.einsum("ij,ij->j", v, v) + 1e-9
                unseen[k] = 1 - information[k] / (2 * v.sum(axis=0) + 1e-6)
                slope = excess.sum(axis=0) - unseen[k] * score.sum(axis=0)
                steps[k] = np.log(np.clip(1 + 2 * slope / information[k], 0.25, 4)) / 2
                # The means, then the slopes on what those leave.
                members = in_source[:, rows]
                shift = mean_step(members @ score, members @ v, sigma[k])
                means += shift
                if C.size:
                    left = score - v * shift[self.source[rows]]
                    slopes[k] += _slope_step(C[rows], left, v, sigma[k])
            moved = _shrunk(np.log(sigma) + steps, information, sigmas_differ)
            means -= (unseen * (moved**2 - sigma**2) / 2)[side]
            sigma = moved
        return means, slopes, sigma


def mean_step(score: np.ndarray, v: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """A damped step towards the likeliest means, from the sums of scores and of reliabilities."""
    return np.clip(score / (v + sigma**2 / 4), -1, 1)


def _slope_step(C: np.ndarray, score: np.ndarray, v: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Weighted least squares for each gene, damped where a level has hardly any count."""
    grams = np.einsum("ig,ia,ib->gab", v, C, C, optimize=True)
    grams += np.multiply.outer(sigma**2, C.T @ C / len(C) + 1e-9 * np.eye(C.shape[1]))
    step = np.linalg.solve(grams, (score.T @ C)[..., None])[..., 0].T
    return step / np.maximum(np.abs(C @ step).max(axis=0) / 3, 1)


def _shrunk(log_sigma: np.ndarray, information: np.ndarray, differ: float) -> np.ndarray:
    """A condition that says little about a gene's spread borrows the other's."""
    weights = 1 / (1 / information + differ**2)
    common = np.average(log_sigma, axis=0, weights=weights)
    sigma = np.exp(common + weights * differ**2 * (log_sigma - common))
    return np.clip(sigma, SIGMAS[0], SIGMAS[-1])
