"""Covariates, pooling, the rest as reference, given pairs, and gene symbols."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData

import dnpn
from benchmarks import scenarios
from benchmarks.calibration import quietly
from dnpn.result.reopen import fitted_loss
from tests.helpers import assert_same, fit, small

METHODS = pytest.mark.parametrize("method", ["kendall", "normal_scores", "counts"])


def as_input(latent, obs, method):
    """An object with this log expression, and the fit's arguments for it."""
    adata = AnnData(latent, pd.DataFrame(obs).rename(index=str).assign(depth=1.0))
    if method != "counts":
        return adata, {"method": method}
    adata.X = np.random.default_rng(1).poisson(20 * np.exp(0.6 * latent))
    return adata, {"method": method, "depth_key": "depth"}


@METHODS
@pytest.mark.parametrize("kind", ["numeric", "skewed", "categorical"])
def test_a_covariate_leaves_the_partial_correlations(method, kind):
    rng, truth = np.random.default_rng(0), np.array([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])
    draws = {"numeric": rng.normal(size=4000), "skewed": rng.exponential(size=4000)}
    effect = draws.get(kind, rng.integers(3, size=4000) - 1.0)
    covariate = effect if kind in draws else np.array(list("bca"))[effect.astype(int)]
    latent = rng.multivariate_normal(np.zeros(3), truth, 4000) + np.outer(effect, [1, 0, 1])
    obs = {"condition": np.repeat(["control", "case"], 2000), "source": 0, "z": covariate}
    adata, options = as_input(latent, obs, method)
    plain, adjusted = (
        fitted_loss(adata, fit(adata, **options, covariates=names, n_edges=1)._record)
        for names in (None, "z")
    )
    assert plain.A[0, 2] > 0.3
    np.testing.assert_allclose([adjusted.A, adjusted.B], [truth, truth], atol=0.07)
    assert "adjusted for z" in repr(dnpn.get.result(adata))


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["one"], "'one' is constant"),
        (["age", "months"], "'months' repeats 'age'"),
        (["age", "age"], "'age' repeats 'age'"),
        (["condition"], "'condition' is the condition itself"),
        (["dose"], "'dose' is the condition itself"),
        (["source"], "'source' does not vary within any batch"),
        (["text"], "'text' has 360 levels.*to_numeric"),
        (["endless"], "'endless' is infinite"),
        (["height"], "covariates='height' is not a column"),
    ],
)
def test_covariates_that_cannot_be_used(names, message):
    adata, age = small(), np.random.default_rng(0).normal(50, 5, 360)
    dose, endless = 2.5 * (adata.obs["condition"] == "case"), np.r_[np.inf, age[1:]]
    adata.obs = adata.obs.assign(one=1, age=age, months=12 * age, dose=dose, endless=endless)
    adata.obs["text"] = age.astype(str)
    with pytest.raises((ValueError, KeyError), match=message):
        fit(adata, covariates=names)
    assert "dnpn" not in adata.uns


def test_a_missing_covariate_costs_its_row_and_a_changed_one_is_noticed():
    adata = small()
    adata.obs["age"] = np.r_[np.nan, np.random.default_rng(0).normal(size=359)]
    with pytest.warns(UserWarning, match="Left out 1 row without a value of 'age'"):
        result = fit(adata, covariates=["age"])
    assert_same(result, fit(adata[1:].copy(), covariates=["age"]))
    adata.obs.iloc[5, -1] += 0.5
    with pytest.raises(ValueError, match="the covariates have changed"):
        dnpn.tl.significance(adata)


@METHODS
def test_batches_in_other_shares_make_no_difference_when_balanced(method):
    rng, source = np.random.default_rng(0), np.repeat([0, 1, 0, 1], [800, 200, 200, 800])
    latent = rng.normal(size=(2000, 8))
    latent[source == 1, :4] += rng.normal(size=(1000, 1))
    obs = {"condition": np.repeat(["control", "case"], 1000), "source": source}
    adata, options = as_input(latent, obs, method)
    with pytest.warns(UserWarning, match="pooling='balanced'"):
        by_size = fitted_loss(adata, fit(adata, **options)._record)
    dnpn.tl.significance(adata, n_permutations=99)
    for getter in dnpn.get.edges, dnpn.get.pairs, dnpn.get.genes:
        assert getter(adata, fdr=0.01).empty
    balanced = fitted_loss(adata, fit(adata, **options, pooling="balanced")._record)
    first = np.triu_indices(4, 1)
    assert (by_size.B - by_size.A)[first].mean() > 0.25
    assert abs((balanced.B - balanced.A)[first].mean()) < 0.08


def test_uneven_batches_that_share_a_network_give_no_warning():
    adata = small(n_rows=400)
    assert fit(adata[np.r_[:900, 1500:2400]].copy()).notes == []


