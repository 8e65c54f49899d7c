"""Input that can be fitted but misleads gets a warning, and sound input none."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import sparse

import dnpn
from tests.helpers import assert_same, fit, small


@pytest.fixture
def cells():
    return dnpn.datasets.simulate_counts(12, 1000, n_changes=2)


def test_scaling_does_not_hide_sparse_counts():
    cells = dnpn.datasets.simulate_counts(12, 300, n_changes=2)
    X = cells.X.toarray()
    cells.X = (X - X.mean(axis=0)) / X.std(axis=0)
    with pytest.warns(UserWarning, match=f"^{np.mean(X == 0):.0%} of the values are zero"):
        fit(cells)


def test_depth_from_few_genes(cells):
    with pytest.warns(UserWarning, match="from 12 genes.*depth_key|Left out"):
        assert "depth_key" in fit(cells, method="counts").notes[0]


def test_depth_from_a_subset_that_obs_gives_away(cells):
    rest = np.random.default_rng(0).poisson(cells.obs[["depth"]] / 5000, (cells.n_obs, 1000))
    adata = AnnData(sparse.hstack([cells.X, rest], "csr"), cells.obs)
    options = {"method": "counts", "mask_var": adata.var_names[:12]}
    adata.obs["total_counts"] = np.ravel(adata.X.sum(axis=1))
    assert fit(adata, **options).notes == []
    adata.obs["total_counts"] *= 3
    with pytest.warns(UserWarning, match="from 1,012 genes"):
        fit(adata, **options)


def test_a_logarithm_as_depth(cells):
    cells.obs["log1p_total_counts"] = np.log1p(cells.obs["depth"])
    with pytest.warns(UserWarning, match="logarithm"):
        fit(cells, method="counts", depth_key="log1p_total_counts")


def test_weights_need_names_on_both_axes():
    adata = small()
    with pytest.raises(ValueError, match="both axes"):
        fit(adata, penalty_weights=pd.DataFrame(np.ones((12, 12)), adata.var_names))


@pytest.mark.parametrize("dtype", ["float32", "float64", "Float32", "category"])
def test_fractional_labels(dtype):
    adata = small()
    expected = fit(adata)
    doses = np.where(adata.obs["condition"] == "case", 0.5, 0.1)
    adata.obs["condition"] = pd.array(doses.astype("f4") if dtype == "category" else doses, dtype)
    assert_same(fit(adata, reference=0.1), expected)
    assert dnpn.get.result(adata).reference == "0.1"


def test_renamed_conditions_are_reported_as_a_change():
    adata = small()
    fit(adata)
    adata.obs["condition"] = adata.obs["condition"].cat.rename_categories(["A", "B"])
    with pytest.raises(ValueError, match="their labels have changed"):
        dnpn.tl.significance(adata)


def test_the_summary_names_the_replicates():
    adata = small()
    adata.obs["patient"] = np.arange(adata.n_obs) % 60
    assert "pass sample_key" in repr(fit(adata))
    assert "obs['patient']" in repr(fit(adata, sample_key="patient"))
