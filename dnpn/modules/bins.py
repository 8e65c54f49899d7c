"""The test of a difference in any correlation, from sums over a few hundred bins of rows.

Every statistic of a module is a ratio `r = sum(product) / sum(spread)` over rows. For two
standardised variables, `product = x y` and `spread = (x^2 + y^2) / 2`. A row's influence on r is
`product - r spread`, which is what a `Contrast` rearranges. Rows that the contrast treats alike
form a *bin*, and only the bins' sums are needed. So one pass over the rows serves all draws.

Arrays of sums are bins x tests.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from ..inference.comparison import Comparison
from ..inference.contrast import Contrast
from ..inference.pvalues import describe_change

_KURTOSIS = np.array(3.0)  # scores, being sums over genes, are close to normal
_ERRORS_FROM_ZERO = 2.0  # the half-width of a 95% interval
# With very many rows no value is within its errors of zero, yet 0.5 against 0.03 is a loss.
_NEGLIGIBLE_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Changes:
    """Some statistics in both conditions, and the tests of their differences."""

    values: np.ndarray  # 2 x tests: the reference's and the group's
    errors: np.ndarray  # 2 x tests: their standard errors, if the rows are independent
    z: np.ndarray  # tests x draws, positive where the group's is larger. The first is observed.

    @property
    def is_tested(self) -> np.ndarray:
        """False where no batch has the statistic in both conditions."""
        return ~np.isnan(self.z[:, 0])

    @property
    def words(self) -> np.ndarray:
        """For each test, `gained`, `lost`, `reversed`, `stronger` or `weaker`."""
        return describe_change(*self.values)

    @property
    def is_one_sided(self) -> np.ndarray:
        """Whether one condition's statistic is negligible, or is alone within its noise."""
        sizes = np.abs(self.values)
        is_seen = sizes > _ERRORS_FROM_ZERO * self.errors
        smaller, larger = np.where(sizes[1] > sizes[0], is_seen, is_seen[::-1])
        is_negligible = sizes.min(axis=0) < _NEGLIGIBLE_SHARE * sizes.max(axis=0)
        return is_negligible | (larger & ~smaller & ~np.isnan(sizes).any(axis=0))

    def only(self, tests: Sequence[int]) -> "Changes":
        positions = np.array(tests, np.int64)
        return Changes(self.values[:, positions], self.errors[:, positions], self.z[positions])


@dataclass(frozen=True, eq=False)
class Bins:
    """The bin of each compared row, and what the rows of each bin have in common."""

    contrast: Contrast
    of_row: np.ndarray
    first_row: np.ndarray  # of each bin
    condition: np.ndarray  # of each bin
    balance: np.ndarray  # of each bin: its condition, less the mean condition of its stratum

    @classmethod
    def of(cls, comparison: Comparison) -> "Bins":
        contrast, condition = comparison.contrast, comparison.replicates.condition
        stratum, of_row = contrast.stratum, np.zeros(len(condition), np.int64)
        for key in contrast.bundle, stratum, condition, contrast.coefficient:
            codes, values = pd.factorize(key)
            of_row = pd.factorize(of_row * len(values) + codes)[0]
        first = np.unique(of_row, return_index=True)[1]
        balance = condition - (np.bincount(stratum, condition) / np.bincount(stratum))[stratum]
        return cls(contrast, of_row, first, condition[first], balance[first])

    def __len__(self) -> int:
        return len(self.first_row)

    @property
    def stratum(self) -> np.ndarray:
        return self.contrast.stratum[self.first_row]

    def ratio_changes(
        self, product: np.ndarray, spread: np.ndarray, present: np.ndarray
    ) -> Changes:
        """Test the ratios. `present` counts the rows that have each statistic's values."""
        values, errors = np.empty((2, 2, product.shape[1]))
        for side in 0, 1:
            weights = np.abs(self.balance) * (self.condition == side)
            total = weights @ spread
            total = np.where(total > 0, total, np.nan)
            values[side] = weights @ product / total
            errors[side] = np.sqrt(weights**2 @ np.square(product - values[side] * spread)) / total
        return Changes(values, errors, self.draw(product, spread, present))

    def correlation_changes(
        self, cross: np.ndarray, x_squares: np.ndarray, y_squares: np.ndarray, present: np.ndarray
    ) -> Changes:
        """Test the correlations of centred x and y, from sums over the rows that have both."""
        side = 2 * self.stratum + self.condition
        counts = _totals(side, present)
        x_scale, y_scale = (ratio(counts, _totals(side, part)) for part in (x_squares, y_squares))
        spread = (x_squares * x_scale + y_squares * y_scale) / 2
        return self.ratio_changes(cross * np.sqrt(x_scale * y_scale), spread, present)

    def inverse_means(self, sums: np.ndarray, present: np.ndarray) -> np.ndarray:
        """Bins x tests: one over the mean in the bin's condition, or 0 if that is not positive."""
        weights = np.abs(self.balance)[:, None]
        return ratio(*(_totals(self.condition, weights * part) for part in (present, sums)))

    def draw(self, product: np.ndarray, spread: np.ndarray, present: np.ndarray) -> np.ndarray:
        """Tests x draws signed z statistics. The observed one is NaN where there is no test."""
        contrast, stratum = self.contrast, self.stratum
        influence = product - spread * ratio(_totals(stratum, product), _totals(stratum, spread))
        influence *= contrast.coefficient[self.first_row, None]
        sums = sum_by(contrast.bundle[self.first_row], contrast.bundle.max() + 1, influence)
        z = contrast.draw(sums.astype(np.float32))
        z[:, 0] = np.copysign(z[:, 0], sums.sum(axis=0)) * self._discount(present)
        return z

    def _discount(self, present: np.ndarray) -> np.ndarray:
        """Takes out what makes the observed sum, but no drawn one, vary more.

        That is the standardising, and gaps that fall mostly in the larger condition.
        """
        stratum, balance = self.stratum, self.balance[:, None].astype(np.float32)
        sizes, counts = np.bincount(self.of_row)[:, None], _totals(stratum, present)
        centred = balance - ratio(_totals(stratum, present * balance), counts)
        observed = np.sum(present * centred**2, axis=0)
        drawn = (sizes * balance**2 / _totals(stratum, sizes))[:, 0] @ counts
        discount = self.contrast.discount(ratio(drawn, observed), _KURTOSIS)
        return np.where(observed > 1e-4 * drawn, discount, np.nan)


def sum_by(codes: np.ndarray, n_codes: int, values: np.ndarray) -> np.ndarray:
    """Codes x columns: the sums of the rows of `values` that have each code."""
    entries = np.ones(len(codes), np.float32), (codes, np.arange(len(codes)))
    return sparse.csr_array(entries, (n_codes, len(codes))) @ values


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """The quotient, or zero where `bottom` is not positive."""
    return top * (bottom > 0) / np.where(bottom > 0, bottom, 1)


def _totals(codes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each row of `values`, the sum of the rows with the same code."""
    return sum_by(codes, codes.max() + 1, values)[codes]
