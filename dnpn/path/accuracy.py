"""How well a path recovers a known difference."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .solution import SolutionPath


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
    trace = path._trace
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
