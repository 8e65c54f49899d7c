"""Input as users hold it gives the result of clean input."""

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import dnpn
from dnpn._core import handles
from dnpn.data import chunks, store
from tests.helpers import assert_same, budget, fit, small, source_arrays

pytestmark = pytest.mark.filterwarnings(
    "ignore:Writing zarr v2|.*autosharding|.*too weakly expr|Depth is|.*uneven size"
)
METHODS = {"kendall": {}, "counts": {"method": "counts"}}
GENES = [f"G{k}" for k in (9, 2, 3, 5, 6, 8, 11, 12)]


@pytest.fixture
def clean():
    """Small whole numbers, which every dtype holds and both methods accept; rows shuffled."""
    adata = dnpn.datasets.simulate_counts(12, 150, n_changes=3)
    adata.X = np.minimum(adata.X.toarray().astype(float) ** 2 + 1, 100)
    adata.X[::7, ::3] = 0
    return adata[np.random.default_rng(0).permutation(adata.n_obs)].copy()


@pytest.fixture
def tiny_chunks(monkeypatch):
    """Many chunks, many shards that take several rounds to fill, and real temporary files."""
    monkeypatch.setattr(chunks, "at_once", budget(4 * 600))
    monkeypatch.setattr(store, "at_once", budget(8 * 1000))
    monkeypatch.setattr(store, "_MOST_WAYS", 2)
    monkeypatch.setattr(handles, "_MEMORY_BYTES", 1000)


def opened(adata, how, folder):
    if how == "memory":
        return adata
    path = folder / ("data.zarr" if "zarr" in how else "data.h5ad")
    (adata.write_zarr if "zarr" in how else adata.write_h5ad)(path)
    if how == "backed":
        return anndata.read_h5ad(path, backed="r")
    pytest.importorskip("dask")
    return anndata.experimental.read_lazy(path)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("how", ["memory", "backed", "lazy h5ad", "lazy zarr"])
