"""Sums, the form in which estimates are pooled, and correlations as sums of products of scores."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._core.jit import kernel


@dataclass
class Sums:
    """A weighted sum of genes x genes estimates, and the sum of the weights.

    Each part is a number, or a column, for as long as its rows and columns would repeat.
    """

    total: Any = 0.0
    weight: Any = 0.0
    # For products of scores; see `products`.
    squares: Any = 0.0
    fourth: Any = 0.0

    def __iadd__(self, other: "Sums") -> "Sums":
        for name in (field.name for field in fields(self)):
            own, added = getattr(self, name), getattr(other, name)
            is_as_large = np.ndim(own) and np.size(own) >= np.size(added)
            setattr(self, name, np.add(own, added, out=own) if is_as_large else own + added)
        return self

    def weighted(self, factor: float) -> "Sums":
        """The sums if each row counted `factor` times."""
        if factor == 1:
            return self
        parts = self.total, self.weight, self.squares, factor * self.fourth
        return Sums(*(factor * part for part in parts))

    def of_genes(self, columns: np.ndarray) -> "Sums":
        def cut(part: Any) -> Any:
            if not np.ndim(part):
                return part
            return part[columns] if part.shape[1] == 1 else part[np.ix_(columns, columns)]

        return Sums(*(cut(getattr(self, field.name)) for field in fields(self)))

    def mean(self) -> np.ndarray:
        """The weighted mean; NaN where nothing was added."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.divide(self.total, self.weight)


Pair = tuple[Sums, Sums]  # the reference's and the group's


@kernel
def paired_products(columns: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For each pair, the dot product of two rows of `columns`, which is genes x rows."""
    products = np.empty(len(first))
    for pair in range(len(first)):
        j, k, total = first[pair], second[pair], columns.dtype.type(0)
        for i in range(columns.shape[1]):
            total += columns[j, i] * columns[k, i]
        products[pair] = total
    return products


_VALUES_AT_ONCE = 2**22


def product_sums(Z: np.ndarray, *, with_fourth: bool = False) -> Sums:
    """For genes j and k, over the rows with both: the sums of Z_j Z_k, 1, Z_j^2 and (Z_j Z_k)^2."""
    squared = Z * Z
    squares = squared.sum(axis=0, dtype=float)[:, None]
    weight: np.ndarray | float = float(len(Z))
    if (has_gap := np.isnan(squares[:, 0])).any():
        seen = ~np.isnan(Z[:, has_gap])
        Z, filled = Z.copy(), np.where(seen, Z[:, has_gap], 0)
        Z[:, has_gap], squared[:, has_gap] = filled, filled * filled
        squares[has_gap, 0] = squared[:, has_gap].sum(axis=0, dtype=float)
        # Only the genes with gaps need a product: the others are seen with any gene that is.
        n_seen = np.full(Z.shape[1], float(len(Z)))
        n_seen[has_gap] = seen.sum(axis=0)
        weight = np.minimum.outer(n_seen, n_seen)
        squares = np.tile(squares, Z.shape[1])
        seen = seen.astype(float)
        weight[np.ix_(has_gap, has_gap)] = seen.T @ seen
        squares[:, has_gap] = squared.T @ seen
    sums = Sums((Z.T @ Z).astype(float, copy=False), weight, squares)
    if with_fourth:
        sums.fourth = (squared.T @ squared).astype(float, copy=False)
    return sums


def paired_sums(Z: np.ndarray, gene_pairs: np.ndarray) -> np.ndarray:
    """For these 2 x pairs genes alone, over the rows with both: Z_j Z_k, Z_j^2 and Z_k^2."""
    columns, (j, k) = np.ascontiguousarray(Z.T), np.ascontiguousarray(gene_pairs, np.int64)
    squares = np.einsum("gi,gi->g", columns, columns)
    sums = np.array([paired_products(columns, j, k), squares[j], squares[k]])
    # A gene that is missing throughout adds nothing. Other pairs with a gap are summed again.
    is_absent = np.isnan(columns).all(axis=1)
    sums[:, is_absent[j] | is_absent[k]] = 0.0
    again = np.flatnonzero(np.isnan(sums[0]))
    for some in np.array_split(again, 1 + len(again) * len(Z) // _VALUES_AT_ONCE):
        x, y = columns[j[some]], columns[k[some]]
        sums[:, some] = [np.nansum(part, axis=1) for part in (x * y, x * x + 0 * y, y * y + 0 * x)]
    return sums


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
