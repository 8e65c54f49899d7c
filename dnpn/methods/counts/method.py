"""`method="counts"`: the correlation of log expression, from raw counts.

`fitting` gives each gene a `CountModel`, and `posterior` turns each count into a score: its
expected log expression. With Z the scores (rows x genes), centred within sources, and v each gene's
reliability, a condition's correlation of the genes j and k is

    sum_i Z_ij Z_ik / sqrt(v_j sum_i Z_ij^2 * v_k sum_i Z_ik^2).

That is the scores' correlation with the correction for attenuation of Spearman (1904), "The proof
and measurement of association between two things". The tests use the scores after `thinning`.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._core.messages import Check, counted, listing
from ..base import Method, Noise, Scored, Trend
from ..pieces import Excerpt, GeneTotals, Piece, Pieces
from ..products import Pair, Sums, product_correlation, product_sums
from ..projection import equal_shift
from .fitting import SIGMAS_DIFFER, first_guess, fit_model
from .informative import deviance_terms, informativeness, is_rare, is_silent
from .model import Survey
from .posterior import posterior, random_quantiles
from .reads import fit_dispersions
from .thinning import AlongTrend, BetweenConditions, Thinning

# A gene is left out if its correlation with another like it has a standard error above this, for
# then every value from -1 to 1 is within two standard errors of zero. Less loses true edges of weak
# genes, and more lets in false ones.
_MOST_NOISE = 0.5
# Of a gene's noise. Two such genes have a standard error of 0.05, about what the model's own
# approximations add to a correlation. Less favours the deepest genes, and more the noisy ones.
_NOISE_FLOOR = 0.22
NEEDS_COUNTS = (
    "method='counts' needs raw counts: pass the layer that holds them, as in layer='counts', or "
    "use_raw=True."
)
_LARGEST_LOG = 30  # no count reaches 2^30


@dataclass(frozen=True)
class Counts(Method):
    """The fields are None until `learn` has set them."""

    model: Any = None  # a `CountModel`
    has_converged: Any = None  # each gene's model
    centres: Any = None  # sources x genes: the mean score
    reliabilities: Any = None  # sources x genes
    is_silent: Any = None  # genes that a condition hardly expresses
    is_rare: Any = None  # genes with too few detections in a source for its scores' spread

    arguments = ("depth_key",)
    reads_depth = True
    has_paired_sums = True
    n_matrices = 2

    def fault(self, values: np.ndarray) -> tuple[np.ndarray, str, str]:
        return values < 0, "values that are not counts (negative)", NEEDS_COUNTS

    def refuse(self, excerpt: Excerpt) -> None:
        _refuse_normalised(excerpt)

    def spread_terms(self, values: np.ndarray, depth: np.ndarray) -> np.ndarray:
        return deviance_terms(values, depth)

    def rank_genes(self, totals: GeneTotals) -> np.ndarray:
        return informativeness(totals)

    def learn(self, pieces: Pieces) -> Self:
        survey = Survey.of(pieces)
        if self.dispersions is None:
            dispersion = fit_dispersions(survey.subsamples)
        else:
            dispersion = self.dispersions[np.unique(survey.condition, return_index=True)[1]]
        start = first_guess(survey, dispersion)
        model, has_converged = fit_model(pieces, survey, start, SIGMAS_DIFFER)
        dispersions = dispersion[survey.condition]
        learned = replace(self, model=model, has_converged=has_converged, dispersions=dispersions)
        return learned.with_moments(pieces, survey)

    def with_moments(self, pieces: Pieces, survey: Survey) -> Self:
        """The method with all that follows from its model and the counts."""
        moments = np.zeros((4, *self.model.means.shape))
        parts = pieces.map(self.score_moments, survey.strides)
        for place, own in zip(pieces.places, parts, strict=True):
            moments[:, place.source] += own
        n_scores, score, reliability, squared_reliability = moments
        n_rows, depth, counts, detections = survey.by_condition()
        per_molecule = (self.model.dispersion[:, None] + 1) / 2
        return replace(
            self,
            centres=score / np.maximum(n_scores, 1),
            reliabilities=_mean_reliability(reliability, squared_reliability),
            is_silent=is_silent(n_rows, depth / per_molecule, counts / per_molecule, detections),
            is_rare=is_rare(n_rows, detections, np.bincount(survey.condition)),
        )

    def score_moments(self, piece: Piece, strides: np.ndarray) -> np.ndarray:
        """4 x genes: the number of scores, their sum, and those of reliabilities and their squares.

        The subsample suffices: its centres add about one over its size to a correlation.
        """
        piece = piece.subsample(strides[piece.place.source])
        X, sigma = self.model.counts(piece), self.model.sigma[piece.place.condition]
        terms = posterior(X, self.model.level(piece), sigma)
        n_scores = np.count_nonzero(X == X, axis=0)
        return np.vstack([n_scores, terms.score, terms.reliability, terms.squared_reliability])

    def checks(self, genes: pd.Index) -> list[Check]:
        found = []
        if (self.model.dispersion > 1).any():
            finding = (
                "The counts seem to be reads without UMIs: their noise is "
                f"{_dispersions_text(self.model.dispersion)} times that of Poisson counts."
            )
            remedy = "The fit and the tests allow for that. If you have counts of UMIs, use those."
            found.append(Check("not_umis", finding, remedy, casts_doubt=False))
        if len(names := genes[~self.has_converged & ~self.is_silent]):
            finding = (
                f"The count model did not converge for {counted(len(names), 'gene')}, whose "
                f"correlations may be off: {listing(names)}."
            )
            remedy = "Leave them out with mask_var, or use fewer covariates."
            found.append(Check("count_model", finding, remedy, casts_doubt=False))
        return found

    def unfit_genes(self) -> dict[str, np.ndarray]:
        return {"hardly expressed in a condition": self.is_silent}

    def prepare(self, piece: Piece) -> Piece:
        sigma = self.model.sigma[piece.place.condition]
        terms = posterior(self.model.counts(piece), self.model.level(piece), sigma, n_values=1)
        (score,) = terms.values  # single precision is ample within one piece
        score -= self.centres[piece.place.source].astype(np.float32)
        return replace(piece, X=score)

    def sums(self, piece: Piece, masks: Sequence[np.ndarray], n_threads: int) -> Iterable[Sums]:
        for kept in masks:
            sums = product_sums(piece.dense(kept), with_fourth=bool(kept.all()))
            sums.squares *= self.reliabilities[piece.place.source][:, None]
            yield sums

    def paired_sums(self, piece: Piece, gene_pairs: np.ndarray) -> np.ndarray:
        sums = super().paired_sums(piece, gene_pairs)
        sums[1:] *= self.reliabilities[piece.place.source][gene_pairs]
        return sums

    def correlation(self, sums: Sums) -> np.ndarray:
        return product_correlation(sums)

    def noisy_genes(self, pair: Pair) -> dict[str, np.ndarray]:
        is_weak = np.fmin(*map(_reliability, pair)) < 0.5  # else the rows are just few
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
        text = f"counts, with depth from {self.depth_origin}"
        if self.dispersions is not None and (self.dispersions > 1).any():
            dispersion = _dispersions_text(self.dispersions[[0, -1]])
            text += f"; reads without UMIs, of dispersion {dispersion}"
        return text

    @property
    def depth_origin(self) -> str:
        if self.depth_key is not None:
            return f"obs[{self.depth_key!r}]"
        return "all genes" if self.has_total_depth else "a robust total of all genes"

    def residuals(self, piece: Piece, rng: np.random.Generator) -> np.ndarray:
        """Not the scores: those of two zeros both follow the depth, and so draw a line."""
        sigma = self.model.sigma[piece.place.condition]
        X = self.model.counts(piece)
        if self.model.dispersion[piece.place.condition] > 1:  # the quantiles are of whole counts
            X = np.floor(X + rng.random(X.shape))
        return random_quantiles(X, self.model.level(piece), sigma, rng)

    def scorer(
        self, pieces: Pieces, seed: int, trend: Trend | None = None
    ) -> Callable[[Piece], Scored]:
        """Rare genes get none: standardised within sources, theirs would not be exchangeable."""
        is_untested = self.is_silent | self.is_rare
        if trend is None:
            thinning: Thinning = BetweenConditions.learn(pieces, self.model, seed)
        else:
            thinning = along = AlongTrend.learn(pieces, self.model, trend)
            is_untested = is_untested | along.is_lost
        return partial(_scored, thinning=thinning, is_untested=is_untested, seed=seed)


def _scored(piece: Piece, thinning: Thinning, is_untested: np.ndarray, seed: int) -> Scored:
    terms = thinning.posterior(piece, seed, n_values=1)
    (score,) = terms.values
    score[:, is_untested] = np.nan
    reliability = _mean_reliability(terms.reliability[0], terms.squared_reliability[0])
    return Scored(piece.place, score, reliability=reliability)


def _dispersions_text(dispersion: np.ndarray) -> str:
    """The reference's and the group's, or one for both."""
    return " and ".join(dict.fromkeys(f"{value:,.{int(value < 10)}f}" for value in dispersion))


def _mean_reliability(total: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Weighted by itself, as a deep row's scores are larger, and count for more in a product."""
    return np.maximum(squares, 1e-12) / np.maximum(total, 1e-6)


