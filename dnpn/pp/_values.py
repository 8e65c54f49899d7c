"""Remedies that work on the values: log-ratios, failed rows, and equal noise."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .._core.messages import counted, listing
from .._core.validation import check_share, draw_seed
from ..data.design import label_rows, members
from ..diagnostics.failed_rows import losses
from ..methods.ranks import normal_scores
from ._inputs import group_codes, read_matrix

_JUDGED_GENES = 500  # that tell a row's share of lost genes to within about 2%


def log_ratios(adata: AnnData, *, layer: str | None = None, logged: bool = False) -> np.ndarray:
    """Each value relative to the typical gene of its row, as a logarithm.

    This removes any factor that scales a whole row: its loading, or the squeeze of a feature
    that takes a varying share. A row's factor is the median of its values over their genes'
    geometric means, among the more abundant half of the genes. So a few features cannot move it.
    Give it all the genes that were measured, and choose among them in the fit.

    Parameters
    ----------
    adata
        Abundances, such as proportions, counts per million or intensities.
    layer
        Take the values from this layer, not from `X`.
    logged
        Whether the values are logarithms already, to any base.

    Returns
    -------
    A dense array of rows x genes, for a new layer. NaN stays NaN. Unless some values are
    negative, zeros share one value below all the others, and play no part in the factors.
    """
    X = _as_floats(read_matrix(adata, layer))
    if not logged and (X < 0).any():
        raise ValueError("Some values are negative. If they are logarithms, pass logged=True.")
    is_zero = (X == 0) & ~(X < 0).any()  # among logarithms too, as log(1 + x) gives it
    logs = np.where(is_zero, np.nan, X)
    logs = logs if logged else np.log(logs)

    # Scarce genes would bias the factors: they are seen only where they are high, and a
    # pseudocount damps them.
    n_seen = np.sum(~np.isnan(logs), axis=0)
    if not n_seen.any():
        raise ValueError("All values are zero or missing. Pass the layer that holds them.")
    common = logs[:, n_seen >= n_seen.max() / 2]
    levels = np.nanmean(common, axis=0)
    common = (common - levels)[:, levels >= np.median(levels)]
    if len(empty := adata.obs_names[np.isnan(common).all(axis=1)]):
        raise ValueError(
            f"None of the common genes has a value in {counted(len(empty), 'row')}: "
            f"{listing(empty)}. Remove those rows first."
        )
    logs -= np.nanmedian(common, axis=1, keepdims=True)
    logs[is_zero] = np.nanmin(logs) - 1
    return logs


def failed_rows(
    adata: AnnData, *, by: str | Sequence[str] | None = None, layer: str | None = None
) -> pd.Series:
    """Find the rows with little or nothing in them.

    A row has failed if it has lost at least five genes, a tenth of all, and three times as many
    as a typical row. A gene is lost if it is zero although most rows have it, or lies far below
    its usual range.

    Parameters
    ----------
    adata
        The rows to judge.
    by
        One or more columns of `obs`, usually the condition and the batch. A row is compared only
        with those that agree with it in these.
    layer
        Take the values from this layer, not from `X`.

    Returns
    -------
    True for each failed row, as a Series with the index of `adata.obs`.
    """
    matrix, codes = read_matrix(adata, layer), group_codes(adata, by)
    detections = np.asarray((matrix != 0).sum(axis=0)).ravel()
    common = np.flatnonzero(detections >= detections.max() / 2)
    X = _as_floats(matrix[:, common[:: -(-len(common) // _JUDGED_GENES)]])
    return pd.Series(losses(X, codes) > 0, adata.obs_names, name="failed")


def add_noise(
    adata: AnnData,
    groupby: str,
    label: Any,
    *,
    factor: float,
    by: str | Sequence[str] | None = None,
    layer: str | None = None,
    rng: int | np.random.Generator | None = 0,
) -> np.ndarray:
    """Weaken all correlations of one condition by a factor, to match a noisier condition.

    A finding that remains after this is not due to the difference in noise. Each gene keeps its
    values. They are put in the order of its normal scores plus independent noise.

    Parameters
    ----------
    adata
        Continuous values, for a rank method.
    groupby, label
        The column of `obs` with the conditions, and the better measured one. `"rest"` needs a
        column in which the rest has a label of its own.
    factor
        What to multiply the correlations by, as the check `noise` gives it: between 0 and 1.
    by
        One or more columns of `obs`, usually the batch. Values move only among rows that agree
        in these.
    layer
        Take the values from this layer, not from `X`.
    rng
        Seeds the noise.

    Returns
    -------
    A dense array of rows x genes, for a new layer. The other rows, and NaN, are unchanged.
    """
    check_share("factor", factor, up_to_one=True)
    X, codes = _as_floats(read_matrix(adata, layer)), group_codes(adata, by)
    condition, names = label_rows(adata, groupby)
    if str(label) not in names:
        raise ValueError(
            f"label={label!r} labels no row of adata.obs[{groupby!r}], whose labels are: "
            f"{listing(names, 20)}."
        )
    chosen = np.flatnonzero(condition == names.index(str(label)))
    generator = np.random.default_rng(draw_seed(rng))
    for rows in (chosen[own] for own in members(codes[chosen])):
        own = X[rows]
        noisy = np.sqrt(factor) * np.nan_to_num(normal_scores(own))
        noisy += np.sqrt(1 - factor) * generator.standard_normal(own.shape)
        order = np.argsort(np.where(np.isnan(own), np.nan, noisy), axis=0)  # NaN sorts last
        np.put_along_axis(own, order, np.sort(own, axis=0), axis=0)
        X[rows] = own
    return X


def _as_floats(matrix: Any) -> np.ndarray:
    """A dense copy."""
    X = np.array(matrix.toarray() if sparse.issparse(matrix) else matrix, float)
    if np.isinf(X).any():
        raise ValueError("There are infinite values. Replace them, by NaN if they are missing.")
    return X
