"""Agreement with recorded output of the real DiffGraph 1.1.1, which needs no R.

The fixture's A and B are the correlations of `simulate(10, 200, n_sources=1, n_changes=4)`. In
"duplicated", gene 11 is a copy of a gene of the first edge. Each solution came from:

    dimnames(A) <- dimnames(B) <- rep(list(paste0("g", seq_len(nrow(A)))), 2)
    DiffGraph::Dtrace(list(A, B), lam, tol = tol, maxiter = 10000)$Delta
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dnpn.r_bridge._report import judge

import dnpn
from dnpn import r_bridge
from dnpn.path.loss import Loss

RECORDED = json.loads((Path(__file__).parents[1] / "fixtures" / "diffgraph.json").read_text())


def report(problem="unique", tol=1e-13, edit=lambda delta: delta):
    loss = Loss(*(np.array(RECORDED[problem][name]) for name in "AB"))
    path = dnpn.solve_path(loss.A, loss.B)
    rows = [
        judge(loss, s["lam"], edit(path.delta(s["lam"]).toarray()), np.array(s["delta"]), 1e-4)
        for s in RECORDED[problem]["solutions"]
        if s["tol"] == tol
    ]
    return r_bridge.Comparison(pd.DataFrame(rows), 1e-4)


def test_the_path_equals_diffgraph():
    found = report()
    assert found.agrees
    assert list(found.table["verdict"]) == ["equal"] * 3
    assert found.table["max_abs_diff"].max() < 1e-5
    assert found.table["edges_both"].min() > 0
    assert not found.table[["edges_only_dnpn", "edges_only_diffgraph"]].to_numpy().any()
    assert repr(found).startswith("dnpn and DiffGraph agree")


@pytest.mark.parametrize("problem", ["unique", "duplicated"])
@pytest.mark.parametrize(
    "edit",
    [np.negative, lambda D: D + 2e-4 * np.sign(D), np.zeros_like, lambda D: D * np.nan],
    ids=["flipped", "perturbed", "emptied", "nan"],
)
def test_a_wrong_result_is_blamed_on_dnpn(problem, edit):
    found = report(problem, edit=edit)
    assert not found.agrees
    assert set(found.table["verdict"]) == {"dnpn worse"}
    assert "DISAGREE" in repr(found)


def test_edges_are_counted_on_their_own_side():
    table = report(edit=np.zeros_like).table
    assert list(table["edges_only_diffgraph"]) == list(report().table["edges_both"])
    assert not table[["edges_both", "edges_only_dnpn"]].to_numpy().any()


def test_stopping_early_is_blamed_on_diffgraph():
    found = report(tol=1e-5)
    assert not found.agrees
    assert list(found.table["verdict"]) == ["DiffGraph worse"]
    assert "Lower tol" in repr(found)


def test_objectives_decide_where_the_solution_is_not_unique():
    found = report("duplicated")
    assert found.agrees
    assert list(found.table["verdict"]) == ["equally optimal"]
    assert found.table["max_abs_diff"].min() > 0.01


def test_the_page_shows_every_column_and_keeps_names_as_text():
    table = report().table
    page = r_bridge.Comparison(table, 1e-4, ("varp['<i>'] is missing.",))._repr_html_()
    assert all(f"<th>{column}</th>" in page for column in table)
    assert "DISAGREE" in page
    assert "&lt;i&gt;" in page


def test_dtrace_still_gives_what_was_recorded(diffgraph):
    A, B, solutions = (RECORDED["unique"][name] for name in ("A", "B", "solutions"))
    for s in solutions:
        delta = r_bridge.dtrace(A, B, s["lam"], tol=s["tol"], max_iter=10_000)
        np.testing.assert_allclose(delta, s["delta"], rtol=0, atol=1e-6)
