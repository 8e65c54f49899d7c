"""The plots that go back to the data."""

import numpy as np
import pytest
from scipy import stats

import dnpn

from .drawn import (
    BLUE,
    ORANGE,
    edge_names,
    faults,
    fitted,
    hexes,
    labels,
    latent,
    simulated,
    well_expressed,
    words,
)


def source_values(adata, genes):
    """Each source's values of these genes, the reference's sources first."""
    frame = adata[:, genes].to_df()
    return [part.to_numpy() for _, part in frame.groupby(source_labels(adata), observed=True)]


def source_labels(adata):
    return [adata.obs.condition, adata.obs.source]


def lines(ax, gid):
    return [line for line in ax.lines if line.get_gid() == gid]


def points(panel):
    return np.vstack([collection.get_offsets() for collection in panel.collections])


def test_edge_draws_ranks_within_each_source(untested):
    first = dnpn.get.edges(untested).iloc[0]
    reference, group = dnpn.pl.edge(untested, first.gene_a, first.gene_b).child_axes
    expected = [
        {tuple(row) for row in (stats.rankdata(X, axis=0) - 0.5) / len(X)}
        for X in source_values(untested, [first.gene_a, first.gene_b])
    ]
    drawn = [*reference.collections, *group.collections]
    assert [{tuple(row) for row in c.get_offsets().tolist()} for c in drawn] == expected
    assert reference.get_title() == f"control\ncorrelation {first.corr_reference:z.2f}, 600 rows"
    assert group.get_title() == f"case\ncorrelation {first.corr_group:z.2f}, 600 rows"
    assert reference.get_xlabel() == f"Rank of {first.gene_a}"
    x, y = points(group).T
    means = stats.binned_statistic(x, y, bins=5, range=(0, 1)).statistic
    np.testing.assert_allclose(group.lines[0].get_ydata(), means)


def test_edge_of_counts_shows_no_link_made_by_depth_or_ties():
    adata, rng = dnpn.datasets.simulate_counts(10, 1000, n_changes=2), np.random.default_rng(0)
    adata.X = adata.X.toarray()
    adata.obs["depth"] = depth = rng.lognormal(0, 0.5, adata.n_obs)
    expression = [30, 30, 0.3, 0.3] * rng.lognormal(0, 0.8, (adata.n_obs, 4))
    adata.X[:, :4] = rng.poisson(depth[:, None] * expression)
    fitted(adata, method="counts", depth_key="depth", n_edges=1)
    assert stats.spearmanr(adata.X[:, :2]).statistic > 0.2
    for genes in (["G1", "G2"], ["G3", "G4"]):
        ax = dnpn.pl.edge(adata, *genes)
        drawn = np.vstack([points(panel) for panel in ax.child_axes])
        assert len(drawn) == 3000
        assert abs(np.corrcoef(drawn.T)[0, 1]) < 0.06
    assert "Only 1,500 random rows a panel are drawn. Ties are spread at random." in words(ax)
    assert "3,000 rows" in ax.child_axes[0].get_title()


@pytest.mark.filterwarnings("ignore:The values seem to be logarithms")  # four genes' totals vary
@pytest.mark.parametrize(("method", "mean"), [("kendall", 300), ("counts", 30), ("counts", 0.3)])
def test_a_link_made_by_a_covariate_is_not_drawn(method, mean):
    adata, rng = dnpn.datasets.simulate_counts(4, 500, n_changes=2), np.random.default_rng(0)
    adata.obs["age"] = age = rng.normal(size=adata.n_obs)
    adata.obs["depth"] = 1.0
    adata.X = rng.poisson(mean * rng.lognormal(age[:, None], 0.8, adata.shape)) * 1.0
    assert stats.spearmanr(adata.X[:, :2]).statistic > 0.2
    options = {"depth_key": "depth"}
    if method == "kendall":
        adata.X, options = np.log1p(adata.X), {}
    fitted(adata, method=method, covariates=["age"], n_edges=1, **options)
    ax = dnpn.pl.edge(adata, "G1", "G2")
    x, y = np.vstack([points(panel) for panel in ax.child_axes]).T
    # No trend, and no pattern of lines either.
    assert abs(np.corrcoef(x, y)[0, 1]) < 0.06
    assert stats.chisquare(np.histogram2d(x, y, 8)[0].ravel()).pvalue > 0.001
    assert ax.get_title().endswith("G2, adjusted for age")
    ax = dnpn.pl.sources(adata)
    own, pooled = (np.ravel([x.get_xdata() for x in lines(ax, g)]) for g in ("source", "pooled"))
    own = own.reshape(2, -1)
    assert ((own.min(axis=1) < pooled) & (pooled < own.max(axis=1))).all()
    assert ax.get_xlabel() == "Correlation, adjusted for age"


