"""The row scores of all compared rows, gene by gene, on disk if they are many."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np

from ..data.design import members
from ..methods.base import Scored
from .replicates import Replicates

_MEMORY_BYTES = 2**28
_VALUES_AT_ONCE = 2**22
_TINY = 1e-8  # stands for a score of zero, since zero marks a gap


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
        """Rows x genes, with zero for a gap."""
        return np.ascontiguousarray(self._open()[genes].T)

    def fill(self, pieces: Iterable[Scored]) -> None:
        rows, unit = self._replicates.rows, self._replicates.unit
        position = np.empty(rows.max() + 1, np.int64)
        position[rows] = np.arange(len(rows))
        source, used, n_covariates = np.zeros(len(rows), np.int64), np.zeros(len(rows)), 0
        mass = np.full(self.n_genes, 1e-300)
        for scored in pieces:
            if (place := scored.piece.place).stratum >= 0:
                own = position[place.rows]
                self._open()[:, own] = scored.Z.T
                source[own], used[own] = place.source, (scored.n_blocks - 1) / len(own)
                weight = place.weight * np.sum(scored.Z == scored.Z, axis=0)
                mass += weight
                self.reliability += weight * scored.reliability
                n_covariates = scored.piece.covariates.shape[1]
        self.reliability /= mass
        sources = members(source)
        self._standardise([slice(own[0], own[-1] + 1) for own in sources])
        # A source that is one unit is relabelled whole, and so loses nothing by being centred.
        sizes = np.array([len(np.unique(unit[own])) for own in sources])
        n_rows = np.array([len(own) for own in sources])
        centring = n_rows @ np.where(sizes > 1, 1 / sizes, 0)
        self.leverage = float(centring + used.sum() + 2 * n_covariates) / len(rows)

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
    pieces: Iterable[Scored], replicates: Replicates, n_genes: int
) -> Iterator[RowScores]:
    with tempfile.TemporaryFile() as file:
        scores = RowScores(replicates, n_genes, file)
        scores.fill(pieces)
        yield scores
