"""Solves a fitted problem again with DiffGraph."""

import time
import timeit
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .._core.docs import documented
from .._core.messages import listing, progress_bar
from .._core.threads import interruptible
from .._core.validation import check_integer, check_share
from ..data.chunks import read_chunks, stacked
from ..data.genes import gene_names
from ..path.loss import Loss
from ..path.solver import Limits, trace_path
from ..result.record import Record
from ..result.reopen import fitted_loss
from ..result.stored import find_key, load
from ..tl import differential_network
from ._diffgraph import Stopping, check_room, diffgraph_version, run_model
from ._models import ARGUMENTS, Condition, read_conditions
from ._report import Comparison, judge

_ITERATIONS_IF_EMPTY = 10  # where the solution is zero, DiffGraph never stops of itself
# The penalty of a pair that may not be an edge. Infinity times 0 would make the objective NaN.
_BARRED = 1e100
_ARGUMENTS = ARGUMENTS | {
    "n_penalties": """
        How many penalties to compare at: the selected one, and the rest evenly spaced between the
        path's two ends.
        """,
    "atol": "The largest difference of a coefficient that counts as agreement.",
    "tol, max_iter": """
        DiffGraph's `tol` and `maxiter`. At its own defaults, 1e-5 and 500, it stops early.
        """,
}


@documented(_ARGUMENTS)
def compare(
    adata: AnnData,
    key: str = "dnpn",
    *,
    n_penalties: int = 5,
    atol: float = 1e-4,
    tol: float = 1e-13,
    max_iter: int = 10_000,
) -> Comparison:
    """Check a stored result against `DiffGraph::Dtrace`, run on the same two matrices.

    Each pair gets the penalty that it had in the fit. The stored path is judged, not a new one,
    and `varp[key]` must still equal it.

    Parameters
    ----------
    adata
        The object that holds the result, and the data that was fitted. It is not changed.
    {key}
    {n_penalties}
    {atol}
    {tol, max_iter}

    Returns
    -------
    A `Comparison`, with a verdict at each penalty. Show it for a summary.
    """
    protocol = _Protocol(n_penalties, atol, Stopping(tol, max_iter))
    key = find_key(adata, key)
    result = load(adata, key)
    if result.fit.has_user_weights:
        raise ValueError(
            "A result does not keep its penalty_weights, so this problem cannot be posed again. "
            "Fit without them, under another key_added, and compare that."
        )
    check_room(len(result.genes))
    loss = fitted_loss(adata, result)

    def solve(lam: float, stopping: Stopping) -> np.ndarray:
        return run_model("Dtrace", [loss.A, loss.B], {"lambda": _penalty(loss, lam)}, stopping)[0]

    return Comparison(protocol.table(result, loss, solve), atol, _varp_faults(adata, key, result))


