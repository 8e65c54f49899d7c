"""The screen of a factored loss, which seldom has to look at all pairs of genes.

A *survey* of all pairs, at a solution called the *anchor*, puts those nearest the boundary on a
watch list. Each of the others has `|r_ij| <= level * w_ij` there. At a later solution, no residual
of gene i has moved by more than the gene's *reach*: the distance that its pull has moved (see
`residuals`). So a pair off the list is safe unless both its genes are *hot*, with a reach beyond
`(lam - level) * w`. Only the pairs of hot genes, and the listed pairs within reach of the
boundary, are computed. Once the hot genes have cost as much as a survey would, a new one is made.
"""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from . import _screen_kernels as kernels
from .block import Block, Knot, Recent
from .residuals import Pulls, Residuals, Tile
from .screening import SINGLE, Suspects, highest

if TYPE_CHECKING:
    from .factored import FactoredLoss

WATCHED = 50  # pairs on the list for each gene
_SAMPLE = 700  # genes from whose pairs the level is guessed
_HOT_COST = 1.5  # of a pair of hot genes, at two solutions, against a pair in a survey
_BEND = 0.25  # the share of a typical gene's room that a block's bend may take
class L(list):
    def append(self, x): print(x, flush=True)
LOG = L()


@dataclass
class Watch:
    """What a survey found."""

    anchor: Knot
    level: float
    least_weights: np.ndarray  # of each gene's pairs
    entries: np.ndarray  # the list, with `residuals` at the anchor and `weights` rounded down
    targets: np.ndarray
    residuals: np.ndarray
    weights: np.ndarray
    spent: float = 0.0  # on hot genes since, in surveys

    def room(self, lam: float) -> np.ndarray:
        """For each gene, how far its unlisted residuals at the anchor are inside the boundary."""
        return (lam - self.level) * self.least_weights


