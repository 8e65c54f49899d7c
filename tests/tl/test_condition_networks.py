import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import dnpn
from tests.helpers import fit, small, source_arrays

PARTIALS = ["partial_reference", "partial_group"]


def gaussian(correlations, n_rows, seed=0):
    rng = np.random.default_rng(seed)
    X = [rng.normal(size=(n_rows, len(R))) @ np.linalg.cholesky(R).T for R in correlations]
    adata = anndata.AnnData(np.vstack(X))
    adata.obs["condition"], adata.obs["source"] = np.repeat(["control", "case"], n_rows), "one"
    return adata


def networks(adata, n_edges=None, **options):
    fit(adata, **options)
    dnpn.tl.condition_networks(adata, n_edges=n_edges)
    return dnpn.get.condition_networks(adata)


def link_set(table):
    return {(int(a), int(b)) for a, b in zip(table["gene_a"], table["gene_b"], strict=True)}


@pytest.mark.parametrize("method", ["kendall", "normal_scores"])
def test_a_network_that_loses_links_is_sparser_and_the_lost_link_is_marked(method):
    chain = linalg.toeplitz((-0.5) ** np.arange(8))
    adata = gaussian([chain, chain * np.kron(np.eye(2), np.ones((4, 4)))], 1500)
    table = networks(adata, 7, method=method)
    links = {(k, k + 1) for k in range(7)}
    assert link_set(table[table["partial_reference"] < -0.1]) == links
    assert link_set(table[table["partial_group"] < -0.1]) == links - {(3, 4)}
    assert not table["is_edge"].any()
    dnpn.tl.significance(adata, n_permutations=99)
    table = dnpn.get.condition_networks(adata)
    marked = link_set(table[table["is_edge"]])
    assert (3, 4) in marked
    assert marked == link_set(dnpn.get.edges(adata, fdr=0.1))


def test_without_a_penalty_these_are_the_partial_correlations():
    adata = small(6, 2000, n_changes=2)
    table = networks(adata, 1000)
    a, b = (adata.var_names.get_indexer(table[end]) for end in ("gene_a", "gene_b"))
    for column, condition in zip(PARTIALS, ("control", "case"), strict=True):
        P = np.linalg.inv(dnpn.pooled_correlation(source_arrays(adata, condition)))
        np.testing.assert_allclose(table[column], -P[a, b] / np.sqrt(P[a, a] * P[b, b]), atol=1e-3)
    assert len(table) == 15


def test_unrelated_genes_get_hardly_any_links_by_default():
    table = networks(gaussian([np.eye(60)] * 2, 100))
    assert len(table) <= 6  # about one in each condition


def test_more_genes_than_rows_and_a_copied_gene():
    adata = gaussian([np.eye(30)] * 2, 12)
    adata.X[:, 1] = adata.X[:, 0]
    fit(adata, method="normal_scores", n_edges=1)
    dnpn.tl.condition_networks(adata, n_edges=200)
    table = dnpn.get.condition_networks(adata)
    assert (table[PARTIALS] != 0).sum().max() in (199, 200)  # the copies' links enter in twos
    assert link_set(table[:1]) == {(0, 1)}
    assert table[PARTIALS].abs().max(axis=None) <= 1


def test_the_users_pairs_do_not_restrict_the_networks():
    pairs = pd.DataFrame({"source": ["G1", "G2"], "target": ["G3", "G4"]})
    with pytest.warns(UserWarning, match="There are 2 edges"):
        restricted = networks(small(), pairs=pairs)
    pd.testing.assert_frame_equal(restricted, networks(small()))


def test_counts_give_the_links_of_the_latent_network():
    adata, rng = (
        gaussian([linalg.toeplitz(0.6 ** np.arange(8))] * 2, 1500),
        np.random.default_rng(1),
    )
    adata.obs["depth"] = depth = 5000 * rng.lognormal(0, 0.5, adata.n_obs)
    adata.X = rng.poisson(depth[:, None] / 2000 * np.exp(0.8 * adata.X)).astype(float)
    table = networks(adata, method="counts", depth_key="depth")
    assert link_set(table[:7]) == {(k, k + 1) for k in range(7)}


@pytest.mark.parametrize("n_edges", [None, 10])
@pytest.mark.filterwarnings("ignore:Writing zarr v2|Consolidated metadata|zarr v3 autosharding")
def test_they_survive_files_and_new_tests_but_not_a_new_fit(n_edges, tmp_path):
    adata = gaussian([np.eye(12)] * 2, 60) if n_edges is None else small()
    table = networks(adata, n_edges)
    adata.write_h5ad(tmp_path / "a.h5ad")
    adata.write_zarr(tmp_path / "a.zarr")
    for copy in anndata.read_h5ad(tmp_path / "a.h5ad"), anndata.read_zarr(tmp_path / "a.zarr"):
        pd.testing.assert_frame_equal(dnpn.get.condition_networks(copy), table)
    dnpn.tl.significance(adata, n_permutations=99)
    tested = dnpn.get.condition_networks(adata)
    pd.testing.assert_frame_equal(tested[PARTIALS][: len(table)], table[PARTIALS])
    fit(adata)
    with pytest.raises(ValueError, match=r"Run dnpn\.tl\.condition_networks"):
        dnpn.get.condition_networks(adata)


def test_bad_input_leaves_the_result_as_it_was():
    adata = small()
    table = networks(adata)
    with pytest.raises(ValueError, match="n_edges must be"):
        dnpn.tl.condition_networks(adata, n_edges=0)
    adata.X[0, 0] += 1
    with pytest.raises(ValueError, match="no longer the data"):
        dnpn.tl.condition_networks(adata, n_edges=3)
    pd.testing.assert_frame_equal(dnpn.get.condition_networks(adata), table)
