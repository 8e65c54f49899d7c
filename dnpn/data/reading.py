"""The one pass over a matrix: some rows and genes are read, checked and kept as chunks.

It also notes a fingerprint of the values, by which a stored result knows its data again. On a
cluster, the workers read a lazy matrix and keep what they read. The caller reads any other.
"""

import operator
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.messages import counted, listing, progress_bar
from .._core.runner import Runner
from ..methods.base import Method
from ..methods.pieces import Values
from .chunks import Chunk, Measure, chunk_handles, reader, values_of, with_values
from .depth import read_depth, sample
from .design import Design
from .genes import locate_values
from .settings import Settings

_T = TypeVar("_T")
_FOR_NAN = 2.0**14  # what a missing value adds to the sums; stored fingerprints depend on it


@dataclass(frozen=True)
class Fingerprint:
    """Tells whether data is still what was fitted, whatever the order of its genes."""

    design: str
    genes: np.ndarray  # 2 x genes: sums with a different weight for each row, signed and absolute
    depth: float
    covariates: float

    @classmethod
    def of(cls, design: Design, gene_sums: np.ndarray, depth: np.ndarray) -> "Fingerprint":
        """From the `Audit.sums` of the design's rows, and their depths."""
        keys = _keys(slice(0, len(design)))
        covariates = np.sum(keys @ np.abs(design.covariates)) + keys @ design.label
        return cls(design.digest, gene_sums, float(keys @ depth), covariates)

    def of_genes(self, positions: np.ndarray) -> "Fingerprint":
        return replace(self, genes=self.genes[:, positions])

    def difference(self, other: "Fingerprint", names: pd.Index) -> str | None:
        """Say how the values differ, if by more than rounding error."""
        changed = (np.abs(self.genes - other.genes) > 1e-11 * self.genes[1]).any(axis=0)
        if changed.any():
            return f"the values of {counted(changed.sum(), 'gene')} ({listing(names[changed], 3)})"
        if not np.isclose(self.covariates, other.covariates, 1e-9, 0):
            return "the labels that 'rest' stands for, or the covariates"
        return None if np.isclose(self.depth, other.depth, 1e-11, 0) else "the cells' depths"


@dataclass(frozen=True)
class Audit:
    """What later steps need to know of some rows' values. Those of different rows add up."""

    sums: np.ndarray  # as `Fingerprint.genes`
    has_nan: bool

    @classmethod
    def of(cls, X: Values, rows: slice, method: Method, genes: pd.Index) -> "Audit":
        """Of these consecutive rows. Raises an error for values that the method cannot take."""
        values = values_of(X).astype(float)
        if has_nan := not np.isfinite(values).all():
            _refuse(
                X, genes, np.isinf(values), "infinite values", "Replace them, by NaN if missing."
            )
            values[np.isnan(values)] = _FOR_NAN
        if fault := method.fault(values):
            _refuse(X, genes, *fault)
        signed = absolute = _keys(rows) @ with_values(X, values)
        if values.min(initial=0) < 0:
            absolute = _keys(rows) @ with_values(X, np.abs(values))
        return cls(np.array([signed, absolute]), has_nan)

    def __add__(self, other: "Audit") -> "Audit":
        return Audit(self.sums + other.sums, self.has_nan or other.has_nan)


def _keys(rows: slice) -> np.ndarray:
    """A weight between 1 and 2 for each row. Steps of the golden ratio make no two alike."""
    return 1 + np.arange(rows.start, rows.stop) * 0.6180339887498949 % 1


def _refuse(X: Values, genes: pd.Index, is_bad: np.ndarray, what: str, remedy: str) -> None:
    if is_bad.any():
        names = genes[with_values(X, is_bad).sum(axis=0) > 0]
        raise ValueError(f"There are {what} in the genes {listing(names, 3)}. {remedy}")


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
    depth, reading = read_depth(adata, settings, rows, runner), reader(matrix, runner)
    about = reading.share(settings.estimator), reading.share(genes)
    handles = chunk_handles(matrix, rows, columns, depth.measure, reading)
    tasks = ((handle, *about) for handle in handles)
    if reading.cluster:
        chunks = runner.keep(_checked, tasks)
    else:
        chunks = runner.put(_with_progress(reading.results(_checked, tasks), len(rows)))
    with_stride = ((chunk, depth.stride) for chunk in chunks)
    found = runner.results(_findings, with_stride, label="Reading", total=len(chunks))
    spans, samples, audits = zip(*found, strict=True)
    depths = depth.of_chunks(samples, chunks, runner)
    return Reading(rows, genes, runner, chunks, list(spans), depths, reduce(operator.add, audits))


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


def _findings(chunk: CheckedChunk, stride: int) -> tuple[slice, np.ndarray, Audit]:
    """All that the caller needs of a chunk, which may stay on a worker."""
    return chunk.rows, sample(chunk, stride), chunk.audit


def _with_progress(chunks: Iterable[CheckedChunk], n_rows: int) -> Iterator[CheckedChunk]:
    with progress_bar("Reading", n_rows) as bar:
        for chunk in chunks:
            bar.update(chunk.X.shape[0])
            yield chunk


def copy_in_memory(adata: AnnData) -> AnnData:
    """The copy that a tool annotates when it is called with `copy=True`."""
    return _loaded(adata) if adata.isbacked else adata.copy()


def _loaded(backed: AnnData) -> AnnData:
    """`to_memory` fails on a file whose X is absent or, from anndata 0.12.0, null."""
    file: Any = backed.file
    if "X" not in file or file["X"].attrs.get("encoding-type") == "null":
        names = "obs", "var", "uns", "obsm", "varm", "obsp", "varp"
        layers = {name: backed.layers[name] for name in backed.layers if name is not None}
        raw = backed.raw and {"X": backed.raw.X, "var": backed.raw.var, "varm": backed.raw.varm}
        backed = AnnData(layers=layers, raw=raw, **{name: getattr(backed, name) for name in names})
    return backed.to_memory(copy=True)
