"""The screen of a factored loss, which seldom has to look at all pairs of genes.

A *survey* of all pairs along a *course*, a straight line of solutions that the path is likely to
stay near, puts those nearest the boundary on a watch list. Each of the others has
`|r_ij| <= level * w_ij` all along the course. Off it, no residual of gene i has moved by more than
the gene's *reach*: the distance that its pull has moved (see `residuals`). So a pair off the list
is safe unless both its genes are *hot*, with a reach beyond `(lam - level) * w`. Only the pairs of
hot genes, and the listed pairs within reach of the boundary, are computed. Once the hot genes have
cost as much as a survey would, a new one is made. The first course is the solution zero alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from . import _screen_kernels as kernels
from .block import Block, Knot, Recent
from .interfaces import BaseLoss, Suspects
from .residuals import Pulls, Residuals, Tile
from .screening import SINGLE, highest

# These four trade surveys against work on the list and on hot genes. None changes the path.
WATCHED = 100  # pairs on the list for each gene
_SAMPLE = 700  # genes from whose pairs the level is guessed
_AHEAD = 0.2  # of the way to the list's level, a course runs on past the part that directs it
_BEND = 0.25  # the share of a typical gene's room that a block's bend may take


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
        for offset, part in block.parts(self._widest_bend, len(block)):
            ends = [self._pulls(part.knot(end)) for end in (0, -1)]
            reach, hot = self._reach_and_hot(part, ends)
            yield offset, part, [self._listed_suspects(part, ends, reach)]
            if len(hot) and self.notes.spent + (len(hot) / n_genes) ** 2 > 1:
                self._adopt(self._survey(_course(part, self.notes.level)))
                reach, hot = self._reach_and_hot(part, ends)
                yield offset, part, [self._listed_suspects(part, ends, reach)]
            self.notes.spent += (len(hot) / n_genes) ** 2
            yield offset, part, self._hot_suspects(part, ends, hot)

    def _widest_bend(self, lam: float) -> float:
        """The radius that still leaves most of a typical gene's room for its reach."""
        room = max(lam - self.notes.level, lam / 4) * np.median(self.notes.least_weights)
        return float(_BEND * room / 2**0.5)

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


def _largest(tile: Tile) -> np.ndarray:
    """The largest size of each pair's residual among the tile's solutions."""
    return reduce(np.maximum, map(np.abs, tile.residuals))


def _course(part: Block, level: float) -> list[Knot]:
    """The ends of a new course: the part's chord, extended some way towards the penalty `level`."""
    high, low = part.lambdas[0], part.lambdas[-1]
    length = 1 + min(_AHEAD * max(low - level, 0) / (high - low), 100) if high > low else 1.0
    x = part.x[0] + length * (part.x[-1] - part.x[0])
    return [part.knot(0), Knot.of(high - length * (high - low), part.entries, x)]
