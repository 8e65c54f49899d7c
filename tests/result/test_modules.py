"""The functions that take either kind of result, on modules, and the words for a change."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dnpn
from dnpn.inference.pvalues import describe_change
from tests.fixtures.studies import study

LOST, KEPT = ([f"G{k}" for k in genes] for genes in (range(6), range(6, 12)))


@pytest.fixture(scope="module")
def adata():
    adata = study("normal_scores", 0)
    sets = {"lost": LOST, "kept": KEPT}
    dnpn.tl.modules(adata, "condition", reference="control", gene_sets=sets, n_permutations=99)
    return adata


def scores(adata, label):
    ranks = adata[adata.obs["condition"] == label].to_df().rank()
    return ((ranks - 0.5) / len(ranks)).apply(stats.norm.ppf)


def test_the_result_prints_its_summary(adata):
    result = dnpn.get.result(adata)
    assert (set(result.names), result.notes) == ({"lost", "kept"}, [])
    assert list(result.genes) == list(adata.var_names)
    assert "Modules of case against control" in repr(result)
    before, after = (scores(adata, label)[LOST].corr().to_numpy() for label in ("control", "case"))
    strengths = (f"{(R.sum() - 6) / 30:.2f}" for R in (before, after))
    assert "lost (6 genes): {} to {}".format(*strengths) in repr(result)


def test_hubs_are_the_heaviest_genes(adata):
    hubs = dnpn.get.hubs(adata, fdr=0.1)
    assert sorted(hubs.index) == LOST
    assert list(hubs["rank"]) == [1, 2, 3, 4, 5, 6]
    assert hubs["weight"].is_monotonic_decreasing
    np.testing.assert_allclose(hubs["weight"], adata.varm["dnpn_modules"]["lost"][hubs.index], 1e-6)
    assert sorted(dnpn.get.hubs(adata).index) == sorted(LOST + KEPT)
    with pytest.raises(ValueError, match="n_edges is for a fit"):
        dnpn.get.hubs(adata, n_edges=3)


def test_the_graph_holds_each_conditions_correlations_and_survives_graphml(adata, tmp_path):
    nx.write_graphml(dnpn.get.graph(adata), tmp_path / "a.graphml")
    graph = nx.read_graphml(tmp_path / "a.graphml")
    modules = dict.fromkeys(LOST, "lost") | dict.fromkeys(KEPT, "kept")
    assert (dict(graph.nodes(data="module")), graph.size()) == (modules, 30)
    for label, name in ("control", "corr_reference"), ("case", "corr_group"):
        known = scores(adata, label).corr()
        assert max(abs(r - known.loc[a, b]) for a, b, r in graph.edges(data=name)) < 0.005
    changes = sorted(w for *_, w in graph.subgraph(LOST).edges(data="weight"))
    few = dnpn.get.graph(adata, n_edges=2, fdr=0.1)
    assert sorted(w for *_, w in few.edges(data="weight")) == changes[-2:]
    for *_, edge in graph.edges(data=True):
        assert edge["change"] == describe_change(edge["corr_reference"], edge["corr_group"])


def test_each_module_is_tested_against_each_set(adata):
    sets = {"x": [*LOST[:4], "G19"], "y": [*KEPT[:2], "G0"]}
    table = dnpn.tl.enrichment(adata, sets)
    counts = {("x", "lost"): 4, ("x", "kept"): 0, ("y", "lost"): 1, ("y", "kept"): 2}
    assert len(table) == len(counts)
    for row in table.itertuples():
        both, size = counts[row.Index, row.module], len(sets[row.Index])
        cells = [[both, 6 - both], [size - both, 14 - size + both]]
        assert row.pvalue == pytest.approx(stats.fisher_exact(cells, "greater").pvalue)
    np.testing.assert_allclose(table["qvalue"], stats.false_discovery_control(table["pvalue"]))
    assert set(dnpn.tl.enrichment(adata, sets, fdr=0.1)["module"]) == {"lost"}
    none = dnpn.tl.enrichment(adata, sets, fdr=dnpn.get.modules(adata)["qvalue"].min() / 2)
    assert none.empty and list(none.columns) == list(table.columns)


def test_the_words_follow_from_the_two_values():
    known = {
        (0.85, -0.24): "lost",
        (-0.18, 0.83): "gained",
        (0.6, -0.21): "reversed",
        (0.6, 0.21): "weaker",
        (0.6, 0.19): "lost",
        (-0.02, -0.05): "stronger",
        (np.nan, 0.5): "",
    }
    assert list(describe_change(*np.transpose(list(known)))) == list(known.values())


def test_every_table_has_the_words_of_its_own_values():
    adata = study("normal_scores", 2)
    dnpn.tl.differential_network(adata, "condition", reference="control", n_edges=5)
    dnpn.tl.significance(adata, n_permutations=99)
    dnpn.tl.modules(adata, "condition", reference="control", n_permutations=99)
    tables = [
        (dnpn.get.pairs(adata, fdr=None), "corr"),
        (dnpn.get.edges(adata, fdr=1), "partial"),
        (dnpn.get.modules(adata), "strength"),
        (dnpn.get.module_pairs(adata), "corr"),
    ]
    for table, name in tables:
        ratio = table[f"{name}_group"] / table[f"{name}_reference"]
        words = ["gained", "reversed", "lost", "weaker", "stronger", "gained"]
        expected = pd.cut(
            ratio, [-np.inf, -3, -1 / 3, 1 / 3, 1, 3, np.inf], labels=words, ordered=False
        )
        assert list(table["change"]) == list(expected)