def _diagonal(part: Any) -> Any:
    """Each gene's own entry of a part of `Sums`."""
    return np.diagonal(part) if np.ndim(part) and part.shape[1] > 1 else np.ravel(part)


def _reliability(sums: Sums) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return _diagonal(sums.squares) / sums.total.diagonal()


def _gene_noise(pair: Pair) -> np.ndarray:
    """Each gene's factor of the standard error of a difference, by the model."""
    return sum(1 / (_diagonal(sums.weight) * _reliability(sums) ** 2) for sums in pair) ** 0.25


def _refuse_normalised(excerpt: Excerpt) -> None:
    """Tell fractional counts (SoupX, CellBender, salmon) from logged or normalised values."""
    X = np.nan_to_num(excerpt.X)
    if (X % 1 == 0).all():
        return
    may_be_logs = X.max() < _LARGEST_LOG
    signs = {
        "they vary less than counts can, as logarithms do": may_be_logs and _vary_too_little(X),
        "they are logarithms of counts": may_be_logs
        and (_units(np.expm1(X)).size > 0 or _units(np.exp2(X) - 1).size > 0),
        "each row is scaled by its own factor": _is_rescaled(_units(X)),
        "every row has the same total": any(map(_is_constant, (excerpt.depth, X.sum(axis=1)))),
        "they do not grow with the depth": _ignore_depth(X, excerpt.depth),
    }
    for sign, applies in signs.items():
        if applies:
            raise ValueError(f"The values are not counts: {sign}. {NEEDS_COUNTS}")


