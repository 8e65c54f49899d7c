"""What is checked and noted about the values while they are read."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._core.messages import counted, listing
from ..methods.pieces import Values
from .chunks import values_of, with_values
from .design import Design
from .settings import Settings


@dataclass(frozen=True)
class Fingerprint:
    """Tells whether data is still what was fitted, whatever the order of its genes."""

    design: str
    genes: np.ndarray  # 2 x genes: sums with a different weight for each row, signed and absolute
    depth: float
    covariates: float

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


class Audit:
    """Checks consecutive chunks of the fitted rows, and sums what is needed of them later."""

    def __init__(self, design: Design, genes: pd.Index, settings: Settings) -> None:
        self._design, self._genes, self._method = design, genes, settings.estimator
        self._keys = 1 + np.arange(len(design)) * 0.6180339887498949 % 1
        self._sums = np.zeros((2, len(genes)))

    def add(self, X: Values, rows: slice) -> None:
        values = values_of(X)
        if values.dtype.kind == "f" and not np.isfinite(values).all():
            self._refuse(X, np.isinf(values), "infinite values", "Replace them, by NaN if missing.")
            values = np.where(np.isnan(values), 2.0**14, values.astype(float))
        values = values.astype(float)
        if fault := self._method.fault(values):
            self._refuse(X, *fault)
        self._sums += [self._keys[rows] @ with_values(X, v) for v in (values, np.abs(values))]

    def fingerprint(self, depth: np.ndarray) -> Fingerprint:
        covariates = np.sum(self._keys @ np.abs(self._design.covariates))
        return Fingerprint(self._design.digest, self._sums, float(self._keys @ depth), covariates)

    def _refuse(self, X: Values, is_bad: np.ndarray, what: str, remedy: str) -> None:
        if is_bad.any():
            names = self._genes[with_values(X, is_bad).sum(axis=0) > 0]
            raise ValueError(f"There are {what} in the genes {listing(names, 3)}. {remedy}")
