import numpy as np
import pytest
from anndata import AnnData
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from scipy.spatial.distance import pdist

import dnpn
from dnpn.pl._layout import arrange, extend

from .drawn import (
    CHANGE_HEXES,
    by_gid,
    drawn_edges,
    faults,
    fitted,
    hexes,
    sign_hexes,
    simulated,
    words,
    written,
)


def test_lines_join_the_right_genes_with_sign_and_size(untested):
    table = dnpn.get.edges(untested, n_edges=15)
    ax = dnpn.pl.network(untested, n_edges=15)
    lines = by_gid(ax, "edges")
    assert drawn_edges(ax) == table[["gene_a", "gene_b"]].to_numpy().tolist()
    assert hexes(lines.get_colors()) == sign_hexes(table.delta)
    assert np.corrcoef(lines.get_linewidths(), table.delta.abs())[0, 1] == pytest.approx(1)
    assert "Δ > 0: partial correlation higher in control" in words(ax)
    assert "q ≤" not in words(ax)


def test_each_name_stands_nearest_to_its_own_gene(untested):
    ax = dnpn.pl.network(untested)
    points = ax.transData.transform
    ax.figure.draw_without_rendering()
    genes = points(by_gid(ax, "genes").get_offsets())
    nearest = [np.linalg.norm(genes - points(t.get_position()), axis=1).argmin() for t in ax.texts]
    assert nearest == list(range(len(dnpn.get.hubs(untested))))


def test_hubs_are_named_first(untested):
    degree = dnpn.get.hubs(untested, n_edges=40).degree
    ax = dnpn.pl.network(untested, n_edges=40, max_labels=3)
    named = [text for text, _ in written(ax.figure) if text in degree]
    assert list(degree[named]) == list(degree[:3])


def test_names_stay_apart_when_the_figure_shrinks(untested):
    ax = dnpn.pl.network(untested, n_edges=60)
    ax.figure.set_size_inches(3.2, 2.2)
    assert faults(ax.figure) == []
    assert sum(text.get_visible() for text in ax.texts) >= 10


def test_significant_edges_are_outlined(tested):
    is_significant = dnpn.get.edges(tested, n_edges=40).qvalue <= 0.1
    ax = dnpn.pl.network(tested, n_edges=40)
    lines = by_gid(ax, "edges")
    assert 0 < is_significant.sum() < 30
    np.testing.assert_array_equal(
        by_gid(ax, "significant").get_segments(), np.array(lines.get_segments())[is_significant]
    )
    np.testing.assert_array_equal(lines.get_colors()[:, 3] == 1, is_significant)
    assert f"p = {dnpn.get.result(tested).pvalue:.3g}" in ax.get_title()


def test_fdr_draws_the_refitted_estimates(tested):
    table = dnpn.get.edges(tested, fdr=0.5)
    ax = dnpn.pl.network(tested, fdr=0.5)
    widths = by_gid(ax, "edges").get_linewidths()
    assert drawn_edges(ax) == table[["gene_a", "gene_b"]].to_numpy().tolist()
    assert np.corrcoef(widths, table.delta_refit.abs())[0, 1] == pytest.approx(1)
    assert "at a false discovery rate of 0.5" in ax.get_title()


def test_tested_edges_say_how_they_change_and_a_reversal_is_dashed():
    precisions = np.array([np.eye(6), np.eye(6)])
    for k, values in enumerate([(0, -0.5), (-0.5, 0), (-0.4, 0.4)]):
        precisions[:, 2 * k, 2 * k + 1] = precisions[:, 2 * k + 1, 2 * k] = values
    rng = np.random.default_rng(0)
    X = np.vstack([rng.multivariate_normal(np.zeros(6), S, 600) for S in np.linalg.inv(precisions)])
    adata = AnnData(X, {"condition": np.repeat(["control", "case"], 600)})
    fitted(adata, batch_key=None, n_edges=3)
    dnpn.tl.significance(adata, n_permutations=9)
    ax = dnpn.pl.network(adata)
    lines = by_gid(ax, "edges")
    is_dashed = [dashes is not None for _, dashes in lines.get_linestyles()]
    looks = zip(drawn_edges(ax), hexes(lines.get_colors()), is_dashed, strict=True)
    assert sorted(looks) == [
        (["0", "1"], CHANGE_HEXES["gained"], False),
        (["2", "3"], CHANGE_HEXES["lost"], False),
        (["4", "5"], CHANGE_HEXES["reversed"], True),
    ]
    assert {"case against control", "gained", "lost", "reversed"} <= set(words(ax).split("\n"))


def test_long_names_keep_a_label(untested):
    adata = untested.copy()
    adata.var_names = [f"{name}_{'long_' * 20}{name}" for name in adata.var_names]
    ax = dnpn.pl.network(fitted(adata, n_edges=8))
    assert faults(ax.figure) == []
    named = {text.get_text().partition("_")[0] for text in ax.texts if text.get_visible()}
    assert named == {gene.partition("_")[0] for gene in dnpn.get.hubs(adata).index}


def test_many_components_are_packed_apart_and_fill_the_plot():
    stars = [[(f"{k}", f"{k}.{leaf}") for leaf in range(1 + k % 5)] for k in range(40)]
    places = arrange(np.array([edge for star in stars for edge in star], object), 1.5)
    boxes = [
        Bbox([(part := places.loc[np.ravel(star)]).min(), part.max()]).padded(0.01)
        for star in stars
    ]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(stars)
    np.testing.assert_allclose([places.min(), places.max()], [[0, 0], [1, 1]], atol=1e-9)


def test_later_genes_leave_the_first_in_place_and_keep_clear():
    ends = np.random.default_rng(0).permuted(np.tile(np.arange(150), (300, 1)), axis=1)[:, :2]
    ends = ends.astype(str).astype(object)
    first = arrange(ends[:40], 1.0)
    places = extend(first, ends, 1.0)
    assert set(places.index) == set(ends.flat)
    np.testing.assert_allclose(places.loc[first.index], first)
    assert pdist(places).min() > 0.03


def test_an_identifier_is_whole_or_left_out():
    adata = simulated()
    adata.var_names = [f"ENSMUSG{number:011}.14" for number in range(adata.n_vars)]
    ax = Figure((4, 3)).add_subplot()
    dnpn.pl.network(fitted(adata, n_edges=40), max_labels=adata.n_vars, ax=ax)
    ax.figure.draw_without_rendering()
    shown = [text.get_text() for text in ax.texts if text.get_visible()]
    assert 0 < len(shown) < len(ax.texts)
    assert set(shown) <= set(adata.var_names)
