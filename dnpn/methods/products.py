"""Sums, the form in which estimates are pooled, and correlations as sums of products of scores."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._core.jit import kernel
from .._core.memory import steps
from .._core.threads import checkpoint


@dataclass
class Sums:
    """A weighted sum of genes x genes estimates, and the sum of the weights.

    Each part is a number, or a column, for as long as its rows and columns would repeat.
    """

    total: Any = 0.0
    weight: Any = 0.0
    # For products of scores; see `product_sums`.
    squares: Any = 0.0
    fourth: Any = 0.0

    def __iadd__(self, other: "Sums") -> "Sums":
        for name in (field.name for field in fields(self)):
            own, added = getattr(self, name), getattr(other, name)
            if not np.ndim(own) or np.size(own) < np.size(added):
                setattr(self, name, own + added)
            elif np.ndim(added) or added:
                own += added
        return self

    def weigh(self, factor: float) -> None:
        """Let each row count `factor` times."""
        if factor != 1:
            self.total *= factor
            self.weight = self.weight * factor
            self.squares *= factor
            self.fourth *= factor**2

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


class CrossProducts(NamedTuple):
    """For each left column x and right column y, weighted sums over the rows that have both.

    Each part is left x right, in double precision, with an axis of length 1 where it would repeat.
    The parts of several blocks of rows can be added.
    """

    products: np.ndarray  # of w x y
    left_squares: np.ndarray  # of w x^2
    right_squares: np.ndarray  # of w y^2
    mass: np.ndarray  # of w

    @property
    def spread(self) -> np.ndarray:
        """The denominator of a correlation: the geometric mean of the two sums of squares."""
        return np.sqrt(self.left_squares * self.right_squares)

    @property
    def correlation(self) -> np.ndarray:
        """Of columns that were centred beforehand. It is zero for a pair that no row has."""
        spread = self.spread
        return self.products / np.where(spread > 0, spread, np.inf)


def cross_products(
    left: np.ndarray,
    right: np.ndarray | None = None,
    *,
    weights: np.ndarray | None = None,
    gap: float = np.nan,
) -> CrossProducts:
    """The sums for two arrays of rows x columns, or for `left` with itself.

    `gap`, NaN or zero, is the value that stands for a missing one. `weights` has one value for each
    row. If it is conditions x rows, each part gets a first axis that runs over the conditions.
    """
    if weights is not None and weights.ndim == 2:
        each = [
            cross_products(
                left[own], None if right is None else right[own], weights=w[own], gap=gap
            )
            for w, own in zip(weights, weights > 0, strict=True)
        ]
        return CrossProducts(*(np.array(np.broadcast_arrays(*p)) for p in zip(*each, strict=True)))
    checkpoint()
    x = _Columns(left, weights, gap)
    return x.cross_products(x if right is None else _Columns(right, weights, gap))


class _Columns:
    """One side of `cross_products`.

    Only the columns with gaps need further products: the others are seen with any column that is.
    """

    def __init__(self, Z: np.ndarray, weights: np.ndarray | None, gap: float) -> None:
        self.has_gap = ~Z.all(axis=0) if gap == 0 else np.isnan(Z.sum(axis=0))
        gappy = Z[:, self.has_gap]
        self.seen = (gappy != 0 if gap == 0 else ~np.isnan(gappy)).astype(Z.dtype)
        self.weights = np.ones(len(Z), Z.dtype) if weights is None else weights.astype(Z.dtype)
        if gap != 0 and gappy.size:
            Z = Z.copy("K")
            Z[:, self.has_gap] = np.where(self.seen, gappy, 0)
        self.values = Z if weights is None else np.sqrt(self.weights)[:, None] * Z

    @cached_property
    def squared(self) -> np.ndarray:
        return np.square(self.values)

    def cross_products(self, other: "_Columns") -> CrossProducts:
        products = (self.values.T @ other.values).astype(float, copy=False)
        own = self.squares_with(other)
        others = own if other is self else other.squares_with(self)
        return CrossProducts(products, own, others.T, self.mass_with(other))

    def squares_with(self, other: "_Columns") -> np.ndarray:
        """Own x other columns."""
        of_all = self.squared.sum(axis=0, dtype=float)
        if not other.has_gap.any():
            return of_all[:, None]
        squares = np.tile(of_all[:, None], len(other.has_gap))
        squares[:, other.has_gap] = self.squared.T @ other.seen
        return squares

    def mass_with(self, other: "_Columns") -> np.ndarray:
        """Own x other columns."""
        total = self.weights.sum(dtype=float)
        if not (self.has_gap.any() or other.has_gap.any()):
            return np.full((1, 1), total)
        rows, columns = np.full(len(self.has_gap), total), np.full(len(other.has_gap), total)
        rows[self.has_gap] = self.weights @ self.seen
        columns[other.has_gap] = other.weights @ other.seen
        mass = np.minimum.outer(rows, columns)
        mass[np.ix_(self.has_gap, other.has_gap)] = (self.weights * self.seen.T) @ other.seen
        return mass


def product_sums(Z: np.ndarray, *, with_fourth: bool = False) -> Sums:
    """For genes j and k, over the rows with both: the sums of Z_j Z_k, 1, Z_j^2 and (Z_j Z_k)^2."""
    x = _Columns(Z, None, np.nan)
    products, squares, _, mass = x.cross_products(x)
    sums = Sums(products, mass if mass.size > 1 else mass.item(), squares)
    if with_fourth:
        sums.fourth = (x.squared.T @ x.squared).astype(float, copy=False)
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
    for some in (again[step] for step in steps(len(again), Z.itemsize * len(Z))):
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
