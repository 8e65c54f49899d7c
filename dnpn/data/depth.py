"""Each row's depth: the number to which its expected counts are proportional."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.messages import counted
from ..methods.pieces import Values
from .chunks import values_of, with_values
from .design import obs_column
from .settings import Settings

# From some rows' values of *all* genes to a few numbers for each row. It must be picklable.
RowMeasure: TypeAlias = Callable[[Values], np.ndarray]


@dataclass(frozen=True)
class GivenDepth:
    """The depths are known without reading the values, or the method needs none."""

    values: np.ndarray
    of_rows: RowMeasure | None = None

    def depth(self, measured: Sequence[np.ndarray]) -> np.ndarray:
        return self.values


class TotalDepth:
    """A row's depth is its total over all genes."""

    @staticmethod
    def of_rows(X: Values) -> np.ndarray:
        values = np.nan_to_num(values_of(X), posinf=np.inf)
        return with_values(X, values).sum(axis=1, dtype=float)

    def depth(self, measured: Sequence[np.ndarray]) -> np.ndarray:
        """From what `of_rows` gave for consecutive chunks of the rows."""
        totals = np.concatenate(measured)
        if not (np.isfinite(totals) & (totals >= 0)).all():
            raise ValueError(
                "The values are not counts: some cells' totals over all genes are infinite or "
                "negative. Pass the layer that holds raw counts, or depth_key."
            )
        return totals


def depth_measure(adata: AnnData, settings: Settings, rows: np.ndarray) -> GivenDepth | TotalDepth:
    """How to get the depth of these rows, while their values are read."""
    if settings.depth_key is not None:
        return GivenDepth(_depth_column(adata, settings.depth_key, rows))
    return TotalDepth() if settings.estimator.reads_depth else GivenDepth(np.zeros(len(rows)))


def _depth_column(adata: AnnData, key: str, rows: np.ndarray) -> np.ndarray:
    column = obs_column(adata, "depth_key", key)
    depth = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)[rows]
    if n_bad := np.count_nonzero(~(np.isfinite(depth) & (depth > 0))):
        raise ValueError(
            f"depth_key={key!r} must hold each cell's total count, a positive number, but does "
            f"not in {counted(n_bad, 'row')}. Remove those cells, or choose another column."
        )
    return depth
