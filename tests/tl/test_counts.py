import anndata
import numpy as np
import pytest
from scipy import sparse, stats

import dnpn
from dnpn.methods.counts.posterior import posterior
from dnpn.result.reopen import fitted_loss
from tests.helpers import fit
from tests.oracles import violation
from tests.tl.test_depth import robust_depth

pytestmark = pytest.mark.filterwarnings("ignore:Left out.*expressed|Depth is")
COUNTS = {"method": "counts", "depth_key": "depth"}


def test_the_latent_correlation_is_recovered_whatever_the_level_and_depth():
    rng = np.random.default_rng(0)
    adata = dnpn.datasets.simulate_counts(4, 20_000, n_sources=1, n_changes=0)
    truth = np.array([[1, 0.6, -0.4, 0], [0.6, 1, 0, 0.2], [-0.4, 0, 1, 0], [0, 0.2, 0, 1]])
    z = np.exp(0.8 * rng.multivariate_normal(np.zeros(4), truth, 40_000))
    levels = np.repeat([[10, 1, 3, 0.5], [1, 8, 0.5, 2]], 20_000, axis=0)
    adata.X = rng.poisson(z * levels * adata.obs[["depth"]].to_numpy() / 5000)
    loss = fitted_loss(adata, fit(adata, **COUNTS)._record)
    # Two weak genes' scores are skewed, by at most sigma / sqrt(2) each, and their products read
    # `r + skew_j skew_k r^2`. Here that matters for one pair, with 0.6 and 0.3 counts a cell.
    expected = np.array([truth, truth])
    expected[1, [0, 2], [2, 0]] += 0.8**2 / 2 * 0.4**2
    np.testing.assert_allclose([loss.A, loss.B], expected, atol=0.06)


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


def test_the_shift_is_equal_and_the_solution_optimal():
    adata = dnpn.datasets.simulate_counts(30, 300, n_changes=3)
    result = fit(adata, **COUNTS)
    loss, weights = fitted_loss(adata, result._record), result.gene_weights
    np.testing.assert_allclose(loss.A.diagonal(), loss.B.diagonal())
    assert loss.A.diagonal().min() > 1
    D, lam = result.path.delta(result.selected_lambda).toarray(), result.selected_lambda
    assert violation(loss.A, loss.B, D, lam, loss.weights) < 1e-10
    levels = adata[:, result.genes].to_df().mean()
    assert weights.corr(levels, method="spearman") < -0.7


def test_depth_comes_from_all_genes_and_may_have_any_unit():
    adata = dnpn.datasets.simulate_counts(30, 300, n_changes=3)
    chosen = np.arange(30) < 15
    expected = fit(adata, method="counts", mask_var=chosen)
    adata.obs["depth"] = robust_depth(adata.X.toarray(), adata.var_names) * 1000
    found = fit(adata[:, chosen].copy(), **COUNTS)
    # Levels are held in single precision.
    np.testing.assert_allclose(found.path.lambdas, expected.path.lambdas, rtol=1e-4)


def test_cells_without_any_count_add_nothing():
    adata = dnpn.datasets.simulate_counts(30, 1000, n_changes=3)
    empty = anndata.AnnData(
        sparse.csr_matrix((1, 30), dtype="f4"), adata.obs[:1].rename(str.upper), adata.var
    )
    both = fit(anndata.concat([adata, empty]), method="counts")
    np.testing.assert_allclose(
        both.path.lambdas[:5], fit(adata, method="counts").path.lambdas[:5], 1e-5
    )


@pytest.mark.filterwarnings("default:Left out.*expressed")
def test_a_gene_too_weak_to_estimate_is_left_out_and_reported():
    adata = dnpn.datasets.simulate_counts(12, 1000, n_changes=2)
    adata.X = adata.X.toarray()
    adata.X[:, 0] = np.random.default_rng(0).poisson(0.003, adata.n_obs)
    with pytest.warns(UserWarning, match="hardly expressed in a condition: 'G1'"):
        assert "G1" in fit(adata, **COUNTS).left_out


def test_the_table_equals_numerical_integration():
    rng = np.random.default_rng(0)
    sigma, level = np.exp(rng.uniform(-2.5, 0.7, 300)), rng.uniform(-5, 8, 300)
    counts = rng.poisson(np.exp(level + sigma * rng.normal(0, 0.8, 300)))
    u = np.linspace(-7, 7, 14_001)[:, None]
    density = stats.poisson.pmf(counts, np.exp(level + sigma * u)) * stats.norm.pdf(u)
    mean, square = ((density * u**k).sum(0) / density.sum(0) for k in (1, 2))
    score, reliability = posterior(counts[None], level[None], sigma, n_values=2).values[:, 0]
    np.testing.assert_allclose(score / sigma, np.clip(mean, -3, 3), atol=0.04)
    np.testing.assert_allclose(reliability, 1 - square + mean**2, atol=0.02)


