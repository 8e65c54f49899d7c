"""A result survives being read and written by R."""

import shutil
import subprocess
from pathlib import Path

import anndata
import numpy as np
import pytest

import dnpn
from tests.helpers import assert_same
from tests.test_released import stored

from .conftest import assert_same_results


@pytest.fixture
def through_r(tmp_path):
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")

    def run(adata):
        adata.write_h5ad(tmp_path / "a.h5ad")
        command = ["Rscript", Path(__file__).with_name("through_r.R"), tmp_path / "a.h5ad"]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
        if done.returncode and "library(rhdf5)" in done.stderr:
            pytest.skip("the R package rhdf5 is missing")
        assert done.returncode == 0, done.stderr
        return anndata.read_h5ad(tmp_path / "a.h5ad")

    return run


def test_every_kind_of_result(every_kind, through_r):
    adata = through_r(every_kind)
    assert np.ndim(adata.uns["one_pair"]["significance"]["pairs"]["pvalue"]) == 0
    assert_same_results(adata, every_kind)


def test_format_1_loses_only_its_seed(through_r):
    adata = through_r(stored("gaps"))
    assert np.isnan(adata.uns["dnpn"]["fit"]["settings"]["seed"])
    assert_same(dnpn.get.result(adata), dnpn.get.result(stored("gaps")))
    dnpn.tl.significance(adata, n_permutations=19)
    assert dnpn.get.result(adata).pvalue == 0.05
