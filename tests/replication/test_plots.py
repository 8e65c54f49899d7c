import io

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_rgba_array

import dnpn
from tests.pl.drawn import ODD_CONDITIONS, by_gid, faults, oddly_named, words

from .cohorts import first, second


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def table():
    with pytest.warns(UserWarning, match="Left out 1 gene"):
        return dnpn.tl.replicate(first(), second()[:, 1:])


@pytest.fixture(scope="module")
def with_networks():
    adata = first().copy()
    dnpn.tl.condition_networks(adata)
    return adata


def test_each_tested_finding_is_a_point_also_after_a_csv_file(table):
    ax = dnpn.pl.replication(pd.read_csv(io.StringIO(table.to_csv(index=False))))
    for panel, (_, own) in zip(ax.child_axes, table.groupby("kind", sort=False), strict=True):
        tested = own[own["note"] == ""]
        for gid, rows in ("replicates", tested["replicates"]), ("others", ~tested["replicates"]):
            expected = tested[rows][["effect", "effect_other"]]
            np.testing.assert_allclose(by_gid(panel, gid).get_offsets(), expected)
        assert f"{own['replicates'].sum()} of {len(tested)} replicate" in panel.get_title()
    assert "not tested" in words(ax)
    assert not faults(ax.figure)


def test_any_number_of_kinds(table):
    pairs = table[table["kind"] == "pair"]
    more = [pairs.assign(kind="module"), pairs.assign(kind="module_pair", pvalue=np.nan)]
    for kinds, n_panels in (None, 5), ("gene", 1):
        ax = dnpn.pl.replication(pd.concat([table, *more]), kinds=kinds)
        assert len(ax.child_axes) == n_panels
        assert not faults(ax.figure)
    assert "No findings" in words(dnpn.pl.replication(table[:0]))


def test_bad_tables(table):
    with pytest.raises(TypeError, match="must be the DataFrame"):
        dnpn.pl.replication(first())
    with pytest.raises(ValueError, match="lacks the columns 'effect'"):
        dnpn.pl.replication(table.drop(columns="effect"))
    with pytest.raises(ValueError, match="kinds must be one of"):
        dnpn.pl.replication(table, kinds="edges")


def test_both_networks_have_one_layout_and_mark_the_edges(with_networks):
    ax, links = (
        dnpn.pl.condition_networks(with_networks),
        dnpn.get.condition_networks(with_networks),
    )
    places = [by_gid(panel, "genes").get_offsets() for panel in ax.child_axes]
    np.testing.assert_array_equal(*places)
    for panel, column in zip(ax.child_axes, ["partial_reference", "partial_group"], strict=True):
        name = {tuple(xy): text.get_text() for xy, text in zip(places[0], panel.texts, strict=True)}
        is_link = links[column] != 0
        for gid, rows in [
            ("links", is_link),
            ("significant", links["is_edge"]),
            ("absent", links["is_edge"] & ~is_link),
        ]:
            drawn = [[name[tuple(xy)] for xy in line] for line in by_gid(panel, gid).get_segments()]
            assert drawn == links[rows][["gene_a", "gene_b"]].to_numpy().tolist()
        red, green = to_rgba_array(by_gid(panel, "links").get_colors())[:, :2].T
        np.testing.assert_array_equal(green > red, links[column][is_link] > 0)
    assert links["is_edge"].sum() >= 2
    assert not faults(ax.figure)


def test_the_neighbourhood_of_a_gene(with_networks):
    ax = dnpn.pl.condition_networks(with_networks, genes="G1")
    names = [text.get_text() for text in ax.child_axes[0].texts]
    assert names[0] == "G1"
    assert {"G0", "G2"} <= set(names) < {f"G{k}" for k in range(8)}
    with pytest.raises(KeyError, match="nope"):
        dnpn.pl.condition_networks(with_networks, genes=["nope"])


def test_names_that_look_like_markup():
    adata = oddly_named()
    dnpn.tl.condition_networks(adata)
    assert ODD_CONDITIONS["case"] in words(dnpn.pl.condition_networks(adata))
