"""The active set: the entries that are free to be non-zero, and their Cholesky factor."""

from dataclasses import dataclass

import numpy as np

from . import _kernels
from .block import Knot
from .interfaces import BaseLoss
from .loss import breach


@dataclass(frozen=True)
class Point:
    """A point of the path: the active entries in the order of their Cholesky `factor`."""

    lam: float
    entries: np.ndarray
    x: np.ndarray
    signs: np.ndarray
    factor: np.ndarray

    @property
    def knot(self) -> Knot:
        return Knot.of(self.lam, self.entries, self.x)


class ActiveSet:
    """The solver's state on a sorted *working set* of entries, which holds the active ones.

    `x`, `residual`, `weight` and `sign` (0 if inactive) have one value for each working entry,
    and the methods take positions in them.
    """

    def __init__(self, loss: BaseLoss, start: Point, working: np.ndarray, room: int) -> None:
        """Begin at `start`, with `room` for more entries."""
        self.loss, self.lam, self.working = loss, start.lam, working
        A, B, local = loss.around(working)
        self._matrices, self._genes = (A, B), np.array(np.divmod(local, len(A)))
        i, j = self._genes
        self._is_edge = (i != j).tolist()
        self._magnitude = np.sqrt(np.abs(A[i, i] * B[j, j] + B[i, i] * A[j, j]))
        self._target, self.weight = A[i, j] - B[i, j], loss.weight(working)

        self.size = size = len(start.entries)
        self._members = np.empty(size + room, np.int64)
        self._members[:size] = np.searchsorted(working, start.entries)
        self._factor = np.empty((size + room, size + room))
        self._factor[:size, :size] = start.factor
        self._hessian = np.empty((size + room, len(working)))  # a row for each member
        self._fill(self.members, self._hessian)

        self.x, self.sign = np.zeros(len(working)), np.zeros(len(working))
        self.x[self.members], self.sign[self.members] = start.x, start.signs
        self.residual = self._fresh_residual()
        self.n_edges = sum(self._is_edge[member] for member in self.members.tolist())

    @property
    def members(self) -> np.ndarray:
        return self._members[: self.size]

    def point(self) -> Point:
        members, factor = self.members, self._factor[: self.size, : self.size]
        return Point(self.lam, self.working[members], self.x[members], self.sign[members], factor)

    def violation(self) -> float:
        """The breach of optimality on the working set, by a residual that is computed afresh."""
        return breach(self.x, self._fresh_residual(), self.lam * self.weight)

    def solve(self, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Solve `H u = right` on the members. Return u and `H u`, both on the working set."""
        members = self.members
        u = _kernels.solve_upper(self._factor, _kernels.solve_lower(self._factor, right[members]))
        spread = np.zeros(len(self.working))
        spread[members] = u
        return spread, u @ self._hessian[: self.size]

    def move(self, step: float, velocity: np.ndarray, drift: np.ndarray) -> bool:
        """Take a step, unless x would grow so large that rounding error spoils the residual."""
        largest = 1e7 / self.loss.scale
        state = self.x, self.residual, self.weight, self.sign
        return _kernels.move(*state, step, velocity, drift, largest)

    def insert(self, position: int, sign: float) -> np.ndarray | None:
        """Activate an entry and return None, unless it depends linearly on the members.

        Then return the direction, `sign` at the entry, along which the loss has no curvature.
        """
        size = self.size
        self._fill(slice(position, position + 1), self._hessian[size:])
        row = self._hessian[size]
        part = _kernels.solve_lower(self._factor, row[self.members])
        pivot = row[position] - part @ part
        if pivot <= 1e-4 * self._magnitude[position] ** 2:
            flat = -self.solve(row)[0]
            flat[position] = 1.0
            # The pivot is that direction's curvature; compare it with its rounding error.
            if pivot <= 1e-15 * (self._magnitude @ np.abs(flat)) ** 2:
                return sign * flat
        self._factor[size, :size], self._factor[size, size] = part, pivot**0.5
        self._members[size], self.sign[position] = position, sign
        self.size += 1
        self.n_edges += self._is_edge[position]
        return None

    def remove(self, position: int) -> None:
        slot, size = int(np.argmax(self.members == position)), self.size
        _kernels.delete_from_cholesky(self._factor, size, slot)
        self._members[slot : size - 1] = self._members[slot + 1 : size]
        self._hessian[slot : size - 1] = self._hessian[slot + 1 : size]
        self.x[position] = self.sign[position] = 0.0
        self.size -= 1
        self.n_edges -= self._is_edge[position]

    def _fill(self, positions: np.ndarray | slice, out: np.ndarray) -> None:
        """The rows of H for `positions`."""
        (A, B), (i, j), (k, m) = self._matrices, self._genes, self._genes.view(np.uint64)
        _kernels.fill_hessian(A, B, i[positions], j[positions], k, m, out)

    def _fresh_residual(self) -> np.ndarray:
        return self._target - self.x[self.members] @ self._hessian[: self.size]
