import numpy as np
import pytest

import dnpn
from dnpn import r_bridge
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


def test_the_three_forms_hold_the_result(evaluate, adata):
    adata.var_names = [*AWKWARD, "G11", "G12"]
    result, table = dnpn.get.result(fit(adata, n_edges=30)), dnpn.get.edges(adata)
    exported = r_bridge.to_r(adata)
    assert list(exported.names) == ["edges", "delta", "graph", "lambda", "reference", "group"]
    assert evaluate("c(class(edges), class(delta), class(graph), reference, group)", exported) == [
        *("data.frame", "dsCMatrix", "igraph", "control", "case")
    ]
    assert list(exported.rx2("lambda")) == [result.selected_lambda]

    assert evaluate("names(edges)", exported) == list(table)
    for column in table:
        assert evaluate(f"edges${column}", exported) == list(table[column])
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
    for name, table in tables.items():
        assert evaluate(f"names({name})", exported) == list(table)
        for column in table:
            assert evaluate(f"{name}${column}", exported) == list(table[column])
    assert evaluate("c(class(genes), class(pairs$is_edge))", exported) == ["data.frame", "logical"]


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
