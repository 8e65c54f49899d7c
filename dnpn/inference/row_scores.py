"""The row scores of all compared rows, gene by gene, on disk if they are many."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any, TypeVar

import numpy as np

from ..data.design import members
from ..data.store import Store
from ..methods.base import Scored
from ..methods.pieces import Piece
from .replicates import Replicates

_MEMORY_BYTES = 2**28
_VALUES_AT_ONCE = 2**22
_TINY = 1e-8  # stands for a score of zero, since zero marks a gap


_T = TypeVar("_T")


@dataclass(frozen=True)
class ScoreBlock:
    """The scores of some rows. They may belong to any sources, units and bundles."""

    rows: np.ndarray  # ascending positions among the replicates' rows
    Z: np.ndarray  # rows x genes, in single precision, with zero for a gap


class RowScores:
    """Scores in the order of the replicates' rows, standardised within each source.

    `leverage` is the share of the replicates that centring and covariates have used up.
    """

    def __init__(self, replicates: Replicates, n_genes: int, file: IO[bytes]) -> None:
        self.n_genes, self.n_rows, self.leverage = n_genes, len(replicates.rows), 0.0
        self.is_scored = np.zeros(n_genes, bool)  # in both conditions
        self.reliability = np.zeros(n_genes)
        self._replicates, self._file, self._held = replicates, file, None
        if 4 * n_genes * self.n_rows <= _MEMORY_BYTES:
            self._held = np.zeros((n_genes, self.n_rows), np.float32)
        else:
            file.truncate(4 * n_genes * self.n_rows)

    def take(self, genes: np.ndarray) -> np.ndarray:
        """All rows x these genes, with zero for a gap, in the calling process. Prefer `total`."""
        return np.ascontiguousarray(self._open()[genes].T)

    def map(
        self, function: Callable[..., _T], *arguments: Any, genes: np.ndarray | None = None
    ) -> Iterator[_T]:
        """Yield `function(block, *arguments)` for `ScoreBlock`s that hold each row once.

        The blocks have these `genes`, by default all. The function may run on another thread or
        machine, so it must be picklable and change nothing.
        """
        columns = slice(None) if genes is None else genes
        step = max(1, _VALUES_AT_ONCE // max(1, self.n_genes if genes is None else len(genes)))
        for start in range(0, self.n_rows, step):
            Z = np.asarray(self._open()[columns, start : start + step]).T
            yield function(ScoreBlock(np.arange(start, start + len(Z)), Z), *arguments)

    def total(
        self, function: Callable[..., Any], *arguments: Any, genes: np.ndarray | None = None
    ) -> Any:
        """The sum of what `map` yields: arrays, or tuples of arrays that are added part by part."""
        results = self.map(function, *arguments, genes=genes)
        total = next(results)
        for result in results:
            is_tuple = isinstance(result, tuple)
            total = tuple(map(np.add, total, result)) if is_tuple else total + result
        return total

    def fill(self, pieces: Iterable[Scored], n_covariates: int) -> None:
        rows, unit = self._replicates.rows, self._replicates.unit
        position = np.empty(rows.max() + 1, np.int64)
        position[rows] = np.arange(len(rows))
        source, used = np.zeros(len(rows), np.int64), np.zeros(len(rows))
        mass = np.full(self.n_genes, 1e-300)
        for scored in pieces:
            if (place := scored.place).stratum >= 0:
                own = position[place.rows]
                self._open()[:, own] = scored.Z.T
                source[own], used[own] = place.source, (scored.n_blocks - 1) / len(own)
                weight = place.weight * np.sum(scored.Z == scored.Z, axis=0)
                mass += weight
                self.reliability += weight * scored.reliability
        self.reliability /= mass
        sources = members(source)
        self._standardise([slice(own[0], own[-1] + 1) for own in sources])
        # A source that is one unit is relabelled whole, and so loses nothing by being centred.
        sizes = np.array([len(np.unique(unit[own])) for own in sources])
        for own, size in zip(sources, sizes, strict=True):
            used[own] += 1 / size if size > 1 else 0
        condition = self._replicates.condition
        self.row_leverage = used + n_covariates / np.bincount(condition)[condition]
        self.leverage = float(self.row_leverage.mean())

    def _standardise(self, sources: list[slice]) -> None:
        step, condition = max(1, _VALUES_AT_ONCE // self.n_rows), self._replicates.condition
        for start in range(0, self.n_genes, step):
            Z = self._open()[start : start + step]
            for rows in sources:
                part = Z[:, rows].astype(float)
                n = (part == part).sum(axis=1, keepdims=True)
                with np.errstate(invalid="ignore", divide="ignore"):
                    part -= np.nansum(part, axis=1, keepdims=True) / n
                    spread = np.sqrt(np.nansum(part**2, axis=1, keepdims=True) / n)
                    part /= np.where(spread > 1e-9, spread, np.nan)
                Z[:, rows] = np.nan_to_num(np.where(np.abs(part) < _TINY, _TINY, part))
            sides = (Z[:, condition == side].any(axis=1) for side in (0, 1))
            self.is_scored[start : start + step] = np.logical_and(*sides)

    def _open(self) -> np.ndarray:
        """A file is mapped anew each time, so that what has been read does not stay resident."""
        if self._held is not None:
            return self._held
        return np.memmap(self._file, np.float32, "r+", shape=(self.n_genes, self.n_rows))


@contextmanager
def open_scores(
    store: Store, scorer: Callable[[Piece], Scored], replicates: Replicates
) -> Iterator[RowScores]:
    with tempfile.TemporaryFile() as file:
        scores = RowScores(replicates, len(store.genes), file)
        scores.fill(store.map(scorer), store.covariates.shape[1])
        yield scores
