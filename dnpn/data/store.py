"""The fitted values, read once and kept as pieces of sources wherever the work on them runs.

A *piece* is a source, or a random part of a tall one. Consecutive pieces are kept together in a
*shard*: in memory, in a temporary file if they are many, or on a worker of a cluster.
"""

import operator
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from itertools import chain
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.runner import Runner
from ..methods.pieces import Piece, PieceIndex
from .audit import Fingerprint
from .design import Design, members
from .reading import Reading, read_values
from .regrouping import Rows, regrouped
from .settings import Settings

_T = TypeVar("_T")
TALL = 5000  # a source with more rows is split into pieces
_PIECE_ROWS = 4096  # at most, in a piece of a very tall source
_SHARD_VALUES = 2**22  # rows times genes: a task on so many outweighs the cost of scheduling it


@dataclass(frozen=True)
class Shard:
    numbers: range  # of its pieces
    pieces: Any  # a handle to the list of them


class Store:
    """The values of `genes` for the rows of `design`, which must be among those of the reading."""

    def __init__(self, reading: Reading, design: Design, settings: Settings) -> None:
        self.design, self.genes, self.settings = design, reading.genes, settings
        self.runner, self._audit = reading.runner, reading.audit
        self.places, self.covariates = _split(design, settings), design.covariates
        read_at = np.searchsorted(reading.rows, design.rows)
        self.depth = reading.depth[read_at]  # of each row; read for counts only
        self.piece_of = np.empty(len(design), np.int64)
        for number, place in enumerate(self.places):
            self.piece_of[place.rows] = number
        self.shards = self._shards(reading, read_at)

    @property
    def fingerprint(self) -> Fingerprint:
        """It holds only if the design has all the rows of the reading."""
        return Fingerprint.of(self.design, self._audit.sums, self.depth)

    @property
    def has_nan(self) -> bool:
        return self._audit.has_nan

    def __iter__(self) -> Iterator[Piece]:
        """As in `Pieces`."""
        runner = self.runner if self.runner.cluster else self.runner.local()
        return chain.from_iterable(runner.result(list, shard.pieces) for shard in self.shards)

    def map(self, function: Callable[..., _T], *arguments: Any) -> Iterator[_T]:
        """As in `Pieces`. Threads take a piece at a time, and other processes a shard."""
        shared = [self.runner.share(value) for value in (function, *arguments)]
        tasks = (
            (shard.pieces, some, *shared)
            for shard in self.shards
            for some in (
                [slice(k, k + 1) for k in range(len(shard.numbers))]
                if self.runner.is_in_process
                else [slice(None)]
            )
        )
        return chain.from_iterable(self.runner.results(_applied, tasks))

    def total(self, function: Callable[..., np.ndarray], *arguments: Any) -> np.ndarray:
        """The sum of the arrays that `map` would yield, which are added where they are made."""
        shared = [self.runner.share(value) for value in (function, *arguments)]
        tasks = [(shard.pieces, *shared) for shard in self.shards]
        return self.runner.total(_summed, tasks, operator.add)

    def spread(self, function: Callable[..., _T], items: Iterable[tuple]) -> Iterator[_T]:
        """As in `Pieces`."""
        return self.runner.results(function, items)

    def _shards(self, reading: Reading, read_at: np.ndarray) -> list[Shard]:
        sizes = np.array([len(place.rows) for place in self.places]) * len(self.genes)
        shard_of_piece = pd.factorize((sizes.cumsum() - sizes) // _SHARD_VALUES)[0]
        groups = [range(own[0], own[-1] + 1) for own in members(shard_of_piece)]
        shard_of = np.full(len(reading.rows), -1)
        shard_of[read_at] = shard_of_piece[self.piece_of]

        def labels(numbers: range) -> list[_Labels]:
            places = self.places[numbers.start : numbers.stop]
            return [
                _Labels(p, read_at[p.rows], self.depth[p.rows], self.covariates[p.rows])
                for p in places
            ]

        moved = zip(groups, regrouped(reading, shard_of), strict=True)
        kept = self.runner.keep(_pieces, ((labels(numbers), *parts) for numbers, parts in moved))
        return list(map(Shard, groups, kept))


@contextmanager
def open_store(
    adata: AnnData,
    design: Design,
    genes: pd.Index,
    settings: Settings,
    runner: Runner | None = None,
) -> Iterator[Store]:
    """Read and check the values, and keep them for `runner` until the context ends."""
    runner = runner or Runner(1)
    store = Store(read_values(adata, settings, design.rows, genes, runner), design, settings)
    try:
        yield store
    finally:
        store.shards.clear()  # even if a traceback keeps the store alive


@dataclass(frozen=True)
class _Labels:
    """All of a piece but its values, and where in the reading those are."""

    place: PieceIndex
    read_at: np.ndarray
    depth: np.ndarray
    covariates: np.ndarray


def _pieces(labels: list[_Labels], *parts: Rows) -> list[Piece]:
    """A shard, from its rows in any order."""
    joined = Rows.joined(*parts)
    order = np.argsort(joined.rows)
    found = (order[np.searchsorted(joined.rows, own.read_at, sorter=order)] for own in labels)
    return [
        Piece(own.place, joined.X[rows], own.depth, own.covariates)
        for own, rows in zip(labels, found, strict=True)
    ]


def _applied(
    pieces: list[Piece], some: slice, function: Callable[..., _T], *arguments: Any
) -> list[_T]:
    return [function(piece, *arguments) for piece in pieces[some]]


def _summed(
    pieces: list[Piece], function: Callable[..., np.ndarray], *arguments: Any
) -> np.ndarray:
    return reduce(operator.add, (function(piece, *arguments) for piece in pieces))


def _split(design: Design, settings: Settings) -> list[PieceIndex]:
    """Cut the sources into pieces. Stored fits rely on getting the same ones again.

    A tall source gets a multiple of ten, so that subsamples can take whole pieces: of at least 250
    rows each, and of at most `_PIECE_ROWS` once there are 40.
    """
    rng, method, pieces = settings.generator("pieces"), settings.estimator, []
    weights = design.weights(settings.pooling)
    for source, rows in enumerate(design.sources):
        labels = source, design.condition[rows[0]], design.stratum[rows[0]], weights[rows[0]]
        if len(rows) <= TALL or (settings.exact and method.reads_ranks):
            pieces.append(PieceIndex(rows, *labels, is_part=False))
            continue
        rows = rng.permutation(rows)
        if not method.reads_ranks and settings.sample_key is not None:
            # Sums of counts need no mixing, and pieces of few samples are reused more often.
            rows = rows[np.argsort(design.sample[rows], kind="stable")]
        n_pieces = min(10 * (len(rows) // 2500), 40 * -(-len(rows) // (40 * _PIECE_ROWS)))
        pieces += [
            PieceIndex(part, *labels, is_part=True) for part in np.array_split(rows, n_pieces)
        ]
    return pieces
