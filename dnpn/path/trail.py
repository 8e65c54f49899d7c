"""The proved blocks of a path, kept sparsely."""

import numpy as np
from scipy import sparse

from .block import Block
from .solution import Trace


class Trail:
    """Collects the blocks of a path as they are proved, and joins them into a `Trace`."""

    def __init__(self) -> None:
        self._entries = np.empty(0, np.int64)  # the path's columns, in order of appearance
        self._blocks: list[tuple[np.ndarray, ...]] = []  # penalties, counts, columns and values
        self._violation = 0.0

    def add(self, block: Block, violation: float) -> None:
        """Append a block. Its first knot is the last one so far, and replaces that."""
        if self._blocks:
            lambdas, counts, columns, values = self._blocks.pop()
            end = len(values) - counts[-1]
            self._blocks.append((lambdas[:-1], counts[:-1], columns[:end], values[:end]))
        nonzero = block.x != 0
        in_order = block.entries[np.argsort(nonzero.argmax(axis=0), kind="stable")]
        self._entries = np.append(self._entries, in_order[~np.isin(in_order, self._entries)])
        order = np.argsort(self._entries).astype(np.int32)
        places = order[np.searchsorted(self._entries, block.entries, sorter=order)]
        columns = np.broadcast_to(places, nonzero.shape)[nonzero]
        self._blocks.append((block.lambdas, nonzero.sum(axis=1), columns, block.x[nonzero]))
        self._violation = max(self._violation, violation)

    def path(self, n_genes: int, stop_reason: str) -> Trace:
        """The path so far. The solver's diagonal coefficients are halves, and are doubled here."""
        lambdas, counts, index, values = map(np.concatenate, zip(*self._blocks, strict=True))
        rows, columns = np.divmod(self._entries, n_genes)
        values *= np.where(rows == columns, 2.0, 1.0)[index]
        indptr = np.append(0, counts.cumsum()).astype(np.int32)
        stored = sparse.csr_array((values, index, indptr), shape=(len(lambdas), len(rows)))
        return Trace(n_genes, lambdas, rows, columns, stored, stop_reason, self._violation)
