"""Each gene's Poisson log-normal model (see `posterior`). For row i of source s and condition c,

    level_ij = log(depth_i) + means[s, j] + covariates_i . slopes[c, :, j]

is the logarithm of gene j's median count, and `sigma[c, j]` the spread of its log expression.
Counts are first divided by their condition's dispersion, which is 1 for UMIs (see `reads`).

The model is fitted to a `Survey`, which one pass over the counts gathers: each source's totals over
all its rows, and a subsample of the rows of bounded size.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from ..pieces import Piece, Pieces, sum_by_condition
from ._kernels import count_totals

# Rows that suffice for each gene's own parameters: they give the sigma of a gene with one count a
# row to about 2%, and a source's mean to about 8%. The correlations use all rows.
SUBSAMPLE_ROWS, _ROWS_OF_A_SOURCE = 16_384, 256


@dataclass(frozen=True)
class CountModel:
    means: np.ndarray  # sources x genes; NaN where a source never detects a gene
    slopes: np.ndarray  # conditions x covariates x genes
    sigma: np.ndarray  # conditions x genes
    dispersion: np.ndarray  # of each condition

    def counts(self, piece: Piece) -> np.ndarray:
        """Rows x genes, in the unit in which their noise is Poisson's. Not to be changed."""
        X, dispersion = piece.dense(), float(self.dispersion[piece.place.condition])
        return X if dispersion == 1 else X / dispersion

    def level(self, piece: Piece) -> np.ndarray:
        """Rows x genes, in single precision; minus infinity in a row without any depth."""
        with np.errstate(divide="ignore"):
            log_depth = np.log(piece.depth)
        means, slopes = self.means[piece.place.source], self.slopes[piece.place.condition]
        return levels(log_depth, means, piece.covariates, slopes)

    def of_genes(self, genes: slice | np.ndarray) -> "CountModel":
        parts = (part[..., genes] for part in (self.means, self.slopes, self.sigma))
        return CountModel(next(parts), next(parts), next(parts), self.dispersion)


def levels(
    log_depth: np.ndarray, means: np.ndarray, covariates: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    """The formula above. `means` has one row for all rows, or one for each."""
    level = log_depth.astype(np.float32)[:, None] + means.astype(np.float32, copy=False)
    if covariates.size:
        level += covariates @ slopes
    return level


@dataclass(frozen=True)
class Subsample:
    """Evenly spaced rows of one condition, of a depth above zero."""

    X: sparse.csc_array  # rows x genes
    log_depth: np.ndarray
    covariates: np.ndarray
    source: np.ndarray

    def of_genes(self, genes: slice) -> "Subsample":
        return Subsample(self.X[:, genes], self.log_depth, self.covariates, self.source)


@dataclass(frozen=True)
class Survey:
    """What is known of the counts before any model."""

    subsamples: list[Subsample]  # of each condition
    condition: np.ndarray  # of each source
    stratum: np.ndarray  # of each source
    totals: np.ndarray  # 4 x sources x genes: rows with a value; their depth, counts and detections
    grams: np.ndarray  # for each source D'D, where D has the columns 1, log depth, and covariates
    strides: np.ndarray  # between each source's rows in the subsample

    @classmethod
    def of(cls, pieces: Pieces) -> "Survey":
        """The model and its thinning both start from it, and share one pass."""
        if pieces not in _SURVEYS:
            _SURVEYS[pieces] = cls._taken(pieces)
        return _SURVEYS[pieces]

    @classmethod
    def _taken(cls, pieces: Pieces) -> "Survey":
        places = pieces.places
        sizes = np.bincount([p.source for p in places], [len(p.rows) for p in places])
        longest = max(1, sizes.sum() // SUBSAMPLE_ROWS)
        strides = np.clip(sizes // _ROWS_OF_A_SOURCE, 1, longest).astype(int)
        totals: list = [0.0] * len(sizes)
        grams: list = [0.0] * len(sizes)
        taken: dict[int, list] = {}
        condition, stratum = np.zeros((2, len(sizes)), int)
        for place, (total, gram, rows) in zip(places, pieces.map(_surveyed, strides), strict=True):
            condition[place.source], stratum[place.source] = place.condition, place.stratum
            totals[place.source] += total
            grams[place.source] += gram
            taken.setdefault(place.condition, []).append(rows)
        subsamples = [_joined(taken[side]) for side in range(len(taken))]
        return cls(subsamples, condition, stratum, np.stack(totals, 1), np.array(grams), strides)

    @property
    def rates(self) -> np.ndarray:
        """Sources x genes: counts for each unit of depth; NaN where there is no count."""
        _, exposure, counts, _ = self.totals
        return np.where(counts, counts, np.nan) / np.where(exposure, exposure, np.nan)

    def by_condition(self) -> np.ndarray:
        """The `totals` as 4 x conditions x genes."""
        return np.array([sum_by_condition(part, self.condition) for part in self.totals])


_SURVEYS: WeakKeyDictionary[Pieces, Survey] = WeakKeyDictionary()  # each lasts as its pieces do


def _surveyed(piece: Piece, strides: np.ndarray) -> tuple[np.ndarray, np.ndarray, tuple]:
    dtype = np.float64 if piece.X.dtype == np.float64 else np.float32
    totals = count_totals(np.ascontiguousarray(piece.dense(), dtype), piece.depth)
    rows = np.flatnonzero(piece.depth > 0)
    design = np.column_stack(
        [np.ones(len(rows)), np.log(piece.depth[rows]), piece.covariates[rows]]
    )
    stride = strides[piece.place.source]
    X, taken = sparse.csr_array(piece.X[rows[::stride]].astype(dtype)), design[::stride]
    source = np.full(len(taken), piece.place.source)
    return totals, design.T @ design, (X, taken[:, 1].copy(), taken[:, 2:].copy(), source)


def _joined(parts: list[tuple]) -> Subsample:
    matrices, *others = zip(*parts, strict=True)
    X = sparse.csc_array(sparse.vstack(matrices, "csr"))
    return Subsample(X, *map(np.concatenate, others))
