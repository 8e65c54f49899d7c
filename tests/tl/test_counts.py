import anndata
import numpy as np
import pytest
from scipy import sparse

import dnpn
from dnpn.result.reopen import fitted_loss
from tests.helpers import assert_same, fit
from tests.oracles import violation

pytestmark = pytest.mark.filterwarnings("ignore:Left out.*weakly|Depth is")
COUNTS = {"method": "counts", "depth_key": "depth"}


def test_the_latent_correlation_is_recovered_whatever_the_level_and_depth():
    rng = np.random.default_rng(0)
    adata = dnpn.datasets.simulate_counts(4, 20_000, n_sources=1, n_changes=0)
    truth = np.array([[1, 0.6, -0.4, 0], [0.6, 1, 0, 0.2], [-0.4, 0, 1, 0], [0, 0.2, 0, 1]])
    z = np.exp(0.8 * rng.multivariate_normal(np.zeros(4), truth, 40_000))
    levels = np.repeat([[10, 1, 3, 0.5], [1, 8, 0.5, 2]], 20_000, axis=0)
    adata.X = rng.poisson(z * levels * adata.obs[["depth"]].to_numpy() / 5000)
    loss = fitted_loss(adata, fit(adata, **COUNTS)._record)
    np.testing.assert_allclose([loss.A, loss.B], [truth, truth], atol=0.06)


def test_counts_find_the_true_edges_where_ranks_do_not():
    precisions = []
    for seed in range(4):
        adata = dnpn.datasets.simulate_counts(rng=seed)
        with pytest.warns(UserWarning, match="values are zero"):
            results = [fit(adata, **options, max_edges=60) for options in (COUNTS, {})]
        truths = [adata[:, result.genes].varp["truth"] for result in results]
        precisions.append(
            [dnpn.average_precision(r.path, t) for r, t in zip(results, truths, strict=True)]
        )
    counts, ranks = np.mean(precisions, axis=0)
    assert counts > 0.7
    assert counts > ranks + 0.2


def test_the_shift_is_equal_and_the_solution_optimal_for_the_reported_weights():
    adata = dnpn.datasets.simulate_counts(30, 300, n_changes=3)
    result = fit(adata, **COUNTS)
    loss, weights = fitted_loss(adata, result._record), result.gene_weights
    np.testing.assert_allclose(loss.A.diagonal(), loss.B.diagonal())
    assert loss.A.diagonal().min() > 1
    D, lam = result.path.delta(result.selected_lambda).toarray(), result.selected_lambda
    assert violation(loss.A, loss.B, D, lam, np.outer(weights, weights)) < 1e-10
    levels = adata[:, result.genes].to_df().mean()
    assert weights.corr(levels, method="spearman") < -0.7


def test_depth_is_the_total_over_all_genes_in_any_unit():
    adata = dnpn.datasets.simulate_counts(30, 300, n_changes=3)
    chosen = np.arange(30) < 15
    expected = fit(adata, method="counts", mask_var=chosen)
    adata.obs["depth"] = adata.to_df().sum(axis=1) * 1024
    assert_same(fit(adata[:, chosen].copy(), **COUNTS), expected)


def test_cells_without_any_count_add_nothing():
    adata = dnpn.datasets.simulate_counts(30, 1000, n_changes=3)
    empty = anndata.AnnData(
        sparse.csr_matrix((1, 30), dtype="f4"), adata.obs[:1].rename(str.upper), adata.var
    )
    both = fit(anndata.concat([adata, empty]), method="counts")
    np.testing.assert_allclose(
        both.path.lambdas[:5], fit(adata, method="counts").path.lambdas[:5], 1e-5
    )


@pytest.mark.filterwarnings("default:Left out.*weakly")
def test_a_gene_too_weak_to_estimate_is_left_out_and_reported():
    adata = dnpn.datasets.simulate_counts(12, 1000, n_changes=2)
    adata.X = adata.X.toarray()
    adata.X[:, 0] = np.random.default_rng(0).poisson(0.003, adata.n_obs)
    with pytest.warns(UserWarning, match="too weakly expressed or too uniform to estimate: 'G1'"):
        assert "G1" in fit(adata, **COUNTS).left_out
