"""The form in which estimates are pooled."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np


@dataclass
class Sums:
    """A weighted sum of genes x genes estimates, and the sum of the weights.

    Each part is a number, or a column, for as long as its rows and columns would repeat.
    """

    total: Any = 0.0
    weight: Any = 0.0
    # For products of scores; see `products`.
    squares: Any = 0.0
    fourth: Any = 0.0

    def __iadd__(self, other: "Sums") -> "Sums":
        for name in (field.name for field in fields(self)):
            own, added = getattr(self, name), getattr(other, name)
            is_as_large = np.ndim(own) and np.size(own) >= np.size(added)
            setattr(self, name, np.add(own, added, out=own) if is_as_large else own + added)
        return self

    def weighted(self, factor: float) -> "Sums":
        """The sums if each row counted `factor` times."""
        if factor == 1:
            return self
        parts = self.total, self.weight, self.squares, factor * self.fourth
        return Sums(*(factor * part for part in parts))

    def of_genes(self, columns: np.ndarray) -> "Sums":
        def cut(part: Any) -> Any:
            if not np.ndim(part):
                return part
            return part[columns] if part.shape[1] == 1 else part[np.ix_(columns, columns)]

        return Sums(*(cut(getattr(self, field.name)) for field in fields(self)))

    def mean(self) -> np.ndarray:
        """The weighted mean; NaN where nothing was added."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.divide(self.total, self.weight)


Pair = tuple[Sums, Sums]  # the reference's and the group's
