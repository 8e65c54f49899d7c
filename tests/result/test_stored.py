import copy
import json
from dataclasses import replace
from functools import reduce
from operator import getitem
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest

import dnpn
from dnpn.result.stored import load, save
from tests.fixtures.studies import study
from tests.helpers import assert_same, fit, small
from tests.test_released import stored

from .conftest import assert_same_results, parts

pytestmark = pytest.mark.filterwarnings("ignore:Writing zarr v2|.*autosharding")
FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_round_trip(every_kind, kind, tmp_path):
    getattr(every_kind, f"write_{kind}")(tmp_path / f"a.{kind}")
    assert_same_results(getattr(anndata, f"read_{kind}")(tmp_path / f"a.{kind}"), every_kind)


def test_a_fitted_file_opens_lazily(every_kind, tmp_path):
    pytest.importorskip("dask")
    every_kind.write_h5ad(tmp_path / "a.h5ad")
    assert_same_results(anndata.experimental.read_lazy(tmp_path / "a.h5ad"), every_kind)


def test_the_kinds_are_what_they_claim(every_kind):
    results = {key: load(every_kind, key) for key in every_kind.uns}
    assert not len(results["empty"].path.rows)
    assert len(results["one_edge"].tested().edges) == 1
    assert len(results["one_pair"].tested().pairs.pvalue) == 1
    assert results["untested"].significance is None
    assert results["counts"].fit.noise is not None


@pytest.mark.parametrize("key", ["stars", "counts", "covariates", "pairs"])
def test_a_result_follows_reordered_genes(every_kind, key):
    adata = every_kind[:, ::-1].copy()
    dnpn.tl.significance(adata, key=key, n_permutations=9)
    assert_same(dnpn.get.result(adata, key), dnpn.get.result(every_kind, key))
    np.testing.assert_array_equal(
        adata.varp[key].toarray()[::-1, ::-1], every_kind.varp[key].toarray()
    )
    assert adata.var[f"{key}_degree"][::-1].equals(every_kind.var[f"{key}_degree"])


def test_only_what_r_and_every_anndata_can_hold_is_stored(every_kind):
    for place, value in parts(every_kind.uns):
        if isinstance(value, np.ndarray):
            assert value.dtype in (float, bool, np.int32), place
            assert value.shape == (value.size,) != (0,), place
        elif isinstance(value, str):
            assert value.isascii(), place
        elif not isinstance(value, dict | float):
            assert isinstance(value, int), place
            assert value < 2**31, place


def test_counts_of_pairs_may_exceed_the_integers_of_r(every_kind):
    result = load(every_kind, "stars")
    tests, many = result.tested(), 2**40 + 1
    edges = replace(tests.edges, n_pairs=many)
    pairs = replace(tests.pairs, n_tested=many, n_significant=many)
    adata = every_kind.copy()
    save(adata, "stars", replace(result, significance=replace(tests, edges=edges, pairs=pairs)))
    assert all(value < 2**31 for _, value in parts(adata.uns) if isinstance(value, int))
    tests = load(adata, "stars").tested()
    assert tests.edges.n_pairs == tests.pairs.n_tested == tests.pairs.n_significant == many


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


def test_format_version_2_opens_whole():
    """Once version 2 is released, the files must never be written again."""
    adata = anndata.read_h5ad(FIXTURES / "format_2.h5ad")
    known, result = json.loads((FIXTURES / "format_2.json").read_text()), dnpn.get.result(adata)
    assert (result.pvalue, result.selected_lambda) == (known["pvalue"], known["penalty"])
    tables = {
        "edges": dnpn.get.edges(adata),
        "genes": dnpn.get.genes(adata).reset_index(),
        "pairs": dnpn.get.pairs(adata),
    }
    for name, table in tables.items():
        expected = pd.DataFrame(known[name])
        pd.testing.assert_frame_equal(table[expected.columns], expected, check_dtype=False)
    assert "adjusted for age; batches balanced; edges among 27 given" in " ".join(
        repr(result).split()
    )
    dnpn.tl.significance(adata, n_permutations=3)  # the data is still recognised


@pytest.mark.parametrize("in_blocks", [False, True])
def test_format_1_opens_without_its_seed(in_blocks):
    adata = stored("gaps")
    expected = dnpn.get.result(adata)
    adata.uns["dnpn"]["fit"]["settings"]["seed"] = np.nan
    adata.uns["dnpn"]["fit"]["sources"]["in_blocks"][0] = in_blocks
    result = dnpn.get.result(adata)
    assert_same(result, expected)
    assert sum("seed was lost" in note for note in result.notes) == in_blocks


