"""How the second cohort is read, and when it is not a second cohort at all."""

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import dnpn
from tests.fixtures.studies import study
from tests.methods import test_reads

from .cohorts import FIRST, WHOLE, analysed, cohort, finding, first, is_absent, second


@pytest.fixture(scope="module")
def designed():
    """A result whose every argument names something that `second()` lacks."""
    adata, rng = cohort(WHOLE, FIRST), np.random.default_rng(0)
    adata.obs["site"], adata.obs["age"] = rng.choice(["x", "y"], 800), rng.random(800)
    adata.obs["patient"], adata.var["symbol"] = adata.obs_names, adata.var_names
    adata.layers["values"] = adata.X
    return analysed(adata, **DESIGN)


DESIGN = {
    "batch_key": "site",
    "sample_key": "patient",
    "covariates": "age",
    "layer": "values",
    "gene_symbols": "symbol",
}


def test_names_labels_order_and_scale_do_not_matter(tmp_path):
    expected, other = dnpn.tl.replicate(first(), second()), second()[:, ::-1].copy()
    other.obs = pd.DataFrame({"treated": other.obs["condition"] == "b"})
    other.var["symbol"], other.var_names = other.var_names, [f"id{k}" for k in range(12)]
    other.layers["exp"], other.X = np.exp(other.X), other.X * 0
    other.write_h5ad(tmp_path / "other.h5ad")
    options = {"groupby": "treated", "reference": False, "gene_symbols": "symbol", "layer": "exp"}
    backed = anndata.read_h5ad(tmp_path / "other.h5ad", backed="r")
    pd.testing.assert_frame_equal(dnpn.tl.replicate(first(), backed, **options), expected)
    backed.file.close()


def test_raw_may_hold_genes_that_var_lacks():
    other = second()
    other.raw = other
    table = dnpn.tl.replicate(first(), other[:, 8:], use_raw=True)
    pd.testing.assert_frame_equal(table, dnpn.tl.replicate(first(), second()))


@pytest.mark.parametrize(("mean", "keep_their_size"), [(50, "edge pair gene"), (5, "pair gene")])
def test_counts_can_replicate_ranks(mean, keep_their_size):
    """In 1,000 cells the edge test leaves most noise in, which shrinks edges of low counts."""
    other, rng = second(n_rows=(1000, 1000)), np.random.default_rng(0)
    other.obs["depth"] = depth = 5000 * rng.lognormal(0, 0.5, 2000) * np.repeat([1, 0.4], 1000)
    other.X = sparse.csr_matrix(rng.poisson(mean * depth[:, None] / 5000 * np.exp(0.8 * other.X)))
    with pytest.warns(UserWarning, match="the edges' estimates are shrunk"):
        table = dnpn.tl.replicate(first(), other, method="counts", depth_key="depth")
    for key in ("edge", "G1", "G2"), ("pair", "G1", "G2"), ("gene", "G1"):
        row = finding(table, *key)
        assert row.replicates
        if row.kind in keep_their_size:
            assert row.effect_other == pytest.approx(row.effect, rel=0.4)
    assert is_absent(finding(table, "pair", "G5", "G6"))


@pytest.mark.parametrize("design", [{"batch_key": "site"}, {"covariates": "shift"}])
@pytest.mark.filterwarnings("ignore:In the other cohort")
def test_the_other_cohorts_design_is_respected(design):
    """Two sites in the reference alone tie G5 to G6 there, which looks like the finding."""
    other = second()
    other.obs["shift"] = shift = 4.0 * (np.arange(800) % np.repeat([2, 40], 400) == 0)
    other.obs["site"] = shift.astype(str)
    other.X[:, 5:7] += shift[:, None]
    assert finding(dnpn.tl.replicate(first(), other), "pair", "G5", "G6").replicates
    assert is_absent(finding(dnpn.tl.replicate(first(), other, **design), "pair", "G5", "G6"))


@pytest.mark.parametrize("name", DESIGN)
def test_a_stored_argument_that_the_other_cohort_lacks_is_named(designed, name):
    others = {key: None for key in DESIGN if key != name}
    with pytest.raises(KeyError, match=f"The result has {name}=.* or {name}=None for none"):
        dnpn.tl.replicate(designed, second(), **others)


def test_none_stands_for_none(designed):
    table = dnpn.tl.replicate(designed, second(), **dict.fromkeys(DESIGN))
    assert finding(table, "pair", "G1", "G2").replicates


