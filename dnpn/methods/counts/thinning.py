"""Takes counts away at random until each gene is equally well measured in both conditions.

Counting noise weakens a correlation, and the more so the fewer the counts. Once the expected counts
are alike it does so equally on both sides, whether or not the model of expression is right.

Within a stratum, let a gene's level have the mean m and the standard deviation s over one
condition's rows, and m' and s' over the other's. A row's level l (rows x genes) is lowered to

    min(l, m' + s' * (l - m) / s),

the lower side's level at the same quantile. Each of its counts is kept with the probability
`exp(lowered - l)`, which leaves a Poisson count Poisson. A stratum with only one condition keeps
all its counts.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..pieces import Piece, Pieces
from ._kernels import thin
from .fitting import fit_model, mean_step
from .model import CountModel, Survey
from .posterior import Posterior, posterior
from .reads import thin_reads


@dataclass(frozen=True)
class Thinning:
    """For each stratum and condition, each gene's mean and standard deviation of the level."""

    model: CountModel
    levels: dict[tuple[int, int], np.ndarray]

    @classmethod
    def learn(cls, pieces: Pieces, start: CountModel, seed: int) -> "Thinning":
        """Equal levels mean equal counts only if the conditions share each gene's sigma.

        Where expression is not log-normal, as in a mix of cell types, a fitted level is also off
        by an amount that depends on the depth. So the levels are corrected on a trial thinning.
        Mean counts would need no correction, but a few cells can decide them.
        """
        survey = Survey.of(pieces)
        model, _ = fit_model(pieces, survey, start, sigmas_differ=0.0)
        score, reliability = np.zeros((2, *model.means.shape))
        trials = pieces.map(_trial, cls.of(model, survey), seed)
        for place, terms in zip(pieces.places, trials, strict=True):
            score[place.source] += terms[0]
            reliability[place.source] += terms[1]
        means = model.means + mean_step(score, reliability, model.sigma[0])
        return cls.of(replace(model, means=means), survey)

    @classmethod
    def of(cls, model: CountModel, survey: Survey) -> "Thinning":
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

    def apply(self, piece: Piece, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The counts that are left, and their levels."""
        place, level = piece.place, self.model.level(piece)
        mean, spread = own = self.levels[place.stratum, place.condition]
        other_mean, other_spread = self.levels.get((place.stratum, 1 - place.condition), own)
        with np.errstate(invalid="ignore"):  # in a row without any depth
            log_share = level - mean.astype(np.float32)
            log_share *= (other_spread / spread - 1).astype(np.float32)
            log_share += (other_mean - mean).astype(np.float32)
            np.minimum(log_share, np.float32(0), out=log_share)
        X = np.array(self.model.counts(piece), np.float32, order="C")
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


def _trial(piece: Piece, thinning: Thinning, seed: int) -> tuple[np.ndarray, np.ndarray]:
    terms = thinning.posterior(piece, seed + 1)  # other draws than those that are tested
    return terms.score[0], terms.reliability[0]
