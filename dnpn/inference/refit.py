"""Edges refitted without a penalty, with errors from each row's influence on the refit.

On its support, the refit D solves `(A D B + B D A) / 2 = A - B`. A change dA of the reference's
correlations moves the left side minus the right by the symmetric part of `dA (D B - I)`, and a
change dB by that of `dB (D A + I)`.

A large estimate would inflate its own error, and so hide the strongest edges. Raising both
diagonals a little prevents that, by an amount that vanishes as rows are added.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._core.threads import checkpoint
from ..methods.noise import equal_shift
from ..path.loss import Loss
from .donors import Moderated
from .replicates import Replicates
from .row_scores import RowScores

_ROWS_AT_ONCE = 4096
_RIDGE_ROWS = 20  # the ridge weighs as much as this many rows without any correlation
_FLOOR = 3.0  # a reliability counts as at least this many times the noise of an eigenvalue
_RELIABILITY_SD = 0.25  # the standard deviation of a reliability v, over sqrt(v (1 - v))


@dataclass(frozen=True)
class Side:
    """One condition's weighted correlations of the scores."""

    rows: np.ndarray
    correlation: np.ndarray
    reciprocal: np.ndarray  # one over the weight of the rows that have each pair
    n_rows: np.ndarray  # that have each pair

    @classmethod
    def of(cls, Z: np.ndarray, rows: np.ndarray, weight: np.ndarray) -> "Side":
        total, squares, mass, n_rows = np.zeros((4, Z.shape[1], Z.shape[1]))
        for some in _chunks(rows):
            z, w = Z[some].astype(float), weight[some, None]
            seen = np.ones((len(z), 1)) if z.all() else (z != 0).astype(float)
            total += (w * z).T @ z
            squares += (w * z * z).T @ seen
            mass += (w * seen).T @ seen
            n_rows += seen.T @ seen
        correlation = total / np.maximum(np.sqrt(squares * squares.T), 1e-300)
        np.fill_diagonal(correlation, 1.0)
        return cls(rows, correlation, np.where(mass > 0, 1 / np.maximum(mass, 1e-300), 0), n_rows)

    def influences(
        self, Z: np.ndarray, M: np.ndarray, gene_pairs: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Blocks of rows, and their influences on the symmetric part of `dA M` at these pairs."""
        j, k = np.hstack([gene_pairs, gene_pairs[::-1]])
        direct = self.reciprocal[:, j] * M[:, k]
        direct[j, np.arange(len(j))] = 0.0  # the diagonal is 1 whatever the rows
        scaling = direct * self.correlation[:, j] / 2
        for some in _chunks(self.rows):
            z = Z[some].astype(float)
            seen = z != 0
            spread = scaling.sum(axis=0) if seen.all() else seen @ scaling
            both = z[:, j] * (z @ direct - z[:, j] * spread) - seen[:, j] * (z * z @ scaling)
            yield some, (both[:, : gene_pairs.shape[1]] + both[:, gene_pairs.shape[1] :]) / 2


class Refit:
    """Refits any edges among some genes.

    Both diagonals are the genes' reliabilities, so that edges are conditioned on the genes
    themselves, and not on their noisy scores.
    """

    def __init__(
        self, scores: RowScores, genes: np.ndarray, replicates: Replicates, donors: Moderated | None
    ) -> None:
        self._Z, self._replicates, self._donors = scores.take(genes), replicates, donors
        self._weight, self._reliability = np.abs(replicates.coefficient), scores.reliability[genes]
        sides = (np.flatnonzero(replicates.condition == side) for side in (0, 1))
        self.sides = [Side.of(self._Z, rows, self._weight) for rows in sides]
        n_rows = np.bincount(replicates.condition).min()
        diagonal = np.maximum(self._reliability, min(1.0, _FLOOR * np.sqrt(len(genes) / n_rows)))
        A, B = (side.correlation - np.diag(1 - diagonal) for side in self.sides)
        self.shift = float(equal_shift(A, B, np.ones(len(A)))[0]) + 1e-6  # for noise and gaps
        # How far each diagonal entry may be from the true reliability, as a variance.
        self._doubt = _RELIABILITY_SD**2 * np.abs(self._reliability * (1 - self._reliability))
        self._doubt += np.square(diagonal - self._reliability)
        ridge = self.shift + min(_RIDGE_ROWS / n_rows, 2 / np.sqrt(n_rows))
        self.plain, self._loss = (
            Loss(A + s * np.eye(len(A)), B + s * np.eye(len(A))) for s in (self.shift, ridge)
        )

    def difference(self, gene_pairs: np.ndarray, loss: Loss) -> np.ndarray:
        """The refit on these 2 x edges genes, and on their diagonal entries."""
        entries, n = self._support(gene_pairs), loss.n_genes
        x = np.linalg.solve(loss.hessian(entries, entries), loss.target(entries))
        D = np.zeros((n, n))
        D.flat[entries] = x
        return D + D.T

    def estimates(self, gene_pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each edge's estimate and standard error, scaled to undo the ridge and the noise."""
        entries, D = self._support(gene_pairs), self.difference(gene_pairs, self._loss)
        inverse, plain = (
            np.linalg.inv(loss.hessian(entries, entries))[:, : gene_pairs.shape[1]]
            for loss in (self._loss, self.plain)
        )
        support = np.array(np.divmod(entries, len(D)))
        variance = self._of_rows(D, support, inverse) + self._of_model(D, support, inverse)
        scale = (
            plain.diagonal() / inverse.diagonal() * np.sqrt(self._reliability[gene_pairs].prod(0))
        )
        return scale * D[tuple(gene_pairs)], scale * np.sqrt(variance)

    def _of_rows(self, D: np.ndarray, support: np.ndarray, inverse: np.ndarray) -> np.ndarray:
        """The variance from the influences, summed within each replicate."""
        stratum, coefficient = self._replicates.stratum, self._replicates.coefficient
        unit = self._replicates.unit if self._donors is None else self._donors.bundle
        sums, totals = (
            np.zeros((labels.max() + 1, inverse.shape[1])) for labels in (unit, stratum)
        )
        one = np.eye(len(D))
        for side, M in zip(
            self.sides, (one - D @ self._loss.B, one + D @ self._loss.A), strict=True
        ):
            for rows, influence in side.influences(self._Z, M, support):
                influence = influence @ inverse
                _add_rows(sums, unit[rows], coefficient[rows], influence)
                _add_rows(totals, stratum[rows], np.ones(len(rows)), influence)
        # What a stratum has in both conditions is no noise of their difference.
        shares = sparse.csr_array((coefficient, (unit, stratum)))
        sums -= shares @ (totals / np.bincount(stratum)[:, None])
        if self._donors is None:
            return np.square(sums).sum(axis=0)
        mass = self._weight.sum() / 2
        return self._donors.variance(sums * mass) / mass**2

    def _of_model(self, D: np.ndarray, support: np.ndarray, inverse: np.ndarray) -> np.ndarray:
        """The variance from doubt about the reliabilities, by which one edge spills into others."""
        mean, own = (self._loss.A + self._loss.B) / 2, np.arange(inverse.shape[1])
        moved, slopes = D @ mean, np.zeros((len(D), len(own)))
        for j, k in support, support[::-1]:
            _add_rows(slopes, j, moved[j, k], inverse)
            j, k = j[own], k[own]  # a mere change of its own size makes no edge false
            slopes[j, own] -= D[j, k] * mean[k, k] * inverse.diagonal()
        return self._doubt @ np.square(slopes)

    def _support(self, gene_pairs: np.ndarray) -> np.ndarray:
        n = self.plain.n_genes
        return np.concatenate([gene_pairs[0] * n + gene_pairs[1], np.unique(gene_pairs) * (n + 1)])


def _add_rows(out: np.ndarray, labels: np.ndarray, factors: np.ndarray, values: np.ndarray) -> None:
    """`out[labels] += factors * values`, row by row, where labels may repeat."""
    distinct, local = np.unique(labels, return_inverse=True)
    out[distinct] += sparse.csr_array((factors, (local, np.arange(len(local))))) @ values


def _chunks(rows: np.ndarray) -> Iterator[np.ndarray]:
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        checkpoint()
        yield rows[start : start + _ROWS_AT_ONCE]
