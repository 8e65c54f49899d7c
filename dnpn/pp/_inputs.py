"""The arguments that the remedies share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.messages import listing
from ..data.design import check_anndata, obs_column


def read_matrix(adata: AnnData, layer: str | None) -> Any:
    """`X` or a layer, in memory, and sparse if it was. It may be the object's own."""
    check_anndata(adata)
    layers = [name for name in adata.layers if name is not None]
    if layer is not None and layer not in layers:
        raise KeyError(f"layer={layer!r} is not in adata.layers, which holds: {listing(layers)}.")
    matrix: Any = adata.X if layer is None else adata.layers[layer]
    if matrix is None:
        raise ValueError(f"adata.X is empty. Pass layer, one of: {listing(layers)}.")
    return matrix.compute() if hasattr(matrix, "compute") else matrix[:]


def group_codes(adata: AnnData, by: str | Sequence[str] | None) -> np.ndarray:
    """A code for each row, shared by the rows that agree in all these columns of `obs`."""
    check_anndata(adata)
    codes = np.zeros(adata.n_obs, np.int64)
    for key in [by] if isinstance(by, str) else by or []:
        own = pd.factorize(obs_column(adata, "by", key), use_na_sentinel=False)[0]
        codes = pd.factorize(codes * adata.n_obs + own)[0]
    return codes
