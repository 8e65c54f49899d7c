"""Input that can be fitted, but is likely to give confident false edges."""

import re

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.messages import Notes, counted
from ..data.design import Design, members, obs_column
from ..data.genes import locate_values
from ..data.settings import Settings
from ..data.store import Store
from ..methods.pieces import Excerpt
from ..methods.ranks import normal_scores

_MANY_ZEROS = 0.25
_UNEVEN_LIBRARIES = 0.15  # the standard deviation of the log totals
_FEW_GENES = 1000
_TOTALS = "total_counts", "n_counts", "nCount_RNA"  # as scanpy and Seurat name them
_GENES, _ROWS = 100, 500  # that the checks below look at
_NEAR = 0.3  # a copy's squared distance, over that of the row's 20th neighbour
_COPIES = 0.2  # the share of rows with a copy that is many
_BIAS = 0.3  # that uneven batches may add to a difference, in its standard errors


def note_arguments(
    adata: AnnData,
    settings: Settings,
    genes: pd.Index,
    rows: np.ndarray,
    depth: np.ndarray,
    notes: Notes,
) -> None:
    if settings.depth_key is not None and re.search(r"(?i)(?<![a-z])log", settings.depth_key):
        notes.add(f"depth_key={settings.depth_key!r} seems to be a logarithm. Pass plain totals.")
    if settings.estimator.reads_depth and settings.depth_key is None:
        n_genes = locate_values(adata, settings, genes)[0].shape[1]
        if n_genes < _FEW_GENES or _lacks_most_counts(adata, rows, depth):
            notes.add(
                f"Depth is the total over {counted(n_genes, 'gene')}, which seem to be a subset. "
                "Their own changes then give false edges: pass each cell's total over all genes "
                "as depth_key, or keep all genes and choose with mask_var."
            )


def note_values(store: Store, notes: Notes) -> None:
    excerpt, settings = store.excerpt(), store.settings
    settings.estimator.refuse(excerpt)
    for warning in [] if settings.estimator.reads_depth else _review(excerpt):
        notes.add(warning)
    Z = _scores(excerpt, settings.estimator.reads_depth)
    if settings.sample_key is None and (share := _copied_share(Z, excerpt, store.design)) > _COPIES:
        notes.add(
            f"{share:.0%} of the rows are near copies of another, as technical replicates or "
            "overlapping metacells are. The tests would count each as new evidence: name what they "
            "share as sample_key, or keep one row of each."
        )
    if settings.pooling == "size" and _uneven_batches_bias(Z, excerpt, store.design) > _BIAS:
        notes.add(
            "The batches differ in their correlations, and in their shares of the two conditions. "
            "The fit then has edges that no batch has: pass pooling='balanced'. The tests compare "
            "within batches either way."
        )


def _lacks_most_counts(adata: AnnData, rows: np.ndarray, depth: np.ndarray) -> bool:
    """Whether `obs` records totals that are over twice those of the matrix."""
    columns = (obs_column(adata, "depth_key", key) for key in _TOTALS if key in adata.obs.columns)
    return any(
        column.iloc[rows].astype(float).median() > 2 * np.median(depth)
        for column in columns
        if pd.api.types.is_numeric_dtype(column)
    )


def _scores(excerpt: Excerpt, per_depth: bool) -> np.ndarray:
    """Normal scores within sources of the genes with fewest zeros, and zero for a gap."""
    zeros = np.mean(np.nan_to_num(excerpt.X) == 0, axis=0)
    X = excerpt.X[:, np.argsort(zeros, kind="stable")[:_GENES]]
    X = X / np.where(excerpt.depth > 0, excerpt.depth, np.nan)[:, None] if per_depth else X
    Z = np.empty(X.shape)
    for rows in members(excerpt.source):
        Z[rows] = np.nan_to_num(normal_scores(X[rows]))
    return Z


def _copied_share(Z: np.ndarray, excerpt: Excerpt, design: Design) -> float:
    if np.count_nonzero(Z.any(axis=0)) < 20:  # among few genes, rows are often close by chance
        return 0.0
    condition = design.condition[[rows[0] for rows in design.sources]][excerpt.source]
    is_copy = []
    for rows in members(condition):
        own, lengths = Z[rows], np.square(Z[rows]).sum(axis=1)
        some = slice(None, None, -(-len(rows) // _ROWS))
        distances = lengths[some, None] + lengths - 2 * own[some] @ own.T
        far = min(20, len(rows) - 1)
        nearest = np.partition(distances, [min(1, far), far], axis=1)
        is_copy += list(nearest[:, min(1, far)] < _NEAR * nearest[:, far] - 1e-6)
    return float(np.mean(is_copy))


def _uneven_batches_bias(Z: np.ndarray, excerpt: Excerpt, design: Design) -> float:
    """How far pooling by size moves the differences from the balanced ones, beyond chance."""
    first = [rows[0] for rows in design.sources]
    sizes, side = np.bincount(design.source), design.condition[first]
    masses = (sizes * design.weights(pooling)[first] for pooling in ("size", "balanced"))
    by_size, balanced = ((2 * side - 1) * mass / np.bincount(side, mass)[side] for mass in masses)
    seen = np.bincount(excerpt.source, minlength=len(sizes))
    if np.abs(by_size - balanced).sum() < 0.1:
        return 0.0
    weights = ((by_size - balanced) / np.maximum(seen, 1))[excerpt.source, None]
    upper = np.triu_indices(Z.shape[1], 1)
    moved = np.mean(((weights * Z).T @ Z)[upper] ** 2)
    chance = np.mean((np.square(weights * Z).T @ np.square(Z))[upper])
    return float(np.sqrt(max(moved - 1.5 * chance, 0) / np.sum(by_size**2 / sizes)))


def _review(excerpt: Excerpt) -> list[str]:
    if (share := _zero_share(excerpt)) > _MANY_ZEROS:
        return [
            f"{share:.0%} of the values are zero, or were before scaling, as in sparse counts. "
            "Ranks then mistake changes of expression and depth for rewiring: use "
            "method='counts' on the raw counts."
        ]
    if _are_uneven_counts(excerpt):
        return [
            "The values seem to be raw counts from libraries of uneven size. Ranks then "
            "mistake depth for co-expression: use method='counts', or first divide each row "
            "by its library size."
        ]
    return []


def _zero_share(excerpt: Excerpt) -> float:
    """Scaling turns a gene's zeros into its lowest value. A source may lack a gene altogether."""
    X = excerpt.X
    is_lowest = np.minimum(np.fmin.reduce(X), 0) == X
    parts = [is_lowest[excerpt.source == source] for source in np.unique(excerpt.source)]
    varying = [part[:, ~part.all(axis=0)] for part in parts]
    return sum(part.sum() for part in varying) / max(sum(part.size for part in varying), 1)


def _are_uneven_counts(excerpt: Excerpt) -> bool:
    """Whole numbers, or mostly so as from salmon, whose totals vary within sources."""
    X = np.nan_to_num(excerpt.X)
    if X.min() < 0 or X.max() < 50 or np.mean(X[X > 0] % 1 == 0) < 0.25:
        return False
    totals = np.log1p(X.sum(axis=1))
    source = np.unique(excerpt.source, return_inverse=True)[1]
    spread = np.std(totals - (np.bincount(source, totals) / np.bincount(source))[source])
    return bool(spread > _UNEVEN_LIBRARIES)
