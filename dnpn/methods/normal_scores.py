"""`method="normal_scores"`: the same model as Kendall's, from the Gaussian quantiles of ranks."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .base import Noise
from .noise import equal_shift
from .pieces import Piece, Pieces
from .products import product_correlation, product_sums
from .ranks import RankMethod, block_scores, matched_blocks, shrinkage
from .sums import Sums


@dataclass(frozen=True)
class NormalScores(RankMethod):
    """The mean product of two genes' normal scores, which `ranks` defines."""

    n_blocks: dict[int, int] | None = None  # of each piece, by its first row
    shrinkage: float = 0.0  # of a small correlation, which the blocks make equal on both sides

    is_gram = True

    def learn(self, pieces: Pieces) -> Self:
        blocks = list(zip(pieces.places, matched_blocks(pieces.places), strict=True))
        shares = [shrinkage(len(place.rows), n) for place, n in blocks]
        masses = [place.weight * len(place.rows) for place, _ in blocks]
        return replace(
            super().learn(pieces),
            n_blocks={int(place.rows[0]): n for place, n in blocks},
            shrinkage=float(np.average(shares, weights=masses)),
        )

    def prepare(self, piece: Piece) -> Piece:
        first = int(piece.place.rows[0])
        n_blocks, rng = (self.n_blocks or {})[first], np.random.default_rng([self.seed, first])
        return replace(piece, X=block_scores(self.adjusted(piece).dense(), n_blocks, rng))

    def sums(self, piece: Piece, kept: np.ndarray, n_threads: int) -> Sums:
        return product_sums(piece.dense(kept))

    def correlation(self, sums: Sums) -> np.ndarray:
        return product_correlation(sums)

    def reported(self, correlations: np.ndarray) -> np.ndarray:
        """Undo the shrinkage of small sources.

        With a latent correlation r, the scores of two rows correlate `2 / pi * asin(r)`, and those
        of very many rows r. Other sizes are taken as a blend of the two, which is inverted here.
        """
        latent, share = np.linspace(-1, 1, 2001), self.shrinkage / (1 - 2 / np.pi)
        read = (1 - share) * latent + share * 2 / np.pi * np.arcsin(latent)
        return np.interp(correlations, read, latent)

    def semi_definite(
        self, A: np.ndarray, B: np.ndarray, noise: Noise
    ) -> tuple[np.ndarray, np.ndarray]:
        if noise.weights is not None:  # only gaps can make the products indefinite
            shift = equal_shift(A, B, np.ones(len(A)))
            for R in A, B:
                R[np.diag_indices_from(R)] += shift
        return A, B

    def describe(self, n_split: int) -> str:
        return "normal scores"
