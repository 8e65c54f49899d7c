"""AnnData on disk is streamed, and written back whole, whoever wrote it."""

import tracemalloc

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import dnpn
from dnpn._core import memory
from dnpn.cli import main
from dnpn.data import chunks
from dnpn.io import stores as _stores
from tests.foreign import as_from_seurat_disk
from tests.helpers import assert_same, budget, fit, small

pytestmark = pytest.mark.filterwarnings("ignore:Writing zarr v2|.*autosharding")
OPTIONS = "--groupby condition --reference control --batch-key source --n-edges 5 --max-edges 30"


def run(arguments):
    return main(f"fit {arguments} {OPTIONS}".split())


@pytest.mark.parametrize("out", ["h5ad", "zarr"])
@pytest.mark.parametrize(("source", "flag"), [("h5ad", "--use-raw"), ("zarr", "--layer csc")])
def test_every_part_reaches_the_output(source, flag, out, monkeypatch):
    adata = small()
    values, adata.raw = adata.X, anndata.AnnData(sparse.csr_matrix(adata.X), var=adata.var)
    adata.layers.update(dense=values + 1, csc=sparse.csc_matrix(values))
    adata.X, adata.obsm["map"], adata.uns["about"] = None, values[:, :2], {"a": "b"}
    getattr(adata, f"write_{source}")(f"in.{source}")
    monkeypatch.setattr(memory, "STEP_BYTES", 16_000)
    assert run(f"in.{source} {flag} --out out.{out}") == 0
    written = getattr(anndata, f"read_{out}")(f"out.{out}")
    assert_same(dnpn.get.result(written), fit(small()))
    assert (written.X, written.uns["about"]) == (None, {"a": "b"})
    assert (written.raw.X.format, written.layers["csc"].format) == ("csr", "csc")
    for matrix in written.raw.X, written.layers["csc"]:
        np.testing.assert_array_equal(matrix.toarray(), values)
    np.testing.assert_array_equal(written.layers["dense"], values + 1)
    np.testing.assert_array_equal(written.obsm["map"], values[:, :2])
    pd.testing.assert_frame_equal(
        written.obs, getattr(anndata, f"read_{source}")(f"in.{source}").obs
    )


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_matrix])
def test_a_layer_is_never_loaded_whole(kind, monkeypatch):
    values = np.random.default_rng(0).random((3600, 1000))
    var = pd.DataFrame({"chosen": np.arange(1000) < 12}, [f"G{k}" for k in range(1000)])
    layers = {"values": kind(values)}
    anndata.AnnData(None, small(n_rows=600).obs, var, layers=layers).write_h5ad("in.h5ad")
    monkeypatch.setattr(chunks, "at_once", budget(4 * 100_000))
    monkeypatch.setattr(memory, "STEP_BYTES", 800_000)
    arguments = "in.h5ad --layer values --mask-var chosen --out out.h5ad"
    assert run(arguments) == 0  # loads the kernels
    tracemalloc.start()
    run(arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 3


def test_nullable_strings_are_written_back():
    adata = small()
    adata.obs["barcode"] = pd.array([None, *adata.obs_names[1:]], "string")
    with _stores._nullable_strings():
        adata.write_h5ad("in.h5ad", convert_strings_to_categoricals=False)
    before = anndata.settings.allow_write_nullable_strings
    assert run("in.h5ad --out out.h5ad") == 0
    assert list(anndata.read_h5ad("out.h5ad").obs["barcode"][1:]) == list(adata.obs_names[1:])
    assert anndata.settings.allow_write_nullable_strings == before


def test_what_cannot_be_written_is_refused_before_the_fit(monkeypatch, capsys):
    small().write_h5ad("in.h5ad")
    with h5py.File("in.h5ad", "r+") as file:  # a column whose name anndata reserves
        file["obs"].move("_index", "row")
        file["obs"].move("source", "_index")
        file["obs"].attrs.update({"_index": "row", "column-order": ["condition", "_index"]})
    monkeypatch.delattr(dnpn.tl, "differential_network")
    assert run("in.h5ad --out out.h5ad") == 2
    assert "--out out.h5ad cannot be written ('_index' is a reserved" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::anndata.OldFormatWarning")
def test_a_file_from_seurat_disk():
    as_from_seurat_disk(small(), "in.h5ad")
    assert run("in.h5ad --use-raw --out out.h5ad") == 0
    written = anndata.read_h5ad("out.h5ad")
    assert_same(dnpn.get.result(written), fit(small()[:, 2:].copy()))
    assert list(written.raw.var_names) == list(small().var_names)
