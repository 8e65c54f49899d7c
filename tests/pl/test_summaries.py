"""The plots that read only the stored result."""

import numpy as np
import pytest

import dnpn

from .drawn import (
    CHANGE_HEXES,
    by_gid,
    edge_names,
    fitted,
    hexes,
    labels,
    sign_hexes,
    simulated,
    words,
)


def test_path_is_exact_at_the_knots_and_between(untested):
    result = dnpn.get.result(untested)
    knots = result.path.lambdas
    curves = by_gid(dnpn.pl.path(untested), "edges").get_segments()
    for lam in [*knots, *(knots[1:] + knots[:-1]) / 2]:
        heights = np.array([np.interp(lam, *curve[::-1].T) for curve in curves])
        expected = np.triu(result.path.delta(lam).toarray(), 1)
        np.testing.assert_allclose(
            np.sort(heights[heights != 0]), np.sort(expected[expected != 0]), atol=1e-12
        )


def test_path_marks_the_penalty_and_names_the_first_edges(untested):
    result = dnpn.get.result(untested)
    assert by_gid(dnpn.pl.path(untested), "penalty").get_xdata()[0] == result.selected_lambda
    ax = dnpn.pl.path(untested, n_edges=7, max_labels=4)
    assert by_gid(ax, "penalty").get_xdata()[0] == result.path.lambda_for(7)
    first = dnpn.get.edges(untested, lam=result.path.lambdas[-1])[:4]
    pointed_at = {text.get_text(): text.xy[1] for text in ax.texts}
    assert pointed_at == dict(zip(edge_names(first), first.delta, strict=True))


def test_path_counts_edges_along_the_top(untested):
    (top,) = dnpn.pl.path(untested, max_labels=0).child_axes
    counts = [str(len(dnpn.get.edges(untested, lam=lam))) for lam in top.get_xticks()]
    assert len(counts) >= 3
    assert labels(top.get_xticklabels()) == counts


def test_stability_passes_the_threshold_at_the_selected_penalty(untested):
    curve, threshold, selected = dnpn.pl.stability(untested).lines
    lambdas, instability = curve.get_data()
    lam = dnpn.get.result(untested).selected_lambda
    assert threshold.get_ydata()[0] == pytest.approx(0.551 / untested.n_vars)
    assert selected.get_xdata()[0] == lam
    assert curve.get_drawstyle() == "steps-post"
    assert lambdas[instability > threshold.get_ydata()[0]].max() == lam


def test_stability_needs_stars():
    with pytest.raises(ValueError, match=r"StARS did not run.*without lam and n_edges"):
        dnpn.pl.stability(fitted(simulated(), n_edges=3))


@pytest.mark.parametrize("max_rows", [4, 50])
def test_heatmap_holds_the_stored_matrix(untested, max_rows):
    ax = dnpn.pl.heatmap(untested, max_rows=max_rows)
    genes, n_genes = labels(ax.get_yticklabels()), len(dnpn.get.hubs(untested))
    expected = untested[:, genes].varp["dnpn"].toarray()
    np.fill_diagonal(expected, np.nan)
    (image,) = ax.images
    assert labels(ax.get_xticklabels()) == genes
    assert len(genes) == min(max_rows, n_genes)
    np.testing.assert_array_equal(image.get_array().filled(np.nan), expected)
    assert hexes(image.to_rgba(np.array(image.get_clim()))) == sign_hexes([-1, 1])
    assert image.norm(0) == 0.5
    assert (f"The first 4 of their {n_genes} genes" in ax.get_title()) == (max_rows == 4)


def test_heatmap_marks_each_edge_with_its_change(tested):
    table, ax = dnpn.get.edges(tested, fdr=0.1), dnpn.pl.heatmap(tested, fdr=0.1)
    genes = np.array(labels(ax.get_yticklabels()))
    assert np.count_nonzero(ax.images[0].get_array().filled(0)) == 2 * len(table) > 0
    for change, edges in table.groupby("change"):
        cells = genes[by_gid(ax, change).get_offsets().astype(int)]
        assert cells[: len(edges)].tolist() == edges[["gene_a", "gene_b"]].to_numpy().tolist()


def test_path_has_the_colours_of_the_changes(tested):
    end = dnpn.get.result(tested).path.lambdas[-1]
    changes = dnpn.get.edges(tested, lam=end).change[:5]  # none of which leaves the path
    colours = by_gid(dnpn.pl.path(tested), "edges").get_colors()[:5]
    assert hexes(colours) == list(changes.map(CHANGE_HEXES))


def test_null_shows_every_draw_and_the_observed_score(tested):
    ax = dnpn.pl.null(tested)
    test = dnpn.get.result(tested)._record.significance.overall
    assert ax.lines[0].get_xdata()[0] == test.statistic
    assert ax.patches[0].get_data().edges[[0, -1]].tolist() == [test.null.min(), test.null.max()]
    assert ax.get_xlabel().lower() == test.statistic_name.lower()
    assert ax.patches[0].get_data().values.sum() == 49
    assert ax.get_title().endswith("p = 0.02")
    assert "samples shuffled within batches" in words(ax)


def test_intervals_are_those_of_the_table(tested):
    table = dnpn.get.edges(tested, n_edges=40).dropna(subset="pvalue")
    shown = table.sort_values("pvalue")[:20]
    ax = dnpn.pl.intervals(tested, n_edges=40, max_rows=20)
    points = by_gid(ax, "estimates")
    ends = np.array(by_gid(ax, "intervals").get_segments())[:, :, 0]
    assert labels(ax.get_yticklabels()) == edge_names(shown)
    np.testing.assert_array_equal(ends, shown[["ci_low", "ci_high"]])
    np.testing.assert_array_equal(points.get_offsets()[:, 0], shown.delta_refit)
    fills = np.where(shown.qvalue <= 0.1, shown.change.map(CHANGE_HEXES), "#ffffff")
    assert hexes(points.get_facecolors()) == list(fills)
    assert f"{len(table)} tested; the 20 with" in ax.get_title()


@pytest.mark.parametrize(
    "plot", [dnpn.pl.null, dnpn.pl.intervals, dnpn.pl.genes, dnpn.pl.correlations]
)
def test_significance_plots_need_the_test(plot, untested):
    with pytest.raises(ValueError, match=r"Run dnpn.tl.significance"):
        plot(untested)