def test_the_rest_is_all_other_labels_unless_one_is_named_so():
    adata = small()
    labels = np.where(np.arange(360) < 180, np.tile(["x", "y"], 180), "case")
    adata.obs["apart"] = adata.obs["source"].astype(str) + labels
    expected = fit(adata, batch_key="apart")
    adata.obs["condition"] = labels
    result = fit(adata, reference="rest", group="case")
    assert_same(result, expected)
    assert result.reference == "rest"
    adata.obs["condition"] = adata.obs["condition"].replace("x", "rest")
    assert fit(adata, reference="rest", group="case").sources["n_rows"].sum() == 270


def test_only_given_pairs_are_edges_and_the_family_shrinks_to_them():
    adata = small(n_rows=200)
    fit(adata, max_edges=66)
    dnpn.tl.significance(adata, n_permutations=99)
    every = dnpn.get.pairs(adata, fdr=None)
    given = pd.DataFrame({"weight": 1, "target": every["gene_a"], "source": every["gene_b"]})[::6]
    strays = pd.DataFrame({"source": ["G1", "G2"], "target": ["G1", "absent"]})
    with pytest.warns(UserWarning, match="1 row with a gene that was not chosen.*to itself"):
        fit(adata, pairs=pd.concat([given, strays]), n_edges=11)
    dnpn.tl.significance(adata, n_permutations=99)
    allowed = set(zip(given["target"], given["source"], strict=True))
    for table in dnpn.get.edges(adata), dnpn.get.pairs(adata, fdr=None):
        assert set(zip(table["gene_a"], table["gene_b"], strict=True)) == allowed
    best = dnpn.get.edges(adata, fdr=1).iloc[0]
    assert best["qvalue"] == pytest.approx(11 * best["pvalue"])
    for bad in [["G1", "g2"]], pd.DataFrame({"a": [1], "b": [2], "c": [3]}), "pairs.csv":
        with pytest.raises(ValueError, match=r"^pairs"):
            fit(adata, pairs=bad)


@pytest.mark.parametrize("use_raw", [False, True])
def test_gene_symbols_name_the_genes_everywhere(use_raw):
    adata, chosen = small(n_rows=200), [f"G{k}" for k in range(1, 11)]
    expected = fit(adata.copy(), mask_var=chosen)
    adata.var["feature_name"] = pd.Categorical([*chosen, "twice", "twice"])
    adata.var_names = [f"ENSG{k:011}" for k in range(12)]
    adata.raw = adata[:, ::-1].copy()
    with pytest.raises(KeyError, match="pass gene_symbols='feature_name'"):
        fit(adata, mask_var=chosen)
    options = {"gene_symbols": "feature_name", "use_raw": use_raw}
    with pytest.raises(ValueError, match=r"'twice'.*feature_name"):
        fit(adata, **options)
    assert_same(fit(adata, mask_var=chosen, **options), expected)
    assert adata.var["dnpn_degree"].sum() == 10
    dnpn.tl.significance(adata, n_permutations=9)
    assert set(dnpn.get.genes(adata).index) == set(chosen)
    del adata.var["feature_name"]  # raw still has it
    assert_same(fit(adata, mask_var=chosen, **options), expected)


def test_near_copies_are_warned_of_and_named_samples_mend_them():
    rng, adata = np.random.default_rng(0), scenarios.coexpressed(0, 40, (40, 40), n_changes=0)
    assert fit(adata, batch_key=None).notes == []
    adata.obs["origin"] = np.arange(80)
    obs = adata.obs.iloc[np.repeat(np.arange(80), 3)].reset_index(drop=True).rename(index=str)
    copies = AnnData(np.repeat(adata.X, 3, axis=0) + rng.normal(0, 0.2, (240, 40)), obs)
    with pytest.warns(UserWarning, match="near copies.*sample_key"):
        fit(copies, batch_key=None)
    assert fit(copies, batch_key=None, sample_key="origin").notes == []


def test_raw_bulk_counts_are_warned_of_under_ranks():
    rng, adata = np.random.default_rng(0), small()
    rates = 200 * np.exp(0.3 * rng.normal(size=adata.shape))
    adata.X = rng.poisson(rates)
    assert fit(adata).notes == []
    adata.X = rng.poisson(rates * rng.lognormal(0, 0.5, (360, 1)))
    with pytest.warns(UserWarning, match="uneven size.*method='counts'"):
        fit(adata)


def test_a_pairs_penalty_grows_with_its_gaps():
    adata = small()
    adata.X[np.arange(360) % 4 > 0, 0] = np.nan
    with quietly():
        weights = fitted_loss(adata, fit(adata)._record).weights
    np.testing.assert_allclose([weights[0, 1], weights[1, 2]], [2, 1])