@pytest.mark.parametrize(
    ("genes", "error", "message"),
    [
        (("G1", "g2"), KeyError, "'g2' is not one of the fitted genes. Did you mean 'G2'"),
        (("TP53", "G2"), KeyError, "Those are: 'G1'"),
        ((["G1"], "G2"), KeyError, "not one of the fitted genes"),
        (("G1", "G1"), ValueError, "An edge joins two genes"),
    ],
)
def test_edge_checks_its_genes(untested, genes, error, message):
    with pytest.raises(error, match=message):
        dnpn.pl.edge(untested, *genes)


def test_edge_names_a_gene_that_was_left_out():
    adata = simulated()
    adata.X[:, 0] = 1
    with pytest.warns(UserWarning, match="G1"):
        fitted(adata, n_edges=3)
    with pytest.raises(ValueError, match="'G1' was left out of the fit"):
        dnpn.pl.edge(adata, "G1", "G2")


def test_changed_data_is_refused(untested):
    adata = untested.copy()
    adata.X = adata.X[::-1].copy()
    for plot in (
        dnpn.pl.sources,
        lambda adata: dnpn.pl.edge(adata, "G1", "G2"),
        lambda adata: dnpn.pl.correlations(adata, genes=["G1", "G2"]),
    ):
        with pytest.raises(ValueError, match="no longer the data that was fitted"):
            plot(adata)


def test_sources_shows_each_sources_correlation(untested):
    table = dnpn.get.edges(untested, n_edges=12)[:5]
    ax = dnpn.pl.sources(untested, n_edges=12, max_rows=5)
    expected = [
        [latent(*X.T) for X in source_values(untested, [a, b])]
        for a, b in zip(table.gene_a, table.gene_b, strict=True)
    ]
    drawn = lines(ax, "source")
    np.testing.assert_allclose([line.get_xdata() for line in drawn], np.transpose(expected))
    assert hexes(line.get_color() for line in drawn) == [BLUE] * 3 + [ORANGE] * 3
    pooled = [line.get_xdata() for line in lines(ax, "pooled")]
    np.testing.assert_array_equal(pooled, [table.corr_reference, table.corr_group])
    assert [tick.get_text() for tick in ax.get_yticklabels()] == edge_names(table)
    assert "The first 5 are shown" in ax.get_title()


def test_one_source_of_counts_equals_the_pooled_estimate():
    adata = well_expressed(2000, n_sources=1)
    fitted(adata, method="counts", depth_key="depth", n_edges=3)
    ax = dnpn.pl.sources(adata)
    own, pooled = ([line.get_xdata() for line in lines(ax, gid)] for gid in ("source", "pooled"))
    np.testing.assert_allclose(own, pooled)


def test_many_sources_that_each_hold_one_condition():
    adata = dnpn.datasets.simulate(10, 25, n_sources=30, n_changes=4)
    adata.obs["source"] = np.repeat(np.arange(60), 25)
    fitted(adata, n_edges=4)
    ax = dnpn.pl.sources(adata)
    assert hexes(line.get_color() for line in lines(ax, "source")) == [BLUE] * 30 + [ORANGE] * 30
    assert "case (30 sources)" in words(ax)
    assert faults(ax.figure) == []
    ax = dnpn.pl.edge(adata, "G1", "G2")
    assert [len(points(panel)) for panel in ax.child_axes] == [750, 750]
    assert "Ranked within 60 sources" in words(ax)


@pytest.mark.parametrize("filler", [np.nan, 0.0])
def test_a_source_that_lacks_a_gene_has_no_point(untested, filler):
    first, adata = dnpn.get.edges(untested).iloc[0], simulated()
    adata.X[:200, adata.var_names == first.gene_a] = filler
    ax = dnpn.pl.sources(fitted(adata, n_edges=5))
    row = labels(ax.get_yticklabels()).index(edge_names(dnpn.get.edges(untested))[0])
    drawn = [line.get_xdata()[row] for line in lines(ax, "source")]
    assert list(np.isnan(drawn)) == [True] + [False] * 5
    panels = dnpn.pl.edge(adata, first.gene_a, first.gene_b).child_axes
    assert [len(points(panel)) for panel in panels] == [400, 600]
