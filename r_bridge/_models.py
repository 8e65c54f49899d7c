"""From AnnData to the dense rows that DiffGraph takes, and on to its other three models' edges."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.docs import documented
from .._core.messages import Notes, counted, listing, warn
from .._core.validation import check_penalty
from ..data.design import read_design
from ..data.genes import select_genes
from ..data.settings import Settings, read_settings
from ..data.store import open_store
from ..methods.kendall.method import Kendall, pooled_correlation
from ..methods.ranks import normal_scores
from ._diffgraph import Model, Stopping, check_room, edge_mask, run_model

ARGUMENTS = {
    "adata": "The data, which is not changed.",
    "groupby, reference, group, batch_key, sample_key, covariates": """
        The conditions and the design, as in `dnpn.tl.differential_network`.
        """,
    "layer, use_raw, mask_var, gene_symbols": """
        The values and the genes, as in `dnpn.tl.differential_network`.
        """,
    "lam1, lam2": "The penalty on each condition's own network, and that on their difference.",
    "tol, max_iter": "DiffGraph's `tol` and `maxiter`, with its defaults.",
}


@dataclass(frozen=True)
class Condition:
    """One condition's rows, by batch."""

    name: str
    batches: dict[str, np.ndarray]  # rows x genes, without what any covariates explain
    genes: pd.Index

    def correlation(self, batch: str | None = None) -> np.ndarray:
        """As DiffGraph would estimate it from one batch; by default pooled over all of them."""
        self.check_variation(batch)
        return pooled_correlation(self._sources(batch), psd="nearest")

    def check_variation(self, batch: str | None = None) -> None:
        """Refuse genes that vary in none of the batches, or not in the given one."""
        varies = [np.fmax.reduce(X) > np.fmin.reduce(X) for X in self._sources(batch)]
        where = "" if batch is None else f" in batch {batch!r}"
        self.refuse(~np.any(varies, axis=0), f"constant or missing{where}")

    def refuse(self, is_bad: np.ndarray, what: str) -> None:
        """Raise an error if any gene `is_bad`. `what` says how, as in "with missing values"."""
        if is_bad.any():
            raise ValueError(
                f"Condition {self.name!r} has {counted(is_bad.sum(), 'gene')} {what}: "
                f"{listing(self.genes[is_bad])}. DiffGraph would silently take their "
                "correlations for 0. Leave them out with mask_var."
            )

    def _sources(self, batch: str | None) -> list[np.ndarray]:
        return list(self.batches.values()) if batch is None else [self.batches[batch]]


def read_conditions(adata: AnnData, arguments: Mapping[str, Any]) -> list[Condition]:
    """The rows of the reference and those of the group, for a public function's `arguments`."""
    names = {field.name for field in fields(Settings)} & set(arguments)
    given = {name: arguments[name] for name in names}
    settings = read_settings(adata, **given, exact=True)  # so that each source is one piece
    genes = select_genes(adata, arguments["mask_var"], settings.gene_symbols)
    design = read_design(adata, settings, Notes())
    check_room(len(genes))
    conditions = [Condition(name, {}, genes) for name in settings.conditions]
    with open_store(adata, design, genes, settings) as store:
        method = Kendall().learn(store)
        for piece in store:
            batch = design.batch_names[design.batch[piece.place.rows[0]]]
            batches, X = conditions[piece.place.condition].batches, method.adjusted(piece).dense()
            if len(design.label_names) > 1 and piece.place.condition == 0:
                # DiffGraph takes the rest as one, so each label first loses its own level.
                X = normal_scores(X)
            batches[batch] = np.vstack([batches[batch], X]) if batch in batches else X
    return conditions


