"""The form in which estimates are pooled."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass
class Sums:
    """A weighted sum of genes x genes estimates, and the sum of the weights.

    `weight` is one number for as long as every pair of genes has the same.
    """

    total: Any = 0.0
    weight: Any = 0.0

    def __iadd__(self, other: "Sums") -> "Sums":
        self.total += other.total
        self.weight += other.weight
        return self

    def __sub__(self, other: "Sums") -> "Sums":
        return Sums(self.total - other.total, self.weight - other.weight)

    def of_genes(self, columns: np.ndarray) -> "Sums":
        kept = np.ix_(columns, columns)
        return Sums(self.total[kept], self.weight[kept] if np.ndim(self.weight) else self.weight)

    def mean(self) -> np.ndarray:
        """The weighted mean; NaN where nothing was added."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.divide(self.total, self.weight)