def test_a_gene_that_one_condition_switches_on_is_named_and_not_rewired():
    adata = dnpn.datasets.simulate_counts(12, 1000, n_changes=0)
    X, rng = adata.X.toarray(), np.random.default_rng(0)
    gene = X.mean(axis=0).argmax()
    X[:3000, gene] = rng.binomial(X[:3000, gene].astype(int), 0.003)
    adata.X, name = X, adata.var_names[gene]
    assert f"hardly expressed in a condition: '{name}'" in fit(adata, **COUNTS).notes[0]
    dnpn.tl.significance(adata, n_permutations=9)
    assert name not in dnpn.get.genes(adata).index


@pytest.mark.parametrize("kind", ["ambient RNA removed", "a share removed", "reads shared out"])
def test_fractional_counts_give_nearly_the_same_edges(kind):
    adata, rng = dnpn.datasets.simulate_counts(20, 1500, n_changes=3), np.random.default_rng(0)
    fit(adata, **COUNTS, n_edges=2)
    expected, X = dnpn.get.edges(adata), adata.X.toarray()
    share = rng.uniform(0, 0.1, (len(X), 1))
    adata.X = {
        "ambient RNA removed": np.maximum(X - share * X.mean(axis=0), 0),
        "a share removed": X * (1 - share),
        "reads shared out": X * rng.uniform(0.9, 1.1, X.shape),
    }[kind]
    fit(adata, **COUNTS)
    dnpn.tl.significance(adata, n_permutations=19)
    assert len(dnpn.get.edges(adata, fdr=0.1).merge(expected, on=["gene_a", "gene_b"])) == 2


@pytest.mark.parametrize("depth_key", [None, "total_counts"])
@pytest.mark.parametrize("name", ["kang_bcells", "lcl_counts"])
@pytest.mark.parametrize("kind", ["log", "log2", "per 10,000", "per median", "log per 10,000"])
def test_logged_or_normalised_real_counts_are_refused(kind, name, depth_key, read_shared):
    adata = read_shared(name)[::3].copy()
    X = adata.to_df().to_numpy(float)
    totals = X.sum(axis=1, keepdims=True)
    adata.X = {
        "log": lambda: np.log1p(X),
        "log2": lambda: np.log2(X + 1),
        "per 10,000": lambda: X / totals * 1e4,
        "per median": lambda: X / totals * np.median(totals),
        "log per 10,000": lambda: np.log1p(X / totals * 1e4),
    }[kind]().astype("f4")
    adata.obs["condition"] = np.where(np.arange(adata.n_obs) % 2, "control", "case")
    genes = adata.var_names[np.argsort(-X.sum(axis=0))[100:200]]
    with pytest.raises(ValueError, match=r"not counts.*layer"):
        fit(adata, method="counts", depth_key=depth_key, batch_key=None, mask_var=genes)


def test_heavy_tails_and_donors_change_the_simulation_but_not_its_truth():
    plain, heavy, varied = (
        dnpn.datasets.simulate_counts(12, 2000, n_changes=2, **options)
        for options in ({}, {"tail_df": 4}, {"donor_spread": 0.3})
    )
    assert heavy.X.max() > 3 * plain.X.max()
    means = (
        a[:6000].to_df().groupby(a.obs["source"], observed=True).mean() for a in (plain, varied)
    )
    spread, wider = (np.log(table).std().mean() for table in means)
    assert wider > 3 * spread
    for adata in heavy, varied:
        assert (adata.varp["truth"] != plain.varp["truth"]).nnz == 0


@pytest.mark.filterwarnings("ignore:Not tested")
@pytest.mark.parametrize(("batch_key", "is_tested"), [(None, True), ("batch", False)])
def test_a_gene_that_each_source_rarely_detects_is_fitted_but_not_tested(batch_key, is_tested):
    rng = np.random.default_rng(0)
    adata = dnpn.datasets.simulate_counts(n_genes=12, n_rows=600, n_sources=1, n_changes=0)
    levels = np.exp(rng.normal(size=adata.shape)) * np.r_[0.25, np.full(11, 5)]
    adata.X, adata.obs["depth"] = rng.poisson(levels), 1000
    adata.obs["batch"] = np.arange(adata.n_obs) % 30  # five detections in each
    options = {"reference": "control", "batch_key": batch_key, **COUNTS}
    fit(adata, **options, n_edges=0)
    dnpn.tl.significance(adata, n_permutations=99)
    table = dnpn.tl.scan(adata, "condition", **options, n_permutations=99)
    result = dnpn.get.result(adata)
    assert len(result.genes) == 12
    assert dnpn.get.genes(adata)["pvalue"].count() == table["n_genes"][0] == 11 + is_tested
    assert ("Not tested" in repr(result)) != is_tested
