"""The summary of a fit: its order, its checks, and the call that it recommends."""

from dataclasses import replace

import numpy as np
import pytest

import dnpn
from dnpn._core.messages import Check
from dnpn.result.stored import load, load_modules
from dnpn.result.summary import summarise

DOUBT = Check("depth", "Ranks follow the depth.", "Use counts.")
REMARK = Check("other", "Two rows are odd.", "Look at them.", casts_doubt=False)


@pytest.fixture(scope="module")
def adata():
    adata = dnpn.datasets.simulate(12, 200, n_changes=4)
    adata.obs["age"] = np.random.default_rng(0).normal(size=adata.n_obs)
    adata.obs["it's"] = (adata.obs["condition"] == "case").astype(int)
    adata.layers["logged"] = adata.X.copy()
    design = {"batch_key": "source", "covariates": "age", "layer": "logged", "pooling": "balanced"}
    dnpn.tl.differential_network(adata, "it's", reference=0, method="normal_scores", **design)
    dnpn.tl.significance(adata, n_permutations=19)
    return adata


@pytest.fixture
def result(adata):
    return load(adata, "dnpn")


def headings(text):
    return [heading for line in text.splitlines()[1:] if (heading := line[:16].strip())]


def flat(text):
    return " ".join(text.split())


def with_checks(result, *checks):
    notes = [*(check.message for check in checks), "A plain note."]
    return replace(result, fit=replace(result.fit, checks=list(checks), notes=notes))


def with_tests(result, **changes):
    return replace(result, significance=replace(result.significance, **changes))


def test_checks_come_first_and_once_and_the_solver_last(result):
    text = summarise(with_tests(with_checks(result, REMARK, DOUBT), is_broad=False))
    assert headings(text) == [
        *("IN DOUBT", "check", "check"),
        *("any change?", "which genes?", "which pairs?", "which edges?", "note"),
        *("data", "replicates", "method", "selected"),
    ]
    assert "may be false: the data failed 1 check (depth)" in text
    assert text.index(DOUBT.message) < text.index(REMARK.message)
    assert text.count(DOUBT.finding) == text.count(REMARK.finding) == 1
    assert headings(summarise(with_checks(result, REMARK)))[:2] == ["check", "any change?"]


def test_after_the_tests_only_significant_edges_are_named(adata, result):
    first = dnpn.get.edges(adata, fdr=0.1).iloc[0]
    text = flat(summarise(result))
    assert f"significant: {first.gene_a}-{first.gene_b} ({first.change})" in text
    assert "first edges" not in text


def test_before_the_tests_no_edge_of_counts_is_named(result):
    untested = replace(result, significance=None)
    assert headings(summarise(untested))[:2] == ["significance", "first edges"]
    counts = replace(result.fit, settings=replace(result.fit.settings, method="counts"))
    assert "first edges" not in summarise(replace(untested, fit=counts))


@pytest.mark.parametrize(
    ("n_hidden", "words"),
    [(0, "No hidden factor was"), (1, "1 hidden factor was"), (3, "3 hidden factors were")],
)
def test_the_hidden_factors_are_counted(result, n_hidden, words):
    edges = replace(result.significance.edges, n_hidden=n_hidden)
    assert words in summarise(with_tests(result, edges=edges))


@pytest.mark.filterwarnings("ignore::UserWarning")  # these genes need not form any module
def test_the_call_for_a_broad_difference_runs_on_the_same_design(adata, result):
    (call,) = (
        x for x in summarise(with_tests(result, is_broad=True)).splitlines() if "tl.mod" in x
    )
    adata = adata.copy()
    exec(call.strip(), {"dnpn": dnpn, "adata": adata})
    settings = load_modules(adata, "dnpn_modules").settings
    assert replace(settings, seed=0) == replace(result.fit.settings, seed=0)
    assert "tl.modules" not in summarise(with_tests(result, is_broad=False))
