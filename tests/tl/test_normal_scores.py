import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import stats

import dnpn
from benchmarks import scenarios
from dnpn._core import validation as _checks
from dnpn.estimation import plan
from dnpn.methods.ranks import normal_scores
from dnpn.result.reopen import fitted_loss
from tests.helpers import assert_same, fit, small
from tests.oracles import violation

SCORES = {"method": "normal_scores"}


def test_scores_are_standardised_quantiles_of_ranks():
    X = np.random.default_rng(0).integers(9, size=(40, 3)).astype(float)
    X[:7, 1], X[:, 2] = np.nan, 4
    Z = normal_scores(X)
    for gene, rows in (0, slice(None)), (1, slice(7, None)):
        ranks = stats.rankdata(X[rows, gene])
        expected = stats.zscore(stats.norm.ppf((ranks - 3 / 8) / (len(ranks) + 1 / 4)))
        np.testing.assert_allclose(Z[rows, gene], expected)
    assert np.isnan([*Z[:7, 1], *Z[:, 2]]).all()


@pytest.mark.parametrize("size", [3, 5, 20])
def test_small_sources_neither_shrink_a_correlation_nor_make_a_difference(size):
    rng, n = np.random.default_rng(0), 3000
    X = np.exp(rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 2 * n))
    source = np.r_[np.full(n, -1), np.arange(n) // size]
    obs = pd.DataFrame({"condition": np.repeat(["control", "case"], n), "source": source})
    adata = AnnData(X, obs.rename(index=str))
    fit(adata, **SCORES, n_edges=1)
    np.testing.assert_allclose(dnpn.get.edges(adata).iloc[0, 4:6].astype(float), 0.8, atol=0.03)


def test_gaps_are_fitted_and_tested():
    adata = small(n_rows=400)
    adata.X[np.random.default_rng(0).random(adata.shape) < 0.3] = np.nan
    adata.X[:400, 0] = np.nan
    result = fit(adata, **SCORES, n_edges=None, max_edges=66)
    loss, lam = fitted_loss(adata, result._record), result.selected_lambda
    assert violation(loss.A, loss.B, result.path.delta(lam).toarray(), lam, loss.weights) < 1e-9
    assert dnpn.average_precision(result.path, adata.varp["truth"]) > 0.7
    dnpn.tl.significance(adata, n_permutations=19)
    pairs = dnpn.get.pairs(adata).merge(dnpn.get.edges(adata), on=["gene_a", "gene_b"])
    assert len(pairs) > 2
    np.testing.assert_allclose(pairs["corr_group_x"], pairs["corr_group_y"])


@pytest.mark.filterwarnings("ignore:Left out 1 gene")
@pytest.mark.parametrize(
    "options", [{}, {"pooling": "balanced"}, {"pairs": [(a, b) for a in "012" for b in "3456"]}]
)
def test_the_fit_is_the_same_without_matrices(options, monkeypatch):
    adata = scenarios.coexpressed(0, 60, (60, 50))
    adata.obs["source"], adata.X[:, 9] = np.arange(110) % 7 < 2, 1.0
    options = options | SCORES | {"n_edges": None, "max_edges": 100}
    expected = fit(adata, **options)
    monkeypatch.setattr(plan, "_FEWEST_GENES", 2)
    monkeypatch.setattr(dnpn.estimation.estimator.Estimator, "sums", None)
    assert_same(fit(adata, **options), expected)


def test_gaps_need_the_matrices_and_the_refusal_says_so(monkeypatch):
    adata = scenarios.coexpressed(0, 1500, (20, 20), n_changes=0)
    monkeypatch.setattr(_checks, "memory_limit", lambda: 2**26)
    assert len(fit(adata, **SCORES, batch_key=None).genes) == 1500
    adata.X[0, 7] = np.nan
    with pytest.raises(MemoryError, match=r"1 gene with NaN.*'7'"):
        fit(adata, **SCORES, batch_key=None)
