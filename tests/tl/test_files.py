"""Objects that stay on disk, or that other software wrote."""

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import dnpn
from dnpn.data import chunks
from tests.foreign import as_from_seurat_disk
from tests.helpers import assert_same, budget, fit, small


@pytest.mark.filterwarnings("ignore::anndata.OldFormatWarning")
@pytest.mark.parametrize("backed", [None, "r"])
def test_raw_from_seurat_disk(backed, tmp_path):
    as_from_seurat_disk(small(), tmp_path / "a.h5ad")
    adata = anndata.read_h5ad(tmp_path / "a.h5ad", backed)
    assert_same(fit(adata, use_raw=True), fit(small()[:, 2:].copy()))
    assert list(adata.raw.var.columns) == ["_index"]


def test_a_lazy_column_chooses_genes(tmp_path):
    pytest.importorskip("dask")
    adata = small()
    adata.var["rank"] = range(12)
    adata.var["chosen"] = adata.var["rank"] > 3
    adata.var["nullable"] = pd.array(adata.var["chosen"], "boolean")
    adata.write_h5ad(tmp_path / "a.h5ad")
    expected = fit(adata, mask_var="chosen")
    lazy = anndata.experimental.read_lazy(tmp_path / "a.h5ad")
    column = lazy.var["chosen"]
    for mask in column, column[::-1], column.data, lazy.var["nullable"], lazy.var["rank"] > 3:
        assert_same(fit(lazy, mask_var=mask), expected)


def test_a_backed_file_without_x(tmp_path):
    adata = small()
    anndata.AnnData(None, adata.obs, adata.var, layers={"v": adata.X}).write(tmp_path / "a.h5ad")
    backed = anndata.read_h5ad(tmp_path / "a.h5ad", backed="r")
    with pytest.raises(ValueError, match=r"adata\.X is empty\. Pass layer, one of: 'v'"):
        fit(backed)
    assert_same(fit(backed, layer="v"), fit(adata))


@pytest.mark.parametrize("with_raw", [False, True])
def test_the_copy_of_a_backed_file_without_x(with_raw, tmp_path):
    adata = small()
    stored = anndata.AnnData(None, adata.obs, adata.var, {"a": {"b": 1}}, layers={"v": adata.X})
    stored.raw = adata if with_raw else None
    stored.write(tmp_path / "a.h5ad")
    backed = anndata.read_h5ad(tmp_path / "a.h5ad", backed="r")
    options = {"reference": "control", "batch_key": "source", "n_edges": 5, "max_edges": 30}
    copy = dnpn.tl.differential_network(backed, "condition", layer="v", copy=True, **options)
    assert list(backed.uns) == ["a"]
    assert backed.var.columns.equals(adata.var.columns)
    backed.file.close()
    assert_same(dnpn.get.result(copy), fit(adata))
    assert copy.X is None
    assert not np.shares_memory(copy.layers["v"], backed.layers["v"])
    np.testing.assert_array_equal(copy.raw.X if with_raw else copy.layers["v"], adata.X)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_each_block_of_a_lazy_matrix_is_loaded_once(kind, monkeypatch):
    array = pytest.importorskip("dask.array")
    adata, loaded = small(), []
    expected = fit(adata.copy())

    def load(block):
        loaded.append(block.size)
        return kind(block)

    shape = (-1, 4) if kind is sparse.csc_matrix else (100, -1)
    blocks = array.from_array(adata.X, shape)
    adata.X = blocks.map_blocks(load, meta=kind(np.empty((0, 0), adata.X.dtype)))
    monkeypatch.setattr(chunks, "at_once", budget(4 * 12 * 23))
    assert_same(fit(adata), expected)
    assert sum(loaded) == 360 * 12


def test_a_sparse_entry_that_is_stored_twice_counts_as_its_sum():
    adata = small()
    expected = fit(adata.copy())
    columns = np.tile(np.r_[11:-1:-1, 0], 360)
    values = np.c_[adata.X[:, :0:-1], adata.X[:, [0, 0]] / 2].ravel()
    adata.X = sparse.csr_matrix((values, columns, 13 * np.arange(361)))
    assert_same(fit(adata), expected)
    assert adata.X.nnz == 13 * 360
    adata.X.sum_duplicates()
    dnpn.tl.significance(adata, n_permutations=3)  # the data is known to be the same


@pytest.mark.filterwarnings("ignore:Writing zarr v2|.*autosharding|.*[Cc]onsolidated metadata")
@pytest.mark.parametrize("suffix", ["h5ad", "zarr"])
def test_the_result_of_a_lazy_object_is_saved_as_the_manual_says(suffix, tmp_path):
    pytest.importorskip("dask")
    read = getattr(anndata, f"read_{suffix}")

    def write(adata, name):
        getattr(adata, f"write_{suffix}")(path := tmp_path / f"{name}.{suffix}")
        return path

    adata = small()
    adata.X = sparse.csr_matrix(adata.X)
    lazy = anndata.experimental.read_lazy(write(adata, "cells"))
    fit(lazy)
    dnpn.tl.significance(lazy, n_permutations=9)
    expected = dnpn.get.result(lazy)
    alone = anndata.AnnData(var=lazy.var.to_memory(), uns=lazy.uns, varp=lazy.varp)
    assert_same(dnpn.get.result(read(write(alone, "result"))), expected)
    lazy.obs, lazy.var = lazy.obs.to_memory(), lazy.var.to_memory()
    whole = read(write(lazy, "whole"))
    dnpn.tl.significance(whole, n_permutations=9)
    assert_same(dnpn.get.result(whole), expected)
