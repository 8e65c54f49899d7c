"""All draws of all pairs of genes, reduced to what the tests need.

The pairs x draws z statistics would not fit in memory. So the genes are cut into *bands*, and the
pairs between two bands form a *tile*. Each tile is drawn on its own, and leaves only a
`PermutationSummary`: sums of squares, maxima, histograms and the strongest pairs. Summaries add up.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from .._core.memory import at_once
from ..methods.products import CrossProducts
from . import _kernels
from .contrast import Contrast
from .influences import Band
from .row_scores import RowScores, ScoreBlock

MOST_PAIRS = 10_000  # that are kept, and stored with the result
_NARROWEST, _WIDEST = 64, 160  # genes of a band. Products of fewer are slow; more gain nothing
_IN_A_VECTOR = 16  # products of a multiple of so many genes are about 15% faster


class Detail(IntEnum):
    """How much a summary holds. Each level includes those below it."""

    GENES = 0  # the sums of squares and the maxima
    PAIRS = 1  # the histograms and the strongest pairs
    PRODUCTS = 2  # each condition's `CrossProducts`, where they come at no cost


@dataclass
class PermutationSummary:
    """What is kept of some pairs' z statistics. The first draw is the observed one."""

    genes: np.ndarray  # that the rows of `squares` belong to, ascending
    squares: np.ndarray  # genes x draws: the sum of squares over the gene's pairs
    largest: np.ndarray  # each draw's largest square
    counts: np.ndarray  # 2 x bins: the histograms of the observed |z|, and of all drawn ones
    gene_pairs: np.ndarray  # 2 x the strongest pairs
    sizes: np.ndarray  # their observed |z|
    products: list[tuple["Tile", CrossProducts]] = field(default_factory=list)

    @classmethod
    def empty(cls, genes: np.ndarray, n_draws: int, kind: Any = float) -> "PermutationSummary":
        squares, largest = np.zeros((len(genes), n_draws), kind), np.zeros(n_draws, kind)
        counts = np.zeros((2, _kernels.N_BINS), np.int64)
        return cls(genes, squares, largest, counts, np.empty((2, 0), np.int64), np.empty(0))

    def add(self, other: "PermutationSummary") -> "PermutationSummary":
        """Take in the summary of other pairs, in place."""
        genes = np.union1d(self.genes, other.genes)
        if len(genes) > len(self.genes) or self.squares.dtype != float:
            squares = np.zeros((len(genes), len(self.largest)))
            squares[np.searchsorted(genes, self.genes)] = self.squares
            self.genes, self.squares = genes, squares
        self.squares[np.searchsorted(genes, other.genes)] += other.squares
        np.maximum(self.largest, other.largest, out=self.largest)
        self.counts += other.counts
        self.products += other.products
        self.keep(other.gene_pairs, other.sizes)
        return self

    def keep(self, gene_pairs: np.ndarray, sizes: np.ndarray) -> None:
        """Add these pairs to the strongest, of which `MOST_PAIRS` stay."""
        self.gene_pairs = np.hstack([self.gene_pairs, gene_pairs])
        self.sizes = np.append(self.sizes, sizes)
        if len(self.sizes) > MOST_PAIRS:
            kept = np.argpartition(-self.sizes, MOST_PAIRS)[:MOST_PAIRS]
            self.gene_pairs, self.sizes = self.gene_pairs[:, kept], self.sizes[kept]

    def cross_products(self, genes: np.ndarray) -> CrossProducts | None:
        """Each condition's, of these ascending genes, if the tiles have left all of them."""
        own = [tile.genes[0] for tile, _ in self.products if tile.numbers[0] == tile.numbers[1]]
        if not (own and np.array_equal(np.concatenate(own), genes)):
            return None
        products, squares, mass = np.empty((3, 2, len(genes), len(genes)), np.float32)
        for tile, sums in self.products:
            starts = np.searchsorted(genes, [part[0] for part in tile.genes])
            j, k = (slice(at, at + len(part)) for at, part in zip(starts, tile.genes, strict=True))
            found = sums.products
            if j == k:  # only its upper triangle was computed
                found = np.triu(found) + np.triu(found, 1).mT
            products[:, j, k], products[:, k, j] = found, found.mT
            squares[:, j, k], squares[:, k, j] = sums.left_squares, sums.right_squares.mT
            mass[:, j, k], mass[:, k, j] = sums.mass, sums.mass.mT
        return CrossProducts(products, squares, squares.mT, mass)


@dataclass(frozen=True)
class Tile:
    """Two bands of ascending genes, and which pairs between them are tested."""

    numbers: tuple[int, int]  # of the bands
    genes: tuple[np.ndarray, np.ndarray]
    allowed_pairs: np.ndarray | None  # pairs x 2 genes, or None for all

    @property
    def wanted(self) -> np.ndarray:
        """A mask of the first band's genes x the second's."""
        first, second = self.genes
        if self.allowed_pairs is None:
            return first[:, None] < second
        wanted, (a, b) = np.zeros((len(first), len(second)), bool), self.allowed_pairs.T
        wanted[np.searchsorted(first, a), np.searchsorted(second, b)] = True
        return wanted


