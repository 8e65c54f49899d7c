"""The solution path, as users and the rest of the package read it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._checks import check_integer, check_penalty, counted
from .loss import symmetric_array

_WHY_IT_ENDS = {
    "max_edges": "Solve again with a larger max_edges.",
    "lambda_min": "Solve again with a smaller lambda_min.",
    "unbounded": "Below it the loss has no minimum, as happens with more genes than rows.",
    "ill_conditioned": "Below it rounding error would exceed the solver's tolerance.",
}


@dataclass(frozen=True, eq=False, repr=False)
class SolutionPath:
    """The exact minimiser at every penalty from infinity down to the last of `lambdas`.

    Returned by `dnpn.solve_path`. Between two knots the solution is linear in the penalty.

    Attributes
    ----------
    stop_reason
        `"max_edges"`, `"lambda_min"`, `"unbounded"` (below the last knot the loss has no minimum)
        or `"ill_conditioned"` (below it, rounding error would spoil the solution).
    max_violation
        The largest breach of the optimality conditions that the solver's checks measured.
    """

    _n_genes: int
    _knots: np.ndarray  # a penalty repeats where the solution jumps, which singular matrices allow
    _rows: np.ndarray  # with `_columns`, each entry that is ever non-zero, in order of appearance
    _columns: np.ndarray
    _values: sparse.csr_array  # knots x entries
    stop_reason: str
    max_violation: float

    @property
    def lambdas(self) -> np.ndarray:
        """The knots, strictly decreasing. The last is where the path ends."""
        return np.unique(self._knots)[::-1]

    def delta(self, lam: float) -> sparse.csr_array:
        """The group's precision minus the reference's at penalty `lam`: symmetric and sparse."""
        return symmetric_array(self._rows, self._columns, self._at(lam), self._n_genes)

    def lambda_for(self, n_edges: int) -> float:
        """The last penalty before the path first has more than `n_edges` edges.

        Tied edges enter together, so there can be fewer. A path that cannot be extended gives
        its end; one that was cut short of `n_edges` raises an error.
        """
        check_integer("n_edges", n_edges, least=0)
        over = np.flatnonzero(self._edge_counts > n_edges)
        if len(over):
            return float(self._knots[max(over[0] - 1, 0)])
        cut_short = self.stop_reason in ("max_edges", "lambda_min") and self._knots[-1] > 0
        if cut_short and n_edges > self._edge_counts[-1]:
            raise ValueError(
                f"The path ends at {counted(self._edge_counts[-1], 'edge')}, short of "
                f"n_edges={n_edges}. {_WHY_IT_ENDS[self.stop_reason]}"
            )
        return float(self._knots[-1])

    def __repr__(self) -> str:
        lambdas = self.lambdas
        return (
            f"SolutionPath({counted(self._n_genes, 'gene')}, {counted(len(lambdas), 'knot')} from "
            f"{lambdas[0]:.4g} to {lambdas[-1]:.4g}, {counted(self._edge_counts[-1], 'edge')} at "
            f"the end, stop_reason={self.stop_reason!r})"
        )

    def _at(self, lam: float) -> np.ndarray:
        """The value of every entry at `lam`."""
        if lam != np.inf:
            check_penalty("lam", lam)
        knots = self._knots
        if lam < knots[-1]:
            raise ValueError(
                f"lam={lam:.6g} is below the end of the path, at {knots[-1]:.6g}. "
                + _WHY_IT_ENDS[self.stop_reason]
            )
        below = int(np.searchsorted(-knots, -lam))
        if below == 0 or knots[below] == lam:
            return self._at_knot(below)
        share = (lam - knots[below]) / (knots[below - 1] - knots[below])
        return share * self._at_knot(below - 1) + (1 - share) * self._at_knot(below)

    def _at_knot(self, knot: int) -> np.ndarray:
        stored = slice(*self._values.indptr[knot : knot + 2])
        values = np.zeros(len(self._rows))
        values[self._values.indices[stored]] = self._values.data[stored]
        return values

    @cached_property
    def _is_edge(self) -> np.ndarray:
        return self._rows != self._columns

    @cached_property
    def _edge_counts(self) -> np.ndarray:
        """The number of edges at each knot."""
        return (self._values != 0) @ self._is_edge.astype(np.int64)

    @cached_property
    def _spans(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each stretch on which an entry is non-zero: the entry, and its upper and lower penalty.

        A stretch that starts above the first knot has the bound infinity; one that outlasts the
        path, minus infinity.
        """
        by_entry = self._values.tocsc()
        entry = np.repeat(np.arange(len(self._rows)), np.diff(by_entry.indptr))
        knot = by_entry.indices
        follows = (np.diff(knot, prepend=-2) == 1) & (np.diff(entry, prepend=-1) == 0)
        first, last = ~follows, ~np.roll(follows, -1)
        bounds = np.concatenate([[np.inf], self._knots, [-np.inf]])
        return entry[first], bounds[knot[first]], bounds[knot[last] + 2]

    @cached_property
    def _entry_lambdas(self) -> np.ndarray:
        """The penalty below which each entry is first non-zero."""
        entry, upper, _ = self._spans
        return upper[np.unique(entry, return_index=True)[1]]
