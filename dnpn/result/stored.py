"""The place of a result in an AnnData object: of a fitted network, or of modules."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .._core.messages import listing
from ..data.genes import gene_names
from ..modules.module import weight_matrix
from .format import migrated, read, write
from .modules import ModulesRecord
from .modules_format import MODULES_KIND, read_modules, write_modules
from .parts import REFIT, Parts
from .record import Record

_VERSION = "format_version"
_FIND_MODULES = "Run dnpn.tl.modules again."


def is_modules(stored: Any) -> bool:
    """Whether this value of `uns` is a result of `dnpn.tl.modules`."""
    return _is_result(stored) and np.ravel(stored.get("kind")).tolist() == [MODULES_KIND]


def is_fit(stored: Any) -> bool:
    """Whether this value of `uns` is a result of `dnpn.tl.differential_network`."""
    return _is_result(stored) and not is_modules(stored)


def check_writable(
    adata: AnnData, key: Any, *, copy: bool = False, for_modules: bool = False
) -> None:
    """Raise an error unless a fit, or else a result of modules, can be stored under `key`."""
    if not isinstance(key, str) or not key.strip(".") or "/" in key:
        raise ValueError(f"The key must be a name without '/', not {key!r}.")
    if adata.is_view and adata.isbacked and not copy:
        raise ValueError(
            "A view of a backed file cannot hold a result. Call .to_memory() on it; or use the "
            "whole object, choosing genes with mask_var and rows with reference and group."
        )
    if (is_fit if for_modules else is_modules)(adata.uns.get(key)):
        held = "a fitted network" if for_modules else "modules"
        raise ValueError(f"adata.uns[{key!r}] holds {held}. Choose another key_added.")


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


def save_modules(adata: AnnData, key: str, result: ModulesRecord, scores: np.ndarray) -> None:
    """Write `uns[key]`, `obsm[key]` and `varm[key]`. `scores` has a row for each of `adata`."""
    stored, names = write_modules(result), pd.Index(result.names, dtype=object)
    position = result.genes.get_indexer(gene_names(adata, result.settings.gene_symbols))
    weights = weight_matrix(result.findings.modules, len(result.genes)).toarray()[position]
    weights[position < 0] = 0
    adata.uns[key] = stored
    adata.obsm[key] = pd.DataFrame(scores, adata.obs_names, names)
    adata.varm[key] = pd.DataFrame(weights, adata.var_names, names)


def load(adata: AnnData, key: str) -> Record:
    """The fitted network under `key`, in any released format."""
    parts = _find(adata, key, is_fit, REFIT)
    if is_modules(parts.stored):
        raise ValueError(
            f"{parts.where} holds modules, not a fitted network. Read it with dnpn.get.modules, "
            "and draw it with dnpn.pl.modules."
        )
    return read(migrated(parts))


def load_modules(adata: AnnData, key: str) -> ModulesRecord:
    """The result of modules under `key`."""
    parts = _find(adata, key, is_modules, _FIND_MODULES)
    if not is_modules(parts.stored):
        raise ValueError(
            f"{parts.where} holds a fitted network, not modules. Pass the key of a result of "
            "dnpn.tl.modules, which is 'dnpn_modules' by default."
        )
    try:
        return read_modules(parts)
    except ValueError as error:  # the advice for a damaged part is worded for a fit
        raise ValueError(str(error).replace(REFIT, _FIND_MODULES)) from None


def load_any(adata: AnnData, key: str) -> Record | ModulesRecord:
    """The result under `key`, of either kind."""
    parts = _find(adata, key, _is_result, REFIT)
    return load_modules(adata, key) if is_modules(parts.stored) else load(adata, key)


def _is_result(stored: Any) -> bool:
    return isinstance(stored, Mapping) and _VERSION in stored


def _find(adata: AnnData, key: str, is_wanted: Callable[[Any], bool], remedy: str) -> Parts:
    """The result under `key`, of either kind. If there is none, the error lists the wanted ones."""
    if not isinstance(adata, AnnData):
        raise TypeError(f"adata must be an AnnData object, not {type(adata).__name__}.")
    if key not in adata.uns:
        keys = [name for name, stored in adata.uns.items() if is_wanted(stored)]
        hint = f"Pass key=, one of: {listing(keys)}." if keys else remedy.replace("again", "first")
        raise KeyError(f"adata.uns has no result {key!r}. {hint}")
    stored, where = adata.uns[key], f"adata.uns[{key!r}]"
    if not _is_result(stored):
        raise ValueError(f"{where} is not a result of dnpn: it has no {_VERSION!r}. {remedy}")
    return Parts(stored, where)
