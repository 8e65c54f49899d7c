"""Where the rows lie in space or time, as far as the AnnData object records it."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.messages import listing
from ..data.labels import in_memory

_SPACE = re.compile(r"(?i)(X_)?spatial")  # the key of obsm in scanpy, squidpy and CELLxGENE
_TIME = re.compile(r"(?i)(time(_?point)?|hour|day|week|month)s?")


@dataclass(frozen=True)
class Positions:
    key: str  # of obsm or obs
    coordinates: np.ndarray  # rows x dimensions


def read_coordinates(adata: AnnData, key: str) -> np.ndarray:
    """Rows x dimensions, from `obsm[key]` or else from the column `obs[key]`."""
    if key in adata.obsm:
        values = adata.obsm[key]
    elif key in adata.obs.columns:
        values = in_memory(adata.obs, key)
        if pd.api.types.is_datetime64_any_dtype(values):
            values = (values - values.min()).dt.total_seconds()
    else:
        raise KeyError(
            f"position={key!r} is neither a key of adata.obsm ({listing(adata.obsm)}) nor a "
            f"column of adata.obs ({listing(adata.obs.columns, 20)})."
        )
    try:
        return np.asarray(values, float).reshape(adata.n_obs, -1)
    except (TypeError, ValueError):
        raise ValueError(f"position={key!r} must hold numbers: coordinates or times.") from None


def find_positions(adata: AnnData, rows: np.ndarray) -> Positions | None:
    """The positions of these rows under the first usual name that has numbers for them all."""
    keys = [key for key in adata.obsm if _SPACE.fullmatch(str(key))]
    keys += [key for key in adata.obs.columns if _TIME.fullmatch(str(key))]
    for key in keys:
        try:
            coordinates = read_coordinates(adata, key)[rows]
        except ValueError:
            continue
        # A few time points that many rows share are labels, and give no row a nearest neighbour.
        if np.isfinite(coordinates).all() and len(np.unique(coordinates[:, 0])) >= 10:
            return Positions(key, coordinates)
    return None