def assert_refused(whole, place, value, message):
    """Set one part of a copy, or with None delete it, and expect an error that names the part."""
    adata = anndata.AnnData(uns={"dnpn": copy.deepcopy(whole)})
    *above, name = place
    inner = reduce(getitem, above, adata.uns["dnpn"])
    inner[name] = value
    if value is None:
        del inner[name]
    with pytest.raises(ValueError, match=f"{message}.*differential_network") as error:
        dnpn.get.result(adata)
    assert repr(name) in str(error.value)


@pytest.fixture(params=["counts", "pairs", "format 1"])
def whole(request, every_kind):
    is_old = request.param == "format 1"
    return stored("counts").uns["dnpn"] if is_old else every_kind.uns[request.param]


def test_any_missing_part_is_named(whole):
    for place, _ in parts(whole):
        if place != ("kind",):  # without which it is a fit
            assert_refused(whole, place, None, "(missing|has no)")


def test_any_part_of_the_wrong_type_is_named(whole):
    for place, value in parts(whole):
        may_be_text = isinstance(value, str) or not np.size(value)
        if place != ("kind",):
            assert_refused(whole, place, np.ones(3) if may_be_text else "FALSE", "damaged")


def test_any_array_that_is_cut_short_or_out_of_range_is_named(whole):
    for place, value in parts(whole):
        if np.size(value) > 1 and place[-1] != "null":  # which may have any length
            assert_refused(whole, place, value.ravel()[1:], "length")
        if np.asarray(value).dtype.kind == "i" and place[-1] not in ("seed", "degrees_of_freedom"):
            for wrong in value * np.nan, -1 - value, value + 0.5:
                assert_refused(whole, place, wrong, "damaged")
        if place[-1] in ("rows", "columns", "indices", "indptr", "entries", "ends"):
            assert_refused(whole, place, value + 10**6, "out of range")


def test_damaged_settings_are_named(every_kind):
    whole = every_kind.uns["stars"]
    settings = json.loads(whole["fit"]["settings"])
    for name in settings:
        rest = json.dumps({key: value for key, value in settings.items() if key != name})
        assert_refused(whole, ["fit", "settings"], rest, f"it lacks '{name}'")
    for text in "[]", "{", json.dumps(settings | {"method": "other"}):
        assert_refused(whole, ["fit", "settings"], text, "damaged")


def test_newer_absent_and_foreign_results():
    adata = small()
    with pytest.raises(KeyError, match=r"Run dnpn.tl.differential_network or .* first"):
        dnpn.get.result(adata)
    fit(adata, key_added="mine")
    with pytest.raises(KeyError, match="one of: 'mine'"):
        dnpn.get.result(adata, "yours")
    adata.uns["mine"]["genes"] = '["G1", '
    with pytest.raises(ValueError, match="'genes'] is damaged"):
        dnpn.get.result(adata, "mine")
    adata.uns["mine"]["genes"] = '["G1", "G2"]'
    with pytest.raises(ValueError, match="damaged"):
        dnpn.get.result(adata, "mine")
    adata.uns["mine"]["format_version"] = 5
    with pytest.raises(ValueError, match=r"version 5.*Upgrade"):
        dnpn.get.result(adata, "mine")
    adata.uns["mine"]["kind"] = "future"
    with pytest.raises(ValueError, match="'future', which needs a newer dnpn"):
        dnpn.get.result(adata, "mine")


def test_the_only_result_of_a_kind_is_found_and_stays_under_its_key():
    adata = study("normal_scores", 0)
    fit(adata, batch_key=None, key_added="mine")
    dnpn.tl.modules(adata, "condition", reference="control", n_permutations=99, key_added="dnpn")
    dnpn.tl.significance(adata, n_permutations=9, batch_replicates=False)
    dnpn.tl.condition_networks(adata)
    dnpn.widgets.PathExplorer(adata)
    assert (set(adata.uns), set(adata.varp)) == ({"mine", "dnpn"}, {"mine"})
    assert load(adata, "mine").tested().batch_replicates is False
    assert dnpn.get.edges(adata).equals(dnpn.get.edges(adata, "mine"))
    assert dnpn.get.modules(adata).equals(dnpn.get.modules(adata, "dnpn"))
    del adata.uns["dnpn"]
    adata.uns["yours"] = adata.uns["mine"]
    with pytest.raises(KeyError, match="one of: 'mine', 'yours'"):
        dnpn.get.edges(adata)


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