@pytest.mark.parametrize("kind", [np.asfortranarray, sparse.csr_matrix, sparse.csc_array])
@pytest.mark.filterwarnings("ignore:Counting noise takes the correlation")
def test_storage(clean, kind, how, method, tmp_path, request):
    options = {"mask_var": GENES, **METHODS[method]}
    expected = fit(clean.copy(), **options)
    request.getfixturevalue("tiny_chunks")
    clean.X = kind(clean.X)
    adata = opened(clean, how, tmp_path)
    assert_same(fit(adata, **options), expected)
    assert adata.varp["dnpn"].shape == (12, 12)
    dnpn.tl.significance(adata, n_permutations=3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", ["f2", "f4", "i1", "u1", "i8", ">f8", "g"])
def test_dtypes(clean, dtype, method):
    other = anndata.AnnData(clean.X.astype(dtype), clean.obs, clean.var)
    assert_same(fit(other, **METHODS[method]), fit(clean, **METHODS[method]))


def test_large_integers_keep_their_order(clean):
    other = anndata.AnnData(clean.X.astype(np.int64) + 2**60, clean.obs, clean.var)
    assert_same(fit(other), fit(clean))


@pytest.mark.parametrize("method", METHODS)
def test_layers_and_raw(clean, method):
    options = {"mask_var": GENES, **METHODS[method]}
    expected = fit(clean.copy(), **options)
    clean.layers["values"], clean.raw = clean.X, clean.copy()
    clean.X = np.full(clean.shape, -0.5)
    assert_same(fit(clean, layer="values", **options), expected)
    subset = clean[:, clean.var_names.isin(GENES)].copy()
    assert_same(fit(subset, use_raw=True, **METHODS[method]), expected)


def test_a_view_is_fitted_and_its_parent_left_alone(clean):
    view = clean[::2, 2:]
    expected = fit(view.copy())
    with pytest.warns(anndata.ImplicitModificationWarning):
        assert_same(fit(view), expected)
    assert not clean.uns


def test_a_backed_view_needs_a_copy(clean, tmp_path):
    view = opened(clean, "backed", tmp_path)[:500]
    with pytest.raises(ValueError, match="to_memory"):
        fit(view)
    copied = dnpn.tl.differential_network(
        view,
        "condition",
        reference="control",
        batch_key="source",
        n_edges=5,
        max_edges=30,
        copy=True,
    )
    assert_same(dnpn.get.result(copied), fit(clean[:500].copy()))


def test_ways_to_choose_genes(clean):
    expected = fit(clean[:, clean.var_names.isin(GENES)].copy())
    clean.var["chosen"] = clean.var_names.isin(GENES)
    column = clean.var["chosen"]
    for mask in (
        "chosen",
        column.to_numpy(),
        list(column),
        column[::-1],
        set(GENES),
        pd.Index(GENES),
    ):
        assert_same(fit(clean, mask_var=mask), expected)
        assert not clean.var["dnpn_degree"][~column].any()


@pytest.mark.parametrize(
    ("convert", "reference"),
    [
        (lambda case: np.where(case, "b", "a").astype(object), "a"),
        (lambda case: pd.array(np.where(case, "b", "a"), "string"), "a"),
        (lambda case: case.astype(int), 0),
        (lambda case: case.astype(int), "0"),
        (lambda case: case.astype(float), 0),
        (lambda case: pd.array(case.astype(int) + 5, "Int64"), np.int8(5)),
        (lambda case: case, False),
        (lambda case: pd.Categorical(np.where(case, 1, 2), [3, 1, 2]), 2),
    ],
)
def test_kinds_of_label(convert, reference):
    adata = small(n_rows=300)
    options = {"n_edges": None, "max_edges": 66}
    expected = fit(adata.copy(), **options)
    adata.obs["condition"] = convert((adata.obs["condition"] == "case").to_numpy())
    adata.obs["source"] = 10 - adata.obs["source"].cat.codes
    before = adata.obs.copy()
    assert_same(fit(adata, reference=reference, **options), expected)
    pd.testing.assert_frame_equal(adata.obs, before)


def test_other_groups_are_ignored_even_if_their_values_are_bad():
    adata = small()
    adata.obs["condition"] = np.where(np.arange(360) % 5, adata.obs["condition"], "other")
    adata.X[::5] = np.inf
    assert_same(fit(adata, group="case"), fit(adata[np.arange(360) % 5 > 0].copy()))


@pytest.mark.parametrize("key", ["condition", "source", "patient"])
def test_rows_with_a_missing_label_are_left_out(key):
    adata = small()
    adata.obs["patient"] = np.arange(360.0)
    adata.obs.loc[adata.obs_names[:7], key] = np.nan
    with pytest.warns(UserWarning, match=f"7 rows with a missing label in obs..{key}") as caught:
        result = fit(adata, sample_key="patient")
    assert caught[0].filename.endswith("helpers.py")
    assert "7 rows" in result.notes[0]
    assert_same(result, fit(adata[7:].copy(), sample_key="patient"))


def test_sources_of_one_condition_are_used_and_those_of_one_row_left_out():
    adata = small()[59:300].copy()
    with pytest.warns(UserWarning, match="fewer than two rows: 'source_1 in control'"):
        result = fit(adata)
    assert list(result.sources["n_rows"]) == [60] * 4
    matrices = (dnpn.pooled_correlation(source_arrays(adata[1:], c)) for c in ("control", "case"))
    np.testing.assert_allclose(
        result.path.lambdas, dnpn.solve_path(*matrices, max_edges=30).lambdas
    )


@pytest.mark.parametrize("absent", [np.nan, 0.0, "masked"])
def test_a_gene_missing_from_a_source_is_pooled_over_the_others(absent):
    adata = small()
    expected = dnpn.pooled_correlation(source_arrays(adata, "control")[1:], psd=None)[0]
    if absent == "masked":
        adata.X = np.ma.masked_array(adata.X)
    adata.X[:60, 0] = np.ma.masked if absent == "masked" else absent
    edges = fit(adata, n_edges=66)._record.edges().query("gene_a == 'G1'")
    found = edges.set_index("gene_b")["corr_reference"][adata.var_names[1:]]
    np.testing.assert_allclose(found, expected[1:])


def test_a_gene_undefined_in_a_condition_is_left_out():
    adata = small()
    adata.X[180:, 4] = 1.0
    with pytest.warns(UserWarning, match="Left out 1 gene constant or missing.*'G5'"):
        result = fit(adata)
    assert result.left_out == ["G5"]
    assert_same(result, fit(adata[:, adata.var_names != "G5"].copy()))
    dnpn.tl.significance(adata, n_permutations=3)


def test_a_pair_undefined_in_a_condition_never_becomes_an_edge():
    adata = small()
    adata.X[:60, 0] = adata.X[60:180, 1] = np.nan
    with pytest.warns(UserWarning, match="1 pair of genes cannot become edges.*'G1-G2'"):
        fit(adata, n_edges=65)
    assert not dnpn.get.graph(adata).has_edge("G1", "G2")


def test_sparse_counts_get_a_warning_under_kendall(read_shared):
    adata = read_shared("kang")
    with pytest.warns(UserWarning, match="values are zero.*method='counts'"):
        fit(adata, reference="ctrl", batch_key="donor", mask_var=list(adata.var_names[:30]))
