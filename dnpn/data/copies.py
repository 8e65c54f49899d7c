"""Copies in memory of objects that may be backed or lazy."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .design import obs_column
from .settings import Settings


def labels_in_memory(adata: AnnData, settings: Settings) -> AnnData:
    """An object with the same rows, and the columns of `obs` that a design is read from."""
    keys = {"groupby": [settings.groupby], "covariates": list(settings.covariates)}
    keys |= {name: [getattr(settings, name)] for name in ("batch_key", "sample_key")}
    columns = {
        key: obs_column(adata, argument, key).array
        for argument, names in keys.items()
        for key in names
        if key is not None
    }
    if isinstance(adata.obs, pd.DataFrame):
        return adata
    return AnnData(obs=pd.DataFrame(columns, pd.Index(np.arange(adata.n_obs).astype(str), object)))


def copy_in_memory(adata: AnnData) -> AnnData:
    """The copy that a tool annotates when it is called with `copy=True`."""
    return _loaded(adata) if adata.isbacked else adata.copy()


def _loaded(backed: AnnData) -> AnnData:
    """`to_memory` fails on a file whose X is absent or, from anndata 0.12.0, null."""
    file: Any = backed.file
    if "X" not in file or file["X"].attrs.get("encoding-type") == "null":
        names = "obs", "var", "uns", "obsm", "varm", "obsp", "varp"
        layers = {name: backed.layers[name] for name in backed.layers if name is not None}
        raw = backed.raw and {"X": backed.raw.X, "var": backed.raw.var, "varm": backed.raw.varm}
        backed = AnnData(layers=layers, raw=raw, **{name: getattr(backed, name) for name in names})
    return backed.to_memory(copy=True)
