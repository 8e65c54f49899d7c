"""Input that can be fitted, but is likely to give confident false edges."""

import re

import numpy as np
import pandas as pd
from anndata import AnnData

from .._checks import Notes, counted
from ..data.design import obs_column
from ..data.genes import locate_values
from ..data.store import Store

_FEW_GENES = 1000
_TOTALS = "total_counts", "n_counts", "nCount_RNA"  # as scanpy and Seurat name them


def note_pitfalls(adata: AnnData, store: Store, notes: Notes) -> None:
    settings = store.settings
    for warning in settings.estimator.review(store.excerpt()):
        notes.add(warning)
    if settings.depth_key is not None and re.search(r"(?i)(?<![a-z])log", settings.depth_key):
        notes.add(f"depth_key={settings.depth_key!r} seems to be a logarithm. Pass plain totals.")
    if settings.estimator.reads_depth and settings.depth_key is None:
        n_genes = locate_values(adata, settings, store.genes)[0].shape[1]
        if n_genes < _FEW_GENES or _lacks_most_counts(adata, store):
            notes.add(
                f"Depth is the total over {counted(n_genes, 'gene')}, which seem to be a subset. "
                "Their own changes then give false edges: pass each cell's total over all genes "
                "as depth_key, or keep all genes and choose with mask_var."
            )


def _lacks_most_counts(adata: AnnData, store: Store) -> bool:
    """Whether `obs` records totals that are over twice those of the matrix."""
    columns = (obs_column(adata, "depth_key", key) for key in _TOTALS if key in adata.obs.columns)
    return any(
        column.iloc[store.design.rows].astype(float).median() > 2 * np.median(store.depth)
        for column in columns
        if pd.api.types.is_numeric_dtype(column)
    )
