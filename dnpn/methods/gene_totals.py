"""What one pass over the values says about each gene on its own. It decides `n_top_genes`."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class GeneTotals:
    """Sums over the rows that have a value of the gene."""

    condition: np.ndarray  # of each source
    depths: list[np.ndarray]  # of each source's rows; 1 where the method reads no depth
    exposure: np.ndarray  # sources x genes: the sum of the depths
    total: np.ndarray  # sources x genes: the sum of the values
    n_rows: np.ndarray  # conditions x genes
    detections: np.ndarray  # conditions x genes: the rows with at least half a count
    spread: np.ndarray  # conditions x genes: the sum of `Method.spread_terms`

    def by_condition(self, values: np.ndarray) -> np.ndarray:
        """Conditions x genes: the sums of these sources x genes values."""
        return np.array([values[self.condition == side].sum(axis=0) for side in (0, 1)])

    @property
    def rate(self) -> np.ndarray:
        """Sources x genes: the mean value for each unit of depth, or zero without any value."""
        return self.total / np.where(self.exposure > 0, self.exposure, np.inf)


def variance_within_sources(totals: GeneTotals) -> np.ndarray:
    """Each gene's sum of squares about its sources' means; NaN if a condition has no variation.

    It is the variance times the number of values, so a gene with many gaps ranks lower.
    """
    squares = totals.spread - totals.by_condition(totals.total * totals.rate)
    varies = (squares > 1e-12 * totals.spread).all(axis=0)  # by more than rounding error
    return np.where(varies, squares.sum(axis=0), np.nan)
