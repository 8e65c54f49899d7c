"""Columns of `obs` as a matrix to regress on."""

import numpy as np
import pandas as pd
from scipy import special, stats

from .._core.messages import TooFewError, counted, listing

# A covariate that correlates less than this with its own normal scores is skewed. A gene may follow
# either form, so both are regressed on. Above it, the second would add under 4% of new variance.
_SKEWED = 0.98
_ROWS_PER_COLUMN = 3  # so that the regression leaves a condition two thirds of its rows' worth


def covariate_matrix(
    table: pd.DataFrame, condition: np.ndarray, source: np.ndarray, names: tuple[str, str]
) -> np.ndarray:
    """The covariates in `table` as a matrix of rows x columns, centred within each source.

    `condition` and `source` hold each row's codes, and `names` the two conditions' labels. A
    covariate that adds nothing, or that leaves too few rows, is refused.
    """
    matrix = np.empty((len(table), 0))
    for number, (name, column) in enumerate(table.items()):
        if (n_values := column.nunique()) == 1:
            raise TooFewError(f"The covariate {name!r} is constant in these rows. Leave it out.")
        if not _is_numeric(column) and n_values > len(table) / _ROWS_PER_COLUMN:
            raise TooFewError(
                f"The covariate {name!r} has {n_values:,} levels in {len(table):,} rows. If it "
                "holds numbers, convert it with pandas.to_numeric; if patients, use sample_key."
            )
        coded = _coded(column, condition)
        own = _centred(coded, source)
        if not _rank(_centred(coded, condition)):
            raise TooFewError(
                f"The covariate {name!r} is the condition itself: it does not vary within either. "
                "Leave it out."
            )
        if not _rank(own):
            raise TooFewError(
                f"The covariate {name!r} does not vary within any batch, so batch_key already "
                "accounts for it. Leave it out."
            )
        if _rank(np.c_[matrix, own[:, : 1 if _is_numeric(column) else None]]) == _rank(matrix):
            raise TooFewError(
                f"The covariate {name!r} repeats {listing(table.columns[:number])}. Leave it out."
            )
        matrix = np.c_[matrix, own]
    for side, label in enumerate(names):
        rows = condition == side
        spare = rows.sum() - len(np.unique(source[rows]))
        if spare < _ROWS_PER_COLUMN * (used := _rank(matrix[rows])):
            raise TooFewError(
                f"Condition {label!r} has too few rows for covariates that take "
                f"{counted(used, 'column')}. Use fewer, or merge rare levels."
            )
    return matrix


def _is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)


def _coded(column: pd.Series, condition: np.ndarray) -> np.ndarray:
    """One covariate as columns of the matrix.

    A category gives an indicator of each level but the first. A number gives its standardised
    values and, if those are skewed, its normal scores within each condition too.
    """
    if not _is_numeric(column):
        codes, levels = pd.factorize(column)
        return np.eye(len(levels))[codes, 1:]
    values = column.to_numpy(float)
    if np.isinf(values).any():
        raise ValueError(f"The covariate {column.name!r} is infinite in some rows. Use NaN there.")
    values = (values - values.mean()) / values.std()
    scores, is_skewed = np.empty(len(values)), False
    for rows in condition == 0, condition == 1:
        scores[rows] = special.ndtri((stats.rankdata(values[rows]) - 0.5) / rows.sum())
        if np.ptp(values[rows]):
            is_skewed |= np.corrcoef(values[rows], scores[rows])[0, 1] < _SKEWED
    return np.c_[values, scores] if is_skewed else values[:, None]


def _centred(matrix: np.ndarray, groups: np.ndarray) -> np.ndarray:
    return matrix - pd.DataFrame(matrix).groupby(groups).transform("mean").to_numpy()


def _rank(matrix: np.ndarray) -> int:
    """The number of independent columns, where each is about 1 in size or else rounding error."""
    return int(np.sum(np.linalg.eigvalsh(matrix.T @ matrix / len(matrix)) > 1e-10))
