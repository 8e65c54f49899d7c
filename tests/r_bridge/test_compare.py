import warnings
from concurrent.futures import ThreadPoolExecutor

import anndata
import numpy as np
import pytest
from dnpn.r_bridge._compare import _varp_faults

import dnpn
from dnpn import r_bridge
from dnpn.result.reopen import fitted_loss
from dnpn.result.stored import load
from tests.test_released import stored

from .conftest import DESIGN, fit, simulate, with_covariate


def assert_equal_solutions(report):
    assert report.agrees, report
    assert report.table["max_abs_diff"].max() < 1e-4
    assert report.table["edges_both"].max() > 0


def test_agrees_at_the_selected_penalty_and_along_the_path(diffgraph, fitted):
    report = r_bridge.compare(fitted)
    assert_equal_solutions(report)
    table = report.table
    assert len(table) == 5
    assert table["lam"].is_monotonic_decreasing
    (selected,) = table[table["selected"]].itertuples()
    assert selected.lam == dnpn.get.result(fitted).selected_lambda
    assert selected.edges_both == 5
    assert table["violation_dnpn"].max() < 1e-10
    assert (table[["seconds_dnpn", "seconds_diffgraph"]] > 0).all(axis=None)


def test_agrees_on_glioblastoma(diffgraph, read_shared):
    adata = read_shared("gbm")
    design = {"groupby": "subtype", "reference": "proneural", "batch_key": "platform"}
    dnpn.tl.differential_network(adata, **design, sample_key="patient")
    assert_equal_solutions(r_bridge.compare(adata))
    # With fewer rows than genes, nearPD has work to do.
    few = adata[adata.obs["platform"] == adata.obs["platform"].iloc[0]][::3]
    assert_equal_solutions(r_bridge.compare_raw(few, **design, n_penalties=1))


@pytest.mark.filterwarnings("ignore:Left out 1 gene too weakly")
def test_agrees_on_counts(diffgraph):
    adata = dnpn.datasets.simulate_counts(12, n_changes=3)
    fit(adata, method="counts", depth_key="depth")
    assert np.ptp(fitted_loss(adata, load(adata, "dnpn")).weights) > 0.2
    assert_equal_solutions(r_bridge.compare(adata))


@pytest.mark.parametrize("is_matrix_free", [False, True])
def test_agrees_on_normal_scores(diffgraph, adata, is_matrix_free, monkeypatch):
    monkeypatch.setattr("dnpn.estimation.plan.is_worthwhile", lambda *_: is_matrix_free)
    fit(with_covariate(adata), method="normal_scores", covariates="age")
    assert np.ptp(fitted_loss(adata, load(adata, "dnpn")).weights) > 0.1
    assert_equal_solutions(r_bridge.compare(adata, n_penalties=3))


def test_agrees_from_a_thread_on_a_file_with_reordered_genes(diffgraph, adata, tmp_path):
    fit(adata, mask_var=adata.var_names[2:], key_added="mine")
    adata[:, ::-1].copy().write_h5ad(tmp_path / "fit.h5ad")
    with ThreadPoolExecutor(1) as pool:
        report = pool.submit(r_bridge.compare, anndata.read_h5ad(tmp_path / "fit.h5ad"), "mine")
    assert_equal_solutions(report.result())


def test_an_empty_network_does_not_wait_for_max_iter(diffgraph, adata):
    report = r_bridge.compare(fit(adata, n_edges=0), n_penalties=1, max_iter=10**6)
    assert report.agrees
    assert report.table["seconds_diffgraph"].item() < 5


def test_a_duplicated_gene_agrees_by_objective(diffgraph, fitted):
    gene = dnpn.get.edges(fitted)["gene_a"][0]
    unlinked = fitted.var["dnpn_degree"].idxmin()
    fitted.X[:, fitted.var_names == unlinked] = fitted.X[:, fitted.var_names == gene]
    report = r_bridge.compare(fit(fitted), n_penalties=1)
    assert report.agrees
    assert report.table["verdict"].item() == "equally optimal"


@pytest.mark.parametrize("factor", [-1, 1.01], ids=["flipped", "perturbed"])
def test_an_edited_path_disagrees(diffgraph, fitted, factor):
    fitted.uns["dnpn"]["path"]["values"]["data"] *= factor
    fitted.varp["dnpn"] *= factor
    report = r_bridge.compare(fitted)
    assert not report.agrees
    assert set(report.table["verdict"]) == {"dnpn worse"}
    assert "varp" not in repr(report)


def test_an_edited_varp_disagrees(diffgraph, fitted):
    fitted.varp["dnpn"] *= -1
    report = r_bridge.compare(fitted, n_penalties=1)
    assert not report.agrees
    assert report.table["verdict"].item() == "equal"
    assert "adata.varp['dnpn']" in repr(report)


def test_varp_is_checked_by_gene_name(adata):
    fit(adata, mask_var=adata.var_names[1:])
    adata, result = adata[:, ::-1].copy(), load(adata, "dnpn")
    right = adata.varp["dnpn"].toarray()
    unfitted = right.copy()
    unfitted[-1, 0] = 0.1
    for matrix, n_faults in (
        (right, 0),
        (right.astype("f4"), 0),
        (1.001 * right, 1),
        (unfitted, 1),
    ):
        adata.varp["dnpn"] = matrix
        assert len(_varp_faults(adata, "dnpn", result)) == n_faults
    del adata.varp["dnpn"]
    assert len(_varp_faults(adata, "dnpn", result)) == 1


