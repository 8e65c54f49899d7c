"""All draws of all pairs, reduced tile by tile to what the tests need."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.runner import Job, Runner
from . import _kernels
from .contrast import Contrast
from .row_scores import RowScores

MOST_PAIRS = 10_000  # that are kept
_BAND_VALUES = 2**24


@dataclass
class PermutationSummary:
    """Of squared z statistics. The first draw is the observed one."""

    genes: np.ndarray  # that the rows of `squares` belong to, ascending
    squares: np.ndarray  # genes x draws: the sum over the gene's pairs
    largest: np.ndarray  # of each draw
    counts: np.ndarray  # 2 x bins: the histograms of the observed |z|, and of all drawn ones
    gene_pairs: np.ndarray  # 2 x the strongest pairs
    sizes: np.ndarray  # their observed |z|

    @classmethod
    def empty(cls, genes: np.ndarray, n_draws: int, kind: Any = float) -> "PermutationSummary":
        squares, largest = np.zeros((len(genes), n_draws), kind), np.zeros(n_draws, kind)
        counts = np.zeros((2, _kernels.N_BINS), np.int64)
        return cls(genes, squares, largest, counts, np.empty((2, 0), np.int64), np.empty(0))

    def add(self, other: "PermutationSummary") -> None:
        self.squares[np.searchsorted(self.genes, other.genes)] += other.squares
        np.maximum(self.largest, other.largest, out=self.largest)
        self.counts += other.counts
        self.keep(other.gene_pairs, other.sizes)

    def keep(self, gene_pairs: np.ndarray, sizes: np.ndarray) -> None:
        self.gene_pairs, self.sizes = (
            np.hstack([self.gene_pairs, gene_pairs]),
            np.append(self.sizes, sizes),
        )
        if len(self.sizes) > MOST_PAIRS:
            kept = np.argpartition(-self.sizes, MOST_PAIRS)[:MOST_PAIRS]
            self.gene_pairs, self.sizes = self.gene_pairs[:, kept], self.sizes[kept]


@dataclass(frozen=True)
class Tile:
    """Two bands of genes, their scores, and which pairs between them are tested."""

    genes: tuple[np.ndarray, np.ndarray]
    scores: tuple[np.ndarray, np.ndarray]
    wanted: np.ndarray

    def summarise(self, contrast: Contrast, *, with_pairs: bool = True) -> PermutationSummary:
        summary = PermutationSummary.empty(np.union1d(*self.genes), contrast.n_draws, np.float32)
        counts = summary.counts[1, : None if with_pairs else 0]
        for (j, k), sums, discount in contrast.sums(*self.scores, self.wanted):
            gene_pairs, z = np.array([self.genes[0][j], self.genes[1][k]]), contrast.draw(sums)
            z[:, 0] *= discount
            if not (is_tested := discount > 0).all():  # no stratum has the pair on both sides
                gene_pairs, z = gene_pairs[:, is_tested], z[is_tested]
            local = np.ascontiguousarray(np.searchsorted(summary.genes, gene_pairs))
            _kernels.add_squares(z, local, summary.squares, summary.largest, counts)
            if with_pairs:
                sizes = np.abs(z[:, 0])
                bins = np.minimum(sizes / _kernels.BIN, len(counts) - 1).astype(int)
                summary.counts[0] += np.bincount(bins, minlength=len(counts))
                summary.keep(gene_pairs, sizes)
        return summary


def bands(scores: RowScores, genes: np.ndarray) -> list[np.ndarray]:
    width = int(np.clip(_BAND_VALUES // scores.n_rows, 32, 160))
    return np.array_split(genes, -(-len(genes) // width))


def tiles(scores: RowScores, genes: np.ndarray, allowed_pairs: np.ndarray | None) -> Iterator[Tile]:
    """The pairs among these ascending genes, or those of them in the `allowed_pairs`."""
    parts = bands(scores, genes)
    for number, first in enumerate(parts):
        left = scores.take(first)
        own = None if allowed_pairs is None else allowed_pairs[np.isin(allowed_pairs[:, 0], first)]
        for second in parts[number:]:
            wanted = first[:, None] < second
            if own is not None:
                a, b = own[np.isin(own[:, 1], second)].T
                wanted[:] = False
                wanted[np.searchsorted(first, a), np.searchsorted(second, b)] = True
            if wanted.any():
                right = left if second is first else scores.take(second)
                yield Tile((first, second), (left, right), wanted)


def summarise_pairs(
    scores: RowScores, contrast: Contrast, allowed_pairs: np.ndarray | None, runner: Runner
) -> PermutationSummary:
    genes, summary = (
        np.flatnonzero(scores.is_scored),
        PermutationSummary.empty(np.arange(scores.n_genes), contrast.n_draws),
    )
    n_bands = len(bands(scores, genes))
    jobs: Iterator[Job] = (
        ((tile, contrast), [None]) for tile in tiles(scores, genes, allowed_pairs)
    )
    with runner.map(_summarise, jobs, label="Tests", total=n_bands * (n_bands + 1) // 2) as results:
        for part in results:
            summary.add(part)
    return summary


def _summarise(data: tuple[Tile, Contrast], _: None) -> PermutationSummary:
    return data[0].summarise(data[1])
