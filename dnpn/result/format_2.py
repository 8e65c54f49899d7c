"""The estimator that made counts results of format 2, which those use to read their data again.

It differs from today's in three ways. The default depth was the plain total. All counts were taken
for UMIs. And the model was that of five steps of Fisher's scoring, converged or not, with the table
of posteriors read in double precision. The arithmetic below must stay as it is.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.jit import kernel
from .._core.messages import Check
from .._core.threads import checkpoint
from ..data.settings import Settings
from ..methods.base import Method
from ..methods.counts.method import Counts
from ..methods.counts.model import CountModel, Subsample, Survey
from ..methods.counts.posterior import SIGMAS, posterior_table
from ..methods.pieces import Piece, Pieces

_GENES_AT_ONCE = 64


@dataclass(frozen=True)
class Format2Counts(Counts):
    """Its tests are those of `Counts`."""

    has_total_depth = True

    def learn(self, pieces: Pieces) -> Self:
        survey = Survey.of(pieces)
        rates = survey.rates
        blocks = (slice(j, j + _GENES_AT_ONCE) for j in range(0, rates.shape[1], _GENES_AT_ONCE))
        parts = [
            _five_steps(
                [rows.of_genes(b) for rows in survey.subsamples], rates[:, b], survey.condition
            )
            for b in blocks
        ]
        means, slopes, sigma = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
        model = CountModel(means, slopes, sigma, np.ones(2))
        return replace(self, model=model).with_moments(pieces, survey)

    def checks(self, genes: pd.Index) -> list[Check]:
        return []

    def score_moments(self, piece: Piece, strides: np.ndarray) -> np.ndarray:
        """Of all rows."""
        score, reliability = self._posterior(piece, 2)
        return np.nansum([score == score, score, reliability, reliability**2], axis=1)

    def prepare(self, piece: Piece) -> Piece:
        score = self._posterior(piece, 1)[0] - self.centres[piece.place.source]
        return replace(piece, X=score.astype(np.float32))

    def _posterior(self, piece: Piece, n_terms: int) -> np.ndarray:
        model, side = self.model, piece.place.condition
        with np.errstate(divide="ignore"):
            level = np.log(piece.depth)[:, None] + model.means[piece.place.source]
        level += piece.covariates @ model.slopes[side]
        return _looked_up(piece.dense(), level, model.sigma[side], n_terms)


class Format2Settings(Settings):
    """The settings of a fit that was stored in format 2."""

    @property
    def estimator(self) -> Method:
        if self.method != "counts":
            return super().estimator
        return Format2Counts(self.ties, self.psd, self.exact, self.seed, self.depth_key)


def _looked_up(X: np.ndarray, level: np.ndarray, sigma: np.ndarray, n_terms: int) -> np.ndarray:
    """The first terms of `posterior_table`, interpolated linearly; NaN where they are unknown."""
    checkpoint()
    across = np.interp(np.log(sigma), np.log(SIGMAS), np.arange(len(SIGMAS)))
    X, level = np.ascontiguousarray(X, float), np.ascontiguousarray(level)
    terms = np.full((n_terms, *X.shape), np.nan)
    _interpolate(posterior_table(), X, level, across, terms)
    np.clip(terms[0], -3 * sigma, 3 * sigma, out=terms[0])
    return terms


@kernel
def _interpolate(
    table: np.ndarray, X: np.ndarray, level: np.ndarray, across: np.ndarray, terms: np.ndarray
) -> None:
    for i, j in np.ndindex(X.shape):
        x = float(X[i, j])
        if x >= 0 and level[i, j] > -np.inf:
            c, dc = _between(x if x <= 8 else 8 + np.log(x / 8) / 0.2, table.shape[0])
            s, ds = _between(across[j], table.shape[1])
            e, de = _between((level[i, j] + 12) / 0.2, table.shape[2])
            for k in range(len(terms)):
                total = 0.0
                for up in range(2 if dc else 1):
                    for over in range(2):
                        low, high = table[c + up, s + over, e, k], table[c + up, s + over, e + 1, k]
                        weight = (dc if up else 1 - dc) * (ds if over else 1 - ds)
                        total += weight * (low + de * (high - low))
                terms[k, i, j] = total


@kernel
def _between(position: float, size: int) -> tuple[int, float]:
    """The node below a position on an axis of this size, and the way on to the next."""
    position = min(max(position, 0.0), size - 1.0)
    node = min(int(position), size - 2)
    return node, position - node


def _five_steps(
    subsamples: list[Subsample], rates: np.ndarray, condition: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The means, slopes and sigmas. `methods/counts/fitting.py` explains the steps."""
    means, sigma = np.log(rates) - 0.5**2 / 2, np.full((2, rates.shape[1]), 0.5)
    slopes = np.zeros((2, subsamples[0].covariates.shape[1], rates.shape[1]))
    for _ in range(5):
        steps, information, unseen = np.empty((3, *sigma.shape))
        for k, rows in enumerate(subsamples):
            C, n_rows = rows.covariates, len(rows.source)
            level = rows.log_depth[:, None] + means[rows.source] + C @ slopes[k]
            score, v, excess = np.nan_to_num(_looked_up(rows.X.toarray(), level, sigma[k], 3))
            information[k] = 2 * np.einsum("ij,ij->j", v, v) + 1e-9
            unseen[k] = 1 - information[k] / (2 * v.sum(axis=0) + 1e-6)
            slope = excess.sum(axis=0) - unseen[k] * score.sum(axis=0)
            steps[k] = np.log(np.clip(1 + 2 * slope / information[k], 0.25, 4)) / 2
            entries = np.ones(n_rows), (rows.source, np.arange(n_rows))
            members = sparse.csr_array(entries, (len(means), n_rows))
            shift = np.clip(members @ score / (members @ v + sigma[k] ** 2 / 4), -1, 1)
            means += shift
            if C.size:
                slopes[k] += _slope_step(C, score - v * shift[rows.source], v, sigma[k])
        own, weights = np.log(sigma) + steps, 1 / (1 / information + 0.15**2)
        common = np.average(own, axis=0, weights=weights)
        moved = np.clip(np.exp(common + weights * 0.15**2 * (own - common)), SIGMAS[0], SIGMAS[-1])
        means -= (unseen * (moved**2 - sigma**2) / 2)[condition]
        sigma = moved
    return means, slopes, sigma


def _slope_step(C: np.ndarray, score: np.ndarray, v: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    grams = np.einsum("ig,ia,ib->gab", v, C, C, optimize=True)
    grams += np.multiply.outer(sigma**2, C.T @ C / len(C) + 1e-9 * np.eye(C.shape[1]))
    step = np.linalg.solve(grams, (score.T @ C)[..., None])[..., 0].T
    return step / np.maximum(np.abs(C @ step).max(axis=0) / 3, 1)
