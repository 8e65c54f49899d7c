"""The fitted values, read once and kept as pieces of sources, on disk if they are many."""

import pickle
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any, TypeVar

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.progress import progress_bar
from ..methods.pieces import Excerpt, Piece, PieceIndex, Values
from .audit import Audit
from .chunks import read_chunks, stacked, values_of
from .depth import depth_measure
from .design import Design, members
from .genes import locate_values
from .settings import Settings

_T = TypeVar("_T")
TALL = 5000  # a source with more rows is split into pieces
_PIECE_ROWS = 4096
_BUFFER_BYTES = 2**25
_MEMORY_BYTES = 2**27
_EXCERPT_VALUES, _EXCERPT_GENES, _RUN = 2**19, 400, 16


class Store:
    """Holds `genes` for the rows of `design`. Only one thread may use it."""

    def __init__(
        self, design: Design, genes: pd.Index, settings: Settings, file: IO[bytes]
    ) -> None:
        self.design, self.genes, self.settings = design, genes, settings
        self.places, self.covariates = _split(design, settings), design.covariates
        self.audit = Audit(design, genes, settings)
        self.depth = np.zeros(len(design))  # of each row; read for counts only
        self.piece_of = np.empty(len(design), np.int64)
        for number, place in enumerate(self.places):
            self.piece_of[place.rows] = number
        self._file = file
        self._offsets: list[list[int]] = [[] for _ in self.places]

    def __iter__(self) -> Iterator[Piece]:
        return (self.piece(number) for number in range(len(self.places)))

    def map(self, function: Callable[..., _T], *arguments: Any) -> Iterator[_T]:
        """As in `Pieces`."""
        return (function(piece, *arguments) for piece in self)

    def piece(self, number: int) -> Piece:
        place, parts = self.places[number], []
        for offset in self._offsets[number]:
            self._file.seek(offset)
            parts.append(pickle.load(self._file))
        X = stacked(parts)[np.argsort(np.argsort(place.rows))]
        return Piece(place, X, self.depth[place.rows], self.covariates[place.rows])

    def excerpt(self) -> Excerpt:
        """Rows are taken in runs, since copies of a row tend to follow it."""
        genes = slice(None, None, -(-len(self.genes) // _EXCERPT_GENES))
        stride = -(-len(self.design) * len(self.genes[genes]) // _EXCERPT_VALUES)
        is_taken = np.zeros(len(self.design), bool)
        for condition in members(self.design.condition):
            is_taken[condition] = np.arange(len(condition)) // _RUN % stride == 0
        X = np.vstack([p.dense(is_taken[p.place.rows])[:, genes].astype(float) for p in self])
        rows = np.concatenate([place.rows[is_taken[place.rows]] for place in self.places])
        return Excerpt(X, self.depth[rows], self.design.source[rows])

    def fill(self, adata: AnnData) -> None:
        matrix, columns = locate_values(adata, self.settings, self.genes)
        measure = depth_measure(adata, self.settings, self.design.rows)
        buffer, measured, written, read = [], [], 0, 0
        with progress_bar("Reading", len(self.design)) as bar:
            for chunk in read_chunks(matrix, self.design.rows, columns, measure=measure.of_rows):
                self.audit.add(chunk.X, slice(read, read := read + chunk.X.shape[0]))
                buffer.append(chunk.X)
                measured.append(chunk.measured)
                size = sum(values_of(X).nbytes for X in buffer)
                if size > _BUFFER_BYTES or read == len(self.design):
                    self._write(stacked(buffer), self.piece_of[written:read])
                    buffer, written = [], read
                bar.update(chunk.X.shape[0])
        self.depth = measure.depth(measured)

    def _write(self, X: Values, piece_of: np.ndarray) -> None:
        for rows in members(piece_of):
            self._offsets[piece_of[rows[0]]].append(self._file.tell())
            pickle.dump(X[rows], self._file, pickle.HIGHEST_PROTOCOL)


@contextmanager
def open_store(
    adata: AnnData, design: Design, genes: pd.Index, settings: Settings
) -> Iterator[Store]:
    """Read and check the values. Their temporary file, if they need one, ends with the context."""
    with tempfile.SpooledTemporaryFile(_MEMORY_BYTES) as file:
        store = Store(design, genes, settings, file)
        store.fill(adata)
        yield store


def _split(design: Design, settings: Settings) -> list[PieceIndex]:
    """Tall sources get a multiple of ten pieces, so that subsamples and folds take whole ones."""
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
