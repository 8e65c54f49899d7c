"""What a method of estimating correlations must provide. Nothing else asks which one is in use."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar, Self, TypeAlias

import numpy as np
from scipy import sparse

from ..path.loss import Loss
from .projection import Projection
from .sums import Sums
from .tau import Ties

Values: TypeAlias = np.ndarray | sparse.csr_array
Pair = tuple[Sums, Sums]  # the reference's and the group's


@dataclass(frozen=True)
class Piece:
    """The values of a whole source, or of a random part of a tall one."""

    X: Values  # rows x genes
    depth: np.ndarray
    source: int
    condition: int
    is_part: bool

    def dense(self, kept: np.ndarray | slice = slice(None)) -> np.ndarray:
        X = self.X[kept]
        return X if isinstance(X, np.ndarray) else X.toarray()


@dataclass(frozen=True)
class Noise:
    """How precise the estimates from all rows are. Every subsample's loss shares this."""

    genes: np.ndarray | None = None  # the standard error of a pair is about the product of two


@dataclass(frozen=True)
class Method(ABC):
    """A method, with the user's options for it, and what it has learned from the data."""

    ties: Ties = "b"
    psd: Projection = "shift"
    exact: bool = False
    dispersions: np.ndarray | None = None  # of each source, if later steps must reuse the fit's

    arguments: ClassVar[tuple[str, ...]] = ()  # those of the fit that only some methods take
    reads_depth: ClassVar[bool] = False
    compares_rows: ClassVar[bool] = False  # so that splitting a source changes its sums
    n_matrices: ClassVar[int] = 1  # of genes x genes, in one condition's sums

    def fault(self, values: np.ndarray) -> tuple[np.ndarray, str, str] | None:
        """Which of these finite values it cannot take, what they are, and the remedy."""
        return None

    def learn(self, pieces: Iterable[Piece]) -> Self:
        """The method with its model of the data. `pieces` can be read again and again."""
        return self

    def of_genes(self, columns: np.ndarray) -> Self:
        """The method for pieces that hold only some of the genes that it has learned."""
        return self

    @abstractmethod
    def sums(self, piece: Piece, kept: np.ndarray, n_threads: int) -> Sums:
        """The sums over the `kept` rows of a piece."""

    @abstractmethod
    def correlation(self, sums: Sums) -> np.ndarray:
        """From pooled sums. It is NaN where undefined, and noise may take it beyond 1."""

    def weak_genes(self, pair: Pair) -> dict[str, np.ndarray]:
        """The genes that vary and still cannot be estimated, under the reason."""
        return {}

    def noise(self, pair: Pair) -> Noise:
        return Noise()

    @abstractmethod
    def loss(self, A: np.ndarray, B: np.ndarray, noise: Noise) -> Loss:
        """The two correlations made semi-definite, with the method's weights of the penalty."""

    @abstractmethod
    def describe(self, n_split: int) -> str:
        """For the summary of a fit in which this many sources were split."""
