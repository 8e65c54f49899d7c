"""By how much an observed difference varies more than its permutations, where sources are small.

Row scores are standardised within the *observed* sources, and influences are taken at each
stratum's *estimated* correlation. A permutation undoes neither, so its squares come out too small.
One pair hardly shows this, but a sum of squares over a thousand pairs does. For two unrelated
genes whose scores have the mean kurtosis k:

- In a source of m rows, the sum of their products has the variance `m^2 / (m - 1)`, while the
  squared products add up to m. That is a factor `1 / (1 - h)`, with the *leverage* h = 1 / m.
- In a stratum of n rows, estimating the correlation takes `(1.5 k - 0.5) / n` from the squared
  influences. Its two sources have the mean leverage 2 / n.

Neither applies to a bundle that is a whole source, since that is relabelled just as it was
standardised. For a smaller bundle both count in full, which errs on the safe side.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .replicates import Replicates


@dataclass(frozen=True)
class Inflation:
    """The observed variance of a difference over that of its permutations, in two parts."""

    of_sources: float  # the factor that standardising within sources gives
    of_strata: float  # the mean leverage, by which estimating the correlation counts

    @classmethod
    def of(
        cls,
        replicates: Replicates,
        bundle: np.ndarray,
        row_variance: np.ndarray,
        leverage: np.ndarray | float,
    ) -> "Inflation":
        """From each row's bundle, what it adds to the permutations' variance, and its leverage."""
        stratum, side = replicates.stratum, 2 * replicates.stratum + replicates.condition
        h = np.broadcast_to(np.minimum(leverage, 0.5), len(side))  # two rows give the most
        is_divided = _sum_within(np.ones(len(side)), bundle, side) < np.bincount(side)[side]
        observed = np.average(1 / (1 - h), weights=replicates.coefficient**2)
        drawn = np.average(np.where(is_divided, 1, 1 / (1 - h)), weights=row_variance)
        of_stratum = np.bincount(stratum, h) / np.bincount(stratum)
        of_strata = np.average(is_divided * of_stratum[stratum], weights=row_variance)
        return cls(float(observed / drawn), float(of_strata))

    def factor(self, kurtosis: np.ndarray) -> np.ndarray:
        """For pairs whose two genes have this mean kurtosis."""
        return self.of_sources * (1 + self.of_strata * (0.75 * kurtosis - 0.25))


def bundled_variance(
    coefficient: np.ndarray, bundle: np.ndarray, stratum: np.ndarray
) -> np.ndarray:
    """What each row adds to the variance of its bundle's sum, if all rows are alike.

    A stratum's influences sum to zero, so any two of its n rows have the covariance -1 / n. That
    matters where a small stratum has only a few bundles.
    """
    others = _sum_within(coefficient, bundle, stratum) - coefficient
    return coefficient * (coefficient - others / np.bincount(stratum)[stratum])


def _sum_within(values: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For each row, the sum over the rows that share both of its codes."""
    cell = pd.factorize(first * (second.max() + 1) + second)[0]
    return np.bincount(cell, values)[cell]
