"""Reads some rows and columns of any matrix that AnnData can hold, a chunk at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .._core.handles import Deferred, InMemory
from .._core.jit import kernel
from .._core.memory import at_once, steps
from .._core.runner import Runner
from ..methods.pieces import Values

_VALUE_BYTES = 4  # most matrices have single precision, or are sparse
_BLOCK_BYTES = 2**19  # that take as long to read as opening a file for a small block does
_STEPS_IN_A_BAND = 4  # of columns, each of which costs a selection of the rows
_MOST_CHUNKS_IN_A_BLOCK = 8  # a taller block of a dense lazy matrix is read in parts

# From some rows' values of all columns to a few numbers for each row. It must be picklable.
Measure: TypeAlias = Callable[[Values], np.ndarray] | None


@dataclass(frozen=True)
class Chunk:
    """Consecutive wanted rows, and what `measure` made of all their columns."""

    X: Values
    measured: np.ndarray
    rows: slice  # positions among the wanted rows


def read_chunks(
    matrix: Any, rows: np.ndarray, columns: np.ndarray, *, measure: Measure
) -> Iterator[Chunk]:
    """Yield `matrix[rows][:, columns]` in order. `rows` ascend. What is sparse stays so.

    A matrix that is stored by column hands `measure` a band of columns at a time, with zeros in
    the others, and adds the results.
    """
    return (chunk.value() for chunk in chunk_handles(matrix, rows, columns, measure, Runner(1)))


def reader(matrix: Any, runner: Runner) -> Runner:
    """Who reads: a cluster's workers if the matrix is lazy and has cheap rows, else the caller."""
    is_remote = runner.cluster and _is_lazy(matrix) and not _is_by_column(matrix)
    return runner if is_remote else runner.local()


def chunk_handles(
    matrix: Any, rows: np.ndarray, columns: np.ndarray, measure: Measure, runner: Runner
) -> Iterator[Any]:
    """As `read_chunks`, with a handle for one task in place of each chunk. See `reader`."""
    if _is_by_column(matrix):
        yield from map(InMemory, _by_columns(matrix, rows, columns, measure))
        return
    shared = runner.share(columns), runner.share(measure)
    blocks = runner.cluster.blocks(matrix) if runner.cluster else None
    tops = np.cumsum([0, *matrix.chunks[0]]) if runner.cluster else np.empty(0)
    for own in chunk_slices(matrix, rows):
        first, last = rows[own.start], rows[own.stop - 1]
        if blocks:
            low, high = np.searchsorted(tops, [first, last], side="right") - 1
            parts, first = blocks(slice(low, high + 1)), tops[low]
            n_across = matrix.numblocks[1]
            yield runner.defer(_read, own, rows[own] - first, *shared, n_across, parts)
        else:  # a backed matrix is read here, since its file is not safe for threads
            span = _span(matrix, first, last)
            yield Deferred(_read, (own, rows[own] - first, *shared, 1, [span]))


def _span(matrix: Any, first: int, last: int) -> Any:
    """`matrix[first : last + 1]`, which SciPy would copy one value at a time."""
    if not isinstance(matrix, sparse.csr_array | sparse.csr_matrix):
        return matrix[first : last + 1]
    starts = matrix.indptr[first : last + 2]
    stored = (part[starts[0] : starts[-1]].copy() for part in (matrix.data, matrix.indices))
    return sparse.csr_array((*stored, starts - starts[0]), (len(starts) - 1, matrix.shape[1]))


def read_vector(vector: Any, runner: Runner) -> np.ndarray | None:
    """A lazy vector of numbers, as a cluster's workers read it. None in any other case."""
    if not (runner.cluster and _is_lazy(vector) and vector.dtype.kind in "iuf"):
        return None
    blocks = runner.cluster.blocks(vector)
    tasks = ((blocks(some),) for some in steps(vector.numblocks[0], _BLOCK_BYTES))
    return np.concatenate(list(runner.results(np.concatenate, tasks)))


