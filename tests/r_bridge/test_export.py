import numpy as np
import pytest

import dnpn
from dnpn import r_bridge
from tests.cli.studies import CHANGED, with_modules
from tests.modules.studies import with_mix
from tests.test_released import stored

from .conftest import fit

AWKWARD = [
    "NA",
    "HLA-A",
    "a b",
    "'); stop('pasted')",
    '"\\',
    "`x`",
    "IFN-\u03b3",
    "1",
    "TRUE",
    "%s",
]


@pytest.fixture
def evaluate(igraph):
    """Evaluate R code among the parts of a list."""
    from rpy2 import robjects

    with robjects.default_converter.context():
        among = robjects.r("function(code, parts) eval(str2lang(code), parts)")
        yield lambda code, parts: list(among(code, parts))


def assert_carried(evaluate, exported, tables):
    for name, table in tables.items():
        assert evaluate(f"c(class({name}), names({name}))", exported) == ["data.frame", *table]
        for column in table:
            np.testing.assert_equal(evaluate(f"{name}${column}", exported), list(table[column]))


def test_the_three_forms_hold_the_result(evaluate, adata):
    adata.var_names = [*AWKWARD, "G11", "G12"]
    result, table = dnpn.get.result(fit(adata, n_edges=30)), dnpn.get.edges(adata)
    exported = r_bridge.to_r(adata)
    assert list(exported.names) == ["edges", "delta", "graph", "lambda", "reference", "group"]
    assert evaluate("c(class(edges), class(delta), class(graph), reference, group)", exported) == [
        *("data.frame", "dsCMatrix", "igraph", "control", "case")
    ]
    assert list(exported.rx2("lambda")) == [result.selected_lambda]

    assert_carried(evaluate, exported, {"edges": table})
    assert evaluate("unlist(dimnames(delta))", exported) == 2 * list(adata.var_names)
    dense = adata.varp["dnpn"].toarray()
    assert evaluate("c(Matrix::as.matrix(delta))", exported) == list(dense.ravel())
    assert set(evaluate("igraph::V(graph)$name", exported)) == set(dnpn.get.graph(adata))
    assert set(AWKWARD) <= set(dnpn.get.graph(adata))
    assert evaluate("igraph::E(graph)$weight", exported) == list(np.abs(table["delta"]))


def test_a_tested_result_carries_its_genes_and_pairs(evaluate, fitted):
    dnpn.tl.significance(fitted, n_permutations=9)
    exported = r_bridge.to_r(fitted)
    tables = {
        "genes": dnpn.get.genes(fitted).reset_index(),
        "pairs": dnpn.get.pairs(fitted, fdr=None),
    }
    assert list(exported.names)[6:] == list(tables)
    assert_carried(evaluate, exported, tables)
    assert evaluate("class(pairs$is_edge)", exported) == ["logical"]


@pytest.mark.parametrize("is_released", [False, True])
def test_no_significant_edge_is_zero(evaluate, adata, is_released):
    if is_released:
        adata = stored("kendall", 2)
    else:
        dnpn.tl.significance(fit(adata, n_edges=1), n_permutations=9)
    edges, exported = dnpn.get.edges(adata, fdr=0.5), r_bridge.to_r(adata, fdr=0.5)
    assert len(edges) > 1
    assert_carried(evaluate, exported, {"edges": edges})
    assert evaluate("igraph::E(graph)$change", exported) == list(edges["change"])
    assert evaluate("igraph::E(graph)$weight", exported) == list(edges["delta_refit"].abs())
    in_matrix = "Matrix::as.matrix(delta)[cbind(edges$gene_b, edges$gene_a)]"
    assert evaluate(in_matrix, exported) == list(edges["delta_refit"])
    assert edges["delta_refit"].all()


def test_modules_come_alone_or_with_the_fit_of_the_same_conditions(evaluate):
    adata = with_modules()
    dnpn.tl.modules(adata, "condition", reference="control", n_permutations=99)
    names = "modules", "module_pairs", "module_genes"
    tables = {name: getattr(dnpn.get, name)(adata) for name in names}
    assert all(map(len, tables.values()))
    alone = r_bridge.to_r(adata)
    dnpn.tl.differential_network(adata, "condition", reference="control", n_edges=3)
    for exported in alone, r_bridge.to_r(adata, "dnpn_modules"), (both := r_bridge.to_r(adata)):
        assert_carried(evaluate, exported, tables)
        scores = adata.obsm["dnpn_modules"]
        assert evaluate("unlist(dimnames(module_scores))", exported) == [*scores.index, *scores]
        assert evaluate("module_scores[, 2]", exported) == list(scores.iloc[:, 1])
    assert "edges" in set(both.names) - set(alone.names)
    dnpn.tl.differential_network(adata, "condition", reference="case", n_edges=3)
    assert "modules" not in set(r_bridge.to_r(adata).names)


def test_axes_are_carried(evaluate):
    adata, _ = with_mix()
    dnpn.tl.modules(adata, "condition", reference="control", n_permutations=99)
    exported, places = r_bridge.to_r(adata), adata.obsm["dnpn_modules_axes"]
    assert_carried(evaluate, exported, {"axes": dnpn.get.axes(adata)})
    assert evaluate("unname(axis_scores[, 'axis_1'])", exported) == list(places["axis_1"])


def test_effects_are_carried(evaluate):
    adata = with_modules()
    dnpn.tl.effects(adata, "condition", modules={"first": CHANGED}, n_permutations=99)
    names = "effects", "profiles", "preservation", "module_genes"
    tables = {name: getattr(dnpn.get, name)(adata, "dnpn_effects") for name in names}
    assert_carried(evaluate, exported := r_bridge.to_r(adata), tables)
    assert evaluate("module_scores[, 1]", exported) == list(adata.obsm["dnpn_effects"]["first"])
    dnpn.tl.effects(adata, "condition", n_permutations=99)
    dnpn.tl.modules(adata, "condition", reference="control", n_permutations=99)
    assert "effects" not in r_bridge.to_r(adata).names
    assert {*names} - {*r_bridge.to_r(adata, "dnpn_effects").names} == {"preservation"}


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_empty_modules_and_checks_are_carried(evaluate, adata):
    adata.X = np.random.default_rng(0).normal(size=adata.shape)
    adata.X[1::2] = adata.X[::2]
    dnpn.tl.modules(fit(adata), "condition", reference="control")
    checks = {
        "checks": dnpn.get.checks(adata),
        "module_checks": dnpn.get.checks(adata, "dnpn_modules"),
    }
    assert all(map(len, checks.values()))
    modules = {"modules": dnpn.get.modules(adata)}
    assert_carried(evaluate, r_bridge.to_r(adata), checks | modules)


def test_a_result_tested_by_the_first_release_has_neither(igraph):
    assert not {"genes", "pairs"} & set(r_bridge.to_r(stored("gaps")).names)


@pytest.mark.parametrize("n_edges", [0, 1, 8])
def test_another_size_can_be_chosen(evaluate, fitted, n_edges):
    exported = r_bridge.to_r(fitted, n_edges=n_edges)
    sizes = "c(nrow(edges), igraph::ecount(graph), sum(Matrix::triu(delta, 1) != 0), dim(delta))"
    assert evaluate(sizes, exported) == [n_edges] * 3 + [12, 12]


def test_a_missing_result_is_named(adata):
    with pytest.raises(KeyError, match="no result 'dnpn'"):
        r_bridge.to_r(adata)
