"""The stored form of a result, which docs/format.md specifies.

Each dataclass of the result is a dict of its fields, so renaming a field changes the format.
"""

import dataclasses
import json
import types
import typing
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .._checks import listing
from ..data.genes import gene_names
from .network import DifferentialNetwork

FORMAT_VERSION = 1
_VERSION = "format_version"
_REFIT = "Run dnpn.tl.differential_network again."


def check_writable(adata: AnnData, key: Any, *, copy: bool = False) -> None:
    if not isinstance(key, str) or not key.strip(".") or "/" in key:
        raise ValueError(f"The key must be a name without '/', not {key!r}.")
    if adata.is_view and adata.isbacked and not copy:
        raise ValueError(
            "A view of a backed file cannot hold a result. Call .to_memory() on it; or use the "
            "whole object, choosing genes with mask_var and rows with reference and group."
        )


def save(adata: AnnData, key: str, result: DifferentialNetwork) -> None:
    """Write `uns[key]`, `varp[key]` and `var[f"{key}_degree"]`, all built before any is set."""
    stored = {_VERSION: FORMAT_VERSION, **_pack(result)}
    position = result.genes.get_indexer(gene_names(adata))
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


def load(adata: AnnData, key: str) -> DifferentialNetwork:
    if not isinstance(adata, AnnData):
        raise TypeError(f"adata must be an AnnData object, not {type(adata).__name__}.")
    if key not in adata.uns:
        keys = [
            k for k, value in adata.uns.items() if isinstance(value, Mapping) and _VERSION in value
        ]
        hint = f"Pass key=, one of: {listing(keys)}." if keys else _REFIT.replace("again", "first")
        raise KeyError(f"adata.uns has no result {key!r}. {hint}")
    stored, where = adata.uns[key], f"adata.uns[{key!r}]"
    if not isinstance(stored, Mapping) or _VERSION not in stored:
        raise ValueError(f"{where} is not a result of dnpn: it has no {_VERSION!r}. {_REFIT}")
    if (version := _unpack(int, stored[_VERSION], where)) > FORMAT_VERSION:
        raise ValueError(
            f"{where} has format version {version}, from a newer dnpn; this one reads up to "
            f"version {FORMAT_VERSION}. Upgrade dnpn."
        )
    result: DifferentialNetwork = _unpack(DifferentialNetwork, stored, where)
    path = result.path
    if (len(result.genes), len(path._knots)) != (path._n_genes, path._values.shape[0]):
        raise ValueError(f"{where} is damaged: its genes or knots do not fit its path. {_REFIT}")
    return result


def _pack(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        fields = {f.name.lstrip("_"): getattr(value, f.name) for f in dataclasses.fields(value)}
        return {name: _pack(field) for name, field in fields.items()}
    if sparse.issparse(value):
        return {name: np.array(getattr(value, name)) for name in _SPARSE_PARTS}
    if isinstance(value, list | pd.Index):
        # Not an array: zarr would return one that NumPy before 2.2.5 crashes on copying.
        return json.dumps(list(value))
    if isinstance(value, np.ndarray):
        return value.copy()
    return _NONE if value is None else value


# Stands for None, which not every version of anndata can write.
_NONE = np.empty(0, bool)
_SPARSE_PARTS = ("data", "indices", "indptr", "shape")


def _unpack(kind: Any, value: Any, where: str) -> Any:
    if typing.get_origin(kind) in (types.UnionType, typing.Union):
        is_none = getattr(value, "shape", None) == (0,)
        return None if is_none else _unpack(typing.get_args(kind)[0], value, where)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        fields = {f.name: (hints[f.name], f.name.lstrip("_")) for f in dataclasses.fields(kind)}
        return kind(**{k: _part(hint, value, name, where) for k, (hint, name) in fields.items()})
    if kind is sparse.csr_array:
        *arrays, shape = (_part(np.ndarray, value, name, where) for name in _SPARSE_PARTS)
        return sparse.csr_array(tuple(arrays), shape=tuple(shape))
    try:
        return _plain(kind, value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{where} is damaged ({error}). {_REFIT}") from None


def _plain(kind: Any, value: Any) -> Any:
    if kind is np.ndarray:
        return np.array(value)
    if kind is pd.Index or kind == list[str]:
        names = json.loads(_plain(str, value))
        return pd.Index(names, dtype=object) if kind is pd.Index else names
    return (kind if kind in (bool, int, float) else str)(np.asarray(value).item())


def _part(kind: Any, stored: Any, name: str, where: str) -> Any:
    if not isinstance(stored, Mapping) or name not in stored:
        raise ValueError(f"{where} is incomplete: its part {name!r} is missing. {_REFIT}")
    return _unpack(kind, stored[name], f"{where}[{name!r}]")