def test_bad_input():
    adata, other = first(), second()
    relabelled, renamed = other.copy(), other.copy()
    relabelled.obs["condition"] = relabelled.obs["condition"].str.upper()
    renamed.var_names = "x" + renamed.var_names
    untested = second()
    dnpn.tl.differential_network(untested, "condition", reference="a", n_edges=1)
    for arguments, options, message in [
        ((adata, relabelled), {}, "has reference='a'.* Pass reference= and group=.*'A', 'B'"),
        ((adata, renamed), {}, "too few of the result's genes.*orthologues"),
        ((adata, other), {"batch_key": "site"}, "'site' is not a column of other.obs"),
        ((adata, other), {"reference": "b"}, "both 'b'"),
        ((adata, other), {"method": "pearson"}, "method must be one of"),
        ((adata, other), {"orthologues": "file.csv"}, "must be a dict, or a table"),
        ((adata, other), {"orthologues": {"g1": "G1"}}, "belong in its first column"),
        ((adata, other), {"fdr": 0}, "fdr must be"),
        ((adata, other), {"n_permutations": 10}, "at least 99"),
        ((adata, other[397:]), {}, "In the other cohort: .*too few rows"),
        ((adata, other.to_df()), {}, "other must be an AnnData"),
        ((other, adata), {}, "has no result"),
        ((untested, other), {}, r"Run dnpn\.tl\.significance"),
        ((adata[::-1], other), {}, "no longer the data that was fitted"),
    ]:
        with pytest.raises((KeyError, TypeError, ValueError), match=message):
            dnpn.tl.replicate(*arguments, **options)


def test_a_repeated_gene_name_is_not_guessed_at():
    other = second()
    with pytest.warns(UserWarning, match="Left out 2 genes"):
        other.var["symbol"] = other.var_names.where(other.var_names != "G11", "G2")
        table = dnpn.tl.replicate(first(), other, gene_symbols="symbol")
    assert finding(table, "pair", "G1", "G2").note == "G2 has several columns in other"


def test_names_in_another_letter_case_are_matched_with_a_warning():
    other = second()
    other.var_names = ["G0", "G1", *other.var_names[2:].str.lower()]
    with pytest.warns(UserWarning, match="Matched 10 genes by ignoring letter case: 'G2 as g2'"):
        table = dnpn.tl.replicate(first(), other)
    pd.testing.assert_frame_equal(table, dnpn.tl.replicate(first(), second()))


@pytest.mark.parametrize("form", [pd.DataFrame, dict, lambda rows: pd.Series(dict(rows))])
def test_orthologues_overrule_names(form):
    other = second()
    rows = list(zip(other.var_names, other.var_names[::-1], strict=True))
    other.var_names = other.var_names[::-1]
    table = dnpn.tl.replicate(first(), other, orthologues=form([*rows, ("G99", None)]))
    pd.testing.assert_frame_equal(table, dnpn.tl.replicate(first(), second()))


def test_only_one_to_one_orthologues_are_tested():
    other = second()
    other.var_names = [f"m{k}" for k in range(12)]
    orthologues = {f"G{k}": f"m{k}" for k in range(9) if k != 5}
    orthologues |= {"G1": ["m1", "absent"], "G6": ["m6", "m9"], "G10": "m3"}
    with pytest.warns(UserWarning, match="Left out 6 genes"):
        table = dnpn.tl.replicate(first(), other, orthologues=orthologues)
    assert finding(table, "pair", "G1", "G2").replicates
    assert finding(table, "pair", "G1", "G3").note == "G3 shares m3 with another gene"
    reasons = "G5 is missing from orthologues; G6 has several columns in other"
    assert finding(table, "pair", "G5", "G6").note == reasons


def test_a_cohort_in_which_no_finding_can_be_tested_is_refused():
    adata, other = study("normal_scores", 0), study("normal_scores", 1)
    dnpn.tl.modules(adata, "condition", reference="control", n_permutations=99)
    assert dnpn.tl.replicate(adata, other)["replicates"].all()  # the only result needs no key
    with (
        pytest.warns(UserWarning, match="Left out 6 genes"),
        pytest.raises(ValueError, match=r"1 finding can be tested.*only 0 of the 6 genes"),
    ):
        dnpn.tl.replicate(adata, other[:, 6:])


