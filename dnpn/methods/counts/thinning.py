"""Takes counts away at random until each gene is equally well measured in both conditions.

Counting noise weakens a correlation, and the more so the fewer the counts. Once the expected counts
are alike it does so equally on both sides, whether or not the model of expression is right.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from ..pieces import Piece, Pieces
from .model import CountModel, mean_step
from .posterior import posterior


@dataclass(frozen=True)
class Thinning:
    """For each stratum and condition, each gene's mean and standard deviation of the level."""

    model: CountModel
    levels: dict[tuple[int, int], np.ndarray]

    @classmethod
    def learn(cls, pieces: Pieces, rng: np.random.Generator) -> "Thinning":
        """Equal levels mean equal counts only if the conditions share each gene's sigma.

        Where expression is not log-normal, as in a mix of cell types, a fitted level is also off
        by an amount that depends on the depth. So the levels are corrected on a trial thinning.
        Mean counts would need no correction, but a few cells can decide them.
        """
        model = CountModel.fit(pieces, sigmas_differ=0.0)
        trial, sums = cls.of(model, pieces), np.zeros((2, *model.means.shape))
        for piece in pieces:
            terms = posterior(*trial.apply(piece, rng), trial.sigma)
            sums[:, piece.place.source] += np.nansum(terms, axis=1)
        means = model.means + mean_step(sums[0], sums[1], trial.sigma)
        return cls.of(replace(model, means=means), pieces)

    @classmethod
    def of(cls, model: CountModel, pieces: Pieces) -> "Thinning":
        moments: dict[tuple[int, int], np.ndarray] = defaultdict(lambda: np.zeros((3, 1)))
        for piece in pieces:
            level, key = model.level(piece), (piece.place.stratum, piece.place.condition)
            known = np.isfinite(level)
            level[~known] = 0.0
            moments[key] = moments[key] + [part.sum(axis=0) for part in (known, level, level**2)]
        levels = {}
        for key, (n, total, squares) in moments.items():
            mean, square = np.array([total, squares]) / np.where(n, n, np.nan)
            levels[key] = np.array([mean, np.sqrt(np.maximum(square - mean**2, 1e-6))])
        return cls(model, levels)

    @property
    def sigma(self) -> np.ndarray:
        return self.model.sigma[0]

    def apply(self, piece: Piece, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The counts that are left, and their levels: the lower side's, quantile by quantile."""
        place, X, level = piece.place, piece.dense().astype(float), self.model.level(piece)
        mean, spread = own = self.levels[place.stratum, place.condition]
        other_mean, other_spread = self.levels.get((place.stratum, 1 - place.condition), own)
        lowered = np.minimum(level, other_mean + other_spread * (level - mean) / spread)
        cells = np.nonzero((X > 0) & (lowered < level))
        share, (fraction, whole) = np.exp(lowered[cells] - level[cells]), np.modf(X[cells])
        X[cells] = rng.binomial(whole.astype(np.int64), share)
        X[cells] += fraction * (rng.random(len(share)) < share)
        return X, lowered
