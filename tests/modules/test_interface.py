"""What `dnpn.tl.modules` takes, what it writes, and what it says of bad input."""

import logging
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import dnpn

from .studies import THREE, add_factor, members, noise, run, tables, three_modules

KEY = "dnpn_modules"


def assert_same_tables(first, second):
    for one, other in zip(tables(first), tables(second), strict=True):
        pd.testing.assert_frame_equal(one, other, atol=1e-5)


def test_columns(found):
    strengths = "strength_reference strength_group change pvalue qvalue found_by"
    assert [" ".join(table.columns) for table in tables(found)] == [
        f"module n_genes leading_genes {strengths}",
        "module_a module_b corr_reference corr_group change pvalue qvalue axis",
        "module gene weight",
    ]


def test_scores_and_weights_line_up_with_the_object():
    adata = three_modules()[np.random.default_rng(0).permutation(400)].copy()
    adata.obs.loc[adata.obs_names[:20], "condition"] = "other"
    adata.var["symbol"] = adata.var_names
    adata.var_names = [f"ENSG{k}" for k in range(60)]
    run(adata, group="case", gene_symbols="symbol", mask_var=np.arange(60) >= 2)
    scores, weights = adata.obsm[KEY], adata.varm[KEY].set_axis(adata.var["symbol"])
    assert scores.isna().all(axis=1).tolist() == [True] * 20 + [False] * 380
    assert list(members(adata).values()) == [THREE[0] - {"G0", "G1"}, *THREE[1:]]
    assert np.count_nonzero(weights) == 35
    for row in dnpn.get.module_genes(adata).itertuples():
        assert weights.loc[row.gene, row.module] == pytest.approx(row.weight)
    for name in scores:
        assert np.corrcoef(scores[name][20:], adata.X[20:] @ weights[name])[0, 1] > 0.9


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_scores_serve_as_covariates_of_a_fit(found):
    adata, name = found.copy(), next(iter(members(found)))
    adata.obs[name] = adata.obsm[KEY][name]
    arguments = {"reference": "control", "mask_var": ["G0", "G1", "G2"], "n_edges": 1}
    for covariates, (low, high) in (None, (0.55, 0.8)), (name, (-0.25, 0.1)):
        dnpn.tl.differential_network(adata, "condition", covariates=covariates, **arguments)
        assert low < dnpn.get.edges(adata)["corr_reference"][0] < high


def test_means_of_batches_and_covariates_make_no_module():
    adata, rng = noise()
    adata.obs["batch"], adata.obs["age"] = np.arange(300) % 3, rng.normal(size=300)
    add_factor(adata, range(10), adata.obs["batch"].to_numpy() * 2.0)
    add_factor(adata, range(10, 20), adata.obs["age"].to_numpy())
    add_factor(adata, range(20, 30), np.ones(300), control=0, case=5)
    add_factor(adata, range(30, 40), rng.normal(size=300))
    assert len(run(adata)) == 3
    run(adata, batch_key="batch", covariates="age")
    assert list(members(adata).values()) == [{f"G{k}" for k in range(30, 40)}]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_higher_expression_does_not_pass_for_strength():
    adata, rng = noise(2000, 60)
    add_factor(adata, range(12), rng.normal(size=2000), 1.5, 1.5)
    rates = np.exp(0.4 * adata.X)
    rates[1000:, :12] *= 10
    adata.X, adata.obs["depth"] = sparse.csr_matrix(rng.poisson(rates)), 1000
    assert run(adata)["pvalue"].min() < 0.002  # ranks are misled
    (row,) = run(adata, method="counts", depth_key="depth").itertuples()
    assert row.n_genes == 12 and row.pvalue > 0.01


def test_a_backed_file_threads_and_processes_give_the_same(found, tmp_path):
    three_modules().write_h5ad(tmp_path / "study.h5ad")
    backed = anndata.read_h5ad(tmp_path / "study.h5ad", backed="r")
    run(backed, n_jobs=2)
    assert_same_tables(backed, found)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        run(backed, executor=pool)
    assert_same_tables(backed, found)
    backed.file.close()


def test_copy_leaves_the_object_alone(found):
    adata = three_modules()
    copy = dnpn.tl.modules(adata, "condition", reference="control", copy=True)
    assert not (adata.uns or adata.obsm or adata.varm)
    assert_same_tables(copy, found)


def test_gene_sets_name_the_modules_that_are_enriched_in_them():
    sets = {
        "half of it": sorted(THREE[0])[:8],
        "TNF/NFkB": [*THREE[0], "absent"],
        "scattered": ["G15", "G16", "G27", "G28", "G40", "G41", "G0"],
        "absent": ["XIST"],
    }
    adata = three_modules()
    run(adata, gene_sets=sets)
    leading = dnpn.get.module_genes(adata).groupby("module", sort=False)["gene"]
    by_genes = ["_".join(genes[:2]) for _, genes in leading]
    assert list(members(adata)) == ["TNF|NFkB", *by_genes[1:]]


def test_the_summary_is_logged(caplog):
    with caplog.at_level(logging.INFO, "dnpn"):
        row = run(three_modules()).iloc[0]
    strengths = f"{row['strength_reference']:.2f} to {row['strength_group']:.2f}"
    assert f"weaker      {row['module']} (15 genes): {strengths}" in caplog.text
    assert "1 of 3 changed" in caplog.text and "reversed" in caplog.text


@pytest.mark.parametrize(
    ("part", "reason"),
    [
        (np.s_[197:, :], "'control' has too few rows: 3"),
        (np.s_[:, :4], "only 4 genes"),
        (np.s_[:, :1], "only 1 gene,"),
        (np.s_[:, 40:], "no 5 genes vary together"),
    ],
)
def test_too_little_gives_a_reason_and_empty_tables(found, part, reason):
    adata = found[part].copy()
    with pytest.warns(UserWarning, match=f"No modules.*{reason}"):
        run(adata)
    for empty, full in zip(tables(adata), tables(found), strict=True):
        assert empty.empty and list(empty.columns) == list(full.columns)
    assert adata.obsm[KEY].shape == (adata.n_obs, 0)


def test_constant_genes_are_named():
    adata = three_modules()
    adata.X[:200, 59] = 0
    with pytest.warns(UserWarning, match="Not tested.*'G59'"):
        assert len(run(adata)) == 3
    assert list(dnpn.get.checks(adata)["check"]) == ["left_out_genes"]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"n_modules": 0}, ValueError, "n_modules must be a whole number"),
        ({"n_permutations": 9}, ValueError, "n_permutations must .* at least 99"),
        ({"gene_sets": {"a": ["XIST"]}}, ValueError, "No gene set has"),
        ({"gene_sets": "sets.gmt"}, TypeError, "read_gmt"),
        ({"key_added": "a/b"}, ValueError, "without '/'"),
        ({"reference": "ctrl"}, ValueError, "labels no row"),
        ({"batch_key": "site"}, KeyError, "not a column"),
    ],
)
def test_bad_arguments_leave_the_object_as_it_was(options, error, message):
    adata = three_modules()
    with pytest.raises(error, match=message):
        run(adata, **options)
    assert not (adata.uns or adata.obsm or adata.varm)
