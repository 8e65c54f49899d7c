import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import sparse

import dnpn
from dnpn._core import memory
from dnpn._core.runner import Runner
from dnpn.data.reading import read_values
from dnpn.data.settings import Settings
from tests.helpers import fit


def robust_depth(X, names=None):
    adata = AnnData(X)
    adata.var_names = adata.var_names if names is None else names
    rows, genes = np.arange(adata.n_obs), adata.var_names[:2]
    return read_values(adata, Settings(method="counts"), rows, genes, Runner(1)).depth


def libraries(size, rng, n_rows=300, n_genes=2000):
    depth, shares = size * rng.lognormal(0, 0.4, n_rows), rng.dirichlet(np.full(n_genes, 0.4))
    return rng.poisson(np.outer(depth, shares) * rng.lognormal(0, 0.3, (n_rows, n_genes))), depth


def error(estimate, depth):
    return np.std(np.log(estimate / depth))


@pytest.mark.parametrize("n_dominant", [1, 3, 20])
@pytest.mark.parametrize("size", [1000, 1e6])
def test_dominant_genes_hardly_move_the_depth(n_dominant, size):
    rng = np.random.default_rng(0)
    X, depth = libraries(size, rng)
    without = error(X.sum(axis=1), depth)
    X[:, :n_dominant] = rng.poisson(depth * rng.uniform(0, 3, len(X)) / n_dominant)[:, None]
    assert error(X.sum(axis=1), depth) > 0.3
    assert error(robust_depth(X), depth) < 1.5 * without + 0.01


@pytest.mark.parametrize("size", [30, 300, 3000])
def test_in_sparse_cells_it_is_no_noisier_than_the_total(size):
    X, depth = libraries(size, np.random.default_rng(0))
    assert error(robust_depth(X), depth) <= error(X.sum(axis=1), depth) * 1.001


def test_it_ignores_the_layout_the_chunks_and_the_order_of_genes(monkeypatch):
    rng = np.random.default_rng(0)
    X, _ = libraries(500, rng, 9000, 200)
    X = X * rng.choice([1, 0.3, np.nan], X.shape, p=[0.9, 0.09, 0.01])
    X[:, 0] *= rng.uniform(0, 500, len(X))
    order, expected = rng.permutation(200), robust_depth(X)
    monkeypatch.setattr(memory, "STEP_BYTES", 4 * 200 * 1285)
    other = robust_depth(sparse.csr_array(X[:, order]), pd.Index(order.astype(str)))
    np.testing.assert_allclose(other, expected, rtol=1e-12)


@pytest.mark.calibration
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_globin_in_one_condition_is_not_rewiring(read_shared):
    adata = read_shared("lcl_counts")
    adata = adata[adata.obs["population"] == "YRI", ::5].copy()
    X = adata.to_df().to_numpy(float)
    genes = adata.var_names[1:][np.argsort(-X[:, 1:].mean(axis=0))[50:350:10]]

    def pvalue(seed, depth_key):
        rng = np.random.default_rng(seed)
        is_case = rng.random(len(X)) < 0.5
        globin = np.round(X.sum(axis=1) * 3 * rng.uniform(0, np.where(is_case, 1, 0.01)))
        adata.X = np.column_stack([globin, X[:, 1:]])
        adata.obs["condition"] = np.where(is_case, "case", "control")
        adata.obs["total"] = adata.X.sum(axis=1)
        options = {"method": "counts", "depth_key": depth_key, "mask_var": genes}
        fit(adata, **options, batch_key=None, max_edges=5)
        dnpn.tl.significance(adata, n_permutations=99)
        return dnpn.get.result(adata).pvalue

    robust, plain = ([pvalue(seed, key) for seed in range(8)] for key in (None, "total"))
    assert np.count_nonzero(np.array(robust) <= 0.05) <= 2  # more have a chance of 0.6%
    assert np.count_nonzero(np.array(plain) <= 0.05) >= 6
