import hashlib
import http.server
import threading
from functools import partial

import numpy as np
import pytest

import dnpn
from dnpn.datasets import _public
from tests.helpers import source_arrays


@pytest.mark.parametrize(
    "name", ["tcga_ovarian", "tcga_gbm", "tcga_brca", "kang_pbmc", "papalexi_screen"]
)
def test_the_originals_give_the_prepared_files(name, public_data, read_shared):
    adata = getattr(dnpn.datasets, name)()
    known = read_shared(name.removeprefix("tcga_").partition("_")[0])
    assert (adata.X != known.X).sum() == 0
    assert list(adata.var_names) == list(known.var_names)
    from_elsewhere = ["age", "purity"] * (name == "tcga_brca")
    assert adata.obs.to_dict() == known.obs.drop(columns=from_elsewhere).to_dict()
    np.testing.assert_array_equal(adata.layers.get("rnaseq"), known.layers.get("rnaseq"))


@pytest.mark.parametrize("name", ["scanb", "nki"])
def test_the_breast_cancer_cohorts_equal_the_prepared_files(name, public_data, read_shared):
    adata, known = getattr(dnpn.datasets, name)(), read_shared(name)
    assert list(adata.var_names) == list(known.var_names)
    assert list(adata.obs_names) == list(known.obs_names)
    np.testing.assert_array_equal(adata.X, known.X, strict=True)
    assert adata.obs.to_dict() == known.obs.to_dict()


def test_platinum_genes(public_data):
    genes = dnpn.datasets.platinum_resistance_genes()
    assert len(set(genes)) == 912
    assert "ERCC1" in genes


def test_download_cache_checksum_and_offline_advice(tmp_path, monkeypatch):
    (tmp_path / "repo" / "commit").mkdir(parents=True)
    (tmp_path / "repo" / "commit" / "a.rda").write_bytes(b"data")
    file = _public.PublicFile("repo", "commit", "a.rda", hashlib.sha256(b"data").hexdigest())
    monkeypatch.setenv("DNPN_DATA", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        monkeypatch.setattr(_public, "_HOST", f"http://127.0.0.1:{server.server_port}")
        threading.Thread(target=server.serve_forever, daemon=True).start()
        path = file.fetch()
        server.shutdown()
    assert file.fetch().read_bytes() == b"data"
    path.write_bytes(b"other")
    with pytest.raises(OSError, match="wrong checksum"):
        file.fetch()
    path.unlink()
    with pytest.raises(OSError, match=r"from http.*/repo/commit/a.rda and put it in .*cache"):
        file.fetch()


def test_the_simulated_truth_is_the_difference_of_the_latent_networks():
    adata = dnpn.datasets.simulate(12, 10_000, n_changes=6)
    A, B = (dnpn.pooled_correlation(source_arrays(adata, c)) for c in ("control", "case"))
    truth = np.triu(adata.varp["truth"].toarray(), 1)
    found = np.triu(np.linalg.inv(B) - np.linalg.inv(A), 1)
    assert np.count_nonzero(truth) == 6
    assert (found * np.sign(truth))[truth != 0].min() > 0.1
    assert np.corrcoef(found.ravel(), truth.ravel())[0, 1] > 0.9


def test_simulated_counts_have_the_stated_depths_and_means():
    adata = dnpn.datasets.simulate_counts()
    depth = adata.obs.groupby("condition", observed=True)["depth"].mean()
    assert depth["case"] / depth["control"] == pytest.approx(0.6, abs=0.02)
    control, case = (adata[adata.obs["condition"] == c].to_df().mean() for c in depth.index)
    assert (control.min(), control.max()) == pytest.approx((0.3, 10), rel=0.1)
    assert (np.abs(np.log2(case / control / 0.6)) > 0.5).sum() == 24
    assert np.count_nonzero(np.triu(adata.varp["truth"].toarray(), 1)) == 10
