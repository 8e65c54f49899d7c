"""The labels of the rest stay apart, mistakes raise, and slips of typing are flagged."""

import numpy as np
import pytest
from anndata import AnnData
from scipy import stats

import dnpn

METHODS = "kendall", "normal_scores", "counts"
REST = {"reference": "rest", "group": "A"}
TWO = {"reference": "A", "group": "B"}


def three_groups(method="kendall", n_rows=150):
    """Independent genes, of which fifteen are higher in C."""
    rng = np.random.default_rng(0)
    labels = np.repeat(list("ABC"), n_rows)
    X = rng.normal(size=(len(labels), 40))
    X[labels == "C", :15] += 2
    adata = AnnData(rng.poisson(5 * np.exp(X / 2)).astype(float) if method == "counts" else X)
    adata.obs["label"], adata.obs["depth"] = labels, 1000.0
    adata.obs["plate"] = np.resize(["p", "q"], len(labels))
    adata.obs["age"] = rng.normal(size=len(labels))
    adata.obs["name"] = adata.obs_names
    return adata


@pytest.mark.filterwarnings("ignore:No modules")
@pytest.mark.parametrize("method", METHODS)
def test_a_difference_of_means_within_the_rest_is_no_rewiring(method):
    adata = three_groups(method)
    options = REST | {"method": method, "depth_key": "depth" if method == "counts" else None}
    dnpn.tl.modules(adata, "label", **options, n_permutations=99)
    assert dnpn.get.modules(adata).empty
    assert dnpn.tl.scan(adata, "label", **options, n_permutations=99)["pvalue"].item() > 0.05
    dnpn.tl.differential_network(adata, "label", **options, n_edges=3, max_edges=3)
    dnpn.tl.significance(adata, n_permutations=99)
    result = dnpn.get.result(adata)
    assert result.pvalue > 0.05
    assert dnpn.get.edges(adata)["corr_reference"].abs().max() < 0.3
    sources = result.sources[["condition", "batch", "n_rows"]].to_numpy().tolist()
    assert sources == [["rest", "B", 150], ["rest", "C", 150], ["A", "A", 150]]


def test_the_rest_pools_the_correlations_of_its_labels_within_batches():
    adata = three_groups()
    dnpn.tl.differential_network(adata, "label", **REST, batch_key="plate", n_edges=1)
    edge = dnpn.get.edges(adata).iloc[0]
    rest = adata[adata.obs["label"] != "A", [edge["gene_a"], edge["gene_b"]]]
    sources = rest.to_df().groupby([rest.obs["label"], rest.obs["plate"]], observed=True)
    taus = [stats.kendalltau(*own.to_numpy().T).statistic for _, own in sources]
    assert edge["corr_reference"] == pytest.approx(np.sin(np.pi / 2 * np.mean(taus)), abs=0.005)
    assert list(dnpn.get.result(adata).sources["batch"][:4]) == ["p: B", "p: C", "q: B", "q: C"]
    adata.obs["label"] = np.r_[["A"] * 150, np.resize(list("BBCC"), 300)]
    with pytest.raises(ValueError, match="no longer the data"):
        dnpn.tl.significance(adata)


def test_the_labels_as_a_covariate_of_the_rest_are_not_needed():
    with pytest.warns(UserWarning, match="'label' is not needed"):
        dnpn.tl.differential_network(three_groups(), "label", **REST, covariates="label", n_edges=1)


MISTAKES = {
    "is the condition itself": {"covariates": "label"},
    "levels in 300 rows": {"covariates": "name"},
    "is constant": {"covariates": "depth"},
    "repeats 'age'": {"covariates": ["age", "age"]},
    "already accounts for it": {"covariates": "plate", "batch_key": "plate"},
    "patients belongs in sample_key": {"covariates": "patient"},
    "batches have a single row": {"batch_key": "name"},
    "sample_key='label' is the condition itself": {"sample_key": "label"},
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_raises_and_changes_nothing(message):
    adata = three_groups()
    adata.obs["patient"] = (np.arange(450) % 150 // 2).astype(str)
    with pytest.warns(UserWarning, match="No modules"):
        dnpn.tl.modules(adata, "label", **TWO, n_permutations=99)
    before = adata.uns["dnpn_modules"]
    for tool in dnpn.tl.modules, dnpn.tl.scan:
        with pytest.raises(ValueError, match=message):
            tool(adata, "label", **TWO, **MISTAKES[message])
    assert adata.uns["dnpn_modules"] is before


def test_a_fault_of_one_stratum_is_a_note():
    adata = three_groups()
    adata.obs.loc[adata.obs["plate"] == "p", "age"] = 1.0
    with pytest.warns(UserWarning, match="1 of 2 rows could not be tested"):
        table = dnpn.tl.scan(adata, "label", **TWO, by="plate", covariates="age", n_permutations=99)
    assert list(table["plate"]) == ["q", "p"] and "is constant" in table["note"][1]


@pytest.mark.parametrize("argument", ["groupby", "batch_key", "sample_key", "covariates"])
def test_labels_that_are_typed_in_two_ways_are_flagged(argument):
    adata = three_groups()
    adata.obs["patient"] = np.resize([f"p{k}" for k in range(30)], 450)
    key = {"groupby": "label", "sample_key": "patient"}.get(argument, "plate")
    labels = adata.obs[key].to_numpy(object)
    labels[:30] = [f"{label.swapcase()} " for label in labels[:30]]
    adata.obs[key] = labels
    with pytest.warns(UserWarning, match=rf"obs\['{key}'\] differ only in letter case") as caught:
        dnpn.tl.differential_network(adata, **{"groupby": "label", argument: key}, **TWO, n_edges=1)
    assert repr(labels[0]) in str(caught[0].message)
    assert list(dnpn.get.checks(adata)["check"]) == ["similar_labels"]


def test_permutations_have_a_limit():
    adata = three_groups()
    dnpn.tl.differential_network(adata, "label", **TWO, n_edges=1)
    for tool in dnpn.tl.modules, dnpn.tl.scan:
        with pytest.raises(ValueError, match="at most 1,000,000"):
            tool(adata, "label", **TWO, n_permutations=10**12)
    with pytest.raises(ValueError, match="at most 1,000,000"):
        dnpn.tl.significance(adata, n_permutations=10**12)
