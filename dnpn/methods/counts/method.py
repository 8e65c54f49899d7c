"""`method="counts"`: the correlation of log expression, from the scores of `posterior`.

With v a gene's reliability, the scores of two genes correlate about `sqrt(v_j v_k)` times as much
as their log expression does.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from ..base import Method, Noise, Pair, Scored
from ..gene_totals import GeneTotals
from ..noise import equal_shift
from ..pieces import Excerpt, Piece, Pieces
from ..products import product_correlation, product_sums
from ..sums import Sums
from .detection import is_rare, is_silent
from .informative import deviance_terms, informativeness
from .model import CountModel
from .normalised import NEEDS_COUNTS, refuse_normalised
from .posterior import posterior
from .quantiles import random_quantiles
from .thinning import Thinning

_MOST_NOISE = 0.5  # the standard error of a gene's correlation with another like it
_NOISE_FLOOR = 0.22


@dataclass(frozen=True)
class Counts(Method):
    model: Any = None  # a `CountModel`
    centres: Any = None  # sources x genes: the mean score
    reliabilities: Any = None  # sources x genes
    is_silent: Any = None  # genes that a condition hardly expresses
    is_rare: Any = None  # genes with too few detections in a source for its scores' spread

    arguments = ("depth_key",)
    reads_depth = True
    n_matrices = 2

    def fault(self, values: np.ndarray) -> tuple[np.ndarray, str, str]:
        return values < 0, "values that are not counts (negative)", NEEDS_COUNTS

    def refuse(self, excerpt: Excerpt) -> None:
        refuse_normalised(excerpt)

    def spread_terms(self, values: np.ndarray, depth: np.ndarray) -> np.ndarray:
        return deviance_terms(values, depth)

    def rank_genes(self, totals: GeneTotals) -> np.ndarray:
        return informativeness(totals)

    def learn(self, pieces: Pieces) -> Self:
        model = CountModel.fit(pieces)
        moments = np.zeros((4, *model.means.shape))
        seen = np.zeros((4, *model.sigma.shape))  # rows, depth, counts, and rows with a count
        for piece in pieces:
            X, side = piece.dense(), piece.place.condition
            both = posterior(X, model.level(piece), model.sigma[side])
            known = both[0] == both[0]
            score, v = both if known.all() else np.where(known, both, 0.0)
            moments[:, piece.place.source] += [part.sum(0) for part in (known, score, v, v * v)]
            seen[0, side] += (X == X).sum(0)
            seen[1, side] += piece.depth.sum()
            seen[2:, side] += np.nansum(X, 0, dtype=float), (X >= 0.5).sum(0)
        n, total, v, squared_v = moments
        sides = {place.source: place.condition for place in pieces.places}
        n_sources = np.bincount(list(sides.values()), minlength=2)
        return replace(
            self,
            model=model,
            centres=total / np.maximum(n, 1),
            reliabilities=_mean_reliability(v, squared_v),
            is_silent=is_silent(*seen),
            is_rare=is_rare(seen[0], seen[3], n_sources),
        )

    def unfit_genes(self) -> dict[str, np.ndarray]:
        return {"hardly expressed in a condition": self.is_silent}

    def prepare(self, piece: Piece) -> Piece:
        sigma = self.model.sigma[piece.place.condition]
        score, _ = posterior(piece.dense(), self.model.level(piece), sigma)
        score -= self.centres[piece.place.source]
        return replace(piece, X=score.astype(np.float32))  # ample within one piece

    def sums(self, piece: Piece, kept: np.ndarray, n_threads: int) -> Sums:
        sums = product_sums(piece.dense(kept), with_fourth=True)
        sums.squares *= self.reliabilities[piece.place.source][:, None]
        return sums

    def correlation(self, sums: Sums) -> np.ndarray:
        return product_correlation(sums)

    def noisy_genes(self, pair: Pair) -> dict[str, np.ndarray]:
        is_weak = np.fmin(*map(_reliability, pair)) < 0.5
        is_noisy = is_weak & (_gene_noise(pair) ** 2 > _MOST_NOISE)
        return {"too weakly expressed or too uniform to estimate": is_noisy}

    def noise(self, pair: Pair) -> Noise:
        """A pair's weight is its observed standard error, so that a few cells decide no edge."""
        with np.errstate(invalid="ignore", divide="ignore"):
            variance = sum(sums.fourth / (sums.squares * sums.squares.T) for sums in pair)
        genes = _gene_noise(pair)
        weights = np.sqrt(np.nan_to_num(variance, nan=np.inf, posinf=np.inf))
        np.fill_diagonal(weights, genes**2)
        floored = self.gene_weights(genes) / genes
        return Noise(genes, weights * np.outer(floored, floored))

    def gene_weights(self, noise: np.ndarray) -> np.ndarray:
        """Below the floor a gene's errors are the model's, and more cells do not lessen them."""
        scale = np.maximum(noise, _NOISE_FLOOR)
        return scale / np.median(scale)

    def semi_definite(
        self, A: np.ndarray, B: np.ndarray, noise: Noise
    ) -> tuple[np.ndarray, np.ndarray]:
        shift = equal_shift(A, B, np.asarray(noise.genes))
        for R in A, B:
            R[np.diag_indices_from(R)] += shift
        return A, B

    def describe(self, n_split: int) -> str:
        return "counts"

    def residuals(self, piece: Piece, rng: np.random.Generator) -> np.ndarray:
        """Not the scores: those of two zeros both follow the depth, and so draw a line."""
        sigma = self.model.sigma[piece.place.condition]
        return random_quantiles(piece.dense(), self.model.level(piece), sigma, rng)

    def scorer(self, pieces: Pieces, seed: int) -> Callable[[Piece], Scored]:
        """Rare genes get none: standardised within sources, theirs would not be exchangeable."""
        thinning = Thinning.learn(pieces, np.random.default_rng(seed))
        return partial(
            _scored, thinning=thinning, is_untested=self.is_silent | self.is_rare, seed=seed
        )


def _scored(piece: Piece, thinning: Thinning, is_untested: np.ndarray, seed: int) -> Scored:
    score, v = posterior(*thinning.apply(piece, piece.place.generator(seed)), thinning.sigma)
    reliability = _mean_reliability(np.nansum(v, axis=0), np.nansum(v * v, axis=0))
    return Scored(piece.place, np.where(is_untested, np.nan, score), reliability=reliability)


def _mean_reliability(total: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Weighted by itself, as a deep row's scores are larger, and count for more in a product."""
    return np.maximum(squares, 1e-12) / np.maximum(total, 1e-6)


def _diagonal(part: Any) -> Any:
    return np.diagonal(part) if np.ndim(part) and part.shape[1] > 1 else np.ravel(part)


def _reliability(sums: Sums) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return _diagonal(sums.squares) / sums.total.diagonal()


def _gene_noise(pair: Pair) -> np.ndarray:
    """Each gene's factor of the standard error of a difference, by the model."""
    return sum(1 / (_diagonal(sums.weight) * _reliability(sums) ** 2) for sums in pair) ** 0.25
