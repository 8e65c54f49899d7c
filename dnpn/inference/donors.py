"""Tests with few replicates of many rows each, such as four donors' cells.

Four donors give a variance three degrees of freedom, with which nothing is found. So a pair's
variance is taken to be that from the rows, times a *factor* for what the donors add. Each pair's
factor is shrunk towards that of all pairs by empirical Bayes (Smyth 2004):

    variance = (df * of_units + prior_df * prior_factor * of_rows) / (df + prior_df)

Each donor's rows in each condition are dealt at random into a few sets, the *bundles* over which
`contrast` sums. `of_rows` is the spread within a donor, and `of_units` that among the donors.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import optimize, special

from ..data.design import members
from . import _kernels
from .contrast import N_SETS, Contrast, Inflation, Signs
from .replicates import Replicates
from .row_scores import RowScores, ScoreBlock

_GENES_FOR_PRIOR = 120  # their 7,140 pairs are ample for the prior's two numbers
_BUNDLES = 200  # in all: the rows' variance is then known far better than what the donors add
_FEWEST_BUNDLES = 4  # of a donor in a condition, whose spread estimates the rows' variance


@dataclass(frozen=True)
class _Centring:
    """A bundles x bundles matrix that takes from each bundle its share of its group's total."""

    group: np.ndarray
    share: np.ndarray
    scale: np.ndarray  # by which what is left is multiplied

    def __len__(self) -> int:
        return len(self.group)

    def __matmul__(self, sums: np.ndarray) -> np.ndarray:
        sums = np.ascontiguousarray(sums)
        left = np.empty_like(sums)
        _kernels.subtract_shares(sums, self.group, self.share, self.scale, left)
        return left