@pytest.mark.parametrize("key", ["dnpn", "dnpn_modules"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_batch_replicates_is_the_results(key):
    adata, other = study("normal_scores", 0), study("normal_scores", 1)
    adata.obs["plate"] = other.obs["plate"] = (np.arange(240) // 40).astype(str)
    design, own = {"reference": "control", "batch_key": "plate"}, {"batch_replicates": False}
    dnpn.tl.differential_network(adata, "condition", n_edges=1, **design)
    dnpn.tl.significance(adata, n_permutations=99, **own)
    dnpn.tl.modules(adata, "condition", n_permutations=99, **design, **own)
    default, by_row, by_batch = (
        dnpn.tl.replicate(adata, other, key=key, n_permutations=99, **given)
        for given in ({}, own, {"batch_replicates": True})
    )
    assert default.equals(by_row) and not default.equals(by_batch)


def test_the_count_models_checks_run_on_the_other_cohort(recwarn):
    options = {"method": "counts", "depth_key": "depth", "n_permutations": 99}
    adata = study("counts", 0)
    dnpn.tl.modules(adata, "condition", reference="control", **options)
    other = test_reads.study((30, 30), n_rows=500)
    other.var_names = [f"G{k}" for k in range(other.n_vars)]
    dnpn.tl.replicate(adata, other, key="dnpn_modules", **options)
    expected = "In the other cohort: The counts seem to be reads without UMIs"
    assert any(str(warning.message).startswith(expected) for warning in recwarn)


@pytest.fixture(scope="module")
def wide():
    """Forty genes, so that a row's values identify it."""
    adata = cohort(np.eye(40), np.eye(40), (100, 100))
    adata.obs["patient"] = [f"TCGA-02-{k:04}" for k in range(200)]
    return analysed(adata, sample_key="patient")


def unrelated():
    other = cohort(np.eye(40), np.eye(40), (100, 100), seed=1)
    other.obs["patient"] = [f"TCGA-13-{k:04}" for k in range(200)]
    return other


@pytest.mark.parametrize("normalise", [lambda X: X.astype("f4"), lambda X: np.exp(X) / 7])
def test_copied_rows_are_noticed_under_other_names(wide, normalise):
    other = unrelated()
    other.obs_names = "new_" + other.obs_names
    other.X[[3, 150]] = normalise(wide.X[[7, 20]])
    with pytest.warns(UserWarning, match="share 2 rows, by name or by value: 'new_3', 'new_150'"):
        dnpn.tl.replicate(wide, other[:, ::-1])


def test_made_up_names_count_only_if_their_rows_are_alike(wide):
    other = unrelated()
    dnpn.tl.replicate(wide, other)  # both have the rows "0", "1" and so on
    other.X = other.X + 0.5 * wide.X  # the same specimens on a noisy platform
    with pytest.warns(UserWarning, match="share 200 rows"):
        dnpn.tl.replicate(wide, other)


@pytest.mark.parametrize(
    ("name", "is_shared"),
    [("NKI_123", True), ("cell_12", False), ("AAACATACAACCAC-1", False), ("S3", False)],
)
def test_one_equal_name(wide, name, is_shared, recwarn):
    adata, other = wide.copy(), unrelated()
    adata.obs_names, other.obs_names = (
        [name, *"x" + adata.obs_names[1:]],
        [name, *other.obs_names[1:]],
    )
    dnpn.tl.replicate(adata, other)
    assert ["share 1 row" in str(warning.message) for warning in recwarn] == [True] * is_shared


def test_the_same_patients_in_other_rows_are_noticed(wide):
    other = unrelated()
    other.obs.loc["0", "patient"] = "TCGA-02-0005"
    with pytest.warns(UserWarning, match="share 1 sample, by name: 'TCGA-02-0005'"):
        dnpn.tl.replicate(wide, other)


def test_rows_of_few_counts_that_agree_by_chance_are_no_alarm():
    adata, other = cohort(WHOLE, FIRST, (1500, 1500)), second(n_rows=(1500, 1500))
    for both in adata, other:
        both.X = np.maximum(both.X, 0).round()
    assert len(set(map(tuple, adata.X)) & set(map(tuple, other.X))) > 100
    with pytest.warns(UserWarning) as caught:
        dnpn.tl.replicate(analysed(adata), other)
    assert not any("cohorts share" in str(warning.message) for warning in caught)
