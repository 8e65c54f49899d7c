"""The one pass over a matrix: some rows and genes are read, checked and kept as chunks.

On a cluster, the workers read a lazy matrix and keep what they read. The caller reads any other.
"""

import operator
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.progress import progress_bar
from .._core.runner import Runner
from ..methods.base import Method
from .audit import Audit
from .chunks import Chunk, Measure, chunk_handles, reader
from .depth import RobustDepth, depth_measure
from .genes import locate_values
from .settings import Settings

_T = TypeVar("_T")


@dataclass(frozen=True)
class CheckedChunk(Chunk):
    audit: Audit


@dataclass(frozen=True)
class Reading:
    """The values of some rows and genes, from which any number of stores can be made."""

    rows: np.ndarray  # positions in the AnnData object, ascending
    genes: pd.Index
    runner: Runner  # which holds the chunks
    chunks: list[Any]  # a handle to each `CheckedChunk`
    spans: list[slice]  # each chunk's positions among `rows`
    depth: np.ndarray  # of each row; read for counts only
    audit: Audit


def read_values(
    adata: AnnData, settings: Settings, rows: np.ndarray, genes: pd.Index, runner: Runner
) -> Reading:
    """Read these ascending rows. Raises an error for values that the method cannot take."""
    matrix, columns = locate_values(adata, settings, genes)
    measure, reading = depth_measure(adata, settings, rows), reader(matrix, runner)
    about = reading.share(settings.estimator), reading.share(genes)
    handles = chunk_handles(matrix, rows, columns, measure.of_rows, reading)
    tasks = ((handle, *about) for handle in handles)
    if reading.cluster:
        chunks = runner.keep(_checked, tasks)
    else:
        chunks = runner.put(_with_progress(reading.results(_checked, tasks), len(rows)))
    stride = measure.stride(len(rows)) if isinstance(measure, RobustDepth) else None
    with_stride = ((chunk, stride) for chunk in chunks)
    found = runner.results(_findings, with_stride, label="Reading", total=len(chunks))
    spans, measured, audits = zip(*found, strict=True)
    if isinstance(measure, RobustDepth):
        # It measures many numbers a row, so only some rows' come here, and then the depths.
        weights = measure.weights(np.vstack(measured))
        depth = np.concatenate(list(runner.results(_weighted, ((c, weights) for c in chunks))))
    else:
        depth = measure.depth(measured)
    return Reading(rows, genes, runner, chunks, list(spans), depth, reduce(operator.add, audits))


def map_chunks(
    adata: AnnData,
    settings: Settings,
    rows: np.ndarray,
    genes: pd.Index,
    runner: Runner,
    function: Callable[..., _T],
    *arguments: Any,
    measure: Measure = None,
    label: str | None = None,
) -> Iterator[_T]:
    """Yield `function(chunk, *arguments)` for each `Chunk` of these rows and genes, in order.

    The values are neither checked nor kept. The function must be picklable, and should return sums.
    """
    matrix, columns = locate_values(adata, settings, genes)
    runner = reader(matrix, runner)
    shared = [runner.share(value) for value in (function, *arguments)]
    tasks = ((chunk, *shared) for chunk in chunk_handles(matrix, rows, columns, measure, runner))
    with progress_bar(label, len(rows)) as bar:
        for n_rows, result in runner.results(_applied, tasks):
            bar.update(n_rows)
            yield result


def _applied(chunk: Chunk, function: Callable[..., _T], *arguments: Any) -> tuple[int, _T]:
    return chunk.X.shape[0], function(chunk, *arguments)


def _checked(chunk: Chunk, method: Method, genes: pd.Index) -> CheckedChunk:
    audit = Audit.of(chunk.X, chunk.rows, method, genes)
    return CheckedChunk(chunk.X, chunk.measured, chunk.rows, audit)


def _findings(chunk: CheckedChunk, stride: int | None) -> tuple[slice, np.ndarray, Audit]:
    """All of a chunk but its values. A robust depth takes one row's measures in each `stride`."""
    if stride is None:
        return chunk.rows, chunk.measured, chunk.audit
    RobustDepth.check(chunk.measured)
    return chunk.rows, chunk.measured[-chunk.rows.start % stride :: stride].copy(), chunk.audit


def _weighted(chunk: CheckedChunk, weights: np.ndarray) -> np.ndarray:
    return chunk.measured @ weights


def _with_progress(chunks: Iterable[CheckedChunk], n_rows: int) -> Iterator[CheckedChunk]:
    with progress_bar("Reading", n_rows) as bar:
        for chunk in chunks:
            bar.update(chunk.X.shape[0])
            yield chunk
