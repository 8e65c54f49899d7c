"""What the solver asks of a loss and of its screen, in the notation of `loss.py`.

There are two kinds of each: `Loss` holds its matrices and has a `DenseScreen`, and `FactoredLoss`
holds only the rows that they are made of and has a `WatchScreen`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from typing import Any, Protocol

import numpy as np

from .block import Block, Knot

Suspects = tuple[int, Block, Iterable[np.ndarray]]  # a part's first knot, the part, and entries


class Screen(Protocol):
    """All that the solver learns of the entries outside its working set."""

    notes: Any  # what a later screen of the same path can reuse; small

    def first_penalty(self, knot: Knot) -> float:
        """The largest ratio of residual to weight among penalised entries, exactly."""

    def nearest(self, knot: Knot, count: int) -> np.ndarray:
        """Up to `count` entries that are near the boundary. A poor choice only costs time."""

    def suspects(self, block: Block) -> Iterator[Suspects]:
        """All entries that may leave the boundary, part by part from the block's start."""


class BaseLoss(ABC):
    """What the solver asks of a loss, however that holds A and B."""

    @property
    @abstractmethod
    def n_genes(self) -> int: ...

    @property
    @abstractmethod
    def scale(self) -> float:
        """The size of the matrices' entries, to which every tolerance is relative."""

    @abstractmethod
    def correlations(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """A and B at these pairs of genes: 2 x pairs."""

    @abstractmethod
    def weight(self, entries: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def unpenalised(self) -> np.ndarray:
        """The entries whose weight is 0."""

    @abstractmethod
    def hessian(self, entries: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The block of H with a row for each of `entries` and a column for each of `others`."""

    @abstractmethod
    def around(self, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A and B on genes that include those of `entries`, and the entries as numbered there."""

    @abstractmethod
    def screen(self, pool: Executor, notes: Any) -> Screen:
        """A screen for one path. `notes` are those of its last screen, or None."""

    def packed(self) -> "Held":
        """The form in which the loss takes least memory while it waits."""
        return self

    def unpacked(self) -> "BaseLoss":
        return self

    @property
    def tolerance(self) -> float:
        """The breach of the optimality conditions that is taken for rounding error."""
        return 1e-11 * self.scale

    def target(self, entries: np.ndarray) -> np.ndarray:
        a, b = self.correlations(*np.divmod(entries, self.n_genes))
        return a - b


class Held(Protocol):
    """A loss in any form in which it waits to be solved."""

    def unpacked(self) -> BaseLoss: ...
