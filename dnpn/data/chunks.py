"""Reads some rows and columns of any matrix that AnnData can hold, a chunk at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..methods.pieces import Values

_CHUNK_VALUES = 2**23


@dataclass(frozen=True)
class Chunk:
    """Consecutive wanted rows, and what `measure` made of all their columns."""

    X: Values
    measured: np.ndarray


def read_chunks(
    matrix: Any,
    rows: np.ndarray,
    columns: np.ndarray,
    *,
    measure: Callable[[Values], np.ndarray] | None,
) -> Iterator[Chunk]:
    """Yield `matrix[rows][:, columns]` in order. `rows` ascend. What is sparse stays so.

    `measure` maps rows, with all their columns, to a few numbers each. A matrix that is stored by
    column hands it a band of columns at a time, with zeros in the others, and adds the results.
    """
    if getattr(getattr(matrix, "_meta", matrix), "format", None) == "csc":
        yield from _by_columns(matrix, rows, columns, measure)
        return
    for some in _runs(rows, max(1, _CHUNK_VALUES // matrix.shape[1])):
        X = _loaded(matrix[some[0] : some[-1] + 1])
        X = X if len(some) == X.shape[0] else X[some - some[0]]
        is_all = np.array_equal(columns, np.arange(X.shape[1]))
        yield Chunk(X if is_all else X[:, columns], measure(X) if measure else np.empty(0))


def _by_columns(
    matrix: Any,
    rows: np.ndarray,
    columns: np.ndarray,
    measure: Callable[[Values], np.ndarray] | None,
) -> Iterator[Chunk]:
    """A matrix stored by column has no cheap rows, so its wanted part is gathered in memory."""
    needed = np.arange(matrix.shape[1]) if measure else np.sort(columns)
    parts: list[Values] = []
    measured = np.zeros(len(rows))
    for some in _runs(needed, max(1, 4 * _CHUNK_VALUES // matrix.shape[0])):
        X = _loaded(matrix[:, some[0] : some[-1] + 1])[rows]
        if measure:
            placed = X.data, X.indices + some[0], X.indptr  # type: ignore[union-attr]
            own = measure(sparse.csr_array(placed, shape=(len(rows), matrix.shape[1])))
            measured = measured + own if parts else own
        parts.append(X[:, np.intersect1d(some, columns) - some[0]])
    X = sparse.hstack(parts, format="csr")[:, np.argsort(np.argsort(columns))]
    for some in _runs(np.arange(len(rows)), max(1, _CHUNK_VALUES // len(columns))):
        yield Chunk(X[some], measured[some])


def _runs(positions: np.ndarray, span: int) -> list[np.ndarray]:
    return np.split(positions, np.flatnonzero(np.diff(positions // span)) + 1)


def _loaded(part: Any) -> Values:
    part = part.compute() if hasattr(part, "compute") else part
    if sparse.issparse(part):
        part = sparse.csr_array(part)
        if not part.has_canonical_format:
            part = part.copy()
            part.sum_duplicates()
        return part
    return (
        np.ma.filled(part.astype(float), np.nan) if np.ma.isMaskedArray(part) else np.asarray(part)
    )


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
    if len(parts) == 1:
        return parts[0]
    return np.vstack(parts) if isinstance(parts[0], np.ndarray) else sparse.vstack(parts, "csr")
