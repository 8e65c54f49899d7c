"""The difference between the conditions as a sum over rows, and its values under equal networks.

To first order, a pair's difference of correlations is `sum_i c_i f_i`. Here f_i is row i's
*influence* on the correlation (see `influences`), and its *coefficient* c_i is positive in the
group and negative in the reference. Rows that are always relabelled together form a *bundle*: a
row or a sample, or several of them if there are very many.

Relabelling a bundle changes the sign of its sum. So with S the bundles x pairs sums, and F the
bundles x draws signs, the differences of all pairs in all draws are the one product `S' F`.
`Signs` computes it without forming F.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from ..data.design import Role
from . import _kernels
from .influences import Band, Influences
from .replicates import Replicates

BUNDLES = 400  # beyond about this many, more would add cost and no power
_FEWEST_BUNDLES = 40  # of the smaller condition, so that its draws are not a few values
_MOST_BUNDLES = 2000  # in all, as the cost of the draws grows with them
N_SETS = 4  # of bundles in `Signs`. `_kernels.combine_patterns` is written for this number
# A set has at least this many patterns, and each is used at most so often. 1,000 draws then tell a
# p-value of 0.05 about as precisely as 400 independent ones, for a tenth of the product.
_FEWEST_PATTERNS, _MOST_USES = 100, 10
_FEWEST_OF_A_SET = 10  # bundles of its smaller condition: far more arrangements than patterns


@dataclass(frozen=True)
class Signs:
    """The bundles x draws signs, as combinations of a few patterns.

    The bundles are cut into consecutive *sets*, each of which is rearranged on its own. A draw
    takes one *pattern* of signs from each set, so its sum is that of a few partial sums, which many
    draws share. The draws come in *rounds*, and each round goes once through every set's patterns,
    from a random start. The first draw takes each set's first pattern, and is like any other.
    """

    patterns: np.ndarray  # bundles x patterns
    bounds: np.ndarray  # of the sets
    starts: np.ndarray  # rounds x sets
    n_draws: int

    @staticmethod
    def n_patterns(n_draws: int) -> int:
        """How many patterns each of several sets needs for this many draws."""
        return -(-n_draws // int(np.clip(n_draws // _FEWEST_PATTERNS, 1, _MOST_USES)))

    @classmethod
    def of(
        cls, patterns: np.ndarray, sets: np.ndarray, n_draws: int, rng: np.random.Generator
    ) -> "Signs":
        """`sets` has each bundle's, ascending. With a pattern for each draw, they do not matter."""
        n_patterns = patterns.shape[1]
        starts = np.zeros((-(-n_draws // n_patterns), N_SETS), np.int64)
        starts[1:] = rng.integers(n_patterns, size=starts[1:].shape)
        bounds = np.searchsorted(sets, np.arange(N_SETS + 1))
        return cls(np.ascontiguousarray(patterns, "f4"), bounds, starts, n_draws)

    def totals(
        self, sums: np.ndarray, scale: np.ndarray, onto: np.ndarray | None = None
    ) -> np.ndarray:
        """Pairs x draws: the signed totals of bundles x pairs `sums`, times each pair's `scale`.

        They are added to `onto`, which may be overwritten.
        """
        if len(self.starts) == 1:
            z = (sums * scale).T @ self.patterns
            return z if onto is None else z + onto
        partial = np.empty((N_SETS, len(scale), self.patterns.shape[1]), np.float32)
        for out, (start, stop) in zip(partial, pairwise(self.bounds), strict=True):
            np.matmul(sums[start:stop].T, self.patterns[start:stop], out=out)
        z = np.empty((len(scale), self.n_draws), np.float32) if onto is None else onto
        _kernels.combine_patterns(partial, self.starts, scale, onto is not None, z)
        return z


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

    If the b rows of a unit are copies of each other, m and n count units. Real genes lie between
    that and independent rows, by the share a of their variance that lies between the units. The
    first part then goes `1 - (1 - a) (1 - a') / (1 + (b - 1) a a')` of the way, and the second
    `(a + a') / 2`. So each has two values: for independent rows, and for copies.
    """

    of_sources: tuple[float, float]  # the factor that standardising within sources gives
    of_strata: tuple[float, float]  # the mean leverage, by which estimating the correlation counts
    unit_rows: float  # b, within a source

    @classmethod
    def of(
        cls,
        replicates: Replicates,
        bundle: np.ndarray,
        row_variance: np.ndarray,
        leverages: np.ndarray | float,
    ) -> "Inflation":
        """From each row's bundle, what it adds to the permutations' variance, and its leverages."""
        stratum, side = replicates.stratum, 2 * replicates.stratum + replicates.condition
        ones = np.ones(len(side))
        is_divided = _sum_within(ones, bundle, side) < np.bincount(side)[side]

        def parts(h: np.ndarray) -> tuple[float, float]:
            observed = np.average(1 / (1 - h), weights=replicates.coefficient**2)
            drawn = np.average(np.where(is_divided, 1, 1 / (1 - h)), weights=row_variance)
            of_stratum = np.bincount(stratum, h) / np.bincount(stratum)
            of_strata = np.average(is_divided * of_stratum[stratum], weights=row_variance)
            return float(observed / drawn), float(of_strata)

        both = np.broadcast_to(np.minimum(leverages, 0.5), (2, len(side)))  # two rows give the most
        of_sources, of_strata = zip(*map(parts, both), strict=True)
        return cls(of_sources, of_strata, float(_sum_within(ones, replicates.unit, side).mean()))

    def factor(self, left: Band, right: Band) -> np.ndarray:
        """For the left x right pairs."""
        more = max(self.unit_rows - 1, 1e-9)
        # Centring has taken from the units' sums what `of_sources` gives back.
        x, y = (
            np.clip((band.design_effect * self.of_sources[1] - 1) / more, 0, 1)
            for band in (left, right)
        )
        way = 1 - np.outer(1 - x, 1 - y) / (1 + more * np.outer(x, y))
        of_strata = np.interp(np.add.outer(x, y), (0, 2), self.of_strata)
        kurtosis = np.add.outer(left.kurtosis, right.kurtosis) / 2
        return np.interp(way, (0, 1), self.of_sources) * (1 + of_strata * (0.75 * kurtosis - 0.25))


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

    Each array has one value for each of the replicates' rows.
    """

    stratum: np.ndarray
    coefficient: np.ndarray
    bundle: np.ndarray
    weight: np.ndarray  # in its condition's correlations
    inflation: Inflation
    signs: Signs

    @abstractmethod
    def draw(self, sums: np.ndarray) -> np.ndarray:
        """From bundles x pairs sums to pairs x draws z statistics. The first is the observed."""

    @property
    def n_draws(self) -> int:
        """The number of draws, with the observed one."""
        return self.signs.n_draws

    @property
    def row_variance(self) -> np.ndarray:
        """What each row adds to the variance of the draws, if all are alike."""
        return self.coefficient**2

    @property
    def owner(self) -> np.ndarray | None:
        """Each bundle's unit, if bundles are parts of units."""
        return None

    @cached_property
    def influences(self) -> Influences:
        labels = self.stratum, self.bundle, self.coefficient
        return Influences(*labels, self.row_variance, self.weight, self.owner)

    def sums(
        self,
        left: np.ndarray | Band,
        right: np.ndarray | Band,
        wanted: np.ndarray,
        products: np.ndarray | None = None,
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield some `wanted` pairs at a time: 2 x pairs columns, bundles x pairs sums, discounts.

        `left` and `right` are rows x genes scores, or bands made of them, and `wanted` is a left
        x right mask. The observed z statistic must be multiplied by the discount, which is 0 for a
        pair that cannot be tested. It takes out what makes the observed sum, but no drawn one, vary
        more: gaps, and the `inflation` of small sources. `products` is as in `Influences.sums`.
        """
        first, second = (
            Z if isinstance(Z, Band) else self.influences.band(Z) for Z in (left, right)
        )
        ratio = np.clip(self.influences.variance_ratio(first, second), 0, 1)
        discount = np.sqrt(ratio / self.inflation.factor(first, second))
        for gene_pairs, sums in self.influences.sums(first, second, wanted, products):
            yield gene_pairs, sums, discount[tuple(gene_pairs)]


@dataclass(frozen=True)
class Shuffled(Contrast):
    """Draws by rearranging the labels. A pair is scaled by its spread over all rearrangements."""

    variance: np.ndarray  # of each bundle's sign

    @classmethod
    def of(
        cls,
        replicates: Replicates,
        leverages: np.ndarray | float,
        count: int,
        rng: np.random.Generator,
    ) -> "Shuffled":
        """With `count` rearrangements. `leverages` are those of `RowScores`, or 0 for none."""
        bundled, n_patterns = _bundled(replicates, rng), Signs.n_patterns(count + 1)
        role, stratum = bundled.role, bundled.stratum
        variance = np.ones(len(role), np.float32)
        for group in bundled.groups:
            variance[group] = 4 * role[group].var(ddof=1)
        sets = _sets(bundled, rng) if n_patterns <= count else np.zeros(len(role), np.int64)
        apart = replace(bundled, stratum=stratum * N_SETS + sets[bundled.unit])
        flips = apart.flips(n_patterns - 1 if sets.any() else count, rng)
        order = np.argsort(sets, kind="stable")
        patterns = 1 - 2 * np.c_[np.zeros(len(role)), flips.T[order]]
        signs = Signs.of(patterns, sets[order], count + 1, rng)

        is_paired = role[bundled.unit] == Role.BOTH
        coefficient = np.where(is_paired, bundled.coefficient, bundled.condition - 0.5)
        bundle, variance = np.argsort(order)[bundled.unit], variance[order]
        row_variance = variance[bundle] * bundled_variance(coefficient, bundle, stratum)
        inflation = Inflation.of(replicates, bundle, row_variance, leverages)
        weight = replicates.weights.sum(axis=0)
        return cls(stratum, coefficient, bundle, weight, inflation, signs, variance)

    @cached_property
    def row_variance(self) -> np.ndarray:
        within = bundled_variance(self.coefficient, self.bundle, self.stratum)
        return self.variance[self.bundle] * within

    def draw(self, sums: np.ndarray) -> np.ndarray:
        # The floor keeps the rounding error of a gene and its copy from passing for a signal.
        spread = np.sqrt(self.variance @ np.square(sums) + np.float32(1e-8 * len(self.bundle)))
        return self.signs.totals(sums, 1 / spread)


def _sets(bundled: Replicates, rng: np.random.Generator) -> np.ndarray:
    """Each bundle's set in `Signs`, or all in the first if they are too few to fill the sets.

    The bundles are lined up group by group, with a group's two conditions evenly mixed, and the
    line is cut into parts that can be rearranged in about equally many ways.
    """
    role = bundled.role
    place, weight = np.zeros(len(role)), np.where(role == Role.BOTH, 0.5, 0.0)
    place[role == Role.BOTH] = rng.random(np.count_nonzero(role == Role.BOTH))
    for number, group in enumerate(bundled.groups, 1):
        sides = [group[role[group] == side] for side in (Role.REFERENCE, Role.GROUP)]
        for units in sides:
            place[units] = number + (rng.permutation(len(units)) + 0.5) / len(units)
        weight[group] = min(map(len, sides)) / len(group)
    sets, order = np.zeros(len(role), np.int64), np.argsort(place, kind="stable")
    if weight.sum() >= N_SETS * _FEWEST_OF_A_SET:
        sets[order] = N_SETS * (weight[order].cumsum() - weight[order] / 2) // weight.sum()
    return sets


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