def _vary_too_little(X: np.ndarray) -> bool:
    """A count's variance is at least its mean. Logarithms fall short in the highest genes."""
    highest = X[:, np.argsort(-X.mean(axis=0))[: max(3, X.shape[1] // 20)]]
    return bool(np.median(highest.var(axis=0) - 0.5 * highest.mean(axis=0)) < 0)


def _units(X: np.ndarray) -> np.ndarray:
    """Each row's least value, if in most rows the small values are whole multiples of that."""
    X = X[(X > 0).sum(axis=1) >= 3]
    unit = np.where(X > 0, X, np.inf).min(axis=1, keepdims=True)
    multiples = np.minimum(X / unit, 20)
    is_whole = (np.abs(multiples - np.rint(multiples)) < 1e-3).all(axis=1)
    return unit[is_whole, 0] if is_whole.sum() > len(X) / 3 else np.empty(0)


def _is_rescaled(units: np.ndarray) -> bool:
    """Removing a share of ambient RNA also scales rows, but only down, and by little."""
    units = units[np.abs(units - np.rint(units)) > 1e-6]
    return len(units) > 0 and bool(np.mean((units < 0.5) | (units > 1)) > 0.3)


def _is_constant(totals: np.ndarray) -> bool:
    return bool(np.ptp(totals) < 1e-4 * totals.mean() and totals.mean() > 1)


def _ignore_depth(X: np.ndarray, depth: np.ndarray) -> bool:
    """Whether the slope of the log totals on the log depth, which should be 1, is clearly low."""
    kept = (depth > 0) & X.any(axis=1)
    x, y = np.log(depth[kept]), np.log(X[kept].sum(axis=1))
    if len(x) < 10 or x.std() < 0.05:
        return False
    slope = np.polyfit(x, y, 1)[0]
    return bool(slope + 3 * np.std(y - slope * x) / (x.std() * np.sqrt(len(x))) < 0.4)
