"""The lasso-penalised D-trace loss of two symmetric matrices A and B.

    minimise  tr(D A D B) / 2 - tr(D (A - B)) + lam * sum_ij w_ij |D_ij|   over symmetric D

The solver works on the upper triangle. *Entry* `e = i * d + j`, with i <= j, has the coefficient
`x_e = D_ij` off the diagonal and `x_e = D_ii / 2` on it. Half the objective is then a plain lasso,
`x' H x / 2 - v' x + lam * sum_e w_e |x_e|`, where `v` is `A - B` and H is `hessian`. The
*residual* `v - H x` is the negative gradient.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from . import _kernels


@dataclass(frozen=True)
class Loss:
    """The reference's matrix A, the group's matrix B, and the penalty's weights (None is 1)."""

    A: np.ndarray
    B: np.ndarray
    weights: np.ndarray | None = None

    @property
    def n_genes(self) -> int:
        return len(self.A)

    @cached_property
    def scale(self) -> float:
        """The size of the matrices' entries, to which every tolerance is relative."""
        return float(max(self.A.diagonal().max(), self.B.diagonal().max())) or 1.0

    @property
    def tolerance(self) -> float:
        """The breach of the optimality conditions that is taken for rounding error."""
        return 1e-11 * self.scale

    def target(self, entries: np.ndarray) -> np.ndarray:
        return self.A.ravel()[entries] - self.B.ravel()[entries]

    def weight(self, entries: np.ndarray) -> np.ndarray:
        return np.ones(len(entries)) if self.weights is None else self.weights.ravel()[entries]

    def hessian(self, entries: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The block of H with a row for each of `entries` and a column for each of `others`."""
        block = np.empty((len(entries), len(others)))
        rows, columns = np.divmod(others.astype(np.uint64), np.uint64(self.n_genes))
        _kernels.fill_hessian(self.A, self.B, entries, rows, columns, block)
        return block

    def residual(self, entries: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The residual's upper triangle, from a product as thin as the genes in x are few."""
        entries, x = entries[x != 0], x[x != 0]
        rows, columns = np.divmod(entries, self.n_genes)
        genes, local = np.unique(np.concatenate([rows, columns]), return_inverse=True)
        DB = np.zeros((len(genes), self.n_genes))
        _kernels.add_scaled_rows(DB, local, self.B, np.concatenate([columns, rows]), np.tile(x, 2))
        ADB = self.A[genes].T @ DB
        _kernels.to_residual(ADB, self.A, self.B)
        return ADB

    def objective(self, D: np.ndarray, lam: float) -> float:
        """The penalised loss of a dense symmetric D."""
        fit = np.vdot(self.A @ D, D @ self.B) / 2 - np.vdot(D, self.A - self.B)
        return float(fit + np.vdot(self._penalty(lam)[D != 0], np.abs(D[D != 0])))

    def violation(self, D: np.ndarray, lam: float) -> float:
        """The largest breach of the optimality conditions by a dense symmetric D."""
        ADB = self.A @ D @ self.B
        return breach(D, self.A - self.B - (ADB + ADB.T) / 2, self._penalty(lam))

    def _penalty(self, lam: float) -> np.ndarray:
        weights = np.ones_like(self.A) if self.weights is None else self.weights
        return np.multiply(weights, lam, out=weights.copy(), where=np.isfinite(weights))


def breach(x: np.ndarray, residual: np.ndarray, penalty: np.ndarray) -> float:
    """Optimality is `residual = penalty * sign(x)` where x != 0, else `|residual| <= penalty`."""
    excess = np.where(x == 0, np.abs(residual), residual * np.sign(x)) - penalty
    return float(np.where(x == 0, excess, np.abs(excess)).max(initial=0.0))


def symmetric_array(
    rows: np.ndarray, columns: np.ndarray, values: np.ndarray, n_genes: int
) -> sparse.csr_array:
    """The symmetric sparse array with these entries in one triangle, and no stored zeros."""
    kept = values != 0
    mirrored = kept & (rows != columns)
    i = np.concatenate([rows[kept], columns[mirrored]]).astype(np.int32)
    j = np.concatenate([columns[kept], rows[mirrored]]).astype(np.int32)
    data = np.concatenate([values[kept], values[mirrored]])
    return sparse.csr_array((data, (i, j)), shape=(n_genes, n_genes))
