"""The forms in which a method gets its data: pieces of sources, an excerpt, and genes' totals."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np
from scipy import sparse

Values: TypeAlias = np.ndarray | sparse.csr_array
_T = TypeVar("_T")


@dataclass(frozen=True)
class PieceIndex:
    """Which rows a piece has: a whole source, or a random part of a tall one, in random order."""

    rows: np.ndarray  # positions among the fitted rows
    source: int
    condition: int
    stratum: int  # the sources whose two conditions are compared with each other share one
    weight: float  # of each row, when sources are pooled
    is_part: bool

    def generator(self, seed: int) -> np.random.Generator:
        """Random numbers for this piece alone, the same wherever and whenever it is worked on."""
        return np.random.default_rng([seed, int(self.rows[0])])


@dataclass(frozen=True)
class Piece:
    """The values of the rows that `place` names. Its arrays are shared, and never changed."""

    place: PieceIndex
    X: Values  # rows x genes
    depth: np.ndarray
    covariates: np.ndarray  # rows x columns, centred within the source
    is_scored: bool = False  # whether X already holds its own normal scores

    def dense(self, kept: np.ndarray | None = None) -> np.ndarray:
        """The values of the rows that a mask keeps, by default all. Not to be changed."""
        X = self.X if kept is None or kept.all() else self.X[kept]
        return X if isinstance(X, np.ndarray) else X.toarray()

    def subsample(self, stride: int) -> "Piece":
        """One in `stride` of the rows that have any depth. Its `place` stays that of all rows."""
        rows = np.flatnonzero(self.depth > 0)[::stride]
        return Piece(self.place, self.X[rows], self.depth[rows], self.covariates[rows])


class Pieces(Protocol):
    """All the pieces, source by source. They can be read again and again, one at a time."""

    places: list[PieceIndex]
    covariates: np.ndarray  # of all rows
    depth: np.ndarray

    def __iter__(self) -> Iterator[Piece]:
        """Brings every piece to the calling process. Prefer `map`."""

    def map(self, function: Callable[..., _T], *arguments: Any) -> Iterator[_T]:
        """Yield `function(piece, *arguments)` for each piece, in the order of `places`.

        It may run on another thread or machine. So it must be picklable and change nothing, and
        should return sums, not rows.
        """

    def spread(self, function: Callable[..., _T], items: Iterable[tuple]) -> Iterator[_T]:
        """Yield `function(*item)` for each item, in order: for other work, run as in `map`."""


@dataclass(frozen=True)
class Excerpt:
    """Some rows and genes, or all if they are few: enough to tell what kind of values these are."""

    X: np.ndarray
    depth: np.ndarray
    source: np.ndarray


@dataclass(frozen=True)
class GeneTotals:
    """Sums over the rows that have a value of the gene. They decide `n_top_genes`."""

    condition: np.ndarray  # of each source
    depths: list[np.ndarray]  # of each source's rows; 1 where the method reads no depth
    exposure: np.ndarray  # sources x genes: the sum of the depths
    total: np.ndarray  # sources x genes: the sum of the values
    n_rows: np.ndarray  # conditions x genes
    detections: np.ndarray  # conditions x genes: the rows with at least half a count
    spread: np.ndarray  # conditions x genes: the sum of `Method.spread_terms`

    def by_condition(self, values: np.ndarray) -> np.ndarray:
        """Conditions x genes: the sums of these sources x genes values."""
        return sum_by_condition(values, self.condition)

    @property
    def rate(self) -> np.ndarray:
        """Sources x genes: the mean value for each unit of depth, or zero without any value."""
        return self.total / np.where(self.exposure > 0, self.exposure, np.inf)


def sum_by_condition(values: np.ndarray, condition: np.ndarray) -> np.ndarray:
    """The sums along the first axis, whose entries have these conditions: 0 and 1, or only 0."""
    return np.array([values[condition == side].sum(axis=0) for side in range(condition.max() + 1)])


def variance_within_sources(totals: GeneTotals) -> np.ndarray:
    """Each gene's sum of squares about its sources' means; NaN if a condition has no variation.

    It is the variance times the number of values, so a gene with many gaps ranks lower.
    """
    squares = totals.spread - totals.by_condition(totals.total * totals.rate)
    varies = (squares > 1e-12 * totals.spread).all(axis=0)  # by more than rounding error
    return np.where(varies, squares.sum(axis=0), np.nan)
