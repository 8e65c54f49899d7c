"""The solution path, as users and the rest of the package read it, and how accurate it is."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.messages import counted
from .._core.validation import check_integer, check_penalty

_WHY_IT_ENDS = {
    "max_edges": "Solve again with a larger max_edges.",
    "lambda_min": "Solve again with a smaller lambda_min.",
    "unbounded": "Below it the loss has no minimum, as happens with more genes than rows.",
    "ill_conditioned": "Below it rounding error would exceed the solver's tolerance.",
}


@dataclass(frozen=True, eq=False)
class Trace:
    """A path: the value of each entry at each knot. `SolutionPath` shows it to users."""

    n_genes: int
    knots: np.ndarray  # a penalty repeats where the solution jumps, which singular matrices allow
    rows: np.ndarray  # with `columns`, each entry that is ever non-zero, in order of appearance
    columns: np.ndarray
    values: sparse.csr_array  # knots x entries
    stop_reason: str
    max_violation: float

    @property
    def lambdas(self) -> np.ndarray:
        """The knots without repeats, decreasing."""
        return np.unique(self.knots)[::-1]

    def delta(self, lam: float) -> sparse.csr_array:
        """The solution at `lam`, as a symmetric genes x genes array."""
        values = self.at(lam)
        kept, mirrored = values != 0, (values != 0) & self.is_edge
        i = np.concatenate([self.rows[kept], self.columns[mirrored]]).astype(np.int32)
        j = np.concatenate([self.columns[kept], self.rows[mirrored]]).astype(np.int32)
        data = np.concatenate([values[kept], values[mirrored]])
        return sparse.csr_array((data, (i, j)), shape=(self.n_genes,) * 2)

    def lambda_for(self, n_edges: int) -> float:
        """The last penalty before the path first has more than `n_edges` edges."""
        check_integer("n_edges", n_edges, least=0)
        over = np.flatnonzero(self.edge_counts > n_edges)
        if len(over):
            return float(self.knots[max(over[0] - 1, 0)])
        cut_short = self.stop_reason in ("max_edges", "lambda_min") and self.knots[-1] > 0
        if cut_short and n_edges > self.edge_counts[-1]:
            raise ValueError(
                f"The path ends at {counted(self.edge_counts[-1], 'edge')}, short of "
                f"n_edges={n_edges}. {_WHY_IT_ENDS[self.stop_reason]}"
            )
        return float(self.knots[-1])

    def at(self, lam: float) -> np.ndarray:
        """The value of every entry at `lam`."""
        if lam != np.inf:
            check_penalty("lam", lam)
        knots = self.knots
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
        stored = slice(*self.values.indptr[knot : knot + 2])
        values = np.zeros(len(self.rows))
        values[self.values.indices[stored]] = self.values.data[stored]
        return values

    @cached_property
    def is_edge(self) -> np.ndarray:
        """Whether each entry is off the diagonal."""
        return self.rows != self.columns

    @cached_property
    def edge_counts(self) -> np.ndarray:
        """The number of edges at each knot."""
        return (self.values != 0) @ self.is_edge.astype(np.int64)

    @cached_property
    def spans(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each stretch on which an entry is non-zero: the entry, and its upper and lower penalty.

        A stretch that starts above the first knot has the bound infinity; one that outlasts the
        path, minus infinity.
        """
        by_entry = self.values.tocsc()
        entry = np.repeat(np.arange(len(self.rows)), np.diff(by_entry.indptr))
        knot = by_entry.indices
        follows = (np.diff(knot, prepend=-2) == 1) & (np.diff(entry, prepend=-1) == 0)
        first, last = ~follows, ~np.roll(follows, -1)
        bounds = np.concatenate([[np.inf], self.knots, [-np.inf]])
        return entry[first], bounds[knot[first]], bounds[knot[last] + 2]

    @cached_property
    def entry_lambdas(self) -> np.ndarray:
        """The penalty below which each entry is first non-zero."""
        entry, upper, _ = self.spans
        return upper[np.unique(entry, return_index=True)[1]]


