"""What is checked and noted about the values while they are read."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._core.messages import counted, listing
from ..methods.base import Method
from ..methods.pieces import Values
from .chunks import values_of, with_values
from .design import Design

_FOR_NAN = 2.0**14  # what a missing value adds to the sums; stored fingerprints depend on it


@dataclass(frozen=True)
class Fingerprint:
    """Tells whether data is still what was fitted, whatever the order of its genes."""

    design: str
    genes: np.ndarray  # 2 x genes: sums with a different weight for each row, signed and absolute
    depth: float
    covariates: float

    @classmethod
    def of(cls, design: Design, gene_sums: np.ndarray, depth: np.ndarray) -> "Fingerprint":
        """From the `Audit.sums` of the design's rows, and their depths."""
        keys = _keys(slice(0, len(design)))
        covariates = np.sum(keys @ np.abs(design.covariates))
        return cls(design.digest, gene_sums, float(keys @ depth), covariates)

    def of_genes(self, positions: np.ndarray) -> "Fingerprint":
        return replace(self, genes=self.genes[:, positions])

    def difference(self, other: "Fingerprint", names: pd.Index) -> str | None:
        """Say how the values differ, if by more than rounding error."""
        changed = (np.abs(self.genes - other.genes) > 1e-11 * self.genes[1]).any(axis=0)
        if changed.any():
            return f"the values of {counted(changed.sum(), 'gene')} ({listing(names[changed], 3)})"
        if not np.isclose(self.covariates, other.covariates, 1e-9, 0):
            return "the covariates"
        return None if np.isclose(self.depth, other.depth, 1e-11, 0) else "the cells' depths"


@dataclass(frozen=True)
class Audit:
    """What later steps need to know of some rows' values. Those of different rows add up."""

    sums: np.ndarray  # as `Fingerprint.genes`
    has_nan: bool

    @classmethod
    def of(cls, X: Values, rows: slice, method: Method, genes: pd.Index) -> "Audit":
        """Of these consecutive rows. Raises an error for values that the method cannot take."""
        values = values_of(X).astype(float)
        if has_nan := not np.isfinite(values).all():
            _refuse(
                X, genes, np.isinf(values), "infinite values", "Replace them, by NaN if missing."
            )
            values[np.isnan(values)] = _FOR_NAN
        if fault := method.fault(values):
            _refuse(X, genes, *fault)
        sums = [_keys(rows) @ with_values(X, part) for part in (values, np.abs(values))]
        return cls(np.array(sums), has_nan)

    def __add__(self, other: "Audit") -> "Audit":
        return Audit(self.sums + other.sums, self.has_nan or other.has_nan)


def _keys(rows: slice) -> np.ndarray:
    """A weight between 1 and 2 for each row. Steps of the golden ratio make no two alike."""
    return 1 + np.arange(rows.start, rows.stop) * 0.6180339887498949 % 1


def _refuse(X: Values, genes: pd.Index, is_bad: np.ndarray, what: str, remedy: str) -> None:
    if is_bad.any():
        names = genes[with_values(X, is_bad).sum(axis=0) > 0]
        raise ValueError(f"There are {what} in the genes {listing(names, 3)}. {remedy}")
