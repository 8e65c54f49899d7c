"""DiffGraph's other three models, from AnnData to an edge table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.messages import listing, warn
from .._core.validation import check_penalty
from ..data.request import Request
from ._diffgraph import Model, Stopping, edge_mask, run_model
from ._sources import Condition, read_conditions


def fgl(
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
    lam1: float,
    lam2: float,
    tol: float = 1e-5,
    max_iter: int = 500,
) -> pd.DataFrame:
    """`DiffGraph::FGL`, the fused graphical lasso, on Kendall correlations.

    The arguments up to `covariates` are those of `dnpn.tl.differential_network`. DiffGraph gets
    each condition's `dnpn.pooled_correlation` with `psd="nearest"`, which for one source is the
    matrix that it would compute itself.

    Parameters
    ----------
    lam1, lam2
        The penalty on each condition's own network, and that on their difference.
    tol, max_iter
        DiffGraph's `tol` and `maxiter`, with its defaults.

    Returns
    -------
    `gene_a`, `gene_b`, `delta`, `corr_reference` and `corr_group` as in `dnpn.get.edges`, with the
    same sign. The largest absolute `delta` comes first.
    """
    request = Request(
        groupby=groupby,
        reference=reference,
        group=group,
        batch_key=batch_key,
        sample_key=sample_key,
        layer=layer,
        use_raw=use_raw,
        mask_var=mask_var,
        gene_symbols=gene_symbols,
        covariates=covariates,
    )
    conditions = read_conditions(adata, request)
    return _joint("FGL", conditions, lam1, lam2, Stopping(tol, max_iter))


def pnjgl(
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
    lam1: float,
    lam2: float,
    tol: float = 1e-5,
    max_iter: int = 500,
) -> pd.DataFrame:
    """`DiffGraph::PNJGL`, the perturbed-node joint graphical lasso, which favours hubs.

    The arguments and the table are those of `fgl`.
    """
    request = Request(
        groupby=groupby,
        reference=reference,
        group=group,
        batch_key=batch_key,
        sample_key=sample_key,
        layer=layer,
        use_raw=use_raw,
        mask_var=mask_var,
        gene_symbols=gene_symbols,
        covariates=covariates,
    )
    conditions = read_conditions(adata, request)
    return _joint("PNJGL", conditions, lam1, lam2, Stopping(tol, max_iter))


def pdna(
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
    lam: float,
    tol: float = 1e-5,
    max_iter: int = 500,
) -> pd.DataFrame:
    """`DiffGraph::pDNA`, which estimates one difference for each batch and favours shared edges.

    The arguments are those of `fgl`, with the one penalty `lam`. A batch that holds only one
    condition is left out, with a warning.

    Returns
    -------
    The table of `fgl`, of the edges found in any batch. `delta` and the correlations are means
    over the batches, and `n_batches` counts those with the edge.
    """
    check_penalty("lam", lam)
    stopping = Stopping(tol, max_iter)
    request = Request(
        groupby=groupby,
        reference=reference,
        group=group,
        batch_key=batch_key,
        sample_key=sample_key,
        layer=layer,
        use_raw=use_raw,
        mask_var=mask_var,
        gene_symbols=gene_symbols,
        covariates=covariates,
    )
    conditions = read_conditions(adata, request)
    batches = _paired_batches(*conditions)
    A, B = ([condition.correlation(batch) for batch in batches] for condition in conditions)
    deltas = run_model("pDNA", A + B, {"lambda": lam}, stopping)
    n_batches = edge_mask(deltas).sum(axis=0)
    delta, *correlations = (np.mean(matrices, axis=0) for matrices in (deltas, A, B))
    return _table(conditions[0].genes, n_batches > 0, delta, correlations, n_batches=n_batches)


def _joint(
    model: Model, conditions: list[Condition], lam1: float, lam2: float, stopping: Stopping
) -> pd.DataFrame:
    check_penalty("lam1", lam1)
    check_penalty("lam2", lam2)
    correlations = [condition.correlation() for condition in conditions]
    (delta,) = run_model(model, correlations, {"lambda1": lam1, "lambda2": lam2}, stopping)
    return _table(conditions[0].genes, edge_mask(delta), delta, correlations)


def _paired_batches(reference: Condition, group: Condition) -> list[str]:
    paired = [batch for batch in reference.batches if batch in group.batches]
    if not paired:
        raise ValueError(
            "pDNA compares the conditions within each batch, and no batch holds both. Use fgl or "
            "pnjgl, which pool the batches."
        )
    if alone := sorted(reference.batches.keys() ^ group.batches.keys()):
        warn(f"Left out the batches that hold only one condition: {listing(alone)}.")
    return paired


def _table(
    genes: pd.Index,
    is_edge: np.ndarray,
    delta: np.ndarray,
    correlations: list[np.ndarray],
    **more: np.ndarray,
) -> pd.DataFrame:
    i, j = np.argwhere(is_edge)[np.argsort(-np.abs(delta[is_edge]), kind="stable")].T
    A, B = correlations
    matrices = {"delta": delta, "corr_reference": A, "corr_group": B, **more}
    values = {name: matrix[i, j] for name, matrix in matrices.items()}
    return pd.DataFrame({"gene_a": genes.to_numpy()[i], "gene_b": genes.to_numpy()[j], **values})