def chunk_slices(matrix: Any, rows: np.ndarray) -> list[slice]:
    """The positions among `rows` of each chunk of a matrix with cheap rows.

    A lazy matrix loads a whole block for any row of it, so its chunks end where blocks do.
    """
    span, ends = at_once(_VALUE_BYTES * matrix.shape[1]), [0]
    if not _is_lazy(matrix):
        return _slices(rows // span)
    is_dense = not sparse.issparse(matrix._meta)  # noqa: SLF001 (Dask documents it)
    tallest = span * _MOST_CHUNKS_IN_A_BLOCK if is_dense else matrix.shape[0]
    for end in np.cumsum(matrix.chunks[0]):
        if end - ends[-1] >= span:
            ends += [*range(ends[-1] + tallest, end, tallest), end]
    return _slices(np.searchsorted(ends, rows, side="right"))


def _read(
    own: slice, rows: np.ndarray, columns: np.ndarray, measure: Measure, n_across: int, blocks: list
) -> Chunk:
    """The chunk of these `rows` of a grid of blocks, which has `n_across` in each line."""
    lines = [blocks[start : start + n_across] for start in range(0, len(blocks), n_across)]
    X = stacked([_side_by_side([_loaded(block) for block in line]) for line in lines])
    X = X if len(rows) == X.shape[0] else X[rows]
    is_all = np.array_equal(columns, np.arange(X.shape[1]))
    return Chunk(X if is_all else X[:, columns], measure(X) if measure else np.empty(0), own)


def _by_columns(
    matrix: Any, rows: np.ndarray, columns: np.ndarray, measure: Measure
) -> Iterator[Chunk]:
    """A matrix stored by column has no cheap rows, so its wanted part is gathered in memory."""
    needed = np.arange(matrix.shape[1]) if measure else np.sort(columns)
    width = at_once(_VALUE_BYTES * matrix.shape[0] / _STEPS_IN_A_BAND)
    band = needed // width
    if _is_lazy(matrix):  # bands end where its blocks do
        starts = np.cumsum([0, *matrix.chunks[1]])
        block_start = starts[np.searchsorted(starts, needed, side="right") - 1]
        band = block_start // width
    parts: list[Values] = []
    measured = np.zeros(len(rows))
    for some in (needed[own] for own in _slices(band)):
        X = _loaded(matrix[:, some[0] : some[-1] + 1])[rows]
        if measure:
            placed = X.data, X.indices + some[0], X.indptr  # type: ignore[union-attr]
            own = measure(sparse.csr_array(placed, shape=(len(rows), matrix.shape[1])))
            measured = measured + own if parts else own
        parts.append(X[:, np.intersect1d(some, columns) - some[0]])
    X = _side_by_side(parts)[:, np.argsort(np.argsort(columns))]
    for span in _slices(np.arange(len(rows)) // at_once(_VALUE_BYTES * len(columns))):
        yield Chunk(X[span], measured[span], span)


def _slices(labels: np.ndarray) -> list[slice]:
    """The runs of equal labels."""
    bounds = [0, *(np.flatnonzero(np.diff(labels)) + 1).tolist(), len(labels)]
    return [slice(start, stop) for start, stop in pairwise(bounds)]


def _is_lazy(matrix: Any) -> bool:
    return hasattr(matrix, "to_delayed")


def _is_by_column(matrix: Any) -> bool:
    return getattr(getattr(matrix, "_meta", matrix), "format", None) == "csc"


def _loaded(part: Any) -> Values:
    part = part.compute() if hasattr(part, "compute") else part
    if sparse.issparse(part):
        part = sparse.csr_array(part)
        if _has_duplicates(part.indptr, part.indices, part.shape[1]):
            part = part.copy()
            part.sum_duplicates()
        return part
    return (
        np.ma.filled(part.astype(float), np.nan) if np.ma.isMaskedArray(part) else np.asarray(part)
    )


@kernel
def _has_duplicates(indptr: np.ndarray, indices: np.ndarray, n_columns: int) -> bool:
    """Whether a row stores a column twice. SciPy would sort every row to find out."""
    last_row = np.full(n_columns, -1)
    for row in range(len(indptr) - 1):
        for column in indices[indptr[row] : indptr[row + 1]]:
            if column < 0 or column >= n_columns or last_row[column] == row:
                return True
            last_row[column] = row
    return False


def _side_by_side(parts: Sequence[Values]) -> Values:
    if len(parts) == 1:
        return parts[0]
    return np.hstack(parts) if isinstance(parts[0], np.ndarray) else sparse.hstack(parts, "csr")


def values_of(X: Values) -> np.ndarray:
    """The stored values."""
    return X if isinstance(X, np.ndarray) else X.data


def with_values(X: Values, values: np.ndarray) -> Values:
    """X with other stored values."""
    if isinstance(X, np.ndarray):
        return values
    return sparse.csr_array((values, X.indices, X.indptr), shape=X.shape)


def dense(X: Values) -> np.ndarray:
    return X if isinstance(X, np.ndarray) else X.toarray()


def stacked(parts: Sequence[Values]) -> Values:
    """The rows of all parts, one part after the other."""
    if len(parts) == 1:
        return parts[0]
    return np.vstack(parts) if isinstance(parts[0], np.ndarray) else sparse.vstack(parts, "csr")
