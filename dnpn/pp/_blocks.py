"""Blocks of neighbouring rows, to be the replicates where the rows themselves are not."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.messages import counted
from .._core.validation import check_integer, check_share
from ..data.design import members
from ..diagnostics.positions import read_coordinates
from ._inputs import group_codes


def blocks(
    adata: AnnData,
    *,
    by: str | Sequence[str] | None = None,
    position: str | None = None,
    n_blocks: int | None = None,
    keep: float | None = None,
) -> pd.Series:
    """Cut a time series or a slide into blocks of neighbouring rows, to pass as `sample_key`.

    Neighbours are alike, so each adds less evidence than an independent row would. Blocks are
    nearly independent of each other if the gaps between them are as wide as that likeness
    reaches. So the rows at a block's border get no label, and a fit leaves them out.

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
        the tests less power. By default 8 along a line, and 4 in a plane.
    keep
        The share of each block, around its centre, that gets the label. By default 0.8 along a
        line, and 0.5 in a plane, where more of a block is near its border.

    Returns
    -------
    Each row's block, or NaN in a gap, as a categorical Series with the index of `adata.obs`.
    """
    codes = group_codes(adata, by)
    if position is None:
        coordinates = np.arange(adata.n_obs, dtype=float)[:, None]
    else:
        coordinates = read_coordinates(adata, position)
    if n_missing := np.count_nonzero(~np.isfinite(coordinates).all(axis=1)):
        raise ValueError(
            f"position={position!r} is missing in {counted(n_missing, 'row')}. Remove those rows."
        )
    is_line = coordinates.shape[1] == 1
    n_blocks = (8 if is_line else 4) if n_blocks is None else n_blocks
    keep = (0.8 if is_line else 0.5) if keep is None else keep
    check_integer("n_blocks", n_blocks, least=2)
    check_share("keep", keep, up_to_one=True)
    found = [part for rows in members(codes) for part in _cut(rows, coordinates, n_blocks)]
    block = np.full(adata.n_obs, -1)
    for number, rows in enumerate(found):
        block[_inner(rows, coordinates, keep)] = number
    names = pd.Index([f"block_{number + 1}" for number in range(len(found))], dtype=object)
    return pd.Series(pd.Categorical.from_codes(block, names), adata.obs_names, name="block")


def _inner(rows: np.ndarray, coordinates: np.ndarray, share: float) -> np.ndarray:
    """This share of a block's rows: those farthest from the sides of the box around it."""
    own = coordinates[rows]
    sides = np.minimum(own - own.min(axis=0), own.max(axis=0) - own)
    margin = np.min(sides, axis=1, initial=np.inf, where=np.ptp(own, axis=0) > 0)
    return rows[np.argsort(-margin, kind="stable")[: math.ceil(share * len(rows))]]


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
