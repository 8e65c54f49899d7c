"""Takes counts away at random until each gene is equally well measured throughout a design.

Counting noise weakens a correlation, and the more so the fewer the counts. Once the expected counts
are alike it does so equally everywhere, whether or not the model of expression is right.

A row's level (rows x genes) is lowered, and each of its counts is kept with the probability
`exp(lowered - level)`, which leaves a Poisson count Poisson.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from ..._core.memory import at_once
from ..base import Trend
from ..pieces import Piece, Pieces
from ._kernels import thin
from .fitting import fit_model, mean_step
from .informative import is_rare, is_silent
from .model import CountModel, Survey, levels
from .posterior import Posterior, posterior
from .reads import thin_reads

# Along a trait, this share of the rows may stay below the others' level. The very lowest is the
# noisy end of a fitted curve, and thinning down to it would cost many counts.
_LOWEST_SHARE = 0.03
# The trial thinning of a large study takes one row in so many. The error of its levels must shrink
# as the tests' own does: this adds about 3% to the variance of a pair with a correlation of 0.5.
_LONGEST_TRIAL_STRIDE = 4


@dataclass(frozen=True)
class Thinning(ABC):
    model: CountModel

    @abstractmethod
    def log_share(self, piece: Piece, level: np.ndarray) -> np.ndarray:
        """Rows x genes: by how much each level is lowered."""

    def apply(self, piece: Piece, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The counts that are left, and their levels."""
        place, level = piece.place, self.model.level(piece)
        log_share = self.log_share(piece, level)
        X = self.model.counts(piece)
        X = X.astype(np.float32, order="C", copy=X is piece.X)
        if (dispersion := self.model.dispersion[place.condition]) == 1:
            thin(X, log_share, rng)
        else:
            thin_reads(X, log_share, level, self.model.sigma[0], dispersion, rng)
        level += log_share
        return X, level

    def posterior(self, piece: Piece, seed: int, n_values: int = 0) -> Posterior:
        """Of the counts that are left. It is the same at every call with this seed."""
        X, level = self.apply(piece, piece.place.generator(seed))
        return posterior(X, level, self.model.sigma[0], n_values=n_values)


@dataclass(frozen=True)
class BetweenConditions(Thinning):
    """Each level is lowered to that of the other condition at the same quantile, if that is less.

    Within a stratum, let a gene's level have the mean m and the standard deviation s over one
    condition's rows, and m' and s' over the other's. A level l becomes `min(l, m' + s' (l - m) /
    s)`. A stratum with only one condition keeps all its counts.
    """

    levels: dict[tuple[int, int], np.ndarray]  # m and s of each gene, by stratum and condition

    @classmethod
    def learn(cls, pieces: Pieces, start: CountModel, seed: int) -> "BetweenConditions":
        """Equal levels mean equal counts only if the conditions share each gene's sigma.

        Where expression is not log-normal, as in a mix of cell types, a fitted level is also off
        by an amount that depends on the depth. So the levels are corrected on a trial thinning.
        Mean counts would need no correction, but a few cells can decide them.
        """
        survey = Survey.of(pieces)
        model, _ = fit_model(pieces, survey, start, sigmas_differ=0.0)
        score, reliability = np.zeros((2, *model.means.shape))
        trials = pieces.map(_trial, cls.of(model, survey), survey.strides, seed)
        for place, terms in zip(pieces.places, trials, strict=True):
            score[place.source] += terms[0]
            reliability[place.source] += terms[1]
        means = model.means + mean_step(score, reliability, model.sigma[0])
        return cls.of(replace(model, means=means), survey)

    @classmethod
    def of(cls, model: CountModel, survey: Survey) -> "BetweenConditions":
        """A level is linear in the log depth and the covariates, so their moments give its own."""
        moments: dict[tuple[int, int], np.ndarray] = {}
        keys = zip(survey.stratum.tolist(), survey.condition.tolist(), strict=True)
        for key, means, gram in zip(keys, model.means, survey.grams, strict=True):
            terms = np.vstack([means, np.ones(len(means)), model.slopes[key[1]]])
            own = (
                np.full(len(means), gram[0, 0]),
                gram[0] @ terms,
                np.sum(terms * (gram @ terms), 0),
            )
            moments[key] = moments.get(key, 0.0) + np.where(means == means, own, 0.0)
        levels = {}
        for key, (n, total, squares) in moments.items():
            mean, square = np.array([total, squares]) / np.where(n, n, np.nan)
            levels[key] = np.array([mean, np.sqrt(np.maximum(square - mean**2, 1e-6))])
        return cls(model, levels)

    def log_share(self, piece: Piece, level: np.ndarray) -> np.ndarray:
        place = piece.place
        mean, spread = own = self.levels[place.stratum, place.condition]
        other_mean, other_spread = self.levels.get((place.stratum, 1 - place.condition), own)
        with np.errstate(invalid="ignore"):  # in a row without any depth
            log_share = level - mean.astype(np.float32)
            log_share *= (other_spread / spread - 1).astype(np.float32)
            log_share += (other_mean - mean).astype(np.float32)
            np.minimum(log_share, np.float32(0), out=log_share)
        return log_share