class SolutionPath:
    """The exact minimiser at every penalty from infinity down to the last of `lambdas`.

    Returned by `dnpn.solve_path` and `dnpn.solve_precision_path`. A *knot* is a penalty at which an
    entry becomes non-zero or returns to zero. Between two knots the solution is linear in the
    penalty.
    """

    def __init__(self, trace: Trace) -> None:
        self._trace = trace

    @property
    def lambdas(self) -> np.ndarray:
        """The knots, strictly decreasing. The last is where the path ends."""
        return self._trace.lambdas

    @property
    def stop_reason(self) -> str:
        """Why the path ends.

        `"max_edges"`, `"lambda_min"`, `"unbounded"` (below the last knot the loss has no minimum)
        or `"ill_conditioned"` (below it, rounding error would spoil the solution).
        """
        return self._trace.stop_reason

    @property
    def max_violation(self) -> float:
        """The largest breach of the optimality conditions that the solver's checks measured."""
        return self._trace.max_violation

    def delta(self, lam: float) -> sparse.csr_array:
        """The solution at penalty `lam`: a symmetric and sparse genes x genes array.

        It is the group's precision matrix minus the reference's. From `solve_precision_path`, it
        is the one precision matrix itself.
        """
        return self._trace.delta(lam)

    def lambda_for(self, n_edges: int) -> float:
        """The last penalty before the path first has more than `n_edges` edges.

        Tied edges enter together, so there can be fewer. A path that cannot be extended gives
        its end; one that was cut short of `n_edges` raises an error.
        """
        return self._trace.lambda_for(n_edges)

    def __repr__(self) -> str:
        trace, lambdas = self._trace, self.lambdas
        return (
            f"SolutionPath({counted(trace.n_genes, 'gene')}, {counted(len(lambdas), 'knot')} from "
            f"{lambdas[0]:.4g} to {lambdas[-1]:.4g}, {counted(trace.edge_counts[-1], 'edge')} at "
            f"the end, stop_reason={self.stop_reason!r})"
        )


def precision_recall(path: SolutionPath, truth: Any) -> pd.DataFrame:
    """The precision and recall of the edges on each segment of a path.

    Parameters
    ----------
    path
        From `solve_path` or `solve_precision_path`, or a result's `.path`.
    truth
        Genes x genes in the path's order, dense or sparse. Each non-zero off the diagonal is a
        true edge.

    Returns
    -------
    pandas.DataFrame
        One row for each segment between two knots that has an edge: `lam` (its midpoint),
        `n_edges`, `n_true`, `precision` and `recall`.
    """
    if not isinstance(path, SolutionPath):
        raise TypeError("path must be a SolutionPath, such as dnpn.get.result(adata).path.")
    trace = path._trace  # noqa: SLF001
    is_true = np.asarray(truth.toarray() if sparse.issparse(truth) else truth) != 0
    if is_true.shape != (trace.n_genes,) * 2:
        raise ValueError(f"truth is {is_true.shape}, but the path has {trace.n_genes} genes.")
    is_true = np.triu(is_true | is_true.T, 1)
    if not is_true.any():
        raise ValueError("truth has no edge, so recall is undefined.")
    knots = trace.lambdas
    middles = (knots[1:] + knots[:-1]) / 2
    entry, upper, lower = trace.spans
    present = (lower < middles[:, None]) & (middles[:, None] < upper)
    n_edges = present[:, trace.is_edge[entry]].sum(axis=1)
    n_true = present[:, is_true[trace.rows, trace.columns][entry]].sum(axis=1)
    table = pd.DataFrame({"lam": middles, "n_edges": n_edges, "n_true": n_true})
    table = table[n_edges > 0].reset_index(drop=True)
    return table.assign(
        precision=table["n_true"] / table["n_edges"], recall=table["n_true"] / is_true.sum()
    )


def average_precision(path: SolutionPath, truth: Any) -> float:
    """The area under the curve of `precision_recall`.

    Parameters
    ----------
    path, truth
        As in `precision_recall`.

    Returns
    -------
    float
        Between 0 and 1. True edges that the path does not reach add nothing to it.
    """
    table = precision_recall(path, truth)
    return area_under(table["precision"].to_numpy(), table["recall"].to_numpy())


def area_under(precision: np.ndarray, recall: np.ndarray) -> float:
    """Each rise of the recall above its best so far, times the precision there."""
    return float(np.diff(np.maximum.accumulate(recall), prepend=0.0) @ precision)
