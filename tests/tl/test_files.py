"""Objects that stay on disk, or that other software wrote."""

import anndata
import pandas as pd
import pytest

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
