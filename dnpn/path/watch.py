"""The screen of a factored loss, which seldom has to look at all pairs of genes.

Let a_i and b_i be gene i's columns of the two arrays, `z_i = [a_i, b_i]`, and M the rows x rows
matrix `S_reference D S_group'`. With the gene's *pull* `y_i = [M b_i, M' a_i] / 2`, the residual is

    r_ij = a_i . a_j - b_i . b_j - y_i . z_j

Residuals are computed in single precision, each with a bound on its rounding error.

A *survey* of all pairs along a *course*, a straight line of solutions that the path is likely to
stay near, puts those nearest the boundary on a watch list. Each of the others has
`|r_ij| <= level * w_ij` all along the course. Off it, no residual of gene i has moved by more than
the gene's *reach*: the distance that its pull has moved. So a pair off the list is safe unless both
its genes are *hot*, with a reach beyond `(lam - level) * w`. Only the pairs of hot genes, and the
listed pairs within reach of the boundary, are computed. Once the hot genes have cost as much as a
survey would, a new one is made. The first course is the solution zero alone.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial, reduce
from typing import TypeVar

import numpy as np

from .._core.memory import steps
from .._core.sparse import sparse_product
from .._core.threads import checkpoint
from . import _screen_kernels as kernels
from .block import Block, Knot, Recent
from .interfaces import BaseLoss, Suspects
from .screening import SINGLE, highest

_T = TypeVar("_T")
TILE = 1024  # genes along a side of a tile, with few rows, so that it stays in the cache
CALL = 2**32  # multiplications in one call to BLAS, so that Ctrl-C need not wait
# These four trade surveys against work on the list and on hot genes. None changes the path.
WATCHED = 100  # pairs on the list for each gene
_SAMPLE = 700  # genes from whose pairs the level is guessed
_AHEAD = 0.2  # of the way to the list's level, a course runs on past the part that directs it
_BEND = 0.25  # the share of a typical gene's room that a block's bend may take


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
        sparse_product(*terms, self._sides[1], right)
        Y, (a, b) = np.empty_like(self._Z), self._halves
        if 2 * len(genes) * self._n_rows < len(left) * right.shape[1]:

            def pull(band: slice) -> float:
                Y[band, a] = self._sides[1][band] @ right.T @ left.T
                Y[band, b] = self._sides[0][band] @ left @ right
                return float(np.einsum("gk,gk->g", Y[band], Y[band]).max()) ** 0.5

        else:
            half = banded_product(left, right).astype(np.float32)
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
        parts = steps(len(entries), 8 * self._n_rows)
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


@dataclass
class Watch:
    """What a survey found: the watch list, and a bound on all pairs that are not on it."""

    course: list[Knot]  # the solutions at its ends
    level: float  # on the course, no unlisted residual exceeds this times its weight
    least_weights: np.ndarray  # for each gene, the least weight among its pairs
    entries: np.ndarray  # the watch list; the next three have a value for each of its entries
    targets: np.ndarray
    residuals: np.ndarray  # the largest size on the course
    weights: np.ndarray  # rounded down
    spent: float = 0.0  # the work on hot genes since the survey, as a share of a survey's

    def share(self, lam: float) -> float:
        """Where on the course the penalty `lam` lies."""
        high, low = self.course[0].lam, self.course[-1].lam
        return min(max((high - lam) / (high - low), 0.0), 1.0) if high > low else 0.0

    def room(self, lam: float) -> np.ndarray:
        """For each gene, how far its unlisted residuals on the course are inside the boundary."""
        return (lam - self.level) * self.least_weights


class WatchScreen:
    """A `Screen`. Where the loss allows only some entries, all are listed and no gene is hot."""

    def __init__(
        self,
        loss: BaseLoss,
        residuals: Residuals,
        open_entries: np.ndarray | None,
        notes: Watch | None,
    ) -> None:
        """`open_entries` are the only entries that may be non-zero; None allows all."""
        self._loss, self._residuals, self._open_entries = loss, residuals, open_entries
        self._recent: Recent[Pulls] = Recent()
        zero = Knot(np.inf, np.empty(0, np.int64), np.empty(0))
        self._adopt(notes or (self._survey([zero]) if open_entries is None else self._all(zero)))

    def first_penalty(self, knot: Knot) -> float:
        loss, watch, error = self._loss, self.notes, self._error

        def largest(entries: np.ndarray) -> float:
            return float(np.max(np.abs(loss.target(entries)) / loss.weight(entries), initial=0))

        def rivals(tile: Tile) -> np.ndarray:
            above = np.abs(tile.residuals[0]) + error >= best * tile.weights
            return tile.chosen(above, loss.n_genes)[1]

        ratios = (watch.residuals + error) / watch.weights
        best = largest(watch.entries[highest(ratios, 1)])
        best = max(best, largest(watch.entries[ratios * (1 + SINGLE) >= best]))
        if best >= watch.level + error / kernels.LEAST_WEIGHT:
            return best
        tiles = self._residuals.each_tile(np.arange(loss.n_genes), self._course[:1], rivals)
        return max(best, *map(largest, tiles))

    def nearest(self, knot: Knot, count: int) -> np.ndarray:
        watch, pulls = self.notes, self._pulls(knot)
        bounds = self._bounds(self._reach(pulls, knot.lam))
        bounds /= watch.weights
        likely = highest(bounds, max(16 * count, int(np.sum(bounds >= knot.lam))))
        ratios = np.abs(self._listed_residuals(pulls, likely)) / watch.weights[likely]
        return watch.entries[likely[highest(ratios, count)]]

    def suspects(self, block: Block) -> Iterator[Suspects]:
        """The list goes first: it is cheap, and a part that fails there needs nothing more."""
        n_genes = self._loss.n_genes
        for offset, part in block.parts(self._is_straight):
            ends = [self._pulls(part.knot(end)) for end in (0, -1)]
            reach, hot = self._reach_and_hot(part, ends)
            yield offset, part, [self._listed_suspects(part, ends, reach)]
            if len(hot) and self.notes.spent + (len(hot) / n_genes) ** 2 > 1:
                self._adopt(self._survey(_course(part, self.notes.level)))
                reach, hot = self._reach_and_hot(part, ends)
                yield offset, part, [self._listed_suspects(part, ends, reach)]
            self.notes.spent += (len(hot) / n_genes) ** 2
            yield offset, part, self._hot_suspects(part, ends, hot)

    def _is_straight(self, part: Block) -> bool:
        """Whether its bend leaves most of a typical gene's room for its reach."""
        lam = part.lambdas[-1]
        room = max(lam - self.notes.level, lam / 4) * np.median(self.notes.least_weights)
        return bool(part.radii.max() <= _BEND * room / 2**0.5)

    def _listed_suspects(self, part: Block, ends: list[Pulls], reach: np.ndarray) -> np.ndarray:
        """The listed pairs that may leave the boundary within this part."""
        watch = self.notes
        near = np.flatnonzero(self._bounds(reach) >= part.lambdas[-1] * watch.weights)
        residuals = [self._listed_residuals(pulls, near) for pulls in ends]
        return watch.entries[near[self._uncleared(part, ends, watch.weights[near], residuals)]]

    def _hot_suspects(
        self, part: Block, ends: list[Pulls], hot: np.ndarray
    ) -> Iterator[np.ndarray]:
        """The pairs of two `hot` genes that may leave the boundary, a tile at a time."""

        def in_tile(tile: Tile) -> np.ndarray:
            uncleared = self._uncleared(part, ends, tile.weights, tile.residuals)
            return tile.chosen(uncleared, self._loss.n_genes)[1]

        return self._residuals.each_tile(hot, ends, in_tile)

    def _uncleared(
        self, part: Block, ends: list[Pulls], weights: np.ndarray, residuals: list[np.ndarray]
    ) -> np.ndarray:
        error = max(pulls.error for pulls in ends) + 2 * self._error
        first, last = (values.ravel() for values in residuals)
        chord = part.lambdas, part.shares, part.radii
        return kernels.uncleared(weights.ravel(), first, last, error, chord)

    def _reach_and_hot(self, part: Block, ends: list[Pulls]) -> tuple[np.ndarray, np.ndarray]:
        """Each gene's reach from the course anywhere in the part, and which genes are hot."""
        reach = np.maximum(*map(self._reach, ends, part.lambdas[[0, -1]]))
        reach += 2**0.5 * part.radii.max()
        return reach, np.flatnonzero(~(reach < self.notes.room(part.lambdas[-1])))

    def _reach(self, pulls: Pulls, lam: float) -> np.ndarray:
        ends = [self._course[0], self._course[-1]]
        return self._residuals.reach(pulls, ends, self.notes.share(lam))

    def _bounds(self, reach: np.ndarray) -> np.ndarray:
        """The most that each listed residual can be."""
        i, j = self._listed_genes
        return self.notes.residuals + np.minimum(reach[i], reach[j])

    def _listed_residuals(self, pulls: Pulls, positions: np.ndarray) -> np.ndarray:
        pulled = self._residuals.pulled(pulls, self.notes.entries[positions])
        return self.notes.targets[positions] - pulled

    def _pulls(self, knot: Knot) -> Pulls:
        return self._recent.get(knot, self._residuals.pulls)

    def _adopt(self, watch: Watch) -> None:
        """Use this survey from here on."""
        self.notes, self._course = watch, [self._residuals.pulls(end) for end in watch.course]
        self._error = max(pulls.error for pulls in self._course)
        self._listed_genes = np.divmod(watch.entries, self._loss.n_genes)

    def _all(self, zero: Knot) -> Watch:
        """List every entry that the loss allows."""
        loss, entries = self._loss, self._open_entries
        assert entries is not None
        targets, weights = loss.target(entries), loss.weight(entries)
        return Watch(
            [zero], -np.inf, np.ones(loss.n_genes), entries, targets, abs(targets), weights
        )

    def _survey(self, course: list[Knot]) -> Watch:
        """Look at every pair at the ends of `course`, and list those nearest the boundary."""
        n_genes, ends = self._loss.n_genes, [self._residuals.pulls(end) for end in course]
        wanted, least = WATCHED * n_genes, np.ones(n_genes)
        # From a sample of genes, guess the level that lists about the wanted number of pairs.
        sample = np.unique(np.linspace(0, n_genes - 1, _SAMPLE).astype(np.int64))
        tile = self._residuals.tile(sample, sample, ends)
        share = 2 * WATCHED / n_genes
        ratios = _largest(tile) / tile.weights
        level = guess = float(np.quantile(ratios, 1 - share)) if share < 1 else -np.inf

        def look(tile: Tile) -> tuple:
            residuals, weights = _largest(tile), tile.weights
            positions, entries = tile.chosen(residuals > guess * weights, n_genes)
            lowest = (tile.rows, weights.min(axis=1)), (tile.columns, weights.min(axis=0))
            values = (array.ravel()[positions] for array in (tile.target, residuals, weights))
            return lowest, (entries, *values)

        found, count = [], 0
        for lowest, listed in self._residuals.each_tile(np.arange(n_genes), ends, look):
            for genes, weights in lowest:
                least[genes] = np.minimum(least[genes], weights)
            found.append(listed)
            if (count := count + len(listed[0])) > 3 * wanted:  # the guess was too low
                *_, residuals, weights = joined = list(
                    map(np.concatenate, zip(*found, strict=True))
                )
                kept = highest(ratios := residuals / weights, wanted)
                level = max(level, float(ratios[kept].min()))
                found, count = [tuple(array[kept] for array in joined)], wanted
        entries, targets, residuals, weights = map(np.concatenate, zip(*found, strict=True))
        return Watch(course, level, least, entries, targets, residuals, weights)


def banded_product(X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """`X @ Y`, a band of rows at a time."""
    out, step = np.empty((len(X), Y.shape[1])), 1 + CALL // (1 + Y.size)
    for top in range(0, len(X), step):
        checkpoint()
        np.matmul(X[top : top + step], Y, out=out[top : top + step])
    return out


def _largest(tile: Tile) -> np.ndarray:
    """The largest size of each pair's residual among the tile's solutions."""
    return reduce(np.maximum, map(np.abs, tile.residuals))


def _course(part: Block, level: float) -> list[Knot]:
    """The ends of a new course: the part's chord, extended some way towards the penalty `level`."""
    high, low = part.lambdas[0], part.lambdas[-1]
    length = 1 + min(_AHEAD * max(low - level, 0) / (high - low), 100) if high > low else 1.0
    x = part.x[0] + length * (part.x[-1] - part.x[0])
    return [part.knot(0), Knot.of(high - length * (high - low), part.entries, x)]
