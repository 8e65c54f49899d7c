"""The methods take the number of conditions from their pieces."""

import numpy as np
import pytest

from dnpn.methods.counts.method import Counts
from dnpn.methods.counts.thinning import BetweenConditions
from dnpn.methods.pieces import GeneTotals, Piece, PieceIndex
from dnpn.methods.ranks import NormalScores, matched_blocks

SIGMAS = np.r_[np.full(18, 0.4), 1.0, 0.4]


class OneCondition:
    """A small and a large source of counts that follow a covariate. The last gene has none."""

    def __init__(self):
        rng, self.pieces = np.random.default_rng(0), []
        self.covariates, depth = rng.normal(size=(2000, 1)), np.exp(rng.normal(0, 0.3, 2000))
        level = 0.3 * self.covariates + SIGMAS * rng.normal(size=(2000, 20))
        X = rng.poisson(5 * depth[:, None] * np.exp(level)) * (np.arange(20) < 19)
        for source, rows in enumerate(np.split(np.arange(2000), [8])):
            place = PieceIndex(rows, source, 0, source, 1.0, is_part=False)
            self.pieces.append(Piece(place, X[rows] * 1.0, depth[rows], self.covariates[rows]))
        self.places = [piece.place for piece in self.pieces]

    def map(self, function, *arguments):
        return (function(piece, *arguments) for piece in self.pieces)

    def spread(self, function, items):
        return (function(*item) for item in items)


def test_ranks_lose_the_covariate_and_need_no_blocks():
    pieces = OneCondition()
    assert matched_blocks(pieces.places) == [1, 1]
    large = pieces.pieces[1]
    Z = NormalScores().learn(pieces).scorer(pieces, 0)(large).Z[:, :19]
    assert np.abs(large.covariates.T @ Z / len(Z)).max() < 0.02


def test_the_count_model_is_fitted_and_nothing_is_thinned():
    pieces = OneCondition()
    method, large = Counts().learn(pieces), pieces.pieces[1]
    np.testing.assert_allclose(method.model.sigma[:, :19], [SIGMAS[:19]], rtol=0.15)
    np.testing.assert_allclose(method.model.slopes[..., :19], 0.3, atol=0.06)
    assert list(method.model.dispersion) == [1]
    assert list(np.flatnonzero(method.is_silent)) == list(np.flatnonzero(method.is_rare)) == [19]
    left, _ = BetweenConditions.learn(pieces, method.model, 0).apply(
        large, np.random.default_rng(0)
    )
    np.testing.assert_array_equal(left, large.X)
    assert np.isfinite(method.scorer(pieces, 0)(large).Z[:, :19]).all()


@pytest.mark.parametrize("method", [Counts(), NormalScores()])
def test_the_most_variable_gene_ranks_first(method):
    piece = OneCondition().pieces[1]
    X, depth = piece.X, piece.depth if method.reads_depth else np.ones(len(piece.X))
    terms = np.outer(depth, np.ones(20)), X, X == X, X > 0, method.spread_terms(X, depth[:, None])
    sums = (part.sum(axis=0, keepdims=True) for part in terms)
    ranking = method.rank_genes(GeneTotals(np.zeros(1, int), [depth], *sums))
    assert np.nanargmax(ranking) == 18
    assert list(np.flatnonzero(np.isnan(ranking))) == [19]
