"""Each row's depth: the number to which its expected counts are proportional.

A row's total is a poor depth where a few genes take a large and varying share of it, as globins do
in blood: all other genes then seem to rise and fall together. The default is a robust total, which
needs one read. Genes are dealt by name into 64 groups, and with T a row's total in each,

    depth = sum_g w_g T_g,    w_g proportional to min(1, 2 median(F) / F_g)^2.

F_g is the variance of T_g over its mean, about what a median of ratios (Anders and Huber 2010,
"Differential expression analysis for sequence count data") lets one expect. Where no group stands
out, this is the total. Inverse variances would be the best weights for independent groups; they are
squared because dominant genes tend to move together.
"""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .._core.messages import counted
from ..methods.pieces import Values
from .chunks import dense, values_of, with_values
from .genes import gene_names
from .labels import obs_column
from .settings import Settings

# From some rows' values of *all* genes to a few numbers for each row. It must be picklable.
RowMeasure: TypeAlias = Callable[[Values], np.ndarray]

_N_GROUPS = 64  # so that 30 dominant genes still leave most groups untouched
_ORDINARY = 2  # times the median F, up to which a group has the full weight
_ROWS = 8192  # that the weights are learned from, each to a few percent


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
        _check_totals(totals)
        return totals


@dataclass(frozen=True)
class RobustDepth:
    """A row's depth is a weighted total, on the scale of the plain ones."""

    group: np.ndarray  # of each gene of the matrix

    @classmethod
    def of(cls, genes: pd.Index) -> "RobustDepth":
        """By name, so that the order of the genes changes nothing."""
        codes = [zlib.crc32(name.encode(errors="replace")) % _N_GROUPS for name in genes]
        return cls(np.array(codes, np.uint8))

    def of_rows(self, X: Values) -> np.ndarray:
        """Rows x groups: the totals, in single precision if that holds them exactly."""
        values = values_of(X).astype(float)
        values[np.isnan(values)] = 0.0
        if isinstance(X, np.ndarray):
            totals = values @ sparse.csr_array(np.eye(_N_GROUPS)[self.group])
        else:  # entries in the same place are added
            entries = values, self.group[X.indices], X.indptr
            totals = dense(sparse.csr_array(entries, shape=(X.shape[0], _N_GROUPS)))
        with np.errstate(over="ignore"):
            single = totals.astype(np.float32)
        return single if np.array_equal(single, totals) else totals

    def depth(self, measured: Sequence[np.ndarray]) -> np.ndarray:
        """From what `of_rows` gave for consecutive chunks of the rows."""
        for totals in measured:
            self.check(totals)
        starts = np.cumsum([0, *map(len, measured)])
        stride = self.stride(starts[-1])
        taken = [
            part[-start % stride :: stride]
            for part, start in zip(measured, starts[:-1], strict=True)
        ]
        weights = self.weights(np.vstack(taken))
        return np.concatenate([totals @ weights for totals in measured])

    @staticmethod
    def check(measured: np.ndarray) -> None:
        _check_totals(measured)

    @staticmethod
    def stride(n_rows: int) -> int:
        """Between the rows that `weights` takes."""
        return -(-n_rows // _ROWS)

    @staticmethod
    def weights(measured: np.ndarray) -> np.ndarray:
        """Each group's weight, from some rows' totals."""
        weights, is_used = np.ones(_N_GROUPS), measured.any(axis=0)
        T = measured[measured.any(axis=1)][:, is_used].astype(float)
        totals = T.sum(axis=1)
        # Normalised values keep their equal totals, by which they are refused later.
        if not len(T) or ((T % 1).any() and np.ptp(totals) < 1e-4 * totals.mean()):
            return weights
        ratios = T / T.mean(axis=0)
        size = np.median(ratios, axis=1)
        size = np.where(size > 0, size, ratios.mean(axis=1))  # the median fails in tiny libraries
        expected = np.outer(size, T.sum(axis=0) / size.sum())
        noise = np.maximum(np.mean((T - expected) ** 2 / expected, axis=0), 1.0)  # Poisson's is 1
        weights[is_used] = np.minimum(1, _ORDINARY * np.median(noise) / noise) ** 2
        return weights * (totals.sum() / (T.sum(axis=0) @ weights[is_used]))


def _check_totals(totals: np.ndarray) -> None:
    if not (np.isfinite(totals) & (totals >= 0)).all():
        raise ValueError(
            "The values are not counts: some cells' totals are infinite or negative. Pass the "
            "layer that holds raw counts, or depth_key."
        )


def depth_measure(
    adata: AnnData, settings: Settings, rows: np.ndarray
) -> GivenDepth | TotalDepth | RobustDepth:
    """How to get the depth of these rows, while their values are read."""
    if settings.depth_key is not None:
        return GivenDepth(_depth_column(adata, settings.depth_key, rows))
    if not settings.estimator.reads_depth:
        return GivenDepth(np.zeros(len(rows)))
    if settings.estimator.has_total_depth:
        return TotalDepth()
    return RobustDepth.of(gene_names(adata.raw if settings.use_raw else adata))


def _depth_column(adata: AnnData, key: str, rows: np.ndarray) -> np.ndarray:
    column = obs_column(adata, "depth_key", key)
    depth = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)[rows]
    if n_bad := np.count_nonzero(~(np.isfinite(depth) & (depth > 0))):
        raise ValueError(
            f"depth_key={key!r} must hold each cell's total count, a positive number, but does "
            f"not in {counted(n_bad, 'row')}. Remove those cells, or choose another column."
        )
    return depth
