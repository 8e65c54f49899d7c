import anndata
import numpy as np
import pytest
from scipy import sparse

import dnpn
from dnpn.data import chunks
from tests.helpers import assert_same, budget, fit, small

COUNTS = {"method": "counts", "depth_key": "depth"}


def counts_with(means, sigmas, n_rows=1000, seed=0):
    rng = np.random.default_rng(seed)
    depth = np.exp(rng.normal(0, 0.5, 2 * n_rows))
    levels = np.exp(np.multiply(sigmas, rng.normal(size=(2 * n_rows, len(means)))))
    adata = anndata.AnnData(rng.poisson(depth[:, None] * levels * means).astype("f4"))
    adata.obs["condition"] = np.repeat(["control", "case"], n_rows)
    adata.obs["source"], adata.obs["depth"] = np.arange(2 * n_rows) % 2, depth
    return adata


@pytest.mark.parametrize("method", ["kendall", "normal_scores"])
def test_the_genes_that_vary_most_within_sources_are_fitted(method):
    adata, rng = small(20), np.random.default_rng(0)
    adata.X = adata.X * rng.uniform(0.5, 2, 20)
    sources = adata.obs.groupby(["condition", "source"], observed=True).ngroup().to_numpy()
    adata.X += rng.normal(0, 30, (sources.max() + 1, 20))[sources]
    adata.X[rng.random(adata.shape) < 0.05] = np.nan
    table, among = adata.to_df(), adata.var_names[3:]
    squares = ((table - table.groupby(sources).transform("mean")) ** 2).sum()
    result = fit(adata, method=method, mask_var=among, n_top_genes=8)
    assert_same(result, fit(adata, method=method, mask_var=squares[among].nlargest(8).index))


def test_counting_noise_and_abundance_are_not_information():
    adata = counts_with([2, 2, 1, 500, 2, 0.002, 3], [1, 0.8, 1, 0, 0, 2, 0])
    adata.X[1000:, 6] *= np.random.default_rng(0).random(1000) < 0.002  # switched off
    assert list(fit(adata, **COUNTS, n_top_genes=3, n_edges=0).genes) == ["0", "1", "2"]


@pytest.mark.filterwarnings("ignore:Depth is")
@pytest.mark.parametrize("depth_key", ["depth", None])
def test_the_choice_ignores_the_layout_and_the_order_of_genes(depth_key, monkeypatch):
    adata = counts_with(np.geomspace(0.5, 20, 30), np.tile([0.4, 0.7, 1], 10), 300)
    options = {"method": "counts", "depth_key": depth_key, "n_top_genes": 12, "n_edges": 0}
    expected = set(fit(adata, **options).genes)
    monkeypatch.setattr(chunks, "at_once", budget(4 * 2000))
    for layout in np.array, sparse.csr_matrix, sparse.csc_matrix:
        other = anndata.AnnData(layout(adata.X[:, ::-1]), adata.obs, adata.var[::-1])
        assert set(fit(other, **options).genes) == expected


def test_too_few_testable_genes_are_reported():
    adata = small(6)
    adata.X[(adata.obs["condition"] == "case").to_numpy(), :2] = 0.3
    with pytest.warns(UserWarning, match="finds only 4 genes"):
        assert len(fit(adata, n_top_genes=5, n_edges=1).genes) == 4
    with pytest.raises(ValueError, match="finds 1 gene that can be tested"):
        fit(adata, n_top_genes=2, mask_var=adata.var_names[:3])


@pytest.mark.parametrize("n", [1, 2.5, True, "5"])
def test_the_number_is_checked(n):
    with pytest.raises(ValueError, match="n_top_genes must be a whole number"):
        fit(small(), n_top_genes=n)


def test_values_that_the_fit_refuses_are_not_passed_over():
    adata = counts_with([2, 2, 2, 0.01], [1, 1, 1, 0], 100)
    adata.X[0, 3] = -1
    with pytest.raises(ValueError, match=r"negative.*'3'"):
        fit(adata, **COUNTS, n_top_genes=2)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_nearly_all_chosen_genes_of_real_cells_are_tested(read_shared):
    adata = read_shared("kang_bcells")
    donors = {"reference": "ctrl", "batch_key": "donor", "sample_key": "donor"}
    fit(adata, **donors, method="counts", n_top_genes=300)
    dnpn.tl.significance(adata, n_permutations=9)
    tested = dnpn.get.genes(adata).dropna().index
    assert len(tested) >= 280
    assert {"CD69", "CD83", "ISG15", "MYC", "CD74"} <= set(tested)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_amplification_is_not_information():
    means, sigmas = np.r_[np.full(5, 3.0), np.geomspace(0.1, 1, 30)], np.repeat([0.8, 0.1], [5, 30])
    adata = counts_with(means, sigmas)
    adata.X = np.random.default_rng(0).gamma(adata.X, 30).round()
    assert list(fit(adata, **COUNTS, n_top_genes=5, n_edges=0).genes) == list("01234")
