"""A factored loss's residuals in single precision, each with a bound on its rounding error.

Let a_i and b_i be gene i's columns of the two arrays, `z_i = [a_i, b_i]`, and M the rows x rows
matrix `S_reference D S_group'`. With the gene's *pull* `y_i = [M b_i, M' a_i] / 2`, the residual is

    r_ij = a_i . a_j - b_i . b_j - y_i . z_j
"""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial, reduce
from typing import TypeVar

import numpy as np

from .._core.threads import checkpoint
from . import _screen_kernels as kernels
from .block import Knot
from .screening import SINGLE, batches

_T = TypeVar("_T")
TILE = 1024  # genes along a side of a tile, with few rows


@dataclass(frozen=True)
class Pulls:
    """Each gene's pull at one solution, or None at zero. `error` holds for any residual of it."""

    Y: np.ndarray | None
    error: float


@dataclass(frozen=True)
class Tile:
    """Some pairs of genes: their residuals at some solutions, and the least weights possible."""

    rows: np.ndarray
    columns: np.ndarray
    target: np.ndarray
    residuals: list[np.ndarray]
    weights: np.ndarray

    def chosen(self, mask: np.ndarray, n_genes: int) -> tuple[np.ndarray, np.ndarray]:
        """The flat positions of the mask's entries in the upper triangle, and those entries."""
        positions = np.flatnonzero(mask)
        i, j = (
            self.rows[positions // len(self.columns)],
            self.columns[positions % len(self.columns)],
        )
        return positions[i <= j], (i * n_genes + j)[i <= j]


class Residuals:
    """Computes the residuals of a factored loss, whose two arrays are `sides` (genes x rows).

    The work is cut into pieces of fixed sizes, so the threads of `pool` change no result.
    """

    def __init__(self, sides: list[np.ndarray], pool: Executor) -> None:
        self._sides, self._pool = sides, pool
        self._Z = np.concatenate(sides, axis=1, dtype=np.float32)
        self.n_genes, self._n_rows = self._Z.shape
        self._halves = slice(sides[0].shape[1]), slice(sides[0].shape[1], None)
        self._side = max(1, int(TILE / max(1, self._n_rows / 4000) ** 0.5))
        self._error = SINGLE * (self._n_rows + 8)  # of a product of vectors of unit length

    def pulls(self, knot: Knot) -> Pulls:
        """Each gene's pull at this solution."""
        genes, terms = knot.compressed(self.n_genes)
        if not len(genes):
            return Pulls(None, self._error)
        # M / 2 is the product of these two, which are quicker to apply while few genes are in use.
        left, right = self._sides[0][genes].T / 2, np.empty((len(genes), self._sides[1].shape[1]))
        kernels.sparse_product(*terms, self._sides[1], right)
        Y, (a, b) = np.empty_like(self._Z), self._halves
        if 2 * len(genes) * self._n_rows < len(left) * right.shape[1]:

            def pull(band: slice) -> float:
                Y[band, a] = self._sides[1][band] @ right.T @ left.T
                Y[band, b] = self._sides[0][band] @ left @ right
                return float(np.einsum("gk,gk->g", Y[band], Y[band]).max()) ** 0.5

        else:
            parts = batches(np.arange(len(left)), 1 + 2**32 // right.size)
            half = np.concatenate([left[some] @ right for some in parts]).astype(np.float32)
            norm = float(np.linalg.norm(half))

            def pull(band: slice) -> float:
                Y[band, a], Y[band, b] = self._Z[band, b] @ half.T, self._Z[band, a] @ half
                return norm

        size = max(self._map(pull, self._bands(self.n_genes)))  # no half of a pull is longer
        return Pulls(Y, self._error * (1 + 4 * size))

    def reach(self, pulls: Pulls, ends: list[Pulls], share: float) -> np.ndarray:
        """For each gene, the most by which any of its residuals differs between two solutions.

        The second lies at `share` of the way between the two `ends`.
        """
        reach = np.full(self.n_genes, pulls.error + 2 * max(end.error for end in ends))
        terms = zip((1.0, share - 1.0, -share), (pulls, *ends), strict=True)
        present = [(float(factor), p.Y) for factor, p in terms if factor and p.Y is not None]
        for band in self._bands(self.n_genes) if present else ():
            change = reduce(np.add, (factor * Y[band] for factor, Y in present))
            for half in self._halves:
                reach[band] += np.sqrt(np.einsum("gk,gk->g", change[:, half], change[:, half]))
        return reach

    def pulled(self, pulls: Pulls, entries: np.ndarray) -> np.ndarray:
        """`y_i . z_j` for each entry: what the solution takes from its residual."""
        if pulls.Y is None or not len(entries):
            return np.zeros(len(entries), np.float32)
        Y, (i, j) = pulls.Y, np.divmod(entries, self.n_genes)
        step = 1 + 2**24 // self._n_rows
        parts = [slice(start, start + step) for start in range(0, len(entries), step)]
        dots = self._map(lambda some: kernels.paired_dots(Y, i[some], self._Z, j[some]), parts)
        return np.concatenate(list(dots))

    def tile(self, rows: np.ndarray, columns: np.ndarray, solutions: list[Pulls]) -> Tile:
        """The pairs of the genes `rows` with the genes `columns`, at each of the `solutions`."""
        left, right = self._Z[rows], self._Z[columns]
        target, weights = (left[:, half] @ right[:, half].T for half in self._halves)
        kernels.to_difference_and_weight(target, weights, self._error)
        _, i, j = np.intersect1d(rows, columns, assume_unique=True, return_indices=True)
        weights[i, j] = 1.0
        residuals = [target if p.Y is None else target - p.Y[rows] @ right.T for p in solutions]
        return Tile(rows, columns, target, residuals, weights)

    def each_tile(
        self, genes: np.ndarray, solutions: list[Pulls], function: Callable[[Tile], _T]
    ) -> Iterator[_T]:
        """`function` of tiles that cover all pairs of the ascending `genes`, in a fixed order."""

        def apply(rows: np.ndarray, columns: np.ndarray) -> _T:
            return function(self.tile(rows, columns, solutions))

        bands = [genes[band] for band in self._bands(len(genes))]
        for number, rows in enumerate(bands):
            yield from self._map(partial(apply, rows), bands[number:])

    def _bands(self, count: int) -> list[slice]:
        return [slice(top, top + self._side) for top in range(0, count, self._side)]

    def _map(self, function: Callable[..., _T], tasks: list) -> Iterator[_T]:
        def run(task: object) -> _T:
            checkpoint()
            return function(task)

        for result in self._pool.map(run, tasks):
            checkpoint()  # the caller's own pool may be the one that was abandoned
            yield result
