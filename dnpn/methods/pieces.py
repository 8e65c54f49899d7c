"""The forms in which a method gets its data."""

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

    def dense(self, kept: np.ndarray | slice = slice(None)) -> np.ndarray:
        X = self.X[kept]
        return X if isinstance(X, np.ndarray) else X.toarray()


class Pieces(Protocol):
    """All the pieces, source by source. They can be read again and again, one at a time."""

    places: list[PieceIndex]
    covariates: np.ndarray  # of all rows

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
