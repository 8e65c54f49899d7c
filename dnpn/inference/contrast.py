"""The difference between the conditions as a sum over rows, and its values under equal networks.

A pair's difference of correlations is, to first order, a sum of each row's *influence* times its
coefficient. Rows are summed into *bundles*. Any rearrangement of the labels is then a weighted sum
of the bundles, so all rearrangements of all pairs are one matrix product.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from .._core.threads import checkpoint
from ..data.design import members
from ..data.units import Role
from . import _kernels
from .replicates import Replicates

BUNDLES = 400  # beyond about this many, more would add cost and no power
_FEWEST_BUNDLES, _MOST_BUNDLES = 40, 2000  # of the smaller condition, and in all
_PAIRS_AT_ONCE = 2048


@dataclass(frozen=True)
class Contrast(ABC):
    """One value for each row, and a way to draw."""

    stratum: np.ndarray
    coefficient: np.ndarray
    bundle: np.ndarray
    leverage: float

    @abstractmethod
    def draw(self, sums: np.ndarray) -> np.ndarray:
        """From bundles x pairs sums to pairs x draws z statistics. The first is the observed."""

    @property
    @abstractmethod
    def n_draws(self) -> int:
        """The observed one included."""

    @property
    def row_variance(self) -> np.ndarray:
        """What each row adds to the variance of the draws, if all are alike."""
        return self.coefficient**2

    @cached_property
    def _strata(self) -> list[slice]:
        bounds = np.searchsorted(self.stratum, np.arange(self.stratum[-1] + 2))
        return [slice(start, stop) for start, stop in pairwise(bounds)]

    def sums(
        self, left: np.ndarray, right: np.ndarray, wanted: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Some `wanted` pairs at a time: 2 x pairs columns, bundles x pairs sums, and a discount.

        The discount takes out what makes the observed sum, but no drawn one, vary more.
        """
        correlation, discount = self._moments(left, right)
        first = np.where(wanted.any(axis=1), wanted.argmax(axis=1), wanted.shape[1])
        computed = np.arange(wanted.shape[1]) >= first[:, None]
        rows = self.stratum, self.coefficient.astype(np.float32), self.bundle
        order, n_bundles = np.argsort(self.bundle, kind="stable"), self.bundle.max() + 1
        for genes in members(computed.sum(axis=1).cumsum() // _PAIRS_AT_ONCE):
            checkpoint()
            some = slice(genes[0], genes[-1] + 1)
            j, k = np.nonzero(computed[some])
            sums = np.zeros((n_bundles, len(j)), np.float32)
            tile = left[:, some].copy(), right, first[some], correlation[:, some].copy()
            _kernels.add_influences(*tile, *rows, order, sums)
            gene_pairs = np.array([j + some.start, k])
            if not (kept := wanted[tuple(gene_pairs)]).all():
                gene_pairs, sums = gene_pairs[:, kept].copy(), sums[:, kept]
            yield gene_pairs, sums, discount[tuple(gene_pairs)]

    def _moments(self, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each stratum's correlations, at which its influences sum to zero; and the discounts."""
        shape, has_gaps = (left.shape[1], right.shape[1]), not (left.all() and right.all())
        correlation = np.empty((len(self._strata), *shape), np.float32)
        observed, drawn = np.zeros((2, *shape))
        variance = self.row_variance
        for number, rows in enumerate(self._strata):
            x, y, c = left[rows], right[rows], self.coefficient[rows]
            # Without gaps one column stands for all.
            m, n = ((z != 0 if has_gaps else z[:, :1] != 0).astype(np.float32) for z in (x, y))
            spread = ((x * x).T @ n + m.T @ (y * y)) / 2 if has_gaps else np.float32(len(x))
            correlation[number] = x.T @ y / np.maximum(spread, np.float32(1e-20))
            count, total, squares, own = (
                (m * w[:, None].astype(np.float32)).T @ n for w in (c**0, c, c**2, variance[rows])
            )
            observed += squares - total**2 / np.maximum(count, 1)
            drawn += own
        # Scores are standardised within the observed sources, and r is estimated, which to first
        # order inflates the observed square by this. A sum over many pairs would magnify it.
        inflation = 1 + self.leverage * (
            1 + 0.375 * np.add.outer(_kurtosis(left), _kurtosis(right))
        )
        ratio = np.where(observed > 1e-4 * drawn, drawn / np.maximum(observed, 1e-20), 0.0)
        return correlation, np.sqrt(np.minimum(ratio, 1) / inflation)


@dataclass(frozen=True)
class Shuffled(Contrast):
    """Draws by rearranging the labels. A pair is scaled by its spread over all rearrangements."""

    signs: np.ndarray  # bundles x draws
    variance: np.ndarray  # of each bundle's sign

    @classmethod
    def of(
        cls, replicates: Replicates, leverage: float, count: int, rng: np.random.Generator
    ) -> "Shuffled":
        bundled = _bundled(replicates, rng)
        role = bundled.role
        variance = np.ones(len(role), np.float32)
        for group in bundled.groups:
            variance[group] = 4 * role[group].var(ddof=1)
        signs = 1 - 2 * np.c_[np.zeros(len(role)), bundled.flips(count, rng).T]
        coefficient = np.where(
            role[bundled.unit] == Role.BOTH, bundled.coefficient, bundled.condition - 0.5
        )
        return cls(
            bundled.stratum, coefficient, bundled.unit, leverage, signs.astype("f4"), variance
        )

    @property
    def n_draws(self) -> int:
        return self.signs.shape[1]

    @property
    def row_variance(self) -> np.ndarray:
        return self.coefficient**2 * self.variance[self.bundle]

    def draw(self, sums: np.ndarray) -> np.ndarray:
        # The floor keeps the rounding error of a gene and its copy from passing for a signal.
        spread = np.sqrt(self.variance @ np.square(sums) + np.float32(1e-8 * len(self.bundle)))
        return (sums / spread).T @ self.signs


def _kurtosis(Z: np.ndarray) -> np.ndarray:
    squares = Z * Z
    return np.einsum("ij,ij->j", squares, squares) / squares.sum(axis=0)


def _bundled(replicates: Replicates, rng: np.random.Generator) -> Replicates:
    """Many units are dealt into fewer, each from one condition and group, or from paired ones."""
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
    unit = pd.factorize(bundle[replicates.unit])[0]
    return Replicates(
        replicates.rows, replicates.condition, replicates.stratum, unit, replicates.in_batch
    )
