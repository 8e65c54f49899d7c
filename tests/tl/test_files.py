"""Objects that stay on disk, or that other software wrote."""

import anndata
import numpy as np
import pandas as pd
import pytest

import dnpn
from tests.foreign import as_from_seurat_disk
from tests.helpers import assert_same, fit, small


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