def summarise_pairs(
    scores: RowScores,
    contrast: Contrast,
    allowed_pairs: np.ndarray | None,
    *,
    with_products: bool = False,
) -> PermutationSummary:
    """The summary of all pairs of scored genes, or of those among the `allowed_pairs`.

    It has a row for every gene. The work runs where the scores are.
    """
    summary = PermutationSummary.empty(np.arange(scores.n_genes), contrast.n_draws)
    genes = np.flatnonzero(scores.is_scored)
    detail = Detail.PRODUCTS if with_products and allowed_pairs is None else Detail.PAIRS
    found = summarise_genes(scores, share(scores, contrast), genes, allowed_pairs, detail)
    return summary.add(found) if found else summary


def share(scores: RowScores, contrast: Contrast) -> Any:
    """A handle to the contrast, with its rows already sorted, so that no task repeats that."""
    return scores.runner.keep(_sorted, [(contrast,)])[0]


def summarise_genes(
    scores: RowScores,
    contrast: Any,
    genes: np.ndarray,
    allowed_pairs: np.ndarray | None,
    detail: Detail,
) -> PermutationSummary | None:
    """The summary of the pairs among ascending genes, with a task for each tile; None if no pair.

    `contrast` comes from `share`.
    """
    runner, parts = scores.runner, bands(genes, scores.n_rows)
    gathered = ((contrast, *scores.columns(part)) for part in parts)
    prepared = runner.keep(_band, gathered)
    tasks = [
        (contrast, tile, *(prepared[number] for number in tile.numbers), detail)
        for tile in tiles(parts, allowed_pairs)
    ]
    if not tasks:
        return None
    label = "Tests" if detail >= Detail.PAIRS else None
    return runner.total(summarise_tile, tasks, PermutationSummary.add, label=label)


def bands(genes: np.ndarray, n_rows: int) -> list[np.ndarray]:
    """Cut the genes into bands. One may take two steps' memory, as narrow bands are slow."""
    width = int(np.clip(2 * at_once(4 * n_rows), _NARROWEST, _WIDEST))
    even = len(genes) / math.ceil(len(genes) / width)
    width = min(width, _IN_A_VECTOR * math.ceil(even / _IN_A_VECTOR))
    return np.split(genes, range(width, len(genes), width))


def tiles(parts: list[np.ndarray], allowed_pairs: np.ndarray | None) -> Iterator[Tile]:
    """The tiles of these bands that hold any of the `allowed_pairs`, or all if that is None."""
    for i, first in enumerate(parts):
        own = None if allowed_pairs is None else allowed_pairs[np.isin(allowed_pairs[:, 0], first)]
        for j, second in enumerate(parts[i:], i):
            pairs = None if own is None else own[np.isin(own[:, 1], second)]
            if pairs is None or len(pairs):
                yield Tile((i, j), (first, second), pairs)


def summarise_tile(
    contrast: Contrast, tile: Tile, left: Band, right: Band, detail: Detail
) -> PermutationSummary:
    """Draw a tile's pairs."""
    with_pairs, wanted, products = detail >= Detail.PAIRS, tile.wanted, None
    if detail == Detail.PRODUCTS and left.squares is not None and right.squares is not None:
        products = np.zeros((2, *wanted.shape), np.float32)
    summary = PermutationSummary.empty(np.union1d(*tile.genes), contrast.n_draws, np.float32)
    counts = summary.counts[1, : None if with_pairs else 0]
    if tile.numbers[0] == tile.numbers[1]:
        right = left  # one object, so that its products are known to be symmetric
    strongest = []
    for (j, k), sums, discount in contrast.sums(left, right, wanted, products):
        gene_pairs, z = np.array([tile.genes[0][j], tile.genes[1][k]]), contrast.draw(sums)
        z[:, 0] *= discount
        if not (is_tested := discount > 0).all():  # no stratum has the pair on both sides
            gene_pairs, z = gene_pairs[:, is_tested], z[is_tested]
        local = np.ascontiguousarray(np.searchsorted(summary.genes, gene_pairs))
        _kernels.add_squares(z, local, summary.squares, summary.largest, counts)
        if with_pairs:
            sizes = np.abs(z[:, 0])
            bins = np.minimum(sizes / _kernels.BIN, len(counts) - 1).astype(int)
            summary.counts[0] += np.bincount(bins, minlength=len(counts))
            strongest.append((gene_pairs, sizes))
    if strongest:
        summary.keep(*map(np.hstack, zip(*strongest, strict=True)))
    if products is not None:
        summary.products.append((tile, contrast.influences.cross_products(left, right, products)))
    return summary


def _sorted(contrast: Contrast) -> Contrast:
    _ = contrast.influences
    return contrast


def _band(contrast: Contrast, *blocks: ScoreBlock) -> Band:
    return contrast.influences.band(*blocks)