@dataclass(frozen=True)
class Moderated(Contrast):
    """Draws by adding the rows' noise, with random signs, to a random mix of the donors'."""

    within: _Centring  # from bundles' sums to residuals whose squares sum to the rows' variance
    between: np.ndarray  # units x bundles: likewise for the units' variance
    df: float  # of the units' variance
    noise: np.ndarray  # units x draws
    prior_factor: float = 1.0
    prior_df: float = 0.0

    @classmethod
    def of(
        cls, replicates: Replicates, scores: RowScores, count: int, rng: np.random.Generator
    ) -> "Moderated":
        bundle, c = _bundles(replicates, rng), replicates.coefficient
        within, between, df = _residuals(replicates, bundle)
        patterns = rng.choice([-1.0, 1.0], (len(within), Signs.n_patterns(count + 1)))
        signs = Signs.of(patterns, N_SETS * np.arange(len(within)) // len(within), count + 1, rng)
        noise = rng.standard_normal((len(between), count + 1), np.float32)
        # The rows' variance is measured within the sources, so even one of a single unit counts.
        of_rows = 2 * (replicates.stratum.max() + 1) / len(c)
        leverages = of_rows + scores.leverages - scores.leverages[0]
        inflation = Inflation.of(replicates, bundle, c**2, leverages)
        rows = replicates.stratum, c, bundle, replicates.weights.sum(axis=0)
        contrast = cls(*rows, inflation, signs, within, between, df, noise)
        genes = rng.permutation(np.flatnonzero(scores.is_scored))[:_GENES_FOR_PRIOR]
        factor, prior_df = scores.runner.result(cls._prior, contrast, *scores.columns(genes))
        return replace(contrast, prior_factor=factor, prior_df=prior_df)

    @property
    def owner(self) -> np.ndarray:
        return self.within.group // 2

    @property
    def total_df(self) -> float:
        return 1 / (1 / (self.df + self.prior_df) + 1 / len(self.within))

    def variance(self, sums: np.ndarray) -> np.ndarray:
        """Of the total of each column of bundles' sums."""
        return self._variances(self.within @ sums, self.between @ sums)[2]

    def draw(self, sums: np.ndarray) -> np.ndarray:
        within, between = self.within @ sums, self.between @ sums
        of_rows, of_units, variance = self._variances(within, between)
        between *= np.sqrt((variance - of_rows) / of_units / variance)
        z = self.signs.totals(within, 1 / np.sqrt(variance), between.T @ self.noise)
        t = np.abs(sums.sum(axis=0, dtype=float)) / np.sqrt(variance)
        z[:, 0] = -special.ndtri(np.maximum(special.stdtr(self.total_df, -t), 1e-300))
        return z

    @cached_property
    def _floor(self) -> np.float32:
        """It keeps the rounding error of a gene and its copy from passing for a signal."""
        return np.float32(1e-8 * np.square(self.coefficient).sum())

    def _variances(self, within: np.ndarray, between: np.ndarray) -> tuple[np.ndarray, ...]:
        """By the rows, by the units, and moderated. Donors never make an estimate more precise."""
        of_rows, of_units = (np.einsum("ij,ij->j", r, r) + self._floor for r in (within, between))
        share = self.df / (self.df + self.prior_df)
        moderated = share * of_units + (1 - share) * self.prior_factor * of_rows
        return of_rows, of_units, np.maximum(moderated, of_rows)

    def _prior(self, *blocks: ScoreBlock) -> tuple[float, float]:
        """The prior's factor and degrees of freedom, from all rows' scores of some genes."""
        band, parts = self.influences.band(*blocks), []
        wanted = np.triu(np.ones((band.Z.shape[1],) * 2, bool), 1)
        for _, sums, discount in self.sums(band, band, wanted):
            sums = sums[:, discount > 0]
            between = self.between @ sums
            parts.append(between / np.sqrt(self._variances(self.within @ sums, between)[0]))
        residuals = np.hstack(parts).astype(float)
        factors = np.square(residuals).sum(axis=0)
        if np.count_nonzero(factors > 1e-6) < 3:
            return self.prior_factor, self.prior_df
        factor, prior_df = variance_prior(known := factors[factors > 1e-6], self.df)
        most = min(shared_df(residuals, self.df), self.df * len(known)) - self.df
        return factor, float(np.clip(most, 0, prior_df))


def variance_prior(variances: np.ndarray, df: float) -> tuple[float, float]:
    """The scale and the degrees of freedom of the true variances, from estimates with `df` each.

    They match the mean and variance of the logarithms with those of a scaled F distribution.
    """
    logs, half = np.log(variances), df / 2
    excess = np.clip(logs.var(ddof=1) - special.polygamma(1, half), 1e-3, 1e3)
    prior = optimize.brentq(lambda x: special.polygamma(1, x) - excess, 1e-3, 1e4)
    bias = special.digamma(half) - np.log(half) - special.digamma(prior) + np.log(prior)
    return float(np.exp(logs.mean() - bias)), 2 * prior


def shared_df(residuals: np.ndarray, df: float) -> float:
    """The degrees of freedom in all pairs together: few, if one trait of the donors moves all."""
    gram = residuals @ residuals.T
    excess = df * np.vdot(gram, gram) / np.trace(gram) ** 2 - 1
    return (df + 2) * (df - 1) / excess - 2 if excess > 1e-3 else np.inf


def _bundles(replicates: Replicates, rng: np.random.Generator) -> np.ndarray:
    """Each unit's rows in each condition, dealt out at random."""
    cells = members(2 * replicates.unit + replicates.condition)
    bundle = np.empty(len(replicates.unit), np.int64)
    each = max(_FEWEST_BUNDLES, _BUNDLES // len(cells))
    for rows in cells:
        bundle[rng.permutation(rows)] = rows[np.arange(len(rows)) % each]
    return pd.factorize(bundle)[0]


def _residuals(replicates: Replicates, bundle: np.ndarray) -> tuple[_Centring, np.ndarray, float]:
    """The maps `within` and `between`, and the latter's degrees of freedom (Satterthwaite).

    Each is scaled to be unbiased if the rows are independent and alike.
    """
    c, row = replicates.coefficient, np.empty(bundle.max() + 1, np.int64)
    row[bundle] = np.arange(len(bundle))  # any row stands for its bundle
    # The bundles' covariance, given that each stratum's influences sum to zero.
    n_strata = replicates.stratum.max() + 1
    place = bundle * n_strata + replicates.stratum
    totals = np.bincount(place, c, len(row) * n_strata).reshape(-1, n_strata)
    sizes = np.bincount(bundle, c**2)
    covariance = np.diag(sizes) - totals / np.bincount(replicates.stratum) @ totals.T

    def unbiasing(residual: np.ndarray, own: np.ndarray) -> np.ndarray:
        left = np.einsum("ij,ij->i", residual @ covariance, residual)
        is_left = left > 1e-9 * own
        scale = is_left * own / np.where(is_left, left, 1) * covariance.sum() / (own @ is_left)
        return np.sqrt(scale)

    cell = (2 * replicates.unit + replicates.condition)[row]
    together, weights = cell[:, None] == cell, np.abs(np.bincount(bundle, c))
    share = weights / (together @ weights)
    scale = unbiasing(np.eye(len(row)) - together * share[:, None], sizes)
    within = _Centring(cell, share.astype("f4"), scale.astype("f4"))
    units = (np.arange(replicates.unit.max() + 1)[:, None] == replicates.unit[row]).astype(float)
    signal = units @ covariance.sum(axis=1) / covariance.sum()
    between = units - signal[:, None]
    between *= unbiasing(between, units @ sizes)[:, None]
    spread = between @ covariance @ between.T
    df = float(np.trace(spread) ** 2 / np.vdot(spread, spread))
    return within, between.astype("f4"), df
