"""Blocks of neighbouring rows, to be the replicates where the rows themselves are not."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.messages import counted
from .._core.validation import check_integer
from ..data.design import members
from ..diagnostics.positions import read_coordinates
from ._inputs import group_codes


def blocks(
    adata: AnnData,
    *,
    by: str | Sequence[str] | None = None,
    position: str | None = None,
    n_blocks: int = 8,
) -> pd.Series:
    """Cut a time series or a slide into blocks of neighbouring rows, to pass as `sample_key`.

    Neighbours are alike, so each adds less evidence than an independent row would. Blocks that
    are much wider than the range of that likeness are nearly independent of each other.

    Parameters
    ----------
    adata
        The rows to cut.
    by
        One or more columns of `obs`, usually the condition and the batch. Each series or slide
        that they tell apart is cut on its own.
    position
        Where the rows lie: a key of `obsm`, such as `"spatial"`, or a column of `obs`, such as
        the time. By default, the rows are taken to be in order.
    n_blocks
        How many blocks of equal size to cut each series or slide into. Fewer are safer, and give
        the tests less power.

    Returns
    -------
    Each row's block, as a categorical Series with the index of `adata.obs`.
    """
    codes = group_codes(adata, by)
    check_integer("n_blocks", n_blocks, least=2)
    if position is None:
        coordinates = np.arange(adata.n_obs, dtype=float)[:, None]
    else:
        coordinates = read_coordinates(adata, position)
    if n_missing := np.count_nonzero(~np.isfinite(coordinates).all(axis=1)):
        raise ValueError(
            f"position={position!r} is missing in {counted(n_missing, 'row')}. Remove those rows."
        )
    found = [part for rows in members(codes) for part in _cut(rows, coordinates, n_blocks)]
    block = np.empty(adata.n_obs, np.int64)
    for number, rows in enumerate(found):
        block[rows] = number
    names = pd.Index([f"block_{number + 1}" for number in range(len(found))], dtype=object)
    return pd.Series(pd.Categorical.from_codes(block, names), adata.obs_names, name="block")


def _cut(rows: np.ndarray, coordinates: np.ndarray, n_blocks: int) -> list[np.ndarray]:
    """Cut the rows in two across their longest axis, and each part again, into compact blocks."""
    n_blocks = min(n_blocks, len(rows))
    if n_blocks == 1:
        return [rows]
    own = coordinates[rows]
    rows = rows[np.argsort(own[:, np.argmax(np.ptp(own, axis=0))], kind="stable")]
    n_first = n_blocks // 2
    first, second = np.split(rows, [len(rows) * n_first // n_blocks])
    return _cut(first, coordinates, n_first) + _cut(second, coordinates, n_blocks - n_first)