class WatchScreen:
    """A `Screen`. Where the loss allows only some entries, all are listed and no gene is hot."""

    def __init__(self, loss: "FactoredLoss", pool: Executor, notes: Watch | None) -> None:
        self._loss, self._residuals = loss, Residuals(loss.sides, pool)
        self._recent: Recent[Pulls] = Recent()
        zero = Knot(np.inf, np.empty(0, np.int64), np.empty(0))
        self._adopt(notes or (self._survey(zero) if loss.open_entries is None else self._all(zero)))

    def first_penalty(self, knot: Knot) -> float:
        loss, watch, error = self._loss, self.notes, self._anchor.error

        def largest(entries: np.ndarray) -> float:
            return float(np.max(np.abs(loss.target(entries)) / loss.weight(entries), initial=0))

        def rivals(tile: Tile) -> np.ndarray:
            above = np.abs(tile.residuals[0]) + error >= best * tile.weights
            return tile.chosen(above, loss.n_genes)[1]

        ratios = (np.abs(watch.residuals) + error) / watch.weights
        best = largest(watch.entries[highest(ratios, 1)])
        best = max(best, largest(watch.entries[ratios * (1 + SINGLE) >= best]))
        if best >= watch.level:
            return best
        tiles = self._residuals.each_tile(np.arange(loss.n_genes), [self._anchor], rivals)
        return max(best, *map(largest, tiles))

    def nearest(self, knot: Knot, count: int) -> np.ndarray:
        watch, pulls = self.notes, self._pulls(knot)
        bounds = self._bounds(self._residuals.reach(pulls, self._anchor))
        bounds /= watch.weights
        likely = highest(bounds, max(16 * count, np.count_nonzero(bounds >= knot.lam)))
        ratios = np.abs(self._listed_residuals(pulls, likely)) / watch.weights[likely]
        return watch.entries[likely[highest(ratios, count)]]

    def suspects(self, block: Block) -> Iterator[Suspects]:
        """The list goes first: it is cheap, and a part that fails there needs nothing more."""
        n_genes = self._loss.n_genes
        for offset, part in self._straight_parts(block, 0):
            ends = [self._pulls(part.knot(end)) for end in (0, -1)]
            reach, hot = self._reach_and_hot(part, ends)
            yield offset, part, [self._listed_suspects(part, ends, reach)]
            if len(hot) and self.notes.spent + _HOT_COST * (len(hot) / n_genes) ** 2 > 1:
                self._adopt(self._survey(part.knot(-1)))
                reach, hot = self._reach_and_hot(part, ends)
                yield offset, part, [self._listed_suspects(part, ends, reach)]
            self.notes.spent += _HOT_COST * (len(hot) / n_genes) ** 2
            LOG.append((offset, len(part), len(part.entries), round(part.lambdas[-1],3), round(self.notes.level,3), round(part.radii.max(),3), round(np.median(reach),3), "hot", len(hot)))
            yield offset, part, self._hot_suspects(part, ends, hot)

    def _straight_parts(self, block: Block, offset: int) -> Iterator[tuple[int, Block]]:
        """Cut the block where it bends most, until the bend leaves most of the room for reach."""
        lam, watch = block.lambdas[-1], self.notes
        room = max(lam - watch.level, lam / 4) * np.median(np.minimum(watch.least_weights, 1))
        if len(block) <= 2 or 2**0.5 * block.radii.max() <= _BEND * room:
            yield offset, block
            return
        cut = 1 + int(block.radii[1:-1].argmax())
        yield from self._straight_parts(block[: cut + 1], offset)
        yield from self._straight_parts(block[cut:], offset + cut)

    def _listed_suspects(self, part: Block, ends: list[Pulls], reach: np.ndarray) -> np.ndarray:
        watch = self.notes
        near = np.flatnonzero(self._bounds(reach) >= part.lambdas[-1] * watch.weights)
        residuals = [self._listed_residuals(pulls, near) for pulls in ends]
        return watch.entries[near[self._uncleared(part, ends, watch.weights[near], residuals)]]

    def _hot_suspects(
        self, part: Block, ends: list[Pulls], hot: np.ndarray
    ) -> Iterator[np.ndarray]:
        def in_tile(tile: Tile) -> np.ndarray:
            uncleared = self._uncleared(part, ends, tile.weights, tile.residuals)
            return tile.chosen(uncleared, self._loss.n_genes)[1]

        return self._residuals.each_tile(hot, ends, in_tile)

    def _uncleared(
        self, part: Block, ends: list[Pulls], weights: np.ndarray, residuals: list[np.ndarray]
    ) -> np.ndarray:
        error = max(pulls.error for pulls in ends) + 2 * self._anchor.error
        first, last = (values.ravel() for values in residuals)
        chord = part.lambdas, part.shares, part.radii
        return kernels.uncleared(weights.ravel(), first, last, error, chord)

    def _reach_and_hot(self, part: Block, ends: list[Pulls]) -> tuple[np.ndarray, np.ndarray]:
        """Each gene's reach from the anchor anywhere in the part, and which genes are hot."""
        reach = np.maximum(*(self._residuals.reach(pulls, self._anchor) for pulls in ends))
        reach += 2**0.5 * part.radii.max() + 2 * self._anchor.error
        return reach, np.flatnonzero(~(reach < self.notes.room(part.lambdas[-1])))

    def _bounds(self, reach: np.ndarray) -> np.ndarray:
        """The most that each listed residual can be."""
        i, j = self._listed_genes
        return np.abs(self.notes.residuals) + np.minimum(reach[i], reach[j])

    def _listed_residuals(self, pulls: Pulls, positions: np.ndarray) -> np.ndarray:
        pulled = self._residuals.pulled(pulls, self.notes.entries[positions])
        return self.notes.targets[positions] - pulled

    def _pulls(self, knot: Knot) -> Pulls:
        return self._recent.get(knot, self._residuals.pulls)

    def _adopt(self, watch: Watch) -> None:
        self.notes, self._anchor = watch, self._pulls(watch.anchor)
        self._listed_genes = np.divmod(watch.entries, self._loss.n_genes)

    def _all(self, zero: Knot) -> Watch:
        """List every entry that the loss allows."""
        loss, entries = self._loss, self._loss.open_entries
        assert entries is not None
        targets, weights = loss.target(entries), loss.weight(entries)
        return Watch(zero, -np.inf, np.ones(loss.n_genes), entries, targets, targets, weights)

    def _survey(self, anchor: Knot) -> Watch:
        LOG.append("survey")
        n_genes, pulls = self._loss.n_genes, self._pulls(anchor)
        wanted, least = WATCHED * n_genes, np.ones(n_genes)
        sample = np.unique(np.linspace(0, n_genes - 1, _SAMPLE).astype(np.int64))
        tile = self._residuals.tile(sample, sample, [pulls])
        share = 2 * WATCHED / n_genes
        ratios = np.abs(tile.residuals[0]) / tile.weights
        level = guess = float(np.quantile(ratios, 1 - share)) if share < 1 else -np.inf

        def look(tile: Tile) -> tuple:
            residuals, weights = tile.residuals[0], tile.weights
            above = np.abs(residuals) > guess * weights
            positions, entries = tile.chosen(above, n_genes)
            lowest = (tile.rows, weights.min(axis=1)), (tile.columns, weights.min(axis=0))
            return lowest, (entries, residuals.ravel()[positions], weights.ravel()[positions])

        found, count = [], 0
        for lowest, listed in self._residuals.each_tile(np.arange(n_genes), [pulls], look):
            for genes, weights in lowest:
                least[genes] = np.minimum(least[genes], weights)
            found.append(listed)
            if (count := count + len(listed[0])) > 3 * wanted:  # the guess was too low
                entries, residuals, weights = map(np.concatenate, zip(*found, strict=True))
                kept = highest(ratios := np.abs(residuals) / weights, wanted)
                level = max(level, float(ratios[kept].min()))
                found, count = [(entries[kept], residuals[kept], weights[kept])], wanted
        entries, residuals, weights = map(np.concatenate, zip(*found, strict=True))
        targets = residuals + self._residuals.pulled(pulls, entries)
        level += pulls.error / kernels.LEAST_WEIGHT
        return Watch(anchor, level, least, entries, targets, residuals, weights)