@documented(_ARGUMENTS)
def compare_raw(
    adata: AnnData,
    groupby: str,
    *,
    reference: Any,
    group: Any = None,
    batch_key: str | None = None,
    sample_key: str | None = None,
    layer: str | None = None,
    use_raw: bool = False,
    mask_var: Any = None,
    gene_symbols: str | None = None,
    covariates: str | Sequence[str] | None = None,
    lam: float | None = None,
    n_edges: int | None = None,
    n_penalties: int = 3,
    atol: float = 1e-4,
    tol: float = 1e-13,
    max_iter: int = 10_000,
) -> Comparison:
    """Check the whole pipeline: each side starts from the rows, one source for each condition.

    DiffGraph uses its own Kendall correlation and `nearPD`; dnpn fits with `psd="nearest"`. Both
    solutions are judged on dnpn's matrices. `adata` needs no result. R's Kendall correlation takes
    time quadratic in the rows, again for each penalty. With covariates, both sides get the adjusted
    rows.

    Parameters
    ----------
    {adata}
    {groupby, reference, group, batch_key, sample_key, covariates}
    {layer, use_raw, mask_var, gene_symbols}
    lam, n_edges
        Select this penalty, or the one with this many edges. With neither, 10 edges.
    {n_penalties}
    {atol}
    {tol, max_iter}

    Returns
    -------
    A `Comparison`, with a verdict at each penalty. Show it for a summary.
    """
    protocol = _Protocol(n_penalties, atol, Stopping(tol, max_iter))
    conditions = read_conditions(adata, locals())
    rows = [_only_source(condition) for condition in conditions]
    fitted = AnnData(np.vstack(rows))
    fitted.obs["condition"] = np.repeat([0, 1], [len(X) for X in rows])
    if lam is None and n_edges is None:
        n_edges = min(10, fitted.n_vars * (fitted.n_vars - 1) // 2)
    differential_network(
        fitted, "condition", reference=0, psd="nearest", exact=True, lam=lam, n_edges=n_edges
    )
    result = load(fitted, "dnpn")

    def solve(lam: float, stopping: Stopping) -> np.ndarray:
        return run_model("Dtrace", rows, {"lambda": lam}, stopping, are_rows=True)[0]

    return Comparison(protocol.table(result, fitted_loss(fitted, result), solve), atol)


@dataclass(frozen=True)
class _Protocol:
    """How the two solvers are compared. The fields are the arguments of `compare`."""

    n_penalties: int
    atol: float
    stopping: Stopping

    def __post_init__(self) -> None:
        check_integer("n_penalties", self.n_penalties, least=1)
        check_share("atol", self.atol)

    def table(
        self,
        result: Record,
        loss: Loss,
        solve: Callable[[float, Stopping], np.ndarray],
    ) -> pd.DataFrame:
        """`Comparison.table`, where `solve` gives DiffGraph's solution at a penalty."""
        diffgraph_version()  # loading it is no part of its time
        knots, rows = result.path.lambdas, []
        inner = np.linspace(knots[0], knots[-1], self.n_penalties + 1)[1:-1]
        penalties = sorted({result.selected_lambda, *inner.tolist()}, reverse=True)
        with progress_bar("DiffGraph", len(penalties)) as bar:
            for lam in penalties:
                began = time.perf_counter()
                theirs = solve(lam, self._stopping_at(loss, lam))
                seconds = time.perf_counter() - began
                rows.append(
                    {"lam": lam, "selected": lam == result.selected_lambda}
                    | judge(loss, lam, result.path.delta(lam).toarray(), theirs, self.atol)
                    | {"seconds_dnpn": _our_seconds(loss, lam), "seconds_diffgraph": seconds}
                )
                bar.update()
        return pd.DataFrame(rows)

    def _stopping_at(self, loss: Loss, lam: float) -> Stopping:
        if loss.violation(np.zeros_like(loss.A), lam) > loss.tolerance:
            return self.stopping
        return replace(self.stopping, max_iter=min(self.stopping.max_iter, _ITERATIONS_IF_EMPTY))


def _our_seconds(loss: Loss, lam: float) -> float:
    """The better of two runs, as the first may load the kernels."""
    limits = Limits(loss.n_genes**2, lam)
    return min(timeit.repeat(lambda: interruptible(trace_path, loss, limits), number=1, repeat=2))


def _penalty(loss: Loss, lam: float) -> float | np.ndarray:
    """`Dtrace` uses its `lambda` entry by entry, so a matrix gives each pair its own."""
    if loss.weights is None:
        return lam
    is_allowed = np.isfinite(loss.weights)
    return np.multiply(lam, loss.weights, out=np.full(loss.A.shape, _BARRED), where=is_allowed)


def _varp_faults(adata: AnnData, key: str, result: Record) -> tuple[str, ...]:
    """A message if `varp[key]` is not the stored path at the selected penalty, and else none."""
    if key in adata.varp:
        every = np.arange(adata.n_vars)
        chunks = read_chunks(adata.varp[key], every, every, measure=None)
        stored = sparse.csr_array(stacked([chunk.X for chunk in chunks]))
        position = result.genes.get_indexer(gene_names(adata, result.fit.settings.gene_symbols))
        fitted = np.flatnonzero(position >= 0)
        found = stored[fitted][:, fitted].toarray()
        delta = result.path.delta(result.selected_lambda).toarray()
        is_close = np.allclose(found, delta[np.ix_(position[fitted], position[fitted])], 1e-6, 0)
        if is_close and np.count_nonzero(found) == stored.count_nonzero():
            return ()
    return (
        f"adata.varp[{key!r}] is missing, or no longer the path at the selected penalty. Run "
        "dnpn.tl.differential_network again.",
    )


def _only_source(condition: Condition) -> np.ndarray:
    """The condition's rows, if DiffGraph can estimate correlations from them as they are."""
    if len(condition.batches) > 1:
        raise ValueError(
            f"DiffGraph cannot pool sources, and condition {condition.name!r} has the batches "
            f"{listing(condition.batches)}. Subset adata to one, or fit and then use compare."
        )
    (X,) = condition.batches.values()
    condition.check_variation()
    condition.refuse(np.isnan(X).any(axis=0), "with missing values")
    return X
