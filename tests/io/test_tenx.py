"""The folders and .h5 files of 10x Genomics."""

import gzip
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from scipy import sparse

import dnpn
from tests.io.test_formats import LABELS, SAMPLES, read

COUNTS = sparse.csc_matrix(np.array([[1, 0, 2, 0], [0, 3, 0, 0], [4, 0, 0, 5], [9, 9, 9, 9]]))
FEATURES = pd.DataFrame(
    {
        "id": ["E1", "E2", "E3", "CD4"],
        "name": ["TP53", "MYC", "MYC", "CD4"],
        "feature_type": ["Gene Expression"] * 3 + ["Antibody Capture"],
    }
)


def write_10x_folder(prefix="", suffix=".gz", features="features"):
    Path("counts").mkdir(exist_ok=True)
    with (gzip.open if suffix else open)(f"counts/{prefix}matrix.mtx{suffix}", "wb") as file:
        scipy.io.mmwrite(file, COUNTS)
    genes = FEATURES if features == "features" else FEATURES[["id", "name"]]
    for name, table in (features, genes), ("barcodes", pd.Series(SAMPLES)):
        table.to_csv(f"counts/{prefix}{name}.tsv{suffix}", sep="\t", header=False, index=False)


def write_10x_h5():
    with h5py.File("counts.h5", "w") as file:
        for part in "data", "indices", "indptr", "shape":
            file[f"matrix/{part}"] = np.asarray(getattr(COUNTS, part), np.int32)
        file["matrix/barcodes"] = np.array(SAMPLES, "S")
        for name, values in FEATURES.assign(genome="GRCh38").items():
            file[f"matrix/features/{name}"] = np.array(list(values), "S")
    return "counts.h5"


def assert_counts(adata, n_genes=3):
    np.testing.assert_array_equal(adata.X.toarray(), COUNTS.T.toarray()[:, :n_genes])
    assert list(adata.var_names) == ["TP53", "MYC", "MYC-1", "CD4"][:n_genes]
    assert list(adata.var["gene_ids"]) == list(FEATURES["id"][:n_genes])
    assert list(adata.obs["age"]) == list(LABELS["age"])


@pytest.mark.parametrize("suffix", ["", ".gz"])
@pytest.mark.parametrize(("features", "n_genes"), [("features", 3), ("genes", 4)])
def test_a_10x_folder(suffix, features, n_genes):
    write_10x_folder("", suffix, features)
    adata, reported = read("counts", LABELS[::-1])
    assert_counts(adata, n_genes)
    assert ("left out 1 feature of 'Antibody Capture'" in reported) == (n_genes == 3)


def test_one_of_several_10x_matrices_in_a_folder():
    for prefix in "GSM1_", "GSM2_":
        write_10x_folder(prefix)
    with pytest.raises(ValueError, match=r"several matrices: 'GSM1_matrix\.mtx\.gz'"):
        dnpn.read("counts")
    assert_counts(read("counts/GSM2_matrix.mtx.gz", LABELS)[0])
    Path("counts/GSM2_barcodes.tsv.gz").unlink()
    with pytest.raises(ValueError, match="needs the file GSM2_barcodes"):
        dnpn.read("counts/GSM2_matrix.mtx.gz")


def test_a_10x_h5_file(packed, monkeypatch):
    assert_counts(read(packed(write_10x_h5()), LABELS)[0])
    monkeypatch.setitem(sys.modules, "scanpy", None)
    with pytest.raises(ImportError, match="pip install scanpy"):
        dnpn.read("counts.h5")
