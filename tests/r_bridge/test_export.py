import numpy as np
import pytest

import dnpn
from dnpn import r_bridge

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


@pytest.mark.parametrize("n_edges", [0, 1, 8])
def test_another_size_can_be_chosen(evaluate, fitted, n_edges):
    exported = r_bridge.to_r(fitted, n_edges=n_edges)
    sizes = "c(nrow(edges), igraph::ecount(graph), sum(Matrix::triu(delta, 1) != 0), dim(delta))"
    assert evaluate(sizes, exported) == [n_edges] * 3 + [12, 12]


def test_a_missing_result_is_named(adata):
    with pytest.raises(KeyError, match="no result 'dnpn'"):
        r_bridge.to_r(adata)
