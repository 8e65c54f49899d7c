import numpy as np
import pytest

import dnpn
from tests.helpers import fit, small


@pytest.fixture
def adata():
    adata = small()
    fit(adata, n_edges=8)
    return adata


def test_edges_at_other_penalties_enter_where_they_say(adata):
    edges = dnpn.get.edges(adata, n_edges=20)
    assert list(edges) == [
        "gene_a",
        "gene_b",
        "delta",
        "lambda_entry",
        "corr_reference",
        "corr_group",
        "partial_reference",
        "partial_group",
        "change",
    ]
    assert len(edges) == 20
    assert edges["lambda_entry"].is_monotonic_decreasing
    for a, b, lam in edges[["gene_a", "gene_b", "lambda_entry"]].to_numpy():
        assert not dnpn.get.graph(adata, lam=lam).has_edge(a, b)
        assert dnpn.get.graph(adata, lam=lam - 1e-9).has_edge(a, b)


def test_hubs_and_graph_agree_with_the_matrix(adata):
    delta = adata.varp["dnpn"].toarray() * (1 - np.eye(12))
    hubs, graph = dnpn.get.hubs(adata), dnpn.get.graph(adata)
    rows = delta[adata.var_names.get_indexer(hubs.index)]
    assert hubs["degree"].is_monotonic_decreasing
    assert hubs["degree"].to_dict() == dict(graph.degree)
    np.testing.assert_array_equal(hubs["n_positive"], (rows > 0).sum(axis=1))
    np.testing.assert_array_equal(hubs["n_negative"], (rows < 0).sum(axis=1))
    np.testing.assert_allclose(hubs["strength"], np.abs(rows).sum(axis=1))
    assert graph.size("weight") == pytest.approx(np.abs(delta).sum() / 2)


def test_an_empty_network_keeps_its_columns(adata):
    for table in dnpn.get.edges, dnpn.get.hubs:
        assert table(adata, lam=5).empty
        assert list(table(adata, lam=5)) == list(table(adata))
    assert len(dnpn.get.graph(adata, n_edges=0)) == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lam": 0}, "below the end"),
        ({"n_edges": 31}, "larger max_edges"),
        ({"lam": 1, "n_edges": 2}, "not both"),
        ({"fdr": 0.1}, "significance"),
        ({"fdr": 10}, "between 0 and 1"),
        ({"fdr": 0.1, "lam": 1}, "Leave out"),
    ],
)
def test_bad_requests(adata, options, message):
    with pytest.raises(ValueError, match=message):
        dnpn.get.edges(adata, **options)
