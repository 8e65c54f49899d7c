"""The plots of the rewired genes."""

import numpy as np
import pytest

import dnpn

from .drawn import by_gid, fitted, hexes, labels, simulated, words


def matrices(ax):
    return np.array([panel.images[0].get_array().filled(np.nan) for panel in ax.child_axes])


def test_genes_are_those_of_the_table(tested):
    table = dnpn.get.genes(tested)
    ax = dnpn.pl.genes(tested, max_rows=18)
    shown, points = table[:18], by_gid(ax, "scores")
    assert labels(ax.get_yticklabels()) == list(shown.index)
    np.testing.assert_array_equal(points.get_offsets()[:, 0], shown.score)
    assert [c != "#ffffff" for c in hexes(points.get_facecolors())] == list(shown.qvalue <= 0.1)
    n_found = len(dnpn.get.genes(tested, fdr=0.1))
    assert ax.get_title().endswith(
        f"{n_found} of 20 genes rewired at q ≤ 0.1\nThe first 18 are shown"
    )
    assert len(dnpn.pl.genes(tested, fdr=0.1).get_yticks()) == n_found
    assert "0 of 20 genes rewired" in words(dnpn.pl.genes(tested, fdr=1e-12))


def test_correlations_are_those_of_the_pairs_even_with_uneven_batches():
    adata = fitted(simulated()[120:].copy(), n_edges=3, pooling="size")
    dnpn.tl.significance(adata, n_permutations=19)
    ax = dnpn.pl.correlations(adata, max_rows=8)
    genes = labels(ax.child_axes[0].get_yticklabels())
    assert set(genes) == set(dnpn.get.genes(adata).index[:8])
    pairs = dnpn.get.pairs(adata, fdr=None).query("gene_a in @genes and gene_b in @genes")
    a, b = (pairs[end].map(genes.index).to_numpy(int) for end in ("gene_a", "gene_b"))
    assert len(pairs) == 28
    np.testing.assert_allclose(matrices(ax)[:, a, b], [pairs.corr_reference, pairs.corr_group])
    found = np.c_[a, b][pairs.qvalue <= 0.1].tolist()
    assert found
    for panel in ax.child_axes:
        assert labels(panel.get_xticklabels()) == genes
        dots = by_gid(panel, "differing").get_offsets().tolist()
        assert sorted(dots) == sorted(found + [ends[::-1] for ends in found])
    assert ax.child_axes[0].images[0].get_clim() == ax.child_axes[1].images[0].get_clim()


def test_given_genes_keep_their_order_and_need_no_test(untested):
    first = dnpn.get.edges(untested).iloc[0]
    genes = [first.gene_b, first.gene_a]
    ax = dnpn.pl.correlations(untested, genes=genes)
    assert labels(ax.child_axes[0].get_yticklabels()) == genes
    assert matrices(ax)[:, 0, 1] == pytest.approx([first.corr_reference, first.corr_group])
    assert "q ≤" not in words(ax)