def test_stopping_early_is_told_from_a_wrong_result(diffgraph, fitted):
    report = r_bridge.compare(fitted, max_iter=2)
    assert not report.agrees
    assert set(report.table["verdict"]) == {"DiffGraph worse"}


def test_agrees_from_raw_rows_with_ties(diffgraph):
    adata = simulate(n_sources=1)
    adata.layers["rounded"], adata.X = adata.X.round(1), None
    report = r_bridge.compare_raw(adata, **DESIGN, layer="rounded", n_edges=4)
    assert_equal_solutions(report)
    assert report.table.query("selected")["edges_both"].item() == 4
    assert not adata.uns


def test_user_weights_are_refused(adata):
    with pytest.raises(ValueError, match="does not keep its penalty_weights"):
        r_bridge.compare(fit(adata, penalty_weights=np.ones((12, 12))))


def test_agrees_with_gaps_and_a_pair_that_no_source_measures(diffgraph, adata):
    is_first = (adata.obs["source"] == "source_1").to_numpy()
    adata.X[is_first, 0] = adata.X[~is_first, 1] = np.nan
    with pytest.warns(UserWarning, match="cannot become edges"):
        fit(adata)
    weights = fitted_loss(adata, load(adata, "dnpn")).weights
    assert np.unique(weights) == pytest.approx([1, 2**0.5, np.inf])
    assert_equal_solutions(r_bridge.compare(adata))


def test_agrees_on_given_pairs_down_to_no_penalty(diffgraph, fitted):
    """The strongest edges are barred, so DiffGraph would find them if it were not told."""
    pairs = dnpn.get.edges(fitted, n_edges=12)[4:]
    report = r_bridge.compare(fit(fitted, pairs=pairs, n_edges=None, lam=0), n_penalties=3)
    assert_equal_solutions(report)
    assert report.table.query("lam == 0")["edges_both"].item() == 8


def test_agrees_with_covariates_and_balanced_pooling(diffgraph, adata):
    adata = with_covariate(adata)[120:].copy()
    penalties = set()
    for options in {}, {"covariates": "age"}, {"covariates": "age", "pooling": "balanced"}:
        with warnings.catch_warnings(action="ignore"):  # of the uneven batches
            fit(adata, **options)
        assert_equal_solutions(report := r_bridge.compare(adata, n_penalties=1))
        penalties.add(report.table["lam"].item())
    assert len(penalties) == 3


def test_raw_rows_are_adjusted_and_named_as_in_the_fit(diffgraph):
    adata = with_covariate(simulate(n_sources=1))
    adata.var["symbol"] = list("abcdefghijkl")
    options = {"covariates": "age", "gene_symbols": "symbol", "mask_var": list("abcdefgh")}
    report = r_bridge.compare_raw(adata, **DESIGN, **options, n_edges=5, n_penalties=1)
    assert_equal_solutions(report)
    expected = dnpn.get.result(fit(adata, **options, psd="nearest")).selected_lambda
    assert report.table["lam"].item() == pytest.approx(expected, rel=1e-9)


def test_too_many_genes_are_refused_before_the_data_is_read(fitted, monkeypatch):
    monkeypatch.setattr("dnpn._core.validation.memory_limit", lambda: 1000)
    fitted.X = None
    with pytest.raises(MemoryError, match="DiffGraph's matrices are dense"):
        r_bridge.compare(fitted)


def test_changed_data_is_refused(fitted):
    fitted.X[0, 0] += 1
    with pytest.raises(ValueError, match="no longer the data that was fitted"):
        r_bridge.compare(fitted)


@pytest.mark.parametrize("name", ["n_penalties", "atol", "tol", "max_iter"])
def test_bad_arguments_are_named(fitted, name):
    with pytest.raises(ValueError, match=f"^{name} must be"):
        r_bridge.compare(fitted, **{name: 0})


def test_raw_rows_of_several_sources_are_refused(adata):
    with pytest.raises(ValueError, match="cannot pool sources"):
        r_bridge.compare_raw(adata, **DESIGN)


@pytest.mark.parametrize(
    ("rows", "value", "what"), [(0, np.nan, "with missing values"), (slice(200), 1, "constant")]
)
def test_raw_rows_that_diffgraph_would_zero_are_refused(rows, value, what):
    adata = simulate(n_sources=1)
    adata.X[rows, 2] = value
    with pytest.raises(ValueError, match=rf"'control' has 1 gene {what}.*'G3'.*mask_var"):
        r_bridge.compare_raw(adata, **DESIGN)


def test_results_of_format_1(diffgraph):
    assert r_bridge.compare(stored("counts"), n_penalties=2).agrees
    assert r_bridge.compare(stored("gaps"), n_penalties=2).agrees
    with pytest.raises(ValueError, match="penalty_weights"):  # which are not stored
        r_bridge.compare(stored("weights"))