@documented(ARGUMENTS)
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

    DiffGraph gets each condition's `dnpn.pooled_correlation` with `psd="nearest"`, which for one
    source is the matrix that it would compute itself.

    Parameters
    ----------
    {adata}
    {groupby, reference, group, batch_key, sample_key, covariates}
    {layer, use_raw, mask_var, gene_symbols}
    {lam1, lam2}
    {tol, max_iter}

    Returns
    -------
    A table of edges, with `gene_a`, `gene_b`, `delta`, `corr_reference` and `corr_group` as in
    `dnpn.get.edges`, and with the same sign. The largest absolute `delta` comes first.
    """
    conditions = read_conditions(adata, locals())
    return _fit_joint_model("FGL", conditions, lam1, lam2, Stopping(tol, max_iter))


@documented(ARGUMENTS)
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

    Parameters
    ----------
    {adata}
    {groupby, reference, group, batch_key, sample_key, covariates}
    {layer, use_raw, mask_var, gene_symbols}
    {lam1, lam2}
    {tol, max_iter}

    Returns
    -------
    A table of edges like that of `fgl`.
    """
    conditions = read_conditions(adata, locals())
    return _fit_joint_model("PNJGL", conditions, lam1, lam2, Stopping(tol, max_iter))


@documented(ARGUMENTS)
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

    A batch that holds only one condition is left out, with a warning.

    Parameters
    ----------
    {adata}
    {groupby, reference, group, batch_key, sample_key, covariates}
    {layer, use_raw, mask_var, gene_symbols}
    lam
        The penalty.
    {tol, max_iter}

    Returns
    -------
    The table of `fgl`, of the edges found in any batch. `delta` and the correlations are means
    over the batches, and `n_batches` counts those with the edge.
    """
    check_penalty("lam", lam)
    stopping = Stopping(tol, max_iter)
    conditions = read_conditions(adata, locals())
    batches = _paired_batches(*conditions)
    A, B = ([condition.correlation(batch) for batch in batches] for condition in conditions)
    deltas = run_model("pDNA", A + B, {"lambda": lam}, stopping)
    n_batches = edge_mask(deltas).sum(axis=0)
    delta, *correlations = (np.mean(matrices, axis=0) for matrices in (deltas, A, B))
    return _edge_table(conditions[0].genes, n_batches > 0, delta, correlations, n_batches=n_batches)


def _fit_joint_model(
    model: Model, conditions: list[Condition], lam1: float, lam2: float, stopping: Stopping
) -> pd.DataFrame:
    """The edges of a model that estimates both conditions' networks from pooled correlations."""
    check_penalty("lam1", lam1)
    check_penalty("lam2", lam2)
    correlations = [condition.correlation() for condition in conditions]
    (delta,) = run_model(model, correlations, {"lambda1": lam1, "lambda2": lam2}, stopping)
    return _edge_table(conditions[0].genes, edge_mask(delta), delta, correlations)


def _paired_batches(reference: Condition, group: Condition) -> list[str]:
    """The batches that hold both conditions. The others are reported."""
    paired = [batch for batch in reference.batches if batch in group.batches]
    if not paired:
        raise ValueError(
            "pDNA compares the conditions within each batch, and no batch holds both. Use fgl or "
            "pnjgl, which pool the batches."
        )
    if alone := sorted(reference.batches.keys() ^ group.batches.keys()):
        warn(f"Left out the batches that hold only one condition: {listing(alone)}.")
    return paired


def _edge_table(
    genes: pd.Index,
    is_edge: np.ndarray,
    delta: np.ndarray,
    correlations: list[np.ndarray],
    **more: np.ndarray,
) -> pd.DataFrame:
    """A row for each edge, from genes x genes matrices. Those in `more` give further columns."""
    i, j = np.argwhere(is_edge)[np.argsort(-np.abs(delta[is_edge]), kind="stable")].T
    A, B = correlations
    matrices = {"delta": delta, "corr_reference": A, "corr_group": B, **more}
    values = {name: matrix[i, j] for name, matrix in matrices.items()}
    return pd.DataFrame({"gene_a": genes.to_numpy()[i], "gene_b": genes.to_numpy()[j], **values})
