"""Takes counts away at random until each gene is equally well measured in both conditions.

Counting noise weakens a correlation, and the more so the fewer the counts. Once the expected counts
are alike it does so equally on both sides, whether or not the model of expression is right.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from .count_model import CountModel
from .pieces import Piece, Pieces


@dataclass(frozen=True)
class Thinning:
    """For each stratum and condition, each gene's mean and standard deviation of the level."""

    model: CountModel
    levels: dict[tuple[int, int], np.ndarray]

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