@dataclass(frozen=True)
class AlongTrend(Thinning):
    """The part of a level that follows a design is lowered to the least that it has in the stratum.

    That part is the level's regression on the trend, so it holds both the gene's own change and
    that of the depth.
    """

    trend: Trend
    slopes: np.ndarray  # the trend's columns x genes
    floors: np.ndarray  # strata x genes
    is_lost: np.ndarray  # genes that are left with too few counts

    @classmethod
    def learn(cls, pieces: Pieces, model: CountModel, trend: Trend) -> "AlongTrend":
        basis, source = trend.basis, np.empty(len(trend.basis), np.int64)
        for place in pieces.places:
            source[place.rows] = place.source
        # Where there is no count, the least that is seen elsewhere stands in.
        log_depth = np.log(np.maximum(pieces.depth, pieces.depth[pieces.depth > 0].min()))
        means = np.where(np.isnan(model.means), np.fmin.reduce(model.means), model.means)
        means = np.nan_to_num(means, nan=-100.0)
        of_sources = np.array([np.bincount(source, column) for column in basis.T])
        slopes = of_sources.reshape(-1, len(means)) @ means + (basis.T @ log_depth)[:, None]
        slopes += basis.T @ pieces.covariates @ model.slopes[0]
        share = min(_LOWEST_SHARE, trend.smallest_share / 2)
        floors, counts = [], np.zeros((2, slopes.shape[1]))
        for stratum in range(trend.stratum.max() + 1):
            rows = np.flatnonzero(trend.stratum == stratum)
            some = rows[:: -(-len(rows) // at_once(8 * slopes.shape[1]))]
            moved = basis[some] @ slopes
            floors.append(np.quantile(moved, share, axis=0, method="lower"))
            level = levels(
                log_depth[some], means[source[some]], pieces.covariates[some], model.slopes[0]
            )
            both = level + np.minimum(floors[-1] - moved, 0), level
            counts += len(rows) * np.exp(both + model.sigma[0] ** 2 / 2).mean(axis=1)
        n_rows = np.full(counts.shape, len(source))
        is_lost = is_silent(n_rows, n_rows, counts, counts) | is_rare(
            n_rows, counts, np.full(2, len(means))
        )
        return cls(model, trend, slopes, np.array(floors), is_lost)

    def log_share(self, piece: Piece, level: np.ndarray) -> np.ndarray:
        rows = piece.place.rows
        moved = self.trend.basis[rows] @ self.slopes
        return np.minimum(self.floors[self.trend.stratum[rows]] - moved, 0).astype(np.float32)


def _trial(
    piece: Piece, thinning: Thinning, strides: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    if (stride := min(strides[piece.place.source], _LONGEST_TRIAL_STRIDE)) > 1:
        piece = piece.subsample(stride)
    terms = thinning.posterior(piece, seed + 1)  # other draws than those that are tested
    return terms.score[0], terms.reliability[0]
