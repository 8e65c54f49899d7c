from functools import partial

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from dnpn.r_bridge._session import call, read_array
from scipy import sparse

import dnpn
from dnpn import r_bridge

from .conftest import DESIGN

WRAPPERS = {
    "FGL": partial(r_bridge.fgl, lam1=0.05, lam2=0.05),
    "PNJGL": partial(r_bridge.pnjgl, lam1=0.05, lam2=0.2),
    "pDNA": partial(r_bridge.pdna, lam=0.2),
}
each_model = pytest.mark.parametrize("model", WRAPPERS)

# The calls that a user of R would make on the rows.
IN_R = {
    "FGL": 'function(X) DiffGraph::FGL(X, 0.05, 0.05, "kendall")$Delta',
    "PNJGL": 'function(X) DiffGraph::PNJGL(X, 0.05, 0.2, "kendall")$Delta',
    "pDNA": """function(X) {
      Reduce(`+`, DiffGraph::pDNA(matrix(X, 3, 2), 0.2, "kendall")$Delta) / 3
    }""",
}


def known_difference(n_sources):
    """The case's precision gains 0.6 between a and b, and -0.4 between c and d."""
    changed = np.eye(6)
    changed[[0, 1, 2, 3], [1, 0, 3, 2]] = 0.6, 0.6, -0.4, -0.4
    rng, n_rows = np.random.default_rng(0), 300 * n_sources
    X = [
        rng.multivariate_normal(np.zeros(6), np.linalg.inv(precision), n_rows)
        for precision in (np.eye(6), changed)
    ]
    adata = AnnData(np.vstack(X), var=pd.DataFrame(index=list("abcdef")))
    adata.obs["condition"] = np.repeat(["control", "case"], n_rows)
    adata.obs["source"] = np.tile(np.repeat(range(n_sources), 300), 2)
    return adata


@each_model
def test_the_sign_is_the_group_minus_the_reference(diffgraph, model):
    adata = known_difference(2)
    for reference, sign in (("control", 1), ("case", -1)):
        table = WRAPPERS[model](adata, **DESIGN | {"reference": reference})
        assert list(table["gene_a"] + table["gene_b"])[:2] == ["ab", "cd"]
        assert list(np.sign(table["delta"]))[:2] == [sign, -sign]
        assert sign * (table["corr_reference"] - table["corr_group"])[0] > 0.4


def test_dtrace_has_the_same_sign_and_takes_its_input_for_correlations(diffgraph):
    A, B = (dnpn.pooled_correlation([X]) for X in np.split(known_difference(1).X, 2))
    delta = r_bridge.dtrace(A, B, 0, tol=1e-15, max_iter=10_000)
    np.testing.assert_allclose(delta, np.linalg.inv(B) - np.linalg.inv(A), rtol=0, atol=1e-4)


@each_model
def test_equals_diffgraph_run_on_the_rows(diffgraph, model):
    n_sources = 3 if model == "pDNA" else 1
    adata = known_difference(n_sources)
    expected = call(IN_R[model], read_array, X=np.split(adata.X, 2 * n_sources))
    # Reversed rows list the group first, and its batches in another order.
    table = WRAPPERS[model](adata[::-1], **DESIGN)
    found = np.zeros((6, 6))
    found[*(adata.var_names.get_indexer(table[end]) for end in ("gene_a", "gene_b"))] = table.delta
    np.testing.assert_allclose(found, np.triu(expected, 1), rtol=0, atol=1e-5)


def test_layers_sparse_values_and_masks_are_read_as_in_the_fit(diffgraph, adata):
    expected = WRAPPERS["FGL"](adata[:, 2:], **DESIGN)
    adata.layers["values"], adata.X = sparse.csr_matrix(adata.X), None
    found = WRAPPERS["FGL"](adata, **DESIGN, layer="values", mask_var=adata.var_names[2:])
    assert len(found) > 0
    pd.testing.assert_frame_equal(found, expected)


@each_model
def test_covariates_are_removed_and_symbols_name_the_genes(diffgraph, model):
    adata = known_difference(2)
    adata.var["symbol"] = list("ABCDEF")
    adata.obs["age"] = age = np.random.default_rng(1).normal(size=1200)
    adata.X[600:, 4:] += 2 * age[600:, None]  # links e and f in the cases

    def strong(**options):
        table = WRAPPERS[model](adata, **DESIGN, gene_symbols="symbol", **options)
        table = table[(table["corr_group"] - table["corr_reference"]).abs() > 0.25]
        return set(table["gene_a"] + table["gene_b"])

    assert strong() == {"AB", "CD", "EF"}
    assert strong(covariates="age") == {"AB", "CD"}


def test_an_empty_table_has_the_columns_of_ours(diffgraph, fitted):
    table = r_bridge.fgl(fitted, **DESIGN, lam1=0.1, lam2=5)
    assert table.empty
    assert list(table) == list(dnpn.get.edges(fitted).drop(columns="lambda_entry"))[:5]


def test_pdna_leaves_out_a_batch_with_one_condition(diffgraph):
    adata = known_difference(3)[300:]
    with pytest.warns(UserWarning, match="only one condition: '0'"):
        table = WRAPPERS["pDNA"](adata, **DESIGN)
    assert table["n_batches"][0] == 2
    pd.testing.assert_frame_equal(table, WRAPPERS["pDNA"](adata[adata.obs["source"] > 0], **DESIGN))


def test_pdna_needs_a_batch_with_both_conditions(adata):
    with pytest.raises(ValueError, match="no batch holds both"):
        WRAPPERS["pDNA"](adata, **DESIGN | {"batch_key": "condition"})


@each_model
def test_a_constant_gene_is_refused(adata, model):
    adata.X[(adata.obs["condition"] == "case").to_numpy(), 3] = 7
    with pytest.raises(ValueError, match=r"'case' has 1 gene constant or missing.*'G4'"):
        WRAPPERS[model](adata, **DESIGN)


def test_pdna_refuses_a_gene_that_one_batch_lacks(adata):
    adata.X[(adata.obs["source"] == "source_2").to_numpy(), 3] = np.nan
    with pytest.raises(ValueError, match="missing in batch 'source_2': 'G4'"):
        WRAPPERS["pDNA"](adata, **DESIGN)


@pytest.mark.parametrize(("model", "name"), [("FGL", "lam1"), ("PNJGL", "lam2"), ("pDNA", "lam")])
def test_a_negative_penalty_is_named(adata, model, name):
    with pytest.raises(ValueError, match=f"^{name} must be"):
        WRAPPERS[model](adata, **DESIGN, **{name: -1})


@pytest.mark.parametrize(
    ("B", "message"), [(np.eye(3), "same genes"), (np.ones((9, 2)), "S_group must be a square")]
)
def test_dtrace_refuses_what_diffgraph_would_take_for_rows(B, message):
    with pytest.raises(ValueError, match=message):
        r_bridge.dtrace(np.eye(2), B, 0.1)
