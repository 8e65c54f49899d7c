import copy
import json
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest

import dnpn
from tests.helpers import assert_same, fit, small

pytestmark = pytest.mark.filterwarnings("ignore:Writing zarr v2|.*autosharding")
FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(params=["stars", "empty", "counts"])
def fitted(request):
    if request.param == "counts":
        adata = dnpn.datasets.simulate_counts(12, 1000, n_changes=2)
        fit(adata, method="counts", depth_key="depth")
    else:
        adata = small(n_rows=300)
        adata.obs["condition"] = adata.obs["condition"].cat.rename_categories(
            {"case": "a/b \u00e9"}
        )
        if request.param == "empty":
            adata.X[900:] = adata.X[:900]
        fit(adata, n_edges=0 if request.param == "empty" else None, max_edges=66)
    dnpn.tl.significance(adata, n_permutations=9)
    return adata


@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_round_trip_and_reordered_genes(fitted, kind, tmp_path):
    expected = dnpn.get.result(fitted)
    getattr(fitted, f"write_{kind}")(tmp_path / f"a.{kind}")
    adata = getattr(anndata, f"read_{kind}")(tmp_path / f"a.{kind}")[:, ::-1].copy()
    assert_same(dnpn.get.result(adata), expected)
    assert repr(dnpn.get.result(adata)) == repr(expected)
    dnpn.tl.significance(adata, n_permutations=9)
    assert_same(dnpn.get.result(adata), expected)
    np.testing.assert_array_equal(
        adata.varp["dnpn"].toarray()[::-1, ::-1], fitted.varp["dnpn"].toarray()
    )
    assert adata.var["dnpn_degree"][::-1].equals(fitted.var["dnpn_degree"])


def test_format_version_1_opens_whole():
    """The files were written by release 0.1.0, and must never be written again."""
    adata = anndata.read_h5ad(FIXTURES / "format_1.h5ad")
    for key, known in json.loads((FIXTURES / "format_1.json").read_text()).items():
        result = dnpn.get.result(adata, key)
        assert (result.pvalue, result.selected_lambda) == (known["pvalue"], known["lambda"])
        assert (result.notes, result.left_out) == (known["notes"], known["left_out"])
        assert list(result.gene_weights) == pytest.approx(known["gene_weights"])
        assert list(result.path.lambdas) == known["knots"]
        table = pd.DataFrame(known["edges"])
        pd.testing.assert_frame_equal(
            dnpn.get.edges(adata, key)[table.columns], table, check_dtype=False
        )
        dnpn.tl.significance(adata, key=key, n_permutations=3)  # the data is still recognised


def parts(stored, above=()):
    for name, value in stored.items():
        yield *above, name
        if isinstance(value, dict):
            yield from parts(value, (*above, name))


def test_any_missing_part_is_named(fitted):
    whole = fitted.uns["dnpn"]
    for *above, name in parts(whole):
        fitted.uns["dnpn"] = inner = copy.deepcopy(whole)
        for step in above:
            inner = inner[step]
        del inner[name]
        with pytest.raises(ValueError, match=f"'{name}'.*differential_network"):
            dnpn.get.edges(fitted)


def test_newer_absent_and_foreign_results():
    adata = small()
    with pytest.raises(KeyError, match="differential_network first"):
        dnpn.get.result(adata)
    fit(adata, key_added="mine")
    with pytest.raises(KeyError, match="one of: 'mine'"):
        dnpn.get.result(adata)
    adata.uns["mine"]["genes"] = '["G1", '
    with pytest.raises(ValueError, match="'genes'] is damaged"):
        dnpn.get.result(adata, "mine")
    adata.uns["mine"]["genes"] = '["G1", "G2"]'
    with pytest.raises(ValueError, match="damaged"):
        dnpn.get.result(adata, "mine")
    adata.uns["mine"]["format_version"] = 2
    with pytest.raises(ValueError, match=r"version 2.*Upgrade"):
        dnpn.get.result(adata, "mine")


def change_value(adata):
    adata.X[5, 2] += 0.01


def swap_labels(adata):
    adata.obs.iloc[[0, -1], 0] = ["case", "control"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (change_value, r"values of 1 gene \('G3'\)"),
        (swap_labels, "their labels"),
        (lambda adata: adata[1:].copy(), "the rows"),
        (lambda adata: adata[np.r_[1, 0, 2:360]].copy(), "values of 12 genes"),
        (lambda adata: adata[:, 1:].copy(), "lacks 1 gene of the fit: 'G1'"),
    ],
)
def test_going_back_to_changed_data_is_refused(change, message):
    adata = small()
    expected = fit(adata)
    changed = change(adata)
    adata = adata if changed is None else changed
    with pytest.raises((ValueError, KeyError), match=message):
        dnpn.tl.significance(adata)
    assert_same(dnpn.get.result(adata), expected)


@pytest.mark.filterwarnings("ignore:Depth is")
def test_counts_notice_a_change_of_depth():
    adata = dnpn.datasets.simulate_counts(12, 1000, n_changes=2)
    fit(adata, method="counts", mask_var=np.arange(12) > 0)
    with pytest.raises(ValueError, match="depths"):
        dnpn.tl.significance(adata[:, 1:].copy())
