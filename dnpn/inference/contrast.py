"""The difference between the conditions as a sum over rows, and its values under equal networks.

To first order, a pair's difference of correlations is `sum_i c_i f_i`. Here f_i is row i's
*influence* on the correlation (see `influences`), and its *coefficient* c_i is positive in the
group and negative in the reference. Rows that are always relabelled together form a *bundle*: a
row or a sample, or several of them if there are very many.

Relabelling a bundle changes the sign of its sum. So with S the bundles x pairs sums, and F the
bundles x draws signs, the differences of all pairs in all draws are the one product `S' F`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..data.design import Role
from .influences import Band, Influences
from .replicates import Replicates

BUNDLES = 400  # beyond about this many, more would add cost and no power
_FEWEST_BUNDLES = 40  # of the smaller condition, so that its draws are not a few values
_MOST_BUNDLES = 2000  # in all, as the cost of the draws grows with them


@dataclass(frozen=True)
class Inflation:
    """The observed variance of a difference over that of its permutations, in two parts.

    Row scores are standardised within the *observed* sources, and influences are taken at each
    stratum's *estimated* correlation. A permutation undoes neither, so its squares come out too
    small. One pair hardly shows this, but a sum of squares over a thousand pairs does. For two
    unrelated genes whose scores have the mean kurtosis k:

    - In a source of m rows, the sum of their products has the variance `m^2 / (m - 1)`, while the
      squared products add up to m. That is a factor `1 / (1 - h)`, with the *leverage* h = 1 / m.
    - In a stratum of n rows, estimating the correlation takes `(1.5 k - 0.5) / n` from the squared
      influences. Its two sources have the mean leverage 2 / n.

    Neither applies to a bundle that is a whole source, since that is relabelled just as it was
    standardised. For a smaller bundle both count in full, which errs on the safe side.
    """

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


@dataclass(frozen=True)
class Contrast(ABC):
    """How rows add up to a difference, and how to draw that difference under equal networks.

    `stratum`, `coefficient` and `bundle` have one value for each of the replicates' rows.
    """

    stratum: np.ndarray
    coefficient: np.ndarray
    bundle: np.ndarray
    inflation: Inflation

    @abstractmethod
    def draw(self, sums: np.ndarray) -> np.ndarray:
        """From bundles x pairs sums to pairs x draws z statistics. The first is the observed."""

    @property
    @abstractmethod
    def n_draws(self) -> int:
        """The number of draws, with the observed one."""

    @property
    def row_variance(self) -> np.ndarray:
        """What each row adds to the variance of the draws, if all are alike."""
        return self.coefficient**2

    @cached_property
    def influences(self) -> Influences:
        return Influences(self.stratum, self.bundle, self.coefficient, self.row_variance)

    def sums(
        self, left: np.ndarray | Band, right: np.ndarray | Band, wanted: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield some `wanted` pairs at a time: 2 x pairs columns, bundles x pairs sums, discounts.

        `left` and `right` are rows x genes scores, or bands made of them, and `wanted` is a left
        x right mask. The observed z statistic must be multiplied by the discount, which is 0 for a
        pair that cannot be tested.
        """
        first, second = (
            Z if isinstance(Z, Band) else self.influences.band(Z) for Z in (left, right)
        )
        ratio = self.influences.variance_ratio(first, second)
        discount = self.discount(ratio, np.add.outer(first.kurtosis, second.kurtosis) / 2)
        for gene_pairs, sums in self.influences.sums(first, second, wanted):
            yield gene_pairs, sums, discount[tuple(gene_pairs)]

    def discount(self, variance_ratio: np.ndarray, kurtosis: np.ndarray) -> np.ndarray:
        """The factor that takes out what makes the observed sum, but no drawn one, vary more.

        Gaps give the draws `variance_ratio` times the observed variance, and small sources add
        their `inflation`, by the mean `kurtosis` of a pair's two genes.
        """
        return np.sqrt(np.clip(variance_ratio, 0, 1) / self.inflation.factor(kurtosis))


@dataclass(frozen=True)
class Shuffled(Contrast):
    """Draws by rearranging the labels. A pair is scaled by its spread over all rearrangements."""

    signs: np.ndarray  # bundles x draws
    variance: np.ndarray  # of each bundle's sign

    @classmethod
    def of(
        cls,
        replicates: Replicates,
        leverage: np.ndarray | float,
        count: int,
        rng: np.random.Generator,
    ) -> "Shuffled":
        """With `count` rearrangements. `leverage` is `RowScores.row_leverage`, or 0 for none."""
        bundled = _bundled(replicates, rng)
        role, stratum, bundle = bundled.role, bundled.stratum, bundled.unit
        variance = np.ones(len(role), np.float32)
        for group in bundled.groups:
            variance[group] = 4 * role[group].var(ddof=1)
        signs = 1 - 2 * np.c_[np.zeros(len(role)), bundled.flips(count, rng).T]
        is_paired = role[bundle] == Role.BOTH
        coefficient = np.where(is_paired, bundled.coefficient, bundled.condition - 0.5)
        row_variance = variance[bundle] * bundled_variance(coefficient, bundle, stratum)
        inflation = Inflation.of(replicates, bundle, row_variance, leverage)
        return cls(stratum, coefficient, bundle, inflation, signs.astype("f4"), variance)

    @property
    def n_draws(self) -> int:
        return self.signs.shape[1]

    @cached_property
    def row_variance(self) -> np.ndarray:
        within = bundled_variance(self.coefficient, self.bundle, self.stratum)
        return self.variance[self.bundle] * within

    def draw(self, sums: np.ndarray) -> np.ndarray:
        # The floor keeps the rounding error of a gene and its copy from passing for a signal.
        spread = np.sqrt(self.variance @ np.square(sums) + np.float32(1e-8 * len(self.bundle)))
        return (sums / spread).T @ self.signs


def _bundled(replicates: Replicates, rng: np.random.Generator) -> Replicates:
    """The replicates with their units merged at random into about `BUNDLES`, if they are more.

    A bundle holds units of one condition that can be shuffled with the same others, or only units
    that have both conditions.
    """
    role = replicates.role
    size = min(-(-len(role) // BUNDLES), replicates.fewest // _FEWEST_BUNDLES)
    size = max(size, -(-len(role) // _MOST_BUNDLES))
    if size == 1:
        return replicates
    bundle = -1 - np.arange(len(role))
    for group in *replicates.groups, np.flatnonzero(role == Role.BOTH):
        sides = [group[role[group] == side] for side in np.unique(role[group])]
        for units in sides:
            n_bundles = len(units) // min(size, *map(len, sides))
            bundle[rng.permutation(units)] = units[np.arange(len(units)) % n_bundles]
    return replace(replicates, unit=pd.factorize(bundle[replicates.unit])[0])
