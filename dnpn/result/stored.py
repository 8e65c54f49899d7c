"""A result's place in an AnnData object."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from .._core.messages import listing
from ..data.genes import gene_names
from .format import read, write
from .migrations import migrated
from .parts import REFIT, Parts
from .record import Record

_VERSION = "format_version"


def check_writable(adata: AnnData, key: Any, *, copy: bool = False) -> None:
    if not isinstance(key, str) or not key.strip(".") or "/" in key:
        raise ValueError(f"The key must be a name without '/', not {key!r}.")
    if adata.is_view and adata.isbacked and not copy:
        raise ValueError(
            "A view of a backed file cannot hold a result. Call .to_memory() on it; or use the "
            "whole object, choosing genes with mask_var and rows with reference and group."
        )


def save(adata: AnnData, key: str, result: Record) -> None:
    """Write `uns[key]`, `varp[key]` and `var[f"{key}_degree"]`, all built before any is set."""
    stored = write(result)
    position = result.genes.get_indexer(gene_names(adata, result.fit.settings.gene_symbols))
    fitted = np.flatnonzero(position >= 0)
    shape = adata.n_vars, len(result.genes)
    place = sparse.csr_matrix((np.ones(len(fitted)), (fitted, position[fitted])), shape=shape)
    delta = result.path.delta(result.selected_lambda)
    degree = np.diff(delta.indptr) - (delta.diagonal() != 0)
    delta, degree = sparse.csr_matrix(place @ delta @ place.T), (place @ degree).astype(np.int64)
    delta.sort_indices()
    adata.uns[key] = stored
    adata.varp[key] = delta
    adata.var[f"{key}_degree"] = degree


def load(adata: AnnData, key: str) -> Record:
    if not isinstance(adata, AnnData):
        raise TypeError(f"adata must be an AnnData object, not {type(adata).__name__}.")
    if key not in adata.uns:
        keys = [
            k for k, value in adata.uns.items() if isinstance(value, Mapping) and _VERSION in value
        ]
        hint = f"Pass key=, one of: {listing(keys)}." if keys else REFIT.replace("again", "first")
        raise KeyError(f"adata.uns has no result {key!r}. {hint}")
    stored, where = adata.uns[key], f"adata.uns[{key!r}]"
    if not isinstance(stored, Mapping) or _VERSION not in stored:
        raise ValueError(f"{where} is not a result of dnpn: it has no {_VERSION!r}. {REFIT}")
    return read(migrated(Parts(stored, where)))
